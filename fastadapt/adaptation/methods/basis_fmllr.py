"""fMLLR within a basis, with more of its terms as speech grows (Povey and Yao)."""

from dataclasses import dataclass, replace

from fastadapt.adaptation import basis
from fastadapt.adaptation.methods.fmllr import FeatureTransform, with_prior
from fastadapt.model.model import Model
from fastadapt.model.profile import Profile
from fastadapt.model.statistics import Statistics

_MOST_TERMS = 0.5  # for each frame, the prior's included


@dataclass(frozen=True, kw_only=True)
class BasisFmllr(FeatureTransform):
    """Attributes:
    terms: of the basis, for each frame of speech.
    """

    name = "basis-fmllr"

    terms: float = 0.2

    def estimate(self, base: Model, profile: Profile, stats: Statistics) -> Profile:
        profile, share = self.discounted(base, profile, stats)
        moments, frames = with_prior(base, stats, share, self.prior)
        directions = basis.basis_of(base)
        count = min(min(self.terms, 1e6) * share * stats.frames, len(directions))
        if count > _MOST_TERMS * frames:
            profile = self.doubted(profile, "there is too little speech for so many terms", "fewer were used")
            count = count if self.published else _MOST_TERMS * frames
        return replace(profile, feature_transform=basis.solve(moments, frames, directions[: int(count)]))
