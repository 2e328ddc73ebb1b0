"""The room: a recording's noise, channel, band and reverberation, and what they do to a model.

The compensation is by a first-order vector Taylor series, or VTS (Acero and others 2000; Li and others 2007).
With C the DCT, clean cepstra x, a channel h and noise n give y = x + h + C log(1 + exp(C_inv (n - x - h))).
A Gaussian's mean goes through that function, and its variance through the Jacobian G = dy/dx; dy/dn is I - G.
"""

from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from fastadapt._ext.vts import compensate
from fastadapt.frontend.filters import corners, cosines, dct, filter_bank
from fastadapt.frontend.settings import FrontEnd
from fastadapt.frontend.spectrum import Band
from fastadapt.frontend.warp import Unprojected, decaying_correlations, unprojected
from fastadapt.model.mixtures import VARIANCE_FLOOR, Mixtures
from fastadapt.model.model import Model
from fastadapt.model.statistics import MapPriors, Posteriors, Statistics, reestimate
from fastadapt.model.store import stored
from fastadapt.support.arrays import Array, copy_with, freeze, frozen, require, within

# The exponent above is multiplied by this, and the logarithm divided by it, so that magnitudes add, not powers.
SHARPNESS = 0.5  # The softer knee stands for the spread around each mean, which first order ignores.
_ENERGY_HZ = 600  # A frame's log energy follows the filters below about this frequency.
_LEAST_SHARE_IN_BAND = 0.1  # A filter with less of its area within the audio's band counts as missing.
_MISSING_VARIANCE = 100.0  # A missing filter's log energy gets this variance, which is far above that of speech.
_MISSING_CORRELATION = 0.7  # The log energies of neighbouring missing filters have this correlation.
_SILENCE_PRIORS = MapPriors(means=5.0, variances=10.0)  # Against the pauses, a Gaussian is worth these frames.
_MOST_PAUSE_FRAMES = 100  # No more frames of the pauses are learned from, so that their length does not matter.


@dataclass(frozen=True, eq=False)
class CepstralLayout:
    """Where the cepstra lie in a front end's features. In plain form they come first, and then each derivative.

    Attributes:
        unprojected: the maps between the features and that form; None if they have it already.
        C: (cepstra, filters) from log energies to cepstra. C_inv: (filters, cepstra) its pseudo-inverse.
        products: (filters, cepstra * cepstra) each filter's column of C times its row of C_inv.
    """

    orders: int
    unprojected: Unprojected | None
    C: Array
    C_inv: Array
    products: Array

    def means(self, means: Array) -> Array:
        """Features or means (n, D) in plain form."""
        return np.ascontiguousarray(self.unprojected.means(means) if self.unprojected else means, np.float32)

    def variances(self, variances: Array) -> Array:
        plain = self.unprojected.variances(variances) if self.unprojected else variances
        return np.ascontiguousarray(plain, np.float32)

    def feature_changes(self, changes: Array) -> Array:
        """Changes (n, orders * cepstra) of the plain form as those of the features."""
        return changes @ self.unprojected.from_plain.T if self.unprojected else changes

    def jacobians(self, slopes: Array) -> Array:
        """G = C diag(slopes) C_inv (n, cepstra, cepstra), where `slopes` (n, filters) are the speech's shares."""
        return (slopes @ self.products).reshape(-1, len(self.C), len(self.C))


@lru_cache(maxsize=16)
def spectra(front: FrontEnd) -> CepstralLayout:
    maps = unprojected(front)
    plain = maps.front
    if plain.delta_style == "s2_4x":  # The wide delta has no c0, and borrows the narrow one's.
        static, delta, wide, energy, second = np.split(np.arange(plain.dims), np.cumsum(plain.blocks)[:-1])
        columns = np.column_stack([energy[[0, 1, 1, 2]], [static, delta, wide, second]]).ravel()
        from_plain = maps.from_plain[:, columns]
        from_plain[:, 2 * plain.cepstra] = 0
        maps = Unprojected(plain, maps.to_plain[columns], from_plain)
    C = dct(plain)
    if plain.energy == "log":
        weights = 1 / (1 + (corners(plain)[1:-1] / _ENERGY_HZ) ** 2)
        C[0] = weights / weights.sum()
    basis = cosines(plain, np.arange(plain.filters)).T
    C_inv = basis @ np.linalg.pinv(C @ basis)  # A short lifter can zero a row of C.
    orders = len(maps.to_plain) // plain.cepstra
    is_plain = not (front.projection or front.pitch or front.delta_style == "s2_4x")
    C, C_inv = frozen(C, np.float32), frozen(C_inv, np.float32)
    products = frozen(np.einsum("ij,jk->jik", C, C_inv).reshape(len(C_inv), -1), np.float32)
    return CepstralLayout(orders, None if is_plain else maps, C, C_inv, products)


def missing_filters(front: FrontEnd, warp: float, band: Band | None) -> int:
    """How many filters lie above the band. Those below it still follow the speech, and the mean mends their level."""
    return 0 if band is None else _filters_above(front, warp, band[1])


