"""Peak alignment, then MLLR on top of it (Wang, Cui and Alwan's PSAT).

The paper's own update of each mean cancels an invertible matrix and leaves the mean of the frames seen,
so it is offered only with smoothing.
"""

from dataclasses import dataclass, replace

import numpy as np

from fastadapt.adaptation.methods.mllr import Regression
from fastadapt.adaptation.methods.peak_alignment import Gpaa, Mpaa
from fastadapt.model.model import Model
from fastadapt.model.profile import Profile
from fastadapt.model.statistics import Statistics
from fastadapt.model.updates import MapPriors


@dataclass(frozen=True, kw_only=True)
class PsatGpaa(Gpaa):
    """Attributes:
    mean_prior: re-estimate each Gaussian's mean too, with its old value worth this many frames.
    """

    name = "psat-gpaa"

    passes: int = 2
    mean_prior: float = np.inf

    def estimate(self, base: Model, profile: Profile, stats: Statistics) -> Profile:
        profile = super().estimate(base, profile, stats)
        assert profile.transforms
        second = Regression(variances=False).regress(base, profile.transforms.apply(base.mixtures), stats)
        map_priors = MapPriors.of(self.mean_prior, np.inf, np.inf)
        return replace(profile, transforms=profile.transforms.then(second), map_priors=map_priors)


@dataclass(frozen=True, kw_only=True)
class PsatMpaa(PsatGpaa, Mpaa):
    name = "psat-mpaa"
