"""Frequency warps as linear maps of a model's means (Cui and Alwan's linearised VTLN)."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from fastadapt.frontend.features import checked_cepstra
from fastadapt.frontend.filters import checked_warps, corners, cosines, dct, filter_bank, mel
from fastadapt.frontend.settings import FrontEnd
from fastadapt.frontend.unprojected import reconstruction
from fastadapt.support.arrays import Array, frozen, require


def warp_matrix(front: FrontEnd, warp: float | Callable[[Array], Array], *, nearest: bool = False) -> Array:
    """The map (dims, dims), within front.blocks, from a model's means to those of a speaker with this warp.

    A factor above 1 means higher formants than the model's. A function maps the speaker's frequencies in Hz
    to the model's. Each filter reads between two of the model's, or with `nearest` from the closer one.
    """
    centres = _tables(front)[0]
    sources = np.asarray(warp(centres.copy()), np.float64) if callable(warp) else centres / checked_warps(warp)
    require(
        sources.shape == centres.shape and np.isfinite(sources).all(),
        "a warping function must give one finite frequency for each that it is given",
    )
    return _matrices(front, sources[None], nearest)[0]


def warp_matrices(front: FrontEnd, factors: ArrayLike, *, nearest: bool = False) -> Array:
    """`warp_matrix` for each factor: (n, dims, dims)."""
    return _matrices(front, _tables(front)[0] / checked_warps(factors).reshape(-1, 1), nearest)


def taylor_warp_matrix(front: FrontEnd, factor: float) -> Array:
    """`warp_matrix` expanded to first order about no warp."""
    step = 1e-4
    below, above = warp_matrices(front, [1 - step, 1 + step])
    return np.eye(front.dims) + (checked_warps(factor) - 1) * (above - below) / (2 * step)


def piecewise_warp(model_hz: ArrayLike, speaker_hz: ArrayLike) -> Callable[[Array], Array]:
    """The warping function that joins 0 Hz and each pair of peaks by lines. The last line runs on freely."""
    model = np.append(0.0, model_hz)
    speaker = np.append(0.0, speaker_hz)
    require(
        len(model) == len(speaker) > 1
        and all(np.isfinite(hz).all() and (np.diff(hz) > 0).all() for hz in (model, speaker)),
        f"peaks to align must be positive, ascending and equal in number, not {model[1:]} and {speaker[1:]}",
    )
    slope = (model[-1] - model[-2]) / (speaker[-1] - speaker[-2])
    return lambda hz: np.interp(hz, speaker, model) + slope * np.maximum(hz - speaker[-1], 0)


def envelope(front: FrontEnd, cepstra: Array, hz: ArrayLike) -> Array:
    """The smooth magnitude spectra (N, len(hz)) behind static cepstra (N, front.cepstra) with their mean on.

    They are pre-emphasised, as `spectrogram` is, and level beyond the outer filters. Where log energy stands
    in for c0, only their shapes are known.
    """
    static = checked_cepstra(front, cepstra).astype(np.float64)
    if front.energy == "log":
        static[:, 0] = 0
    positions = _positions(front, np.asarray(hz, np.float64))
    logs = static @ (_tables(front)[2].T @ cosines(front, positions))
    widths = np.interp(positions, np.arange(front.filters), _filter_areas(front))
    return np.exp(logs.clip(-100, 100) / 2) / np.sqrt(np.maximum(widths, 1e-6))


@lru_cache(maxsize=16)
def _tables(front: FrontEnd) -> tuple[Array, Array, Array, Array]:
    """Filter centres in Hz, the DCT, and the maps from cepstra to cosine amplitudes and to log energies."""
    forward = dct(front)
    basis = cosines(front, np.arange(front.filters)).T
    amplitudes = np.linalg.pinv(forward @ basis)  # a short lifter can zero a row
    centres = corners(front)[1:-1]
    inverse = basis @ amplitudes
    return frozen(centres, float), frozen(forward, float), frozen(amplitudes, float), frozen(inverse, float)


@lru_cache(maxsize=16)
def _filter_areas(front: FrontEnd) -> Array:
    return frozen(filter_bank(front).sum(1), float)


def _positions(front: FrontEnd, hz: Array) -> Array:
    """Frequencies as fractional filter numbers, held within the bank."""
    return np.interp(mel(np.maximum(hz, 0)), mel(_tables(front)[0]), np.arange(front.filters))


def _matrices(front: FrontEnd, sources: Array, nearest: bool) -> Array:
    """The maps under which filter j reads the model at sources[:, j] Hz."""
    _, forward, _, inverse = _tables(front)
    positions = _positions(front, sources)
    if nearest:
        positions = positions.round()
    lower = np.minimum(positions.astype(int), front.filters - 2)
    share = (positions - lower)[..., None]
    # Only the change passes through the DCT, so that no warp is exactly the identity.
    change = forward @ ((1 - share) * inverse[lower] + share * inverse[lower + 1] - inverse)
    if front.energy == "log":
        change[:, 0] = change[:, :, 0] = 0
    changes = np.zeros((len(sources), front.raw_dims, front.raw_dims))
    start = 0
    for block, size in enumerate(front.raw_blocks):
        if not (front.delta_style == "s2_4x" and block == 3):  # that block holds c0 and its derivatives
            count = min(size, front.cepstra)  # pitch features follow the cepstra, and stay as they are
            changes[:, start : start + count, start : start + count] = change[:, -count:, -count:]
        start += size
    if front.projection:  # the warp acts on the cepstra behind the features
        changes = front.projection.matrix @ changes @ reconstruction(front)
    return changes + np.eye(front.dims)
