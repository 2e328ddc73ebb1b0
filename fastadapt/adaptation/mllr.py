"""Maximum-likelihood linear regression (MLLR) of the means over a regression tree (Leggetter and Woodland).

Also its special case in which A is given, and only b and H are estimated. The symbols are those of `equations`.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from fastadapt.adaptation.equations import NormalEquations, square, to_rows
from fastadapt.adaptation.method import Method, noted, one_of
from fastadapt.adaptation.profile import Profile
from fastadapt.adaptation.references import expected_G, tree_of
from fastadapt.frontend.settings import FrontEnd
from fastadapt.model.model import Model
from fastadapt.model.statistics import Statistics
from fastadapt.model.transforms import LEAVES, SPEECH, Transforms
from fastadapt.support.arrays import Array

FRAMES_PER_UNKNOWN = 40  # A row of W needs this many frames for each of its terms.
_LEAST_UNKNOWNS = 8  # However simple its transform, a class needs the frames for this many terms.
_SENTENCE_REDUNDANCY = 8.0  # This many frames of a few sentences are worth one frame drawn from the whole model.
_PRIOR_PER_MISSING_FRAME = 0.5  # A prior has no noise, so this much of it makes up for one missing frame.
_LEAST_BIAS_FRAMES = 10.0  # A class needs this many frames, its prior's included, for a b and an H of its own.


@dataclass(frozen=True, kw_only=True)
class Regression(Method):
    """The options of MLLR, for the methods that end with it.

    Where speech leaves a transform undetermined, it is drawn toward the identity by what is missing.

    Attributes:
        shape: of the matrices. "auto" is "block" without a note on little speech.
        class_frames: that a class needs for a transform of its own; by default it follows the shape.
        variances: also scale the variances.
        scale_prior: the frames that the parent's variance scale is worth.
        least_squares: ignore the variances when fitting the means, as in Aubert and Thelen's eq. 2.
    """

    PUBLISHED: ClassVar = {"shape": "block", "scale_prior": 0.0}

    shape: str = one_of("auto", "block", "full", "diagonal")
    class_frames: float | None = None
    variances: bool = True
    scale_prior: float = 500.0
    least_squares: bool = False

    def estimate(self, base: Model, profile: Profile, stats: Statistics) -> Profile:
        return self.regress(base, profile, stats)

    def regress(self, model: Model, profile: Profile, stats: Statistics, first: Transforms | None = None) -> Profile:
        """The profile with transforms of the model's Gaussians, which follow any `first` ones."""
        mixtures = first.apply(model.mixtures) if first else model.mixtures
        tree = tree_of(model, "gaussians")
        blocks = blocks_for(model.front_end, self.shape, np.inf)
        exact = NormalEquations.of(stats, mixtures, tree, blocks)
        fitted = NormalEquations.of(stats, mixtures, tree, blocks, least_squares=True) if self.least_squares else exact

        # Choose the classes, and find how many frames each one lacks.
        needed = frames_needed(blocks)
        least = max(needed, FRAMES_PER_UNKNOWN * _LEAST_UNKNOWNS) if self.class_frames is None else self.class_frames
        frames = exact.frames.max(axis=1)
        class_nodes = tree.class_nodes(frames, least)
        frames[0] = frames[min(SPEECH, len(frames) - 1)]  # Silence determines nothing about speech.
        nodes, index = np.unique(class_nodes, return_inverse=True)
        G = square(fitted.G[nodes])
        G_prior = square(expected_G(model, "gaussians", mixtures, blocks, least_squares=self.least_squares)[nodes])
        missing = np.maximum(needed - np.minimum(frames[nodes], effective_frames(G, G_prior)), 0)
        if self.shape != "auto" and missing[index[tree.leaf]].max() > needed / 2:
            profile = self.doubted(profile, shortage(model.front_end, blocks), "it was drawn toward no change")

        # Solve G w = k as a change from the identity, so that a prior added to G draws W toward the identity.
        identity = to_rows(np.eye(model.front_end.dims), blocks)
        residual = fitted.k[nodes] - (G @ identity[..., None])[..., 0]
        if not self.published:
            # The terms of a full row that cross blocks mostly fit noise, so its prior grows with its width.
            share = _PRIOR_PER_MISSING_FRAME * max(max(blocks) / max(model.front_end.blocks), 1)
            G = G + share * missing[:, None, None, None] * G_prior
        ridge = (1e-7 * G + 1e-12) * np.eye(G.shape[-1])  # It leaves no change in directions that the data leave open.
        W = identity + np.linalg.solve(G + ridge, residual[..., None])[..., 0]
        # A fit this wild comes from a steady sound or a handful of Gaussians, not from a voice.
        W = np.where(np.abs(W[..., :-1]).max(axis=(1, 2), keepdims=True) < 1e3, W, identity)[index]

        scale_prior = self.scale_prior if self.published else max(self.scale_prior, missing[0])
        W, H = exact.bias_and_scale(W, np.inf, scale_prior if self.variances else np.inf)
        transforms = exact.transforms(class_nodes, W, H)
        return replace(profile, transforms=first.then(transforms) if first else transforms)


