"""Vocal tract length normalisation (VTLN): a grid search over warps of the filter bank, or its linearised form.

The search is the baseline of Wang, Cui and Alwan's section IV-A, where det A stands in for the Jacobian.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from fastadapt.adaptation.equations import NormalEquations, to_rows
from fastadapt.adaptation.map import MapMethod
from fastadapt.adaptation.method import AT_TEST, AlignedSpeech, Method, noted, reported, ubm_warp, warped
from fastadapt.adaptation.mllr import BiasAndScale, Regression
from fastadapt.adaptation.profile import Profile
from fastadapt.adaptation.references import tree_of
from fastadapt.adaptation.speech import Speech
from fastadapt.frontend.features import warped_cepstra
from fastadapt.frontend.warp import taylor_warp_matrix, warp_matrices
from fastadapt.model.model import Model
from fastadapt.model.statistics import Posteriors, Statistics
from fastadapt.support.arrays import Array, require

WARPS = np.arange(70, 147, 2) / 100


def grid_scores(model: Model, aligned: AlignedSpeech, jacobian: float, warps: Array = WARPS) -> Array:
    """The log-likelihood of the aligned speech, silence apart, at each of `warps`."""
    is_filler = model.topology.is_filler[model.senone_states[0]]
    posteriors = aligned.posteriors.where(~is_filler[aligned.posteriors.senones])
    scores = np.zeros(len(warps))
    start = 0
    for one in aligned.speech:
        own = posteriors.where((start <= posteriors.frames) & (posteriors.frames < start + one.frames))
        own = replace(own, frames=own.frames - start)
        statics = warped_cepstra(one.front, one.utterance.heard(one.normalizer), warps)
        features = np.concatenate([one.utterance.finished(one.front, each, one.normalizer)[1] for each in statics])
        every = Posteriors.join([own] * len(warps), [one.frames] * len(warps))
        scores += every.scores(model.mixtures, features).reshape(len(warps), -1) @ own.weights
        start += one.frames
    log_det_A = np.linalg.slogdet(warp_matrices(model.front_end, 1 / warps))[1]
    return scores + jacobian * posteriors.weights.sum() * log_det_A.clip(-1e3)


@dataclass(frozen=True, kw_only=True)
class Vtln(Method):
    """The warp of the filter bank under which the aligned speech is most likely.

    Attributes:
        jacobian: the weight of log det A; the papers' is 1, which draws a child's warp toward none.
        lowest, highest: the ends of the search, within 0.70 and 1.46.
    """

    name = "vtln"
    live = False
    PUBLISHED: ClassVar = {"jacobian": 1.0, "lowest": 1 / 1.2, "highest": 1 / 0.8}

    passes: int = 1
    jacobian: float = 0.1
    lowest: float = 0.7
    highest: float = 1.46

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self._searched.any(), "lowest and highest must enclose a warp of 0.70, 0.72 and so on to 1.46")

    @property
    def _searched(self) -> Array:
        return np.clip(WARPS, self.lowest, self.highest) == WARPS

    def initialize(self, model: Model, profile: Profile, speech: Sequence[Speech]) -> Profile:
        if profile.statistics or self.published:  # The papers align without a warp.
            return profile
        return _with_warp(profile, round(float(np.clip(ubm_warp(profile), self.lowest, self.highest)), 2))

    def accumulate(self, base: Model, current: Model, profile: Profile, aligned: AlignedSpeech) -> Profile:
        # Whatever was estimated on top of the warp is tied to it, so a continued profile keeps it.
        if not (profile.map_priors or profile.transforms):
            scores = grid_scores(base, aligned, self.jacobian)
            if profile.evidence.grid_scores is not None:
                scores = scores + profile.evidence.grid_scores
            profile = replace(profile, evidence=replace(profile.evidence, grid_scores=scores - scores.max()))
            if np.ptp(scores):
                profile = _with_warp(profile, float(WARPS[self._searched][scores[self._searched].argmax()]))
        return super().accumulate(base, current, profile, aligned)


def _with_warp(profile: Profile, warp: float) -> Profile:
    return reported(replace(profile, filter_warp=warp), warp=warp)


@dataclass(frozen=True, kw_only=True)
class _VtlnFirst(Vtln):
    """VTLN before another method. `test_warp` searches again on the test speech, as Gomez and others do."""

    PUBLISHED: ClassVar = {"jacobian": 0.0, "lowest": 0.7, "highest": 1.46, "test_warp": True}

    test_warp: bool = False

    def initialize(self, model: Model, profile: Profile, speech: Sequence[Speech]) -> Profile:
        return super().initialize(model, noted(profile, AT_TEST) if self.test_warp else profile, speech)

    def at_test(self) -> Method | None:
        search = Vtln(jacobian=self.jacobian, lowest=self.lowest, highest=self.highest, published=self.published)
        return search if self.test_warp else None


@dataclass(frozen=True, kw_only=True)
class VtlnMap(_VtlnFirst, MapMethod):
    name = "vtln+map"
    canonical = True


@dataclass(frozen=True, kw_only=True)
class VtlnMllr(_VtlnFirst, Regression):
    name = "vtln+mllr"

    passes: int = 2


@dataclass(frozen=True, kw_only=True)
class LinearisedVtln(BiasAndScale):
    """The most likely alpha in closed form, with A taken to first order in alpha; then b and H for each class."""

    name = "la-vtln"
    PUBLISHED: ClassVar = {"classes": 20}

    passes: int = 1

    def initialize(self, model: Model, profile: Profile, speech: Sequence[Speech]) -> Profile:
        return profile if profile.statistics or self.published else warped(model, profile, ubm_warp(profile))

    def estimate(self, base: Model, profile: Profile, stats: Statistics) -> Profile:
        front = base.front_end
        equations = NormalEquations.of(stats, base.mixtures, tree_of(base, "gaussians", self.classes), front.blocks)
        # A is linear in alpha, so three points give the parabola of the error.
        A = np.array([taylor_warp_matrix(front, alpha) for alpha in (0.5, 1, 1.5)])
        low, middle, high = equations.scatter(to_rows(A, front.blocks)).sum(axis=1)
        alpha = float(np.clip(1 + (low - high) / max(4 * (low + high - 2 * middle), 1e-9), 0.7, 1.45))
        return reported(self.with_b_and_H(profile, equations, taylor_warp_matrix(front, alpha)), warp=alpha)
