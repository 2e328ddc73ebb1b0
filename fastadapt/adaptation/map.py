"""Maximum a posteriori re-estimation of each Gaussian that has frames (Gauvain and Lee)."""

from dataclasses import dataclass, replace

from fastadapt.adaptation.method import Method
from fastadapt.adaptation.profile import Profile
from fastadapt.model.model import Model
from fastadapt.model.statistics import MapPriors, Statistics

_LEAST_FRAMES = 2.0  # with its prior's, that a Gaussian needs for a mean; a variance needs twice as many
_SAFE_PRIORS = (10.0, 30.0)


def with_map(method: Method, profile: Profile, stats: Statistics, priors: tuple[float, float, float]) -> Profile:
    """The profile with MAP by these priors of means, variances and weights, if they suffice for this speech."""
    least = max(_LEAST_FRAMES - priors[0], 2 * _LEAST_FRAMES - priors[1])
    # A Gaussian that has only a trace of a frame moves all the way to it, so count Gaussians, not frames.
    if (stats.counts[stats.counts > 1e-3] < least).sum() > 0.1 * (stats.counts > 1e-3).sum():
        cause = "many Gaussians have too few frames for estimates of their own"
        profile = method.doubted(profile, cause, "their old values were given more weight")
        if not method.published:
            priors = (max(priors[0], _SAFE_PRIORS[0]), max(priors[1], _SAFE_PRIORS[1]), priors[2])
    return replace(profile, map_priors=MapPriors.of(*priors))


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
        return with_map(self, profile, stats, (self.mean_prior, self.variance_prior, self.weight_prior))
