"""The default: a warp at once, growing into tree MLLR and then MAP as speech arrives."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from fastadapt.adaptation.method import guessed_share, pool_warp, rough_warp
from fastadapt.adaptation.methods.bank import FromBank
from fastadapt.adaptation.methods.maplr import Maplr
from fastadapt.adaptation.speech import Speech
from fastadapt.model.model import Model
from fastadapt.model.profile import Profile
from fastadapt.model.statistics import Statistics
from fastadapt.model.updates import Smoothing


@dataclass(frozen=True, kw_only=True)
class Auto(Maplr):
    """Attributes:
    filter_share: the part of the log warp that the filter bank takes, the rest going to the means. Each
        loses part of the band, so half and half is best. By default an imported model gets 0, which keeps
        its exports exact.
    mean_prior, variance_prior, weight_prior: as for `map`.
    """

    name = "auto"
    cautious = True

    filter_share: float | None = None
    bank: bool = True
    speakers: int | None = None
    interpolation: float = 0.01
    map_doubt: float = 0.0
    mean_prior: float = 15.0
    variance_prior: float = 30.0
    weight_prior: float = 30.0

    def begin(self, model: Model, profile: Profile, speech: Sequence[Speech]) -> Profile:
        if not profile.statistics and model.bank and self.bank:
            profile = FromBank(speakers=self.speakers, interpolation=self.interpolation).begin(model, profile, speech)
        # Statistics, and a stream's features, are tied to the filter bank that they came through.
        if not profile.statistics and all(one.fixed_features is None for one in speech):
            share = 0.5 * ("source" not in model.info) if self.filter_share is None else min(self.filter_share, 1)
            profile = replace(profile, filter_warp=round((rough_warp(profile) / pool_warp(model, profile)) ** share, 2))
        return super().begin(model, profile, speech)

    def estimate(self, base: Model, profile: Profile, stats: Statistics) -> Profile:
        doubt = 1 + self.map_doubt * guessed_share(profile)
        smoothing = Smoothing.of(doubt * self.mean_prior, doubt * self.variance_prior, doubt * self.weight_prior)
        return replace(super().estimate(base, profile, stats), smoothing=smoothing)
