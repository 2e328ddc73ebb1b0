"""The training speaker's transform that best fits the new speech (Aubert and Thelen)."""

from dataclasses import dataclass, replace

import numpy as np

from fastadapt.adaptation.equations import NormalEquations, to_rows
from fastadapt.adaptation.method import Method
from fastadapt.adaptation.methods.fmllr import objective
from fastadapt.adaptation.references import tree_of
from fastadapt.model.model import Model
from fastadapt.model.profile import Profile
from fastadapt.model.statistics import Statistics
from fastadapt.model.transforms import Transforms
from fastadapt.support.arrays import require


@dataclass(frozen=True, kw_only=True)
class Select(Method):
    name = "select"

    def check(self, model: Model) -> None:
        require(model.speakers, f"select needs a model trained with --sat, and {model.name} was not; use auto")

    def needs_moments(self, model: Model) -> bool:
        return bool(model.speakers and model.speakers.kind == "constrained")

    def estimate(self, base: Model, profile: Profile, stats: Statistics) -> Profile:
        assert base.speakers
        maps = base.speakers.transforms.astype(np.float64)
        blocks = base.front_end.blocks
        if stats.moments is not None:
            best = objective(stats.moments, stats.frames, maps).argmax()
            profile = replace(profile, feature_transform=maps[best])
        else:
            equations = NormalEquations.of(stats, base.mixtures, tree_of(base, "gaussians"), blocks)
            best = equations.scatter(to_rows(maps[..., :-1], blocks, maps[..., -1])).sum(axis=1).argmin()
            profile = replace(
                profile, transforms=Transforms.single(base.mixtures, maps[best, :, :-1], maps[best, :, -1])
            )
        return replace(profile, selected_speaker=base.speakers.names[best])
