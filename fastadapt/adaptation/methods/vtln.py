"""Vocal tract length normalisation: a grid search over warps of the real filter bank."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fastadapt.adaptation.method import AlignedSpeech, Method, reported, ubm_warp
from fastadapt.adaptation.methods.map import Map
from fastadapt.adaptation.methods.mllr import Regression
from fastadapt.adaptation.speech import Speech
from fastadapt.frontend.features import warped_features
from fastadapt.frontend.warp import warp_matrices
from fastadapt.model.model import Model
from fastadapt.model.posteriors import Posteriors
from fastadapt.model.profile import Profile
from fastadapt.model.statistics import Statistics
from fastadapt.support.arrays import Array

WARPS = np.arange(70, 147, 2) / 100


def grid_scores(model: Model, aligned: AlignedSpeech, jacobian: float, warps: Array = WARPS) -> Array:
    """The log-likelihood of the aligned speech, silence apart, at each of `warps`."""
    phone = model.senone_states[0]
    posteriors = aligned.posteriors.where(~np.isin(phone[aligned.posteriors.senones], model.topology.fillers))
    scores = np.zeros(len(warps))
    start = 0
    for one in aligned.speech:
        own = posteriors.where((start <= posteriors.frames) & (posteriors.frames < start + one.frames))
        own = replace(own, frames=own.frames - start)
        features = np.concatenate(list(warped_features(one.front, one.samples, warps)))
        every = Posteriors.join([own] * len(warps), [one.frames] * len(warps))
        scores += every.scores(model.mixtures, features).reshape(len(warps), -1) @ own.weights
        start += one.frames
    volumes = np.linalg.slogdet(warp_matrices(model.front_end, 1 / warps))[1]
    return scores + jacobian * posteriors.weights.sum() * volumes.clip(-1e3)


@dataclass(frozen=True, kw_only=True)
class Vtln(Method):
    """Attributes:
    jacobian: the weight of log det A; the papers' is 1, which draws a child's warp toward none.
    """

    name = "vtln"
    live = False

    passes: int = 1
    jacobian: float = 0.1

    def initialize(self, model: Model, profile: Profile, speech: Sequence[Speech]) -> Profile:
        return profile if profile.statistics else _with_warp(profile, round(ubm_warp(profile), 2))

    def accumulate(self, base: Model, current: Model, profile: Profile, aligned: AlignedSpeech) -> Profile:
        # Whatever was estimated on top of the warp is tied to it, so a continued profile keeps it.
        if not (profile.map_priors or profile.transforms):
            scores = grid_scores(base, aligned, self.jacobian)
            if profile.evidence.grid_scores is not None:
                scores = scores + profile.evidence.grid_scores
            profile = replace(profile, evidence=replace(profile.evidence, grid_scores=scores - scores.max()))
            if np.ptp(scores):
                profile = _with_warp(profile, float(WARPS[scores.argmax()]))
        return super().accumulate(base, current, profile, aligned)


def _with_warp(profile: Profile, warp: float) -> Profile:
    return reported(replace(profile, filter_warp=warp), warp=warp)


@dataclass(frozen=True, kw_only=True)
class VtlnMap(Vtln, Map):
    name = "vtln+map"
    canonical = True


@dataclass(frozen=True, kw_only=True)
class VtlnMllr(Vtln, Regression):
    name = "vtln+mllr"

    passes: int = 2

    def estimate(self, base: Model, profile: Profile, stats: Statistics) -> Profile:
        return replace(profile, transforms=self.regress(base, base.mixtures, stats))
