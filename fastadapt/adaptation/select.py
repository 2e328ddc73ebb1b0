"""The training speaker's transform that best fits the new speech (Aubert and Thelen, section 5)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from fastadapt.adaptation.equations import NormalEquations, to_rows
from fastadapt.adaptation.fmllr import objective
from fastadapt.adaptation.method import Method
from fastadapt.adaptation.mllr import Mllr
from fastadapt.adaptation.profile import Profile
from fastadapt.adaptation.references import tree_of
from fastadapt.adaptation.speech import Speech
from fastadapt.model.model import Model
from fastadapt.model.statistics import Statistics
from fastadapt.model.transforms import Transforms
from fastadapt.support.arrays import Array, require


@dataclass(frozen=True, kw_only=True)
class Select(Method):
    """`once` keeps the first choice when more speech arrives, and `mllr` goes on from the choice with MLLR."""

    name = "select"
    PUBLISHED: ClassVar = {"once": True, "passes": 1, "soft": False}

    once: bool = False
    mllr: bool = False

    def check(self, model: Model) -> None:
        require(model.speakers, f"select needs a model trained with --sat, and {model.name} was not; use auto")
        require(
            not (self.mllr and self.needs_moments(model)),
            f"select:mllr=true needs transforms of the means, and {model.name} has those of the features; use fmllr",
        )

    def needs_moments(self, model: Model) -> bool:
        return bool(model.speakers and model.speakers.kind == "constrained")

    def initialize(self, model: Model, profile: Profile, speech: Sequence[Speech]) -> Profile:
        """The paper recognises the first utterance with the bare SAT Gaussians, the default with the plain ones."""
        return replace(profile, canonical=True) if self.published else profile

    def estimate(self, base: Model, profile: Profile, stats: Statistics) -> Profile:
        assert base.speakers
        names = base.speakers.names
        W = base.speakers.transforms.astype(np.float64)
        if self.once and profile.selected_speaker in names:
            r = names.index(profile.selected_speaker)
        else:
            r = int(_log_likelihoods(base, stats, W).argmax())
        profile = replace(profile, selected_speaker=names[r])
        if stats.moments is not None:
            return replace(profile, feature_transform=W[r])
        chosen = Transforms.single(base.mixtures, A=W[r, :, :-1], b=W[r, :, -1])  # This is the paper's eq. 1.
        return Mllr().regress(base, profile, stats, chosen) if self.mllr else replace(profile, transforms=chosen)


def _log_likelihoods(base: Model, stats: Statistics, W: Array) -> Array:
    """The log-likelihood of the speech under each training speaker's W = [A b] (R, D, D + 1), less a constant."""
    if stats.moments is not None:
        return objective(stats.moments, stats.frames, W)
    blocks = base.front_end.blocks
    if W[:, 0, blocks[0] : -1].any():  # Published SAT has full matrices.
        blocks = (base.front_end.dims,)
    equations = NormalEquations.of(stats, base.mixtures, tree_of(base, "gaussians"), blocks)
    return -equations.scatter(to_rows(W[..., :-1], blocks, W[..., -1])).sum(axis=1) / 2