@dataclass(frozen=True, kw_only=True)
class Mllr(Regression):
    name = "mllr"

    passes: int = 3


@dataclass(frozen=True, kw_only=True)
class BiasAndScale(Method):
    """The options of the methods that build A from a warp, and estimate b and H for each class.

    Attributes:
        class_frames: that a class needs for values of its own; a thinner one takes its parent's.
        classes: the most that there may be, up to 512. Beyond 32 the tree of Gaussians is split further.
        bias_prior, scale_prior: the frames that the parent's b and H are worth; the papers' are 0.
    """

    PUBLISHED: ClassVar = {"bias_prior": 0.0, "scale_prior": 0.0}

    class_frames: float = 20.0
    classes: int = LEAVES
    bias_prior: float = 200.0
    scale_prior: float = 1000.0

    @property
    def _least_frames(self) -> float:
        return _LEAST_BIAS_FRAMES - min(self.bias_prior, self.scale_prior)

    def class_nodes(self, equations: NormalEquations) -> Array:
        least = self.class_frames if self.published else max(self.class_frames, self._least_frames)
        return equations.tree.class_nodes(equations.frames.max(axis=1), least, self.classes)

    def with_b_and_H(self, profile: Profile, equations: NormalEquations, A: Array) -> Profile:
        """The profile with transforms fitted around A: one (D, D) for all classes, or (R, D, D) by node."""
        frames = equations.frames.max(axis=1)
        if ((self.class_frames <= frames) & (frames < self._least_frames)).any():
            cause = "some classes have too few frames for a bias and a variance of their own"
            profile = self.doubted(profile, cause, "they took their parents'")
        leaves = (len(frames) + 1) // 2
        if self.classes > leaves and self.classes != type(self).classes:
            profile = noted(profile, f"{self.name}: this model's tree has only {leaves} classes, not {self.classes}")
        W, H = equations.bias_and_scale(to_rows(A, equations.blocks), self.bias_prior, self.scale_prior)
        return replace(profile, transforms=equations.transforms(self.class_nodes(equations), W, H))


def blocks_for(front: FrontEnd, shape: str, frames: float) -> tuple[int, ...]:
    """The sizes of a transform's blocks. The shape "auto" is diagonal until `frames` support blocks."""
    if shape == "auto":
        shape = "block" if frames >= frames_needed(front.blocks) else "diagonal"
    return {"full": (front.dims,), "block": front.blocks, "diagonal": (1,) * front.dims}[shape]


def frames_needed(blocks: tuple[int, ...]) -> int:
    return FRAMES_PER_UNKNOWN * (max(blocks) + 1)


def effective_frames(G: Array, G_prior: Array) -> Array:
    """What speech is worth (...,) in frames of ordinary sentences, however long it goes on.

    G (..., D, width, width) is the speech's, and G_prior that of one frame drawn from the model.
    The trace below is the variance of the fit at such a frame, which is width / n after n of them.
    """
    diagonal = np.einsum("...ii->...i", G) + np.einsum("...ii->...i", G_prior)
    ridge = (1e-6 * diagonal + 1e-12)[..., None] * np.eye(G.shape[-1])
    variance = np.einsum("...ii->...", np.linalg.solve(G + ridge, G_prior)).mean(axis=-1)
    return _SENTENCE_REDUNDANCY * G.shape[-1] / np.maximum(variance, 1e-12)


def shortage(front: FrontEnd, blocks: tuple[int, ...]) -> str:
    """The words of a note that there is too little speech for a transform with these blocks."""
    shape = "diagonal" if max(blocks) == 1 else "full" if len(blocks) == 1 else "block-diagonal"
    seconds = frames_needed(blocks) / front.frame_rate
    return f"a {shape} transform needs about {seconds:.0f} s of varied speech, silence apart, and there is less"
