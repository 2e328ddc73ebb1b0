"""MLLR with a prior: the warp matrix at the top of the tree, and below it each node's parent."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fastadapt.adaptation.equations import NormalEquations, to_rows
from fastadapt.adaptation.method import Method, bank_warp, one_of, reported, ubm_warp, warped
from fastadapt.adaptation.references import tree_of
from fastadapt.adaptation.speech import Speech
from fastadapt.adaptation.ubm import parabolic_peak
from fastadapt.frontend.settings import FrontEnd
from fastadapt.frontend.warp import warp_matrices, warp_matrix
from fastadapt.model.model import Model
from fastadapt.model.profile import Profile
from fastadapt.model.regression import SPEECH
from fastadapt.model.statistics import Statistics
from fastadapt.support.arrays import Array

_STEPS = np.arange(-4, 5) * 0.03  # of log warp, around the rough one
_MANY_FRAMES = 1e12  # enough that the equations leave no Gaussian out
_TRUSTED_FRAMES = 1000.0
_FIRST_PASS_FRAMES = 400.0  # a smaller class would learn the first guess's errors, and repeat them


def refined_warp(front: FrontEnd, equations: NormalEquations, warp: float) -> float:
    """The warp near `warp` whose matrix best fits the aligned speech, silence apart."""
    rows = to_rows(warp_matrices(front, warp * np.exp(_STEPS)), equations.blocks)
    errors = equations.scatter(rows, min(SPEECH, len(equations.frames) - 1)).sum(axis=1)
    return warp * float(np.exp(parabolic_peak(_STEPS, -errors - (_STEPS / 0.05) ** 2)))


def prior_grams(model: Model, kind: str) -> Array:
    """The equations (R, D, packed) of one frame drawn from each class.

    As a prior they charge a transform for how far it moves the class's means, in standard deviations.
    """

    def make() -> Array:
        mixtures = model.mixtures
        nothing = np.zeros(model.mixtures.means.shape)
        books = np.arange(len(nothing))
        shares = _MANY_FRAMES * mixtures.shares(model.occupancy)
        stats = replace(Statistics.empty(mixtures), codebooks=books, counts=shares, sums=nothing, squares=nothing)
        equations = NormalEquations.of(stats, mixtures, tree_of(model, kind), model.front_end.blocks)
        return equations.gram / np.maximum(equations.frames, 1e-30)[..., None]

    return model.priors[kind] if kind in model.priors else model.derived(("grams", kind), make)


@dataclass(frozen=True, kw_only=True)
class Maplr(Method):
    """Attributes:
    prior: the frames that the warp, and each parent's transform, are worth.
    scale_prior: the same for variance scales.
    class_frames: that a class needs for a transform of its own.
    tree: the regression tree.
    """

    name = "maplr"

    passes: int = 1
    prior: float = 1000.0
    scale_prior: float = 1000.0
    class_frames: float = 30.0
    tree: str = one_of("gaussians", "phones")

    def first_pass(self) -> Method:
        return replace(self, class_frames=max(self.class_frames, _FIRST_PASS_FRAMES))

    def initialize(self, model: Model, profile: Profile, speech: Sequence[Speech]) -> Profile:
        return profile if profile.statistics else warped(model, profile, self.rough_warp(model, profile))

    def rough_warp(self, model: Model, profile: Profile) -> float:
        """The warp before any words are aligned."""
        return ubm_warp(profile)

    def estimate(self, base: Model, profile: Profile, stats: Statistics) -> Profile:
        front = base.front_end
        tree = tree_of(base, self.tree)
        equations = NormalEquations.of(stats, base.mixtures, tree, front.blocks)
        done = profile.filter_warp * bank_warp(base, profile)
        warp = refined_warp(front, equations, profile.warp / done)
        start = to_rows(warp_matrix(front, warp), front.blocks)
        class_nodes = tree.class_nodes(equations.frames.max(axis=1), self.class_frames)
        # A few voices lie far from any warp, so at the top the prior also weakens as speech grows.
        weights = self.prior / np.where(tree.parent <= 0, 1 + (stats.frames / _TRUSTED_FRAMES) ** 2, 1)
        weights[class_nodes != np.arange(len(class_nodes))] = np.inf
        if len(class_nodes) > 1:  # silence and speech have nothing to teach each other
            weights[0] = np.inf
        rows = equations.descend(start, prior_grams(base, self.tree), weights)
        transforms = equations.transforms(class_nodes, *equations.bias_and_scale(rows, np.inf, self.scale_prior))
        return reported(replace(profile, transforms=transforms), warp=float(np.clip(warp * done, 0.6, 1.6)))