@lru_cache(maxsize=64)
def _filters_above(front: FrontEnd, warp: float, top: float) -> int:
    bank = filter_bank(front, warp)
    inside = bank[:, np.fft.rfftfreq(front.fft, 1 / front.rate) <= top].sum(axis=1)
    return int(np.count_nonzero(inside < _LEAST_SHARE_IN_BAND * bank.sum(axis=1)))


def band_filter(layout: CepstralLayout, missing: int, variances: Array, *, plain: bool = False) -> Array:
    """(D, D) the Wiener filter that takes the top `missing` filters out of features with these variances (D,).

    With `plain`, the features are in plain form.
    """
    lost = layout.C[:, len(layout.C_inv) - missing :].astype(np.float64)
    neighbours = decaying_correlations(_MISSING_CORRELATION, missing)
    own = variances if plain else layout.variances(variances[None])[0]
    scales = own.reshape(layout.orders, -1).sum(axis=1)
    covariance = np.kron(np.diag(scales / scales[0]), _MISSING_VARIANCE * lost @ neighbours @ lost.T)
    if not plain:
        covariance = layout.feature_changes(layout.feature_changes(covariance).T)
    return (variances[:, None] * np.linalg.inv(np.diag(variances) + covariance)).astype(np.float32)


def silenced(layout: CepstralLayout, missing: int, means: Array, variances: Array) -> tuple[Array, Array]:
    """Gaussians in plain form, for a decoder that leaves the missing filters in its features."""
    start = len(layout.C_inv) - missing
    lost = np.kron(np.eye(layout.orders, dtype=np.float32), layout.C[:, start:] @ layout.C_inv[start:])
    kept = np.eye(len(lost), dtype=np.float32) - lost
    return means @ kept.T, variances @ (kept**2).T + variances.mean(axis=0) @ (lost**2).T


@stored("Distortion")
@dataclass(frozen=True, eq=False)
class Distortion:
    """Noise and a channel, in the units of the features that they were found in, so after mean normalisation.

    Attributes:
        channel: (cepstra,) h. It includes the shift that the noise gave the cepstral mean.
        noise: (cepstra,) the mean of n. variances: (orders, cepstra) those of n and of its derivatives.
    """

    channel: Array
    noise: Array
    variances: Array

    def __post_init__(self) -> None:
        freeze(self, channel=np.float32, noise=np.float32, variances=np.float32)
        require(within(self.channel, -1e6, 1e6) and within(self.noise, -1e6, 1e6), "the room is not finite")
        require(within(self.variances, 0, 1e12), "a variance of the noise is out of range")

    def gaussians(
        self, layout: CepstralLayout, means: Array, variances: Array, *, with_slopes: bool = False
    ) -> tuple[Array, Array, Array]:
        """Gaussians in plain form as they are distorted, and the speech's share of each filter (n, filters)."""
        return compensate(means, variances, layout, self, SHARPNESS, VARIANCE_FLOOR, with_slopes)


@stored("Room")
@dataclass(frozen=True, eq=False)
class Room:
    """What a recording's surroundings did to its speech.

    Attributes:
        distortion: None in quiet.
        band: None if the audio reaches all of the filters.
        clarity: C50 in dB; None if there is no reverberation to take out of the features.
    """

    distortion: Distortion | None = None
    band: Band | None = None
    clarity: float | None = None

    def __post_init__(self) -> None:
        require(self.band is None or (len(self.band) == 2 and 0 <= self.band[0] < self.band[1] < 1e5), "bad band")
        require(self.clarity is None or abs(self.clarity) < 1e6, "the room's clarity is out of range")

    def check(self, front: FrontEnd) -> None:
        """Refuse a room from a file that does not fit this front end."""
        if found := self.distortion:
            count = front.cepstra
            shapes = found.channel.shape, found.noise.shape, found.variances.shape
            require(shapes == ((count,), (count,), (spectra(front).orders, count)), "the room has the wrong shape")

    def shifted(self, change: Array) -> "Room":
        """The room for the same audio, when `change` (cepstra,) is added to all its features."""
        assert self.distortion
        found = self.distortion
        return copy_with(self, distortion=copy_with(found, channel=found.channel + change, noise=found.noise + change))

    def noisy(self, front: FrontEnd, means: Array, variances: Array, missing: int = 0) -> tuple[Array, Array]:
        """Gaussians (n, D) under the distortion, and with the top `missing` filters silent."""
        layout = spectra(front)
        before = after = layout.means(means), layout.variances(variances)
        if self.distortion:
            after = self.distortion.gaussians(layout, *before)[:2]
        if missing:
            after = silenced(layout, missing, *after)
        if not layout.unprojected:
            return after
        scales = layout.unprojected.scales(before[1], after[1])
        return means + layout.feature_changes(after[0] - before[0]), np.maximum(variances * scales, VARIANCE_FLOOR)

    def compensated(self, front: FrontEnd, warp: float, mixtures: Mixtures) -> tuple[Mixtures, Array | None]:
        """The Gaussians for this room, and the matrix (D, D) that its features must go through, if any."""
        matrix = None
        if missing := missing_filters(front, warp, self.band):
            weights = mixtures.per_dimension(mixtures.usage)
            typical = np.einsum("ckd,ckd->d", weights, mixtures.variances) / weights.sum(axis=(0, 1))
            matrix = band_filter(spectra(front), missing, typical)

        def change(means: Array, variances: Array) -> tuple[Array, Array]:
            if self.distortion:
                means, variances = self.noisy(front, means, variances)
            return (means, variances) if matrix is None else (means @ matrix.T, variances @ (matrix**2).T)

        return mixtures.mapped(change) if self.distortion or missing else mixtures, matrix

    def apply(self, model: Model) -> Model:
        """The model for audio from this room, and for no other. Take features through its `transformed`."""
        mixtures, matrix = self.compensated(model.front_end, model.filter_warp, model.mixtures)
        transform = model.feature_transform
        if matrix is not None:
            transform = np.pad(matrix, ((0, 0), (0, 1))) if transform is None else matrix @ transform
        return copy_with(model, mixtures=mixtures, feature_transform=transform, compensates=False, clarity=self.clarity)

    def built_in(self, model: Model) -> Model:
        """As `apply`, by the Gaussians alone, for another toolkit. It mends a band less well, and no reverberation."""
        missing = missing_filters(model.front_end, model.filter_warp, self.band)
        mixtures = model.mixtures.mapped(partial(self.noisy, model.front_end, missing=missing))
        return replace(model, mixtures=mixtures, compensates=False)


