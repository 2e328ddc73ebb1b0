"""Frequency warps as linear maps of a model's means (Cui and Alwan's linearised VTLN).

A projection drops dimensions, so the way back is an estimate: the likeliest cepstra, given how speech varies.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from fastadapt.frontend.features import checked_cepstra
from fastadapt.frontend.filters import checked_warps, corners, cosines, dct, delta_filters, filter_bank, mel
from fastadapt.frontend.settings import FrontEnd
from fastadapt.support.arrays import Array, frozen, require

# The correlation of the means of speech sounds between neighbouring mel filters and frames.
FILTER_CORRELATION = 0.85
FRAME_CORRELATION = 0.95
PITCH_VARIANCE = 0.02  # of a pitch feature, against that of a filter's log energy


@dataclass(frozen=True, eq=False)
class Unprojected:
    """A front end's features as those of `front`, which has cepstra and their derivatives, and nothing else.

    Attributes:
        back: (front.dims, D) from the model's features to those. forth: (D, front.dims) the other way.
            The round trip loses a little, so send only a change forth, and add it to what you started from.
        spectral: (D,) the share of each feature's variance that is not owed to pitch.
    """

    front: FrontEnd
    back: Array
    forth: Array
    spectral: Array | float = 1.0

    def means(self, means: Array) -> Array:
        """The model's means or features (..., D) as (..., front.dims)."""
        return means @ self.back.T

    def variances(self, variances: Array) -> Array:
        """The model's variances (..., D) as (..., front.dims)."""
        return variances @ (self.back**2).T

    def scales(self, before: Array, after: Array) -> Array:
        """(..., D) how the model's variances grow, when those (..., front.dims) go from `before` to `after`."""
        squares = (self.forth**2).T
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
    if left or right:  # the spliced frames lie on a parabola, whose slope and curvature are the derivatives
        plain = replace(plain, deltas=min(left + right, 2), delta_style="regression")
        parabola = np.arange(-left, right + 1)[:, None] ** np.arange(3) / [1, 1, 2]
        spread = np.kron(parabola[:, : plain.deltas + 1], np.eye(front.statics, front.cepstra))
    matrix = front.projection.matrix if front.projection else np.eye(front.raw_dims)
    back = np.linalg.pinv(spread) @ (reconstruction(front) if front.projection else matrix)
    owed = matrix @ _covariance(front) * matrix
    spectral = owed[:, is_cepstrum].sum(axis=1) / np.maximum(owed.sum(axis=1), 1e-20) if front.pitch else 1.0
    return Unprojected(plain, *(frozen(part, np.float32) for part in (back, matrix @ spread, spectral)))


@lru_cache(maxsize=16)
def reconstruction(front: FrontEnd) -> Array:
    """(raw dims, dims) the likeliest input of the projection, given its output."""
    assert front.projection
    matrix = front.projection.matrix.astype(np.float64)
    cross = _covariance(front) @ matrix.T
    return frozen(cross @ np.linalg.pinv(matrix @ cross, hermitian=True), np.float64)


def _covariance(front: FrontEnd) -> Array:
    """(raw dims, raw dims) of typical speech, up to a factor."""
    taps, runs = delta_filters(front)
    forward = dct(front)
    if front.energy == "log":
        forward[0] = 1 / front.filters
    across = PITCH_VARIANCE * np.eye(front.statics)
    across[: front.cepstra, : front.cepstra] = forward @ _decaying(FILTER_CORRELATION, front.filters) @ forward.T
    over_time = taps @ _decaying(FRAME_CORRELATION, taps.shape[1]) @ taps.T
    run = np.repeat(np.arange(len(runs)), runs[:, 1])
    cepstrum = np.concatenate([np.arange(first, first + count) for first, count in runs])
    return over_time[np.ix_(run, run)] * across[np.ix_(cepstrum, cepstrum)]


def _decaying(correlation: float, size: int) -> Array:
    return correlation ** np.abs(np.subtract.outer(np.arange(size), np.arange(size)))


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
