"""Senones as weights over codebooks of diagonal Gaussians: continuous, tied and semi-continuous alike."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any, Self

import numpy as np

from fastadapt._ext.gaussians import Scorer
from fastadapt.model.store import release, stored
from fastadapt.support.arrays import Array, copy_with, freeze, frozen, require, within

VARIANCE_FLOOR = 1e-4
LARGEST = 1e12  # No mean or variance is larger, so that their squares still fit a float32.
MAX_STREAMS = 4
_BAD_MEAN = "a mean is not a finite number"
_BAD_VARIANCE = "a variance is out of range"
_KEPT_TABLES = 8  # This many tables of packed weights are kept, each for one choice of senones.

# Each utterance makes and drops some megabytes of Gaussians. Once glibc has seen a block this large freed, it keeps
# such memory for the next one, and does not fault it in again. The block is never touched, so it costs nothing.
np.empty(16 << 20, np.uint8)


@stored("Mixtures")
@dataclass(frozen=True, eq=False)
class Mixtures:
    """C codebooks of K Gaussians in D dimensions, shared by S senones.

    Each of the F streams is a run of dimensions with its own weights, so (c, f, k) names a Gaussian.

    Attributes:
        means, variances: (C, K, D).
        weights: (S, F, K). Each row sums to 1. A codebook with fewer than K Gaussians ends in zero weights.
        codebook: (S,) the codebook of each senone.
        streams: F lengths that sum to D.
    """

    means: Array
    variances: Array
    weights: Array
    codebook: Array
    streams: tuple[int, ...]

    def __post_init__(self) -> None:
        freeze(self, means=np.float32, variances=np.float32, weights=np.float32, codebook=np.int32)
        require(self.means.ndim == 3 and self.means.size, "the means have the wrong shape")
        require(within(self.means, -LARGEST, LARGEST), _BAD_MEAN)
        require(self.variances.shape == self.means.shape, "means and variances differ in shape")
        require(within(self.variances, VARIANCE_FLOOR * 0.999, LARGEST), _BAD_VARIANCE)
        books, densities, dims = self.means.shape
        require(0 < len(self.streams) <= MAX_STREAMS, f"the limit is {MAX_STREAMS} feature streams")
        require(min(self.streams) > 0 and sum(self.streams) == dims, "the streams do not cover the features")
        require(self.codebook.ndim == 1 and self.codebook.size, "there are no senones")
        require(self.weights.shape == (len(self.codebook), len(self.streams), densities), "bad shape of weights")
        require(within(self.codebook, 0, books - 1), "a senone has no codebook")
        # Read as unsigned integers, negative numbers and NaN lie above 1, so one pass usually settles it.
        plain = self.weights.view(np.uint32).max() <= np.float32(1).view(np.uint32)
        require(plain or within(self.weights, 0, 1.001), "a mixture weight is not a probability")

    def __reduce__(self) -> tuple[Any, ...]:
        # Cluster workers receive the arrays without the packed kernels.
        return type(self), (self.means, self.variances, self.weights, self.codebook, self.streams)

    def _with(self, **changes: Array) -> Self:
        """A copy that skips the checks, which would read every weight again. The caller checks what it changes."""
        result = copy_with(self, **{name: frozen(values, np.float32) for name, values in changes.items()})
        if "weights" not in changes:
            result.__dict__.update(_weight_cache=self._weight_cache)
        return result

    def moved(self, means: Array, variances: Array | None = None) -> Self:
        """The same senones over changed Gaussians, sharing what was derived from the weights."""
        require(means.shape == self.means.shape, "the moved means have another shape")
        if variances is None:
            result = self._with(means=means)
        else:
            floored = variances if variances.min() >= VARIANCE_FLOOR else np.maximum(variances, VARIANCE_FLOOR)
            result = self._with(means=means, variances=floored)
            require(result.variances.shape == self.means.shape, "means and variances differ in shape")
            require(result.variances.max() <= LARGEST, _BAD_VARIANCE)
        require(within(result.means, -LARGEST, LARGEST), _BAD_MEAN)
        return result

    def with_books(self, books: Array, means: Array, variances: Array) -> Self:
        """As `moved`, for some codebooks (n,) and their Gaussians (n, K, D). The others are not packed again."""
        means, variances = (np.ascontiguousarray(values, np.float32) for values in (means, variances))
        require(within(means, -LARGEST, LARGEST), _BAD_MEAN)
        require(within(variances, VARIANCE_FLOOR * 0.999, LARGEST), _BAD_VARIANCE)
        all_means, all_variances = self.means.copy(), self.variances.copy()
        all_means[books], all_variances[books] = means, variances
        result = self._with(means=all_means, variances=all_variances)
        if "scorer" in self.__dict__ and 2 * len(books) < len(self.means):
            result.__dict__.update(scorer=self.scorer.with_books(books.astype(np.int32), means, variances))
        return result

    def reweighted(self, senones: Array, weights: Array) -> Self:
        """The same Gaussians, with new weights (n, F, K) for some senones (n,)."""
        require(within(weights, 0, 1.001), "a mixture weight is not a probability")
        all_weights = self.weights.copy()
        all_weights[senones] = weights
        return self._with(weights=all_weights)

    @cached_property
    def _weight_cache(self) -> dict[str, Any]:
        """What was derived from the weights alone, and so is shared with copies whose Gaussians have moved."""
        return {}

    @property
    def usage(self) -> Array:
        """(C, F, K) the weights of each Gaussian, summed over senones."""
        if "usage" not in self._weight_cache:
            self._weight_cache["usage"] = self.by_codebook(self.weights)
        return self._weight_cache["usage"]

    def shares(self, occupancy: Array | None) -> Array:
        """(C, F, K) each Gaussian's part of all frames, given each senone's `occupancy` if known."""
        counts = self.usage if occupancy is None else self.by_codebook(self.weights * (occupancy[:, None, None] + 1))
        return counts / counts[:, 0].sum()

    def by_codebook(self, values: Array) -> Array:
        """Sum per-senone values (S, ...) into their codebooks (C, ...)."""
        starts = np.flatnonzero(np.diff(self.codebook, prepend=-1))
        total = np.zeros((len(self.means), *values.shape[1:]), values.dtype)
        if len(starts) == len(self.codebook):
            np.add.at(total, self.codebook, values)
        else:
            for book, run in zip(self.codebook[starts], np.split(values, starts[1:]), strict=True):
                total[book] += run.sum(axis=0)
        return total

    def per_dimension(self, values: Array) -> Array:
        """Spread per-Gaussian values (n, F, K) over their streams' dimensions: (n, K, D)."""
        return values.transpose(0, 2, 1).repeat(self.streams, axis=2)

    @cached_property
    def precisions(self) -> Array:
        """(C, K, D) inverse variances for estimation; 0 where a variance collapsed and would outweigh all."""
        return np.where(self.variances > VARIANCE_FLOOR * 1.001, 1 / self.variances, np.float32(0))

    @cached_property
    def scorer(self) -> Scorer:
        edges = np.array([0, *accumulate(self.streams)], np.int32)
        return Scorer(self.means, self.variances, self.weights, self.codebook, edges)

    def mapped(self, change: Callable[[Array, Array], tuple[Array, Array]]) -> Self:
        """As `moved`, by a function of means and variances (n, D). It is spared the padding of short codebooks."""
        shape = self.means.shape
        flat = self.means.reshape(-1, shape[2]), self.variances.reshape(-1, shape[2])
        if "used" not in self._weight_cache:
            self._weight_cache["used"] = np.flatnonzero(np.arange(shape[1]) < np.asarray(self.scorer.sizes)[:, None])
        used = self._weight_cache["used"]
        if len(used) == len(flat[0]):
            means, variances = change(*flat)
        else:
            means, variances = (values.copy() for values in flat)
            means[used], variances[used] = change(means[used], variances[used])
        return self.moved(means.reshape(shape), variances.reshape(shape))

    def collapsed(self, senones: Array) -> tuple[Array, Array]:
        """The means and variances (n, D) of senones (n,), each taken as one Gaussian."""
        means, squares = self.scorer.moments(self.means, self.variances, senones.astype(np.int32))
        return means, np.maximum(squares - means**2, 10 * VARIANCE_FLOOR)

    def score(self, features: Array, senones: Array | None = None) -> Array:
        """Exact log-likelihoods (T, n) of float32 features (T, D) in the given senones, or in all."""
        senones = np.arange(len(self.codebook), dtype=np.int32) if senones is None else senones
        return self.scorer.score(features, senones)

    def score_top(self, features: Array, top: int, senones: Array | None = None) -> Array:
        """As `score`, from the `top` best Gaussians of each codebook and stream, with weights rounded to 0.4%.

        It is fastest with the senones of each codebook side by side.
        """
        senones = np.arange(len(self.codebook), dtype=np.int32) if senones is None else senones
        tables = self._weight_cache.setdefault("tables", {})
        key = senones.tobytes()
        if (table := tables.get(key)) is None:
            tables[key] = table = self.scorer.table(senones)
            release(self.weights, self.means, self.variances)
            for stale in list(tables)[:-_KEPT_TABLES]:
                tables.pop(stale, None)
        return self.scorer.score_top(features, table, top)

    def score_for_search(self, features: Array, top: int, senones: Array | None = None) -> Array:
        """`score_top` where many senones share each codebook and `top` is not 0, or else `score`."""
        tied = len(self.codebook) > 4 * len(self.means) and 0 < top < self.means.shape[1]
        return self.score_top(features, top, senones) if tied else self.score(features, senones)
