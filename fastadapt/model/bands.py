"""Missing bands. Their filters hold only leakage, so features and Gaussians both lose the directions that they move."""

from functools import lru_cache
from typing import TypeAlias

import numpy as np

from fastadapt.frontend.filters import filter_bank
from fastadapt.frontend.settings import FrontEnd
from fastadapt.model.spectra import Spectra
from fastadapt.support.arrays import Array

Band: TypeAlias = tuple[float, float]  # the lowest and the highest frequency, in Hz

_INSIDE = 0.1  # of a filter, within the band, is enough for speech to rule it
DOUBT = 100.0  # the variance of a missing filter's log energy: far above that of speech
_CORRELATION = 0.7  # of neighbouring ones


def missing_filters(front: FrontEnd, warp: float, band: Band | None) -> int:
    """How many filters lie above the band. Those below it still follow the speech, and the mean mends their level."""
    return 0 if band is None else _filters_above(front, warp, band[1])


@lru_cache(maxsize=64)
def _filters_above(front: FrontEnd, warp: float, top: float) -> int:
    bank = filter_bank(front, warp)
    inside = bank[:, np.fft.rfftfreq(front.fft, 1 / front.rate) <= top].sum(axis=1)
    return int(np.count_nonzero(inside < _INSIDE * bank.sum(axis=1)))


def band_filter(layout: Spectra, missing: int, variances: Array, *, plain: bool = False) -> Array:
    """(D, D) the Wiener filter that takes the top `missing` filters out of features with these variances (D,).

    With `plain`, the features are in plain form.
    """
    lost = layout.forward[:, len(layout.inverse) - missing :].astype(np.float64)
    neighbours = _CORRELATION ** np.abs(np.subtract.outer(np.arange(missing), np.arange(missing)))
    own = variances if plain else layout.variances(variances[None])[0]
    scales = own.reshape(layout.orders, -1).sum(axis=1)
    doubt = np.kron(np.diag(scales / scales[0]), DOUBT * lost @ neighbours @ lost.T)
    if not plain:
        doubt = layout.changed(layout.changed(doubt).T)
    return (variances[:, None] * np.linalg.inv(np.diag(variances) + doubt)).astype(np.float32)


def silenced(layout: Spectra, missing: int, means: Array, variances: Array) -> tuple[Array, Array]:
    """Gaussians in plain form, for a decoder that leaves the missing filters in its features."""
    start = len(layout.inverse) - missing
    lost = np.kron(np.eye(layout.orders, dtype=np.float32), layout.forward[:, start:] @ layout.inverse[start:])
    kept = np.eye(len(lost), dtype=np.float32) - lost
    return means @ kept.T, variances @ (kept**2).T + variances.mean(axis=0) @ (lost**2).T
