"""Sufficient statistics: from an alignment's posteriors to sums for each Gaussian, and the MAP update from those."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fastadapt.model.mixtures import VARIANCE_FLOOR, Mixtures
from fastadapt.model.store import stored
from fastadapt.model.topology import Topology
from fastadapt.support.arrays import Array, freeze, require, within

# Each of these sums has one row for each entry of the index that is named beside it.
_INDEX_OF = {"weights": "senones", "counts": "codebooks", "sums": "codebooks", "squares": "codebooks"}
_INDICES = ("senones", "codebooks")
_FRAMES_AT_ONCE = 64  # The outer products of this many frames stay in the processor's cache.


@dataclass(frozen=True)
class Posteriors:
    """A sparse alignment: frame `frames[i]` belongs to senone `senones[i]` with posterior `weights[i]`."""

    frames: Array
    senones: Array
    weights: Array

    def scaled(self, by_frame: Array) -> "Posteriors":
        """The posteriors weighted by a value per frame, without those that it makes 0."""
        weights = (self.weights * by_frame[self.frames]).astype(np.float32)
        return Posteriors(self.frames, self.senones, weights).where(weights > 0)

    def where(self, keep: Array | slice) -> "Posteriors":
        return Posteriors(self.frames[keep], self.senones[keep], self.weights[keep])

    def resampled(self, sources: Array) -> "Posteriors":
        """Posteriors whose frame t has those of frame `sources[t]` here. The frames must be in order."""
        first = self.frames.searchsorted(sources)
        counts = self.frames.searchsorted(sources, "right") - first
        rows = np.arange(counts.sum()) + (first + counts - counts.cumsum()).repeat(counts)
        frames = np.arange(len(sources), dtype=np.int32).repeat(counts)
        return Posteriors(frames, self.senones[rows], self.weights[rows])

    def scores(self, mixtures: Mixtures, features: Array) -> Array:
        """The log-likelihood of each entry's frame, of features (T, D), in its senone."""
        frames, senones = self.frames.astype(np.int32), self.senones.astype(np.int32)
        return mixtures.scorer.score_each(np.ascontiguousarray(features), frames, senones).astype(np.float64)

    @staticmethod
    def join(parts: "list[Posteriors]", lengths: list[int]) -> "Posteriors":
        """The posteriors of utterances laid end to end, given each one's number of frames."""
        starts = np.cumsum([0, *lengths[:-1]], dtype=np.int32).repeat([len(part.frames) for part in parts])
        return Posteriors(
            np.concatenate([part.frames for part in parts]) + starts,
            np.concatenate([part.senones for part in parts]),
            np.concatenate([part.weights for part in parts]),
        )


