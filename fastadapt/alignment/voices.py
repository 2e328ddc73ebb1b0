"""Telling the voices of a recording apart, with no labels.

A segment's mean cepstrum depends on the voice and its microphone, and on what was said. The two halves of a segment
differ only in the last, so they show how much it matters. Segments are clustered by the distance that remains.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fastadapt.adaptation.speech import Speech
from fastadapt.frontend.features import cepstra
from fastadapt.frontend.settings import FrontEnd
from fastadapt.support.arrays import Array

MOST_VOICES = 16  # each holds an adapted model
APART = (
    4.5  # times the squared distance that chance gives. `python -m bench.accuracy.alignment voices` shows its effect.
)
STEADY_SECONDS = 26.0  # a voice drifts, so its mean is never known better than from this much speech
_MOST_CLUSTERED = 400  # segments; the others join the nearest voice
_CEPSTRA = 24  # twice a recogniser's, as the higher ones say more of the speaker than of the words


class Timbre(NamedTuple):
    """Of the speech in a segment. c0 is left out, as anyone's loudness varies."""

    seconds: float
    mean: Array
    halves: Array  # half the difference between the means of its halves


def timbre_frames(speech: Speech) -> Array:
    """(T, n) the cepstra that tell voices apart, a row for each of the VAD's frames."""
    activity = speech.utterance.activity
    frames = cepstra(_front_end(speech.front.rate, activity.front.frame_rate), speech.samples)[:, 1:]
    return np.resize(frames, (len(activity.log_odds), _CEPSTRA - 1))


def timbre_of(frames: Array, frame_rate: float) -> Timbre:
    """From the `timbre_frames` of a segment's speech."""
    if len(frames) < 2:
        return Timbre(1 / frame_rate, *np.zeros((2, frames.shape[1])))
    first, second = (half.mean(axis=0) for half in np.array_split(frames, 2))
    return Timbre(len(frames) / frame_rate, (first + second) / 2, (first - second) / 2)


def voices_of(segments: Sequence[Timbre], apart: float = APART) -> list[int]:
    """Each segment's voice, numbered in order of appearance."""
    seconds, means, halves = (np.array(column, float) for column in zip(*segments, strict=True))
    means = means @ _whitening(halves * np.sqrt(seconds[:, None]))
    sample = slice(None, None, -(-len(means) // _MOST_CLUSTERED))
    centres = _centres(means[sample].copy(), seconds[sample].copy(), apart)
    labels = np.argmin([np.square(means - centre).sum(axis=1) for centre in centres], axis=0).tolist()
    order = {label: number for number, label in enumerate(dict.fromkeys(labels))}
    return [order[label] for label in labels]


def _whitening(noise: Array) -> Array:
    """(n, n) what gives some vectors (m, n) unit covariance. With few of them, it is shrunk to the diagonal."""
    count, dims = noise.shape
    scatter = noise.T @ noise
    covariance = (scatter + np.diag(scatter.diagonal() + 1e-6) * dims / count) / (count + dims)
    return np.linalg.cholesky(np.linalg.inv(covariance))


def _centres(means: Array, seconds: Array, apart: float) -> Array:
    """Merge the closest two clusters until all are far `apart`. The arguments are overwritten."""
    alive = np.ones(len(means), bool)

    def distances(one: int) -> Array:
        chance = 1 / seconds + 1 / seconds[one] + 2 / STEADY_SECONDS
        row = np.where(alive, np.square(means - means[one]).mean(axis=1) / chance, np.inf)
        row[one] = np.inf
        return row

    table = np.array([distances(one) for one in range(len(means))])
    while alive.sum() > 1 and (table.min() < apart or alive.sum() > MOST_VOICES):
        kept, gone = divmod(int(table.argmin()), len(means))
        means[kept] = np.average(means[[kept, gone]], axis=0, weights=seconds[[kept, gone]])
        seconds[kept] += seconds[gone]
        alive[gone] = False
        table[gone] = table[:, gone] = np.inf
        table[kept] = table[:, kept] = distances(kept)
    return means[alive]


@lru_cache(maxsize=8)
def _front_end(rate: int, frame_rate: float) -> FrontEnd:
    high = min(0.475 * rate, FrontEnd.high_hz)
    return FrontEnd(rate=rate, frame_rate=frame_rate, filters=40, high_hz=high, dither=1.0, cepstra=_CEPSTRA, lifter=0)