def compensating(model: Model) -> Model:
    """The model, set to follow the room of whatever it hears."""
    return model if model.compensates else model.derived("compensating", lambda: copy_with(model, compensates=True))


def compensated(model: Model, room: Room | None) -> Model:
    """`room.apply(model)`. The last few for a missing band alone are kept, as the next recording will lack it too."""
    if room is None:
        return model
    if room.distortion or room.clarity is not None:
        return room.apply(model)
    missing = missing_filters(model.front_end, model.filter_warp, room.band)
    kept = model.derived("narrowed", dict[int, Model])
    if (narrowed := kept.get(missing)) is None:
        if len(kept) > 2:
            kept.clear()
        narrowed = kept[missing] = room.apply(model)
    return narrowed


def cleaned(stats: Statistics, model: Model, in_room: Model, room: Room) -> Statistics:
    """Statistics of the features that `in_room`, which is `model` in `room`, saw, as those of clean features.

    Each Gaussian's frames keep their offset from its mean. What a missing band hid counts as agreeing with `model`.
    """
    mixtures = model.mixtures
    counts = mixtures.per_dimension(stats.counts)
    row, density = np.nonzero(counts.any(axis=2))
    used = stats.codebooks[row], density
    counts = counts[row, density]
    means, variances = mixtures.means[used], mixtures.variances[used]
    frames = np.maximum(counts, 1e-10)
    centre = stats.sums[row, density] / frames
    spread = np.maximum(stats.squares[row, density] / frames - centre**2, 0)
    errors = (centre - in_room.mixtures.means[used]) * (counts > 0)
    relative_scatter = (spread + errors**2) / in_room.mixtures.variances[used]
    speech_share: Array | float = 1.0
    if room.distortion:  # Where the noise is louder than the speech, the scatter says nothing of the speaker.
        layout = spectra(model.front_end)
        plain = layout.means(means), layout.variances(variances)
        speech_share = room.distortion.gaussians(layout, *plain, with_slopes=True)[2].mean(axis=1, keepdims=True) ** 2
    scatter = np.maximum(variances * (1 + speech_share * (relative_scatter - 1)), errors**2)
    sums = np.zeros_like(stats.sums)
    squares = np.zeros_like(stats.squares)
    sums[row, density] = counts * (means + errors)
    squares[row, density] = counts * (scatter + means * (means + 2.0 * errors))
    return replace(stats, sums=sums, squares=squares)


def with_background(model: Model, pauses: Array) -> Model:
    """The model with its silence adapted by MAP to the features (n, D) of pauses, as its Gaussians see them.

    The frames share themselves out among the Gaussians, so the background may be several different sounds.
    """
    if not len(pauses):
        return model
    topology = model.topology
    pauses = np.ascontiguousarray(pauses[:: -(-len(pauses) // _MOST_PAUSE_FRAMES)])
    states = topology.units[topology.plain_units[topology.silence]]
    states = states[states >= 0]
    senones = states[np.unique(model.mixtures.codebook[states], return_index=True)[1]]
    frames = np.arange(len(pauses), dtype=np.int32).repeat(len(senones))
    posteriors = Posteriors(frames, np.tile(senones, len(pauses)), np.ones(len(frames), np.float32))
    stats = Statistics.accumulate(model.mixtures, pauses, posteriors)
    return copy_with(model, mixtures=reestimate(model.mixtures, stats, _SILENCE_PRIORS))