@stored("Statistics")
@dataclass(frozen=True, eq=False)
class Statistics:
    """Float64 sums over frames, with rows only for what was occupied. They add with + and scale with *.

    Attributes:
        senones: (n,) ascending. weights: (n, F, K) their frames by Gaussian.
        codebooks: (m,) ascending. counts: (m, F, K) frames. sums, squares: (m, K, D). These are the sums of gamma,
            gamma o and gamma o o over frames o with posteriors gamma: L, m and v in Gomez and others' eq. 1 to 3.
        transitions: (P, N, 3) counts.
        peaks: (P, N, 2, bins) histograms of the first and third peak by phone state, or None.
        moments: (D, D + 2, D + 1) or None, for fMLLR. With zeta = (o, 1), entry d holds Gales's G, the sum of
            gamma zeta zeta' / variance_d over frames and Gaussians; then k, the sum of gamma zeta mean_d / variance_d.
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
        return {name: value for name, value in vars(self).items() if value is not None and name not in _INDICES}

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
        senones, codebooks, weights, counts, sums, squares, (precisions, scaled_means) = mixtures.scorer.accumulate(
            features, observed, posteriors.frames, posteriors.senones, posteriors.weights, moments
        )
        products = _moments(observed, precisions, scaled_means) if moments else None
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

    def __add__(self, other: "Statistics") -> "Statistics":
        # np.union1d would import numpy.ma on its first call, which holds up a live stream.
        both = {name: np.append(getattr(self, name), getattr(other, name)) for name in _INDICES}
        rows = {name: np.flatnonzero(np.bincount(values)) for name, values in both.items()}
        mine = self._sums()
        theirs = other._sums()
        total = mine | theirs
        for name in mine.keys() & theirs.keys():
            index = _INDEX_OF.get(name)
            shapes = [values[name].shape[index is not None :] for values in (mine, theirs)]
            require(shapes[0] == shapes[1], f"{name} of the shapes {shapes} do not add; use the same Gaussians")
            if index is None or len(rows[index]) == len(mine[name]) == len(theirs[name]):
                total[name] = mine[name] + theirs[name]
                continue
            total[name] = np.zeros((len(rows[index]), *mine[name].shape[1:]))
            total[name][np.searchsorted(rows[index], getattr(self, index))] = mine[name]
            total[name][np.searchsorted(rows[index], getattr(other, index))] += theirs[name]
        return Statistics(**rows, **total)

    def __mul__(self, factor: float) -> "Statistics":
        scaled = {name: value * factor for name, value in self._sums().items()}
        return Statistics(senones=self.senones, codebooks=self.codebooks, **scaled)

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


def _moments(frames: Array, precisions: Array, scaled_means: Array) -> Array:
    """Statistics.moments from frames (T, D) and each one's sums of gamma / variance and gamma mean / variance."""
    dims = frames.shape[1]
    zeta = np.vstack([frames.T, np.ones(len(frames))])
    high, low = np.tril_indices(dims + 1)
    G = np.zeros((len(high), dims))
    for start in range(0, len(frames), _FRAMES_AT_ONCE):
        part = slice(start, start + _FRAMES_AT_ONCE)
        G += (zeta[high, part] * zeta[low, part]) @ precisions[part]
    moments = np.empty((dims, dims + 2, dims + 1))
    moments[:, high, low] = moments[:, low, high] = G.T
    moments[:, -1] = (zeta @ scaled_means).T
    return moments


@stored("Smoothing")
@dataclass(frozen=True)
class MapPriors:
    """Gauvain and Lee's tau: the frames that each parameter's old value is worth. None leaves that parameter alone.

    `means` and `variances` count frames per Gaussian, `weights` frames per senone.
    """

    means: float | None = None
    variances: float | None = None
    weights: float | None = None

    def __post_init__(self) -> None:
        for frames in (self.means, self.variances, self.weights):
            require(frames is None or 0 < frames < 1e12, "a prior weight must be a positive number of frames")

    @staticmethod
    def of(*frames: float) -> "MapPriors":
        """From a method's options, where 0 is maximum likelihood and infinity leaves a parameter alone."""
        return MapPriors(*(max(value, 1e-3) if value < 1e12 else None for value in frames))


def reestimate(mixtures: Mixtures, stats: Statistics, tau: MapPriors, floor: Array | float = 0.0) -> Mixtures:
    """Gauvain and Lee's MAP update. `floor` (D,) bounds the variances.

    As tau goes to 0 it becomes maximum likelihood, which is Gomez and others' eq. 4 to 6.
    """
    rows = stats.codebooks
    gamma = mixtures.per_dimension(stats.counts)
    means = mu_0 = mixtures.means[rows]
    variances = mixtures.variances[rows]
    if tau.means is not None:
        means = ((stats.sums + tau.means * mu_0) / (gamma + tau.means)).astype(np.float32)
    if tau.variances is not None:
        mu = means.astype(np.float64)
        scatter = stats.squares - mu * (2 * stats.sums - gamma * mu)
        scatter += tau.variances * (variances + (mu - mu_0) ** 2)
        variances = np.maximum(scatter / (gamma + tau.variances), np.maximum(floor, VARIANCE_FLOOR))
    result = mixtures.with_books(rows, means, variances)
    if tau.weights is None or not len(stats.senones):
        return result
    pooled = stats.weights + tau.weights * mixtures.weights[stats.senones]
    return result.reweighted(stats.senones, pooled / np.maximum(pooled.sum(axis=2, keepdims=True), 1e-300))


def reestimate_transitions(topology: Topology, counts: Array, prior: float = 10.0) -> Topology:
    """Transitions from counts (P, N, 3), with the old ones worth `prior` frames. Forbidden moves stay so."""
    allowed = topology.transitions > 0
    pooled = (counts + prior * topology.transitions + 0.01 * counts.sum(axis=2, keepdims=True)) * allowed
    return replace(topology, transitions=pooled / np.maximum(pooled.sum(axis=2, keepdims=True), 1e-30))
