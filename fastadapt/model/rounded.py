"""Statistics of large codebooks as a profile stores them: small integers, for only the Gaussians that have frames.

Each Gaussian keeps its count, and the mean and deviation of its frames. Those two are rounded to a small part of
the standard error of such a mean, so a Gaussian with a trace of a frame costs few bits, and more speech gets more.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from fastadapt.model.statistics import Statistics
from fastadapt.model.store import stored
from fastadapt.support.arrays import Array, require, within

LEAST_DENSITIES = 64  # The statistics of codebooks with fewer Gaussians are stored exactly.
LEAST_COUNT = 1e-3  # A Gaussian with fewer frames gives them to the others of its row; regression ignores it too.
LEVELS_PER_E = 64  # Counts are rounded to this many levels for each factor of e.
STEP = 1 / 32  # Means and deviations are rounded to this share of a standard error, taken from all the speech.
_ROUNDED = ("weights", "counts", "sums", "squares")
_MOST_DEVIATIONS = 20  # Nothing is rounded if a Gaussian's frames lie farther than this from the mean of all.


def _levels(counts: Array) -> Array:
    """Counts as small integers: 0 for none, and from 1 up their rounded logarithm."""
    logs = np.log(np.maximum(counts, LEAST_COUNT) / LEAST_COUNT)
    return np.where(counts < LEAST_COUNT, 0, np.rint(logs * LEVELS_PER_E) + 1).astype(np.int16)


def _counts(levels: Array, totals: Array) -> Array:
    """Counts (n, F, K) whose rows add up to `totals` (n, F)."""
    counts = np.where(levels > 0, np.exp(levels / LEVELS_PER_E), 0)
    return counts * (totals / np.maximum(counts.sum(axis=2), 1))[..., None]


def _places(levels: Array) -> tuple[Array, ...]:
    """The codebook, stream and density of each Gaussian with frames. Like counts lie together, to compress better."""
    flat = np.flatnonzero(levels)
    return np.unravel_index(flat[levels.ravel()[flat].argsort(kind="stable")], levels.shape)


@stored("RoundedStatistics")
@dataclass(frozen=True, eq=False)
class RoundedStatistics:
    """The stored form of `Statistics`, which `expanded` turns back when a profile is read.

    Attributes:
        weights, counts: as in Statistics, by `_levels`. weight_totals, count_totals: their rows' exact sums.
        centre, spread: (F, D / F) the mean and deviation of all the speech.
        means, deviations: (Gaussians, D / F) in steps, in the order of `_places`. A mean's sign is its lowest bit.
    """

    senones: Array
    weights: Array
    weight_totals: Array
    codebooks: Array
    counts: Array
    count_totals: Array
    centre: Array
    spread: Array
    means: Array
    deviations: Array
    transitions: Array | None
    peaks: Array | None
    moments: Array | None

    def expanded(self) -> Statistics:
        require(
            all(within(levels, 0, 100 * LEVELS_PER_E) for levels in (self.counts, self.weights))
            and all(within(totals, 0, 1e30) for totals in (self.count_totals, self.weight_totals))
            and all(within(values, -1e30, 1e30) for values in (self.centre, self.spread)),
            "the statistics are not finite",
        )
        return _Packed(self)


class _Packed(Statistics):
    """Statistics that stay rounded until they are read, as a recogniser may hold many people's."""

    def __init__(self, packed: RoundedStatistics) -> None:
        small = {name: value for name, value in vars(_unpacked(packed)).items() if name not in _ROUNDED}
        vars(self).update(small, packed=packed)

    def __getattr__(self, name: str) -> Array:
        return getattr(_unpacked(vars(self)["packed"]) if name in _ROUNDED else super(), name)

    def _sums(self) -> dict[str, Array]:
        return _unpacked(vars(self)["packed"])._sums()


@lru_cache(maxsize=1)
def _unpacked(packed: RoundedStatistics) -> Statistics:
    counts = _counts(packed.counts, packed.count_totals)
    book, stream, density = _places(packed.counts)
    count = counts[book, stream, density, None]
    step = STEP * packed.spread[stream] / np.sqrt(np.maximum(count, LEAST_COUNT))
    means = packed.centre[stream] + step * (packed.means >> 1 ^ -(packed.means & 1))
    deviations = step * packed.deviations
    books, streams, densities = counts.shape
    sums, squares = np.zeros((2, books, densities, streams, packed.centre.shape[1]))
    sums[book, density, stream] = count * means
    squares[book, density, stream] = count * (means**2 + deviations * np.abs(deviations))
    shape = books, densities, packed.centre.size
    gaussians = packed.codebooks, counts, sums.reshape(shape), squares.reshape(shape)
    weights = _counts(packed.weights, packed.weight_totals)
    return Statistics(packed.senones, weights, *gaussians, packed.transitions, packed.peaks, packed.moments)


def rounded(stats: Statistics) -> Statistics | RoundedStatistics:
    """The statistics themselves, unless their codebooks are large and their streams of one length."""
    if isinstance(stats, _Packed):
        return vars(stats)["packed"]
    books, streams, densities = stats.counts.shape
    if densities < LEAST_DENSITIES or stats.sums.shape[2] % streams or stats.frames < 1:
        return stats
    sums, squares = (values.reshape(books, densities, streams, -1) for values in (stats.sums, stats.squares))
    centre = sums.sum(axis=(0, 1)) / stats.frames
    spread = np.sqrt(np.maximum(squares.sum(axis=(0, 1)) / stats.frames - centre**2, 1e-4))
    every = stats.counts.transpose(0, 2, 1)[..., None]
    if (np.abs(sums - every * centre) > (every + 1e-6) * _MOST_DEVIATIONS * spread).any():
        return stats  # The streams differ in length after all, or a frame is wild.

    levels = _levels(stats.counts)
    totals = stats.counts.sum(axis=2)
    book, stream, density = _places(levels)
    count = stats.counts[book, stream, density, None]
    means = sums[book, density, stream] / count
    variances = squares[book, density, stream] / count - means**2  # Taking a room out can leave one negative.
    kept = _counts(levels, totals)[book, stream, density, None]
    step = STEP * spread[stream] / np.sqrt(np.maximum(kept, LEAST_COUNT))
    offsets = np.rint((means - centre[stream]) / step).astype(np.int32)
    return RoundedStatistics(
        senones=stats.senones,
        weights=_levels(stats.weights),
        weight_totals=stats.weights.sum(axis=2),
        codebooks=stats.codebooks,
        counts=levels,
        count_totals=totals,
        centre=centre,
        spread=spread,
        means=offsets << 1 ^ offsets >> 31,
        deviations=np.rint(np.sign(variances) * np.sqrt(np.abs(variances)) / step).astype(np.int32),
        transitions=stats.transitions,
        peaks=stats.peaks,
        moments=stats.moments,
    )
