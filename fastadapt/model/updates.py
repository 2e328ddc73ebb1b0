"""Re-estimating Gaussians, weights and transitions from statistics."""

from dataclasses import dataclass, replace

import numpy as np

from fastadapt.model.mixtures import VARIANCE_FLOOR, Mixtures
from fastadapt.model.statistics import Statistics
from fastadapt.model.store import stored
from fastadapt.model.topology import Topology
from fastadapt.support.arrays import Array, require


@stored("Smoothing")
@dataclass(frozen=True)
class MapPriors:
    """How many frames the old value of each parameter is worth. None leaves that parameter alone.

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


def reestimate(mixtures: Mixtures, stats: Statistics, prior: MapPriors, floor: Array | float = 0.0) -> Mixtures:
    """The MAP update, which with small prior weights is maximum likelihood. `floor` (D,) bounds variances."""
    rows = stats.codebooks
    counts = mixtures.per_dimension(stats.counts)
    means = old = mixtures.means[rows]
    variances = mixtures.variances[rows]
    if prior.means is not None:
        means = ((stats.sums + prior.means * old) / (counts + prior.means)).astype(np.float32)
    if prior.variances is not None:
        new = means.astype(np.float64)
        scatter = stats.squares - new * (2 * stats.sums - counts * new)
        scatter += prior.variances * (variances + (new - old) ** 2)
        variances = np.maximum(scatter / (counts + prior.variances), np.maximum(floor, VARIANCE_FLOOR))
    result = mixtures.with_books(rows, means, variances)
    if prior.weights is None or not len(stats.senones):
        return result
    pooled = stats.weights + prior.weights * mixtures.weights[stats.senones]
    return result.reweighted(stats.senones, pooled / np.maximum(pooled.sum(axis=2, keepdims=True), 1e-300))


def reestimate_transitions(topology: Topology, counts: Array, prior: float = 10.0) -> Topology:
    """Transitions from counts (P, N, 3), with the old ones worth `prior` frames. Forbidden moves stay so."""
    allowed = topology.transitions > 0
    pooled = (counts + prior * topology.transitions + 0.01 * counts.sum(axis=2, keepdims=True)) * allowed
    return replace(topology, transitions=pooled / np.maximum(pooled.sum(axis=2, keepdims=True), 1e-30))
