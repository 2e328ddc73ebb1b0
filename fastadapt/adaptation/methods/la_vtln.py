"""VTLN linearised by a Taylor expansion about no warp, with the factor chosen by likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from fastadapt.adaptation.equations import NormalEquations, to_rows
from fastadapt.adaptation.method import reported, ubm_warp, warped
from fastadapt.adaptation.methods.tied import TiedCorrection
from fastadapt.adaptation.references import tree_of
from fastadapt.adaptation.speech import Speech
from fastadapt.frontend.warp import taylor_warp_matrix
from fastadapt.model.model import Model
from fastadapt.model.profile import Profile
from fastadapt.model.statistics import Statistics


@dataclass(frozen=True, kw_only=True)
class LinearisedVtln(TiedCorrection):
    name = "la-vtln"
    PUBLISHED: ClassVar = {"classes": 20}

    passes: int = 1

    def initialize(self, model: Model, profile: Profile, speech: Sequence[Speech]) -> Profile:
        return profile if profile.statistics or self.published else warped(model, profile, ubm_warp(profile))

    def estimate(self, base: Model, profile: Profile, stats: Statistics) -> Profile:
        front = base.front_end
        equations = NormalEquations.of(stats, base.mixtures, tree_of(base, "gaussians", self.classes), front.blocks)
        # The matrix is linear in the factor, so three points give the parabola of the error.
        matrices = np.array([taylor_warp_matrix(front, factor) for factor in (0.5, 1, 1.5)])
        low, none, high = equations.scatter(to_rows(matrices, front.blocks)).sum(axis=1)
        warp = float(np.clip(1 + (low - high) / max(4 * (low + high - 2 * none), 1e-9), 0.7, 1.45))
        return reported(self.corrected(profile, equations, taylor_warp_matrix(front, warp)), warp=warp)
