"""Telling the voices of a recording apart, with no labels.

Each voice is one Gaussian over the cepstra of its speech, channel and all, and two are merged if the Bayesian
information criterion (BIC) prefers that: Chen and Gopalakrishnan, 1998.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from fastadapt.support.arrays import Array

MOST_VOICES = 16  # each holds an adapted model
PENALTY = 1.6  # BIC's lambda
MOST_FRAMES = 1000.0  # that a voice counts for. BIC would otherwise split any voice, given enough of it.


def moments(cepstra: Array) -> Array:
    """(C + 1, C + 1) the sums of products of some frames (T, C), each with a 1 in front. They add."""
    extended = np.column_stack([np.ones(len(cepstra)), cepstra])
    return extended.T @ extended


def voices_of(segments: Sequence[Array]) -> list[int]:
    """Each segment's voice, numbered in order of appearance, given their `moments`."""
    own = np.array(segments)
    own += _prior(own.sum(axis=0))
    voices = own[:0]
    for one in own:
        losses = _merging_loss(voices, one)
        if len(voices) and (losses.min() < 0 or len(voices) >= 4 * MOST_VOICES):
            voices[losses.argmin()] += one
        else:
            voices = np.concatenate([voices, one[None]])
    for _ in range(2):
        labels = _likeliest(own, _merged(voices))
        voices = np.array([own[labels == label].sum(axis=0) for label in set(labels.tolist())])
    order = {label: number for number, label in enumerate(dict.fromkeys(labels.tolist()))}
    return [order[label] for label in labels.tolist()]


def _prior(total: Array) -> Array:
    """A few frames like the whole recording's, so that even the shortest segment has a covariance."""
    return (total + np.eye(len(total))) * (len(total) / (total[0, 0] + 1)) + 1e-3 * np.eye(len(total))


def _merged(voices: Array) -> Array:
    while len(voices) > 1:
        first, second = np.array(list(combinations(range(len(voices)), 2))).T
        losses = _merging_loss(voices[first], voices[second])
        if losses[pair := losses.argmin()] >= 0 and len(voices) <= MOST_VOICES:
            break
        voices[first[pair]] += voices[second[pair]]
        voices = np.delete(voices, second[pair], axis=0)
    return voices


def _merging_loss(one: Array, other: Array) -> Array:
    """How much worse BIC is for each pair as one Gaussian than as two."""
    one, other = (sums * np.minimum(MOST_FRAMES / sums[..., :1, :1], 1) for sums in (one, other))
    dims = one.shape[-1] - 1
    penalty = PENALTY * dims * (dims + 3) / 4 * np.log((one + other)[..., 0, 0])
    return _entropy(one + other) - _entropy(one) - _entropy(other) - penalty


def _entropy(sums: Array) -> Array:
    """Half the frames times the log determinant of their covariance."""
    frames = sums[..., 0, 0]
    return frames / 2 * np.linalg.slogdet(sums / frames[..., None, None])[1]


def _likeliest(segments: Array, voices: Array) -> Array:
    """(n,) the voice under which each segment is likeliest."""
    means = voices / voices[:, :1, :1]
    distances = np.einsum("nij,vij->nv", segments, np.linalg.inv(means))
    return (distances + segments[:, :1, 0] * np.linalg.slogdet(means)[1]).argmin(axis=1)
