"""fMLLR within a basis, with more of its terms as speech grows (Povey and Yao)."""

from dataclasses import dataclass, replace

from fastadapt.adaptation import basis
from fastadapt.adaptation.methods.fmllr import Fmllr, model_moments
from fastadapt.model.model import Model
from fastadapt.model.profile import Profile
from fastadapt.model.statistics import Statistics


@dataclass(frozen=True, kw_only=True)
class BasisFmllr(Fmllr):
    """Attributes:
    terms: of the basis, for each frame of speech.
    """

    name = "basis-fmllr"

    terms: float = 0.2

    def estimate(self, base: Model, profile: Profile, stats: Statistics) -> Profile:
        assert stats.moments is not None
        directions = basis.basis_of(base)
        used = directions[: int(min(self.terms * stats.frames, len(directions)))]
        prior = min(max(self.prior, 1e-2), 1e12)
        moments = stats.moments + prior * model_moments(base)
        return replace(profile, feature_transform=basis.solve(moments, stats.frames + prior, used))
