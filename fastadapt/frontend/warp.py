"""Frequency warps as linear maps of a model's means: linearised VTLN.

Cepstra go to A times themselves, with A = C F W F* C_inv (Wang, Cui and Alwan, eq. 1 and 2; Cui and Alwan, eq. 11).
C is the DCT, W warps the frequency axis, and F stands for each filter by its centre. Built as in their eq. 5, W can
have empty rows, so F W F* is built from the output side: each filter reads the model's log energies at f / alpha.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fastadapt.frontend.features import checked_cepstra
from fastadapt.frontend.filters import checked_warps, corners, cosines, dct, delta_filters, filter_bank, mel
from fastadapt.frontend.settings import FrontEnd
from fastadapt.support.arrays import Array, frozen, require

_FILTER_CORRELATION = 0.85  # The means of speech sounds have this correlation between neighbouring mel filters.
_FRAME_CORRELATION = 0.95  # The means of speech sounds have this correlation between neighbouring frames.
_PITCH_VARIANCE = 0.02  # A pitch feature has this variance, where a filter's log energy has 1.


def warp_matrix(front: FrontEnd, warp: float | Callable[[Array], Array], *, nearest: bool = False) -> Array:
    """A (dims, dims), which maps within front.blocks, from a model's means to those of a speaker with this warp.

    A factor above 1 means higher formants than the model's. A function maps the speaker's frequencies in Hz
    to the model's. Each filter reads between two of the model's, or with `nearest` from the closer one.
    """
    if not callable(warp):
        return warp_matrices(front, warp, nearest=nearest)[0]
    centres = _tables(front).centres
    sources = np.asarray(warp(centres.copy()), np.float64)
    usable = sources.shape == centres.shape and np.isfinite(sources).all()
    require(usable, "a warping function must give one finite frequency for each that it is given")
    return _matrices(front, sources[None], nearest)[0]


def warp_matrices(front: FrontEnd, alpha: ArrayLike, *, nearest: bool = False) -> Array:
    """A (n, dims, dims) for each of n linear warps (Wang, Cui and Alwan, eq. 6)."""
    return _matrices(front, _tables(front).centres / checked_warps(alpha).reshape(-1, 1), nearest)


def _matrices(front: FrontEnd, sources: Array, nearest: bool) -> Array:
    """A (n, dims, dims) under which filter j reads the model at sources[:, j] Hz."""
    _, C, C_inv, _ = _tables(front)
    positions = _positions(front, sources)
    if nearest:
        positions = positions.round()
    lower = np.minimum(positions.astype(int), front.filters - 2)
    share = (positions - lower)[..., None]
    W_C_inv = (1 - share) * C_inv[lower] + share * C_inv[lower + 1]  # Here W includes F and F*.
    # Only A - I passes through the DCT, so that alpha = 1 gives exactly the identity.
    change = C @ (W_C_inv - C_inv)
    if front.energy == "log":
        change[:, 0] = change[:, :, 0] = 0
    # Derivatives are warped as the cepstra are (Wang, Cui and Alwan, eq. 3 and 4).
    blocks = front.raw_blocks
    changes = np.zeros((len(sources), sum(blocks), sum(blocks)))
    start = 0
    for block, size in enumerate(blocks):
        if not (front.delta_style == "s2_4x" and block == 3):  # That block holds c0 and its derivatives.
            count = min(size, front.cepstra)  # Pitch features follow the cepstra, and stay as they are.
            changes[:, start : start + count, start : start + count] = change[:, -count:, -count:]
        start += size
    if front.projection:  # The warp acts on the cepstra from which the features were projected.
        changes = front.projection.matrix @ changes @ reconstruction(front)
    return changes + np.eye(changes.shape[-1])


def taylor_warp_matrix(front: FrontEnd, alpha: float) -> Array:
    """A, expanded to first order about alpha = 1."""
    step = 1e-4
    below, above = warp_matrices(front, [1 - step, 1 + step])
    return np.eye(front.dims) + (checked_warps(alpha) - 1) * (above - below) / (2 * step)


def piecewise_warp(model_hz: ArrayLike, speaker_hz: ArrayLike) -> Callable[[Array], Array]:
    """The inverse of Cui and Alwan's eq. 12: lines join 0 Hz and each pair of peaks, and the last runs on freely."""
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
    logs = static @ (_tables(front).amplitudes.T @ cosines(front, positions))
    widths = np.interp(positions, np.arange(front.filters), filter_bank(front).sum(axis=1))
    return np.exp(logs.clip(-100, 100) / 2) / np.sqrt(np.maximum(widths, 1e-6))


class _Tables(NamedTuple):
    """The filters' centres in Hz, the DCT and its pseudo-inverse, and the map from cepstra to cosine amplitudes."""

    centres: Array
    C: Array
    C_inv: Array
    amplitudes: Array


