"""A model collapsed to one Gaussian for each phone state: a universal background model (UBM).

It judges a voice or a room without the words, in a small part of the time that the whole model would take.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastadapt.frontend.settings import FrontEnd
from fastadapt.frontend.warp import unprojected, warp_matrices
from fastadapt.model.mixtures import Mixtures
from fastadapt.model.model import Model
from fastadapt.support.arrays import Array

LOG_WARPS = np.arange(-9, 11) * 0.04  # The grid of warp factors runs from 0.70 to 1.49.
SILENT_SHARE = 0.4  # This share of an ordinary recording's frames is silence.


@dataclass(frozen=True, eq=False)
class Ubm:
    """One Gaussian for each state of each phone, without context.

    Attributes:
        means, variances: (n, D) of the states of speech. weights: (n,) their shares of its frames. phones: (n,).
        silence: the means and variances (m, D) of the states of silence.
    """

    front: FrontEnd
    means: Array
    variances: Array
    weights: Array
    phones: Array
    silence: tuple[Array, Array]

    @staticmethod
    def of(model: Model) -> "Ubm":
        return model.derived("ubm", lambda: _collapse(model))

    def mixtures(self, warps: Array) -> Mixtures:
        """The states of speech as one mixture, once for each warp factor."""
        means = self.means @ warp_matrices(self.front, warps).transpose(0, 2, 1).astype(np.float32)
        variances = np.broadcast_to(self.variances, means.shape)
        weights = np.tile(self.weights, (len(warps), 1, 1))
        return Mixtures(means, variances, weights, np.arange(len(warps)), (self.front.dims,))

    @cached_property
    def warped(self) -> Mixtures:
        """`mixtures` at each of LOG_WARPS."""
        return self.mixtures(np.exp(LOG_WARPS))

    @cached_property
    def with_silence(self) -> tuple[Array, Array, Array]:
        """The means, variances and weights of all the states: those of speech, then those of silence."""
        means, variances = self.silence
        weights = np.append((1 - SILENT_SHARE) * self.weights, np.full(len(means), SILENT_SHARE / len(means)))
        return np.vstack([self.means, means]), np.vstack([self.variances, variances]), weights.astype(np.float32)


def _collapse(model: Model) -> Ubm:
    topology = model.topology
    phone = model.senone_states[0]
    plain = topology.plain_senones
    spoken = plain[~topology.is_filler[phone[plain]]]
    spoken = spoken if len(spoken) else plain
    frames = np.bincount(phone, None if model.occupancy is None else model.occupancy + 1)[phone[spoken]]
    silence = model.mixtures.collapsed(plain[phone[plain] == topology.silence])
    return Ubm(model.front_end, *model.mixtures.collapsed(spoken), frames / frames.sum(), phone[spoken], silence)


def plain_means(model: Model, means: Array) -> Array:
    """Means (n, D) of an adapted model, as they would lie without its feature transform and its filter bank's warp."""
    if (transform := model.feature_transform) is not None:
        means = (means - transform[:, -1]) @ np.linalg.pinv(transform[:, :-1]).T
    return means @ warp_matrices(model.front_end, [model.filter_warp])[0].T


def static_part(front: FrontEnd, features: Array) -> Array:
    """The cepstra (..., front.cepstra) within features (..., D)."""
    if front.projection:
        plain = unprojected(front)
        return static_part(plain.front, plain.means(features))
    if front.delta_style == "s2_4x":
        return features[..., [sum(front.blocks[:3]), *range(front.cepstra - 1)]]
    return features[..., : front.cepstra]
