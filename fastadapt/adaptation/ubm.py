"""A universal background model (UBM) of one Gaussian for each phone state, to judge a voice without its words."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastadapt.adaptation.speech import Speech
from fastadapt.frontend.settings import FrontEnd
from fastadapt.frontend.unprojected import unprojected
from fastadapt.frontend.warp import warp_matrices
from fastadapt.model.mixtures import Mixtures
from fastadapt.model.model import Model
from fastadapt.support.arrays import Array

LOG_WARPS = np.arange(-9, 11) * 0.04  # factors from 0.70 to 1.49
WARP_SPREAD = 0.15  # the prior's standard deviation of a log warp
FRAME_WORTH = 0.1  # neighbouring frames say much the same, so each counts for this much
MOST_FRAMES = 400  # of one utterance


@dataclass(frozen=True, eq=False)
class Ubm:
    """`means` and `variances` (n, D), `weights` (n,) and `phones` (n,) of the states of speech."""

    front: FrontEnd
    means: Array
    variances: Array
    weights: Array
    phones: Array

    @staticmethod
    def of(model: Model) -> "Ubm":
        return model.derived("ubm", lambda: _collapse(model))

    def mixtures(self, warps: Array) -> Mixtures:
        """All the states as one mixture, once for each warp factor."""
        means = self.means @ warp_matrices(self.front, warps).transpose(0, 2, 1).astype(np.float32)
        variances = np.broadcast_to(self.variances, means.shape)
        weights = np.tile(self.weights, (len(warps), 1, 1))
        return Mixtures(means, variances, weights, np.arange(len(warps)), (self.front.dims,))

    @cached_property
    def _grid(self) -> Mixtures:
        return self.mixtures(np.exp(LOG_WARPS))

    def warp_scores(self, speech: Sequence[Speech]) -> Array:
        """The log-likelihood of the voiced frames at each of LOG_WARPS, less the best one's."""
        scores = np.zeros(len(LOG_WARPS))
        for one in speech:
            step = max(2, -(-len(one.voiced) // MOST_FRAMES))
            scores += step * self._grid.score(one.own_features()[one.voiced[::step]]).sum(axis=0, dtype=np.float64)
        return scores - scores.max()


def _collapse(model: Model) -> Ubm:
    topology = model.topology
    phone = model.senone_states[0]
    senones = topology.plain_senones[~np.isin(phone[topology.plain_senones], topology.fillers)]
    senones = senones if len(senones) else topology.plain_senones
    frames = np.bincount(phone, None if model.occupancy is None else model.occupancy + 1)[phone[senones]]
    return Ubm(model.front_end, *model.mixtures.collapsed(senones), frames / frames.sum(), phone[senones])


def likeliest_warp(scores: Array) -> float:
    """The most probable warp factor given scores at LOG_WARPS. With no evidence it is 1."""
    belief = FRAME_WORTH * scores - 0.5 * (LOG_WARPS / WARP_SPREAD) ** 2
    return float(np.exp(parabolic_peak(LOG_WARPS, belief)))


def parabolic_peak(grid: Array, scores: Array) -> float:
    """Where scores on an even grid peak, between its points."""
    best = int(scores.argmax())
    if not 0 < best < len(grid) - 1:
        return float(grid[best])
    before, top, after = scores[best - 1 : best + 2]
    return float(grid[best] + (grid[1] - grid[0]) * (after - before) / max(2 * (2 * top - before - after), 1e-12))


def static_part(front: FrontEnd, features: Array) -> Array:
    """The cepstra (..., front.cepstra) within features (..., D)."""
    if front.projection:
        plain = unprojected(front)
        return static_part(plain.front, plain.means(features))
    if front.delta_style == "s2_4x":
        return features[..., [sum(front.blocks[:3]), *range(front.cepstra - 1)]]
    return features[..., : front.cepstra]
