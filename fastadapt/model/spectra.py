"""How the features of any front end lie over its filters, where noise adds and bands go missing."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from fastadapt._ext.vts import Compensator
from fastadapt.frontend.filters import corners, cosines, dct
from fastadapt.frontend.settings import FrontEnd
from fastadapt.frontend.unprojected import Unprojected, unprojected
from fastadapt.model.mixtures import VARIANCE_FLOOR
from fastadapt.support.arrays import Array, frozen

# Magnitudes add, not powers. The softer knee stands for the spread around each mean, which first order ignores.
SHARPNESS = 0.5
DECIBEL = float(np.log(10) / 10)  # of log energy
_ENERGY_HZ = 600  # a frame's log energy follows the filters around here


@dataclass(frozen=True, eq=False)
class Spectra:
    """In their plain form, features are (orders * cepstra,): the cepstra, then each of their derivatives.

    Attributes:
        behind: between the features and that form; None if they have it already.
        forward: (cepstra, filters) from log energies to cepstra. inverse: (filters, cepstra).
    """

    orders: int
    behind: Unprojected | None
    forward: Array
    inverse: Array
    kernel: Compensator

    def means(self, means: Array) -> Array:
        """Features or means (n, D) in plain form."""
        return np.ascontiguousarray(self.behind.means(means) if self.behind else means, np.float32)

    def variances(self, variances: Array) -> Array:
        return np.ascontiguousarray(self.behind.variances(variances) if self.behind else variances, np.float32)

    def changed(self, changes: Array) -> Array:
        """Changes (n, orders * cepstra) of the plain form as those of the features."""
        return changes @ self.behind.forth.T if self.behind else changes

    def jacobians(self, slopes: Array) -> Array:
        """(n, cepstra, cepstra) how noisy cepstra change with clean ones, from the speech's shares (n, filters)."""
        return (slopes @ self._products).reshape(-1, len(self.forward), len(self.forward))

    @cached_property
    def _products(self) -> Array:
        return np.einsum("ij,jk->jik", self.forward, self.inverse).reshape(len(self.inverse), -1)


@lru_cache(maxsize=16)
def spectra(front: FrontEnd) -> Spectra:
    behind = unprojected(front)
    plain = behind.front
    if plain.delta_style == "s2_4x":  # the wide delta has no c0, and borrows the narrow one's
        static, delta, wide, energy, second = np.split(np.arange(plain.dims), np.cumsum(plain.blocks)[:-1])
        columns = np.column_stack([energy[[0, 1, 1, 2]], [static, delta, wide, second]]).ravel()
        forth = behind.forth[:, columns]
        forth[:, 2 * plain.cepstra] = 0
        behind = Unprojected(plain, behind.back[columns], forth)
    forward = dct(plain)
    if plain.energy == "log":
        weights = 1 / (1 + (corners(plain)[1:-1] / _ENERGY_HZ) ** 2)
        forward[0] = weights / weights.sum()
    basis = cosines(plain, np.arange(plain.filters)).T
    inverse = basis @ np.linalg.pinv(forward @ basis)  # a short lifter can zero a row
    orders = len(behind.back) // plain.cepstra
    return Spectra(
        orders,
        behind if front.projection or front.pitch or front.delta_style == "s2_4x" else None,
        frozen(forward, np.float32),
        frozen(inverse, np.float32),
        Compensator(orders, forward, inverse, SHARPNESS, VARIANCE_FLOOR),
    )
