"""The room: a recording's noise, channel, band and reverberation, and what they do to a model.

The compensation is by a first-order vector Taylor series (Acero and others 2000; Li and others 2007).
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fastadapt.frontend.settings import FrontEnd
from fastadapt.model.bands import Band, band_filter, missing_filters, silenced
from fastadapt.model.mixtures import VARIANCE_FLOOR, Mixtures
from fastadapt.model.model import Model
from fastadapt.model.spectra import Spectra, spectra
from fastadapt.model.store import stored
from fastadapt.support.arrays import Array, freeze, require, within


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
            transform = np.column_stack([matrix, np.zeros(len(matrix))]) if transform is None else matrix @ transform
        return replace(model, mixtures=mixtures, feature_transform=transform, compensates=False, clarity=self.clarity)

    def built_in(self, model: Model) -> Model:
        """As `apply`, by the Gaussians alone, for another toolkit. It mends a missing band less well,
        and reverberation not at all.
        """
        missing = missing_filters(model.front_end, model.filter_warp, self.band)
        mixtures = model.mixtures.mapped(partial(self.noisy, model.front_end, missing=missing))
        return replace(model, mixtures=mixtures, compensates=False)
