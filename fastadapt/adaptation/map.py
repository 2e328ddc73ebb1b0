"""Maximum a posteriori re-estimation of each Gaussian that has frames (Gauvain and Lee); `reestimate` applies it."""

from dataclasses import dataclass, replace

from fastadapt.adaptation.method import Method
from fastadapt.adaptation.profile import Profile
from fastadapt.model.model import Model
from fastadapt.model.statistics import MapPriors, Statistics

_LEAST_FRAMES = 2.0  # A mean needs this many frames, its prior's included, and a variance twice as many.
_SAFE_PRIORS = (10.0, 30.0)  # On too little speech, the old means and variances are worth at least these frames.


def with_map(method: Method, profile: Profile, stats: Statistics, priors: tuple[float, float, float]) -> Profile:
    """The profile with MAP by these priors of means, variances and weights, if they suffice for this speech."""
    tau_mean, tau_variance, tau_weight = priors
    least = max(_LEAST_FRAMES - tau_mean, 2 * _LEAST_FRAMES - tau_variance)
    # A Gaussian that has only a trace of a frame moves all the way to it, so count Gaussians, not frames.
    counts = stats.counts[stats.counts > 1e-3]
    if (counts < least).sum() > 0.1 * len(counts):
        cause = "many Gaussians have too few frames for estimates of their own"
        profile = method.doubted(profile, cause, "their old values were given more weight")
        if not method.published:
            priors = (max(tau_mean, _SAFE_PRIORS[0]), max(tau_variance, _SAFE_PRIORS[1]), tau_weight)
    return replace(profile, map_priors=MapPriors.of(*priors))


@dataclass(frozen=True, kw_only=True)
class MapMethod(Method):
    """Each prior is Gauvain and Lee's tau: the frames that the old value is worth. Infinity keeps that value.

    `mean_prior` and `variance_prior` count a Gaussian's frames, and `weight_prior` a senone's.
    """

    name = "map"
    canonical = False

    passes: int = 1
    mean_prior: float = 10.0
    variance_prior: float = 30.0
    weight_prior: float = 30.0

    def estimate(self, base: Model, profile: Profile, stats: Statistics) -> Profile:
        return with_map(self, profile, stats, (self.mean_prior, self.variance_prior, self.weight_prior))
