"""The running sums, other than the Gaussians' statistics, that let a profile be continued."""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from fastadapt.model.mixtures import LARGEST
from fastadapt.model.store import stored
from fastadapt.support.arrays import Array, require, within


@stored("Evidence")
@dataclass(frozen=True, eq=False, kw_only=True)
class Evidence:
    """Sums over frames; None where nothing was measured. They add with + and scale with *.

    Attributes:
        warp_scores: the UBM's log-likelihood of the voiced frames at each of its warps.
        grid_scores: the aligned speech's log-likelihood at each of VTLN's warps.
        speaker_scores: (R + 1,) the log-likelihood under each speaker of the bank, then the frames scored.
        peak_histograms: (2, bins) of the first and the third peak.
        unsupervised_frames: those of the statistics whose words were recognised, not given.
        durations: (2,) the frames that the aligned phones took at the model's own hop, and those that it expects.
        mean_sums: (cepstra + 1,) the values of each utterance's `SpeakerMean` times its seconds; then those seconds.
        narrow_seconds: those of `mean_sums` whose audio lacked the top of the band.
        shift_sums: (cepstra + 1,) likewise, the mean that was taken from each utterance less its plain one.
        word_seconds: those of the statistics that are single words.
        voice_sums: (3,) the log pitch and the log third peak, times the voiced seconds; then those seconds.
        ubm_sums: (states, D + 1) the frames of speech that fell to each of the UBM's Gaussians; then their count.
        pitch_sums: (2,) the log pitch times the voiced seconds; then those seconds.
        spectrum_sums: (cepstra + 1,) as `mean_sums`, but always through the model's own filter bank.
    """

    warp_scores: Array | None = None
    grid_scores: Array | None = None
    speaker_scores: Array | None = None
    peak_histograms: Array | None = None
    unsupervised_frames: float = 0.0
    durations: Array | None = None
    mean_sums: Array | None = None
    narrow_seconds: float = 0.0
    shift_sums: Array | None = None
    word_seconds: float = 0.0
    voice_sums: Array | None = None
    ubm_sums: Array | None = None
    pitch_sums: Array | None = None
    spectrum_sums: Array | None = None

    def __post_init__(self) -> None:
        sums = np.concatenate(list(self._sums().values()), axis=None)
        require(within(sums, -LARGEST, LARGEST), "a sum is not finite")

    def _sums(self) -> dict[str, Any]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if value is not None}

    def __add__(self, other: Self) -> Self:
        mine = self._sums()
        return replace(self, **{name: mine.get(name, 0) + sums for name, sums in other._sums().items()})

    def __mul__(self, factor: float) -> Self:
        return replace(self, **{name: factor * sums for name, sums in self._sums().items()})
