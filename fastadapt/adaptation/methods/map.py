"""Maximum a posteriori re-estimation of each Gaussian that has frames (Gauvain and Lee)."""

from dataclasses import dataclass, replace

from fastadapt.adaptation.method import Method
from fastadapt.model.model import Model
from fastadapt.model.profile import Profile
from fastadapt.model.statistics import Statistics
from fastadapt.model.updates import MapPriors


@dataclass(frozen=True, kw_only=True)
class Map(Method):
    """Attributes:
    mean_prior, variance_prior: the frames that a Gaussian's old value is worth; infinity keeps it.
    weight_prior: the same for a senone's mixture weights.
    """

    name = "map"
    canonical = False

    passes: int = 1
    mean_prior: float = 10.0
    variance_prior: float = 30.0
    weight_prior: float = 30.0

    def estimate(self, base: Model, profile: Profile, stats: Statistics) -> Profile:
        return replace(profile, map_priors=MapPriors.of(self.mean_prior, self.variance_prior, self.weight_prior))
