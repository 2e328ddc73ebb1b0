"""The room: a recording's noise, channel, band and reverberation, and what they do to a model.

The compensation is by a first-order vector Taylor series (Acero and others 2000; Li and others 2007).
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial

import numpy as np

from fastadapt._ext.vts import Compensator
from fastadapt.frontend.filters import corners, cosines, dct, filter_bank
from fastadapt.frontend.settings import FrontEnd
from fastadapt.frontend.spectrum import Band
from fastadapt.frontend.warp import Unprojected, unprojected
from fastadapt.model.mixtures import VARIANCE_FLOOR, Mixtures
from fastadapt.model.model import Model
from fastadapt.model.statistics import MapPriors, Posteriors, Statistics, reestimate
from fastadapt.model.store import stored
from fastadapt.support.arrays import Array, copy_with, freeze, frozen, require, within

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


@stored("Distortion")
@dataclass(frozen=True, eq=False)
class Distortion:
    """Noise and a channel, in the units of the features that they were found in, so after mean normalisation.

    Attributes:
        channel: (cepstra,) added to the speech. It includes the shift that the noise gave the cepstral mean.
        noise: (cepstra,) its mean. variances: (orders, cepstra) of the noise and of its derivatives.
    """

    channel: Array
    noise: Array
    variances: Array

    def __post_init__(self) -> None:
        freeze(self, channel=np.float32, noise=np.float32, variances=np.float32)
        require(within(self.channel, -1e6, 1e6) and within(self.noise, -1e6, 1e6), "the room is not finite")
        require(within(self.variances, 0, 1e12), "a variance of the noise is out of range")

    def gaussians(
        self, layout: Spectra, means: Array, variances: Array, *, with_slopes: bool = False
    ) -> tuple[Array, Array, Array]:
        """Gaussians in plain form as they are distorted, and the speech's share of each filter (n, filters)."""
        return layout.kernel.compensate(means, variances, self.channel, self.noise, self.variances, with_slopes)


@stored("Room")
@dataclass(frozen=True, eq=False)
class Room:
    """Attributes:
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
        if not layout.behind:
            return after
        scales = layout.behind.scales(before[1], after[1])
        return means + layout.changed(after[0] - before[0]), np.maximum(variances * scales, VARIANCE_FLOOR)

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
        """As `apply`, by the Gaussians alone, for another toolkit. It mends a missing band less well,
        and reverberation not at all.
        """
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
    surprise = (spread + errors**2) / in_room.mixtures.variances[used]
    trust: Array | float = 1.0
    if room.distortion:  # where the noise rules, the scatter is its own
        layout = spectra(model.front_end)
        plain = layout.means(means), layout.variances(variances)
        trust = room.distortion.gaussians(layout, *plain, with_slopes=True)[2].mean(axis=1, keepdims=True) ** 2
    scatter = np.maximum(variances * (1 + trust * (surprise - 1)), errors**2)
    sums = np.zeros_like(stats.sums)
    squares = np.zeros_like(stats.squares)
    sums[row, density] = counts * (means + errors)
    squares[row, density] = counts * (scatter + means * (means + 2.0 * errors))
    return replace(stats, sums=sums, squares=squares)


PRIOR = MapPriors(means=5.0, variances=10.0)  # frames that a Gaussian of silence is worth
MOST_FRAMES = 100  # of the pauses are learned from, so their length does not matter


def with_background(model: Model, pauses: Array) -> Model:
    """The model with its silence adapted by MAP to the features (n, D) of pauses, as its Gaussians see them.

    The frames share themselves out among the Gaussians, so the background may be several different sounds.
    """
    if not len(pauses):
        return model
    topology = model.topology
    pauses = np.ascontiguousarray(pauses[:: -(-len(pauses) // MOST_FRAMES)])
    states = topology.units[topology.plain_units[topology.silence]]
    states = states[states >= 0]
    senones = states[np.unique(model.mixtures.codebook[states], return_index=True)[1]]
    frames = np.arange(len(pauses), dtype=np.int32).repeat(len(senones))
    posteriors = Posteriors(frames, np.tile(senones, len(pauses)), np.ones(len(frames), np.float32))
    stats = Statistics.accumulate(model.mixtures, pauses, posteriors)
    return copy_with(model, mixtures=reestimate(model.mixtures, stats, PRIOR))
