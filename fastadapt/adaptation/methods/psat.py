"""Peak alignment, then MLLR on top of it (Wang, Cui and Alwan's PSAT).

The paper's equations 17 to 19 cancel an invertible matrix, and leave each Gaussian with the mean and variance of
the frames that it saw. They are the published form. The default follows the paper's text, which has only MLLR.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from fastadapt.adaptation.methods.map import with_map
from fastadapt.adaptation.methods.mllr import Mllr
from fastadapt.adaptation.methods.peak_alignment import Gpaa, Mpaa
from fastadapt.model.model import Model
from fastadapt.model.profile import Profile
from fastadapt.model.statistics import Statistics


@dataclass(frozen=True, kw_only=True)
class PsatGpaa(Gpaa):
    """Attributes:
    mean_prior, variance_prior: re-estimate each Gaussian too, with its old value worth this many frames.
    """

    name = "psat-gpaa"
    PUBLISHED: ClassVar = {"mean_prior": 0.0, "variance_prior": 0.0}

    passes: int = 2
    mean_prior: float = np.inf
    variance_prior: float = np.inf

    def estimate(self, base: Model, profile: Profile, stats: Statistics) -> Profile:
        profile = super().estimate(base, profile, stats)
        second = Mllr(shape="block" if self.published else "auto", variances=False, published=self.published)
        profile = second.regress(base, profile, stats, profile.transforms)
        return with_map(self, profile, stats, (self.mean_prior, self.variance_prior, np.inf))


@dataclass(frozen=True, kw_only=True)
class PsatMpaa(PsatGpaa, Mpaa):
    name = "psat-mpaa"
