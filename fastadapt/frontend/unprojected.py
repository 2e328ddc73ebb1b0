"""The cepstra behind the features of a model with LDA, MLLT or pitch, for what acts on spectra: warps and noise.

A projection drops dimensions, so the way back is an estimate: the likeliest cepstra, given how speech varies.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from fastadapt.frontend.filters import dct, delta_filters
from fastadapt.frontend.settings import FrontEnd
from fastadapt.support.arrays import Array, frozen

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
