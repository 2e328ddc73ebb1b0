"""The reduce step of a training pass: new Gaussians from statistics, and more of them."""

from dataclasses import replace

import numpy as np

from fastadapt.model.mixtures import Mixtures
from fastadapt.model.statistics import Statistics
from fastadapt.model.topology import Topology
from fastadapt.model.updates import MapPriors, reestimate
from fastadapt.support.arrays import Array

FLOOR = 0.02  # of the corpus's variance
FRAMES_PER_GAUSSIAN = 40
_PRIOR = MapPriors(means=0.01, variances=10.0, weights=0.1)
_SPLIT = 0.2  # standard deviations between a Gaussian and each of its halves


def flat_start(topology: Topology, quiet: Array, loud: Array) -> Mixtures:
    """One Gaussian a state. `quiet` and `loud` are (mean, variance) of silence and of everything else."""
    senones = topology.senones
    silent = (topology.senone_states(senones)[0] == topology.silence)[:, None, None]
    means, variances = (np.where(silent, a, b) for a, b in zip(quiet, loud, strict=True))
    return Mixtures(means, variances, np.ones((senones, 1, 1)), np.arange(senones), (means.shape[2],))


def smoothed_variances(counts: Array, scatter: Array, old: Array, floor: Array) -> Array:
    """Variances (m, K, D) from frame counts and scatter, drawn toward each codebook's average, so that
    Gaussians with few frames do not collapse."""
    pooled = (scatter.sum(axis=1, keepdims=True) + old.mean(axis=1, keepdims=True)) / (
        counts.sum(axis=1, keepdims=True) + 1
    )
    assert _PRIOR.variances
    return np.maximum((scatter + _PRIOR.variances * pooled) / (counts + _PRIOR.variances), floor)


def maximize(mixtures: Mixtures, stats: Statistics, floor: Array) -> Mixtures:
    """The M step. `floor` (D,) bounds the variances."""
    moved = reestimate(mixtures, stats, replace(_PRIOR, variances=None))
    rows = stats.codebooks
    counts = mixtures.per_dimension(stats.counts)
    variances = mixtures.variances.copy()
    means = moved.means[rows].astype(np.float64)
    scatter = stats.squares - means * (2 * stats.sums - counts * means)
    variances[rows] = smoothed_variances(counts, scatter, variances[rows], floor)
    # No Gaussian in use may die out: another speaker may need it.
    weights = np.maximum(moved.weights, 1e-5 * (mixtures.usage > 0)[mixtures.codebook])
    return replace(moved, variances=variances, weights=weights / weights.sum(axis=2, keepdims=True))


def grow(mixtures: Mixtures, occupancy: Array, most: int) -> Mixtures:
    """Split the heaviest Gaussians, toward `most` a codebook or as many as `occupancy` (S,) frames support."""
    counts = mixtures.by_codebook(mixtures.weights[:, 0] * occupancy[:, None].astype(np.float32))
    sizes = np.count_nonzero(mixtures.usage[:, 0], axis=1)
    extra = np.clip(np.minimum(counts.sum(axis=1) // FRAMES_PER_GAUSSIAN, most) - sizes, 0, sizes).astype(np.int64)
    room = max((sizes + extra).max() - counts.shape[1], 0)
    means, variances = (np.pad(a, ((0, 0), (0, room), (0, 0)), "edge") for a in (mixtures.means, mixtures.variances))
    weights = np.pad(mixtures.weights, ((0, 0), (0, 0), (0, room)))

    book, rank = np.nonzero(np.arange(counts.shape[1]) < extra[:, None])
    old = np.argsort(-counts, axis=1, kind="stable")[book, rank]
    new = sizes[book] + rank
    signs = np.random.default_rng(most).choice([-1, 1], means.shape)[book, new]
    step = _SPLIT * signs * np.sqrt(variances[book, old])
    means[book, new] = means[book, old] + step
    variances[book, new] = variances[book, old]
    means[book, old] -= step
    senone, split = np.nonzero(mixtures.codebook[:, None] == book)
    weights[senone, 0, old[split]] /= 2
    weights[senone, 0, new[split]] = weights[senone, 0, old[split]]
    return replace(mixtures, means=means, variances=variances, weights=weights)


def tie_by_phone(mixtures: Mixtures, senone_phone: Array, phones: int) -> Mixtures:
    """Pool the Gaussians of each phone's states into one codebook that all its senones weigh."""
    senone, density = np.nonzero(mixtures.weights[:, 0] > 0)
    phone = senone_phone[senone]  # ascending, as monophone senones are
    place = np.arange(len(phone)) - np.searchsorted(phone, phone)
    shape = (phones, place.max() + 1, mixtures.means.shape[2])
    means = np.zeros(shape)
    variances = np.ones(shape)
    weights = np.zeros((len(senone_phone), 1, shape[1]))
    means[phone, place] = mixtures.means[senone, density]
    variances[phone, place] = mixtures.variances[senone, density]
    weights[senone, 0, place] = mixtures.weights[senone, 0, density]
    weights += 0.1 * (place.max() + 1.0) ** -1 * (np.arange(shape[1]) < np.bincount(phone)[senone_phone, None, None])
    return Mixtures(means, variances, weights / weights.sum(axis=2, keepdims=True), senone_phone, mixtures.streams)