@lru_cache(maxsize=16)
def _tables(front: FrontEnd) -> _Tables:
    C = dct(front)
    basis = cosines(front, np.arange(front.filters)).T
    amplitudes = np.linalg.pinv(C @ basis)  # A short lifter can zero a row of C.
    return _Tables(*(frozen(table, float) for table in (corners(front)[1:-1], C, basis @ amplitudes, amplitudes)))


def _positions(front: FrontEnd, hz: Array) -> Array:
    """Frequencies as fractional filter numbers, held within the bank."""
    return np.interp(mel(np.maximum(hz, 0)), mel(_tables(front).centres), np.arange(front.filters))


@dataclass(frozen=True, eq=False)
class Unprojected:
    """A front end's features as those of `front`, which has cepstra and their derivatives, and nothing else.

    A projection drops dimensions, so the way back is an estimate: the likeliest cepstra, given how speech varies.

    Attributes:
        to_plain: (front.dims, D) from the model's features to those. from_plain: (D, front.dims) the other way.
            The round trip loses a little, so map only a change back, and add it to what you started from.
        spectral: (D,) the share of each feature's variance that does not come from pitch.
    """

    front: FrontEnd
    to_plain: Array
    from_plain: Array
    spectral: Array | float = 1.0

    def means(self, means: Array) -> Array:
        """The model's means or features (..., D) as (..., front.dims)."""
        return means @ self.to_plain.T

    def variances(self, variances: Array) -> Array:
        """The model's variances (..., D) as (..., front.dims)."""
        return variances @ (self.to_plain**2).T

    def scales(self, before: Array, after: Array) -> Array:
        """(..., D) how the model's variances grow, when those (..., front.dims) go from `before` to `after`."""
        squares = (self.from_plain**2).T
        return 1 + self.spectral * (after @ squares / np.maximum(before @ squares, 1e-20) - 1)


@lru_cache(maxsize=16)
def unprojected(front: FrontEnd) -> Unprojected:
    """Without a projection or pitch, the front end itself and two identities."""
    if front.projection is None and front.pitch is None:
        same = frozen(np.eye(front.dims), np.float32)
        return Unprojected(front, same, same)
    left, right = front.splice
    plain = replace(front, projection=None, pitch=None, splice=(0, 0), stream_sizes=())
    is_cepstrum = np.arange(front.raw_dims) % front.statics < (front.cepstra if front.pitch else front.statics)
    spread = np.eye(front.raw_dims)[:, is_cepstrum]
    if left or right:  # The spliced frames lie on a parabola, whose slope and curvature are the derivatives.
        plain = replace(plain, deltas=min(left + right, 2), delta_style="regression")
        parabola = np.arange(-left, right + 1)[:, None] ** np.arange(3) / [1, 1, 2]
        spread = np.kron(parabola[:, : plain.deltas + 1], np.eye(front.statics, front.cepstra))
    matrix = front.projection.matrix if front.projection else np.eye(front.raw_dims)
    to_plain = np.linalg.pinv(spread) @ (reconstruction(front) if front.projection else matrix)
    variances = matrix @ _covariance(front) * matrix
    spectral = variances[:, is_cepstrum].sum(axis=1) / np.maximum(variances.sum(axis=1), 1e-20) if front.pitch else 1.0
    return Unprojected(plain, *(frozen(part, np.float32) for part in (to_plain, matrix @ spread, spectral)))


@lru_cache(maxsize=16)
def reconstruction(front: FrontEnd) -> Array:
    """(raw dims, dims) the likeliest input of the projection, given its output."""
    assert front.projection
    matrix = front.projection.matrix.astype(np.float64)
    covariance_with_output = _covariance(front) @ matrix.T
    return frozen(covariance_with_output @ np.linalg.pinv(matrix @ covariance_with_output, hermitian=True), np.float64)


def _covariance(front: FrontEnd) -> Array:
    """(raw dims, raw dims) of typical speech, up to a factor."""
    taps, runs = delta_filters(front)
    C = dct(front)
    if front.energy == "log":
        C[0] = 1 / front.filters
    across = _PITCH_VARIANCE * np.eye(front.statics)
    across[: front.cepstra, : front.cepstra] = C @ decaying_correlations(_FILTER_CORRELATION, front.filters) @ C.T
    over_time = taps @ decaying_correlations(_FRAME_CORRELATION, taps.shape[1]) @ taps.T
    run = np.repeat(np.arange(len(runs)), runs[:, 1])
    cepstrum = np.concatenate([np.arange(first, first + count) for first, count in runs])
    return over_time[np.ix_(run, run)] * across[np.ix_(cepstrum, cepstrum)]


def decaying_correlations(correlation: float, size: int) -> Array:
    """(size, size) the correlations of a sequence in which each value has this one with the next."""
    return correlation ** np.abs(np.subtract.outer(np.arange(size), np.arange(size)))
