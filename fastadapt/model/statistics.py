"""Sufficient statistics, summed per Gaussian. Training, adaptation, the bank and streams all use this one type."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from fastadapt.model.mixtures import Mixtures
from fastadapt.model.posteriors import Posteriors
from fastadapt.model.store import stored
from fastadapt.support.arrays import Array, freeze, require, within

_ROWS = {"weights": "senones", "counts": "codebooks", "sums": "codebooks", "squares": "codebooks"}
_FRAMES_AT_ONCE = 64  # their products stay in cache


def _moments(frames: Array, precision: Array, pull: Array) -> Array:
    """Statistics.moments from frames (T, D) and each one's sums of 1 / variance and of mean / variance (T, D)."""
    dims = frames.shape[1]
    z = np.vstack([frames.T, np.ones(len(frames))])
    high, low = np.tril_indices(dims + 1)
    packed = np.zeros((len(high), dims))
    moments = np.empty((dims, dims + 2, dims + 1))
    for start in range(0, len(frames), _FRAMES_AT_ONCE):
        part = slice(start, start + _FRAMES_AT_ONCE)
        packed += (z[high, part] * z[low, part]) @ precision[part]
    moments[:, high, low] = moments[:, low, high] = packed.T
    moments[:, -1] = (z @ pull).T
    return moments


@stored("Statistics")
@dataclass(frozen=True, eq=False)
class Statistics:
    """Float64 sums over frames, with rows only for what was occupied. They add with + and scale with *.

    Attributes:
        senones: (n,) ascending. weights: (n, F, K) their frames by Gaussian.
        codebooks: (m,) ascending. counts: (m, F, K) frames. sums, squares: (m, K, D).
        transitions: (P, N, 3) counts.
        peaks: (P, N, 2, bins) histograms of the first and third peak by phone state, or None.
        moments: (D, D + 2, D + 1) or None, for feature transforms. With z = (x, 1), entry d holds the sum of
            z z' / variance_d over frames and Gaussians, then the sum of z mean_d / variance_d.
    """

    senones: Array
    weights: Array
    codebooks: Array
    counts: Array
    sums: Array
    squares: Array
    transitions: Array | None = None
    peaks: Array | None = None
    moments: Array | None = None

    def __post_init__(self) -> None:
        freeze(self, senones=np.int64, codebooks=np.int64, **dict.fromkeys(self._sums(), np.float64))

    def _sums(self) -> dict[str, Array]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if value is not None and name not in _ROWS.values()}

    @classmethod
    def accumulate(
        cls,
        mixtures: Mixtures,
        features: Array,
        posteriors: Posteriors,
        *,
        observed: Array | None = None,
        moments: bool = False,
    ) -> Self:
        """Sum aligned frames (T, D). `features` choose the Gaussians; `observed`, if given, is what is summed."""
        observed = features if observed is None else observed
        senones, codebooks, weights, counts, sums, squares, (precision, pull) = mixtures.scorer.accumulate(
            features, observed, posteriors.frames, posteriors.senones, posteriors.weights, moments
        )
        products = _moments(observed, precision, pull) if moments else None
        return cls(senones, weights, codebooks, counts, sums, squares, moments=products)

    @classmethod
    def empty(cls, mixtures: Mixtures) -> Self:
        rows = np.zeros(0)
        by_stream = np.zeros((0, *mixtures.weights.shape[1:]))
        by_dimension = np.zeros((0, *mixtures.means.shape[1:]))
        return cls(rows, by_stream, rows, by_stream, by_dimension, by_dimension)

    @property
    def frames(self) -> float:
        return float(self.counts[:, 0].sum())

    def __add__(self, other: Self) -> Self:
        # np.union1d would import numpy.ma on its first call, which holds up a live stream.
        both = {name: np.append(getattr(self, name), getattr(other, name)) for name in ("senones", "codebooks")}
        rows = {name: np.flatnonzero(np.bincount(values)) for name, values in both.items()}
        mine = self._sums()
        theirs = other._sums()
        total = mine | theirs
        for name in mine.keys() & theirs.keys():
            index = _ROWS.get(name)
            if index is None or len(rows[index]) == len(mine[name]) == len(theirs[name]):
                total[name] = mine[name] + theirs[name]
                continue
            total[name] = np.zeros((len(rows[index]), *mine[name].shape[1:]))
            total[name][np.searchsorted(rows[index], getattr(self, index))] = mine[name]
            total[name][np.searchsorted(rows[index], getattr(other, index))] += theirs[name]
        return type(self)(**rows, **total)

    def __mul__(self, factor: float) -> Self:
        return replace(self, **{name: value * factor for name, value in self._sums().items()})

    def check(self, mixtures: Mixtures) -> None:
        """Refuse statistics from a file that do not fit these mixtures."""
        books, densities, dims = mixtures.means.shape
        streams = len(mixtures.streams)
        for rows, count in ((self.senones, len(mixtures.codebook)), (self.codebooks, books)):
            require(rows.ndim == 1 and within(rows, 0, count - 1) and (np.diff(rows) > 0).all(), "bad statistics rows")
        require(
            self.weights.shape == (len(self.senones), streams, densities)
            and self.counts.shape == (len(self.codebooks), streams, densities)
            and self.sums.shape == self.squares.shape == (len(self.codebooks), densities, dims)
            and (self.moments is None or self.moments.shape == (dims, dims + 2, dims + 1)),
            "the statistics have the wrong shape",
        )
        require(all(within(value, -1e30, 1e30) for value in self._sums().values()), "the statistics are not finite")
        require(within(self.counts, 0, 1e30) and within(self.weights, 0, 1e30), "a count is negative")
