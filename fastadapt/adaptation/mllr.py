"""Maximum-likelihood linear regression of the means over a regression tree (Leggetter and Woodland)."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from fastadapt.adaptation.equations import NormalEquations, square, to_rows
from fastadapt.adaptation.method import Method, noted, one_of
from fastadapt.adaptation.profile import Profile
from fastadapt.adaptation.references import tree_of, typical_grams
from fastadapt.frontend.settings import FrontEnd
from fastadapt.model.model import Model
from fastadapt.model.statistics import Statistics
from fastadapt.model.transforms import LEAVES, SPEECH, Transforms
from fastadapt.support.arrays import Array

FRAMES_PER_UNKNOWN = 40  # that a row of a transform needs
_SLACK = 8.0  # a few sentences are worth about this many times fewer frames than as many drawn from all the model


def frames_needed(blocks: tuple[int, ...]) -> int:
    return FRAMES_PER_UNKNOWN * (max(blocks) + 1)


def varied_frames(gram: Array, typical: Array) -> Array:
    """What speech is worth (...,) in frames of ordinary sentences, however long it goes on.

    `gram` (..., D, W, W) holds its normal equations, and `typical` those of one frame drawn from the model.
    The trace below is the variance of the fit at such a frame, which is W / n after n of them.
    """
    diagonal = np.einsum("...ii->...i", gram) + np.einsum("...ii->...i", typical)
    ridge = (1e-6 * diagonal + 1e-12)[..., None] * np.eye(gram.shape[-1])
    variance = np.einsum("...ii->...", np.linalg.solve(gram + ridge, typical)).mean(axis=-1)
    return _SLACK * gram.shape[-1] / np.maximum(variance, 1e-12)


def shortage(front: FrontEnd, blocks: tuple[int, ...]) -> str:
    """The cause, for a note."""
    shape = "diagonal" if max(blocks) == 1 else "full" if len(blocks) == 1 else "block-diagonal"
    seconds = frames_needed(blocks) / front.frame_rate
    return f"a {shape} transform needs about {seconds:.0f} s of varied speech, silence apart, and there is less"


_LEAST_UNKNOWNS = 8  # a class needs frames as for this many, however simple its transform
_PRIOR_SHARE = 0.5  # a prior has no noise, so it makes up for missing frames with this share of them


def blocks_for(front: FrontEnd, shape: str, frames: float) -> tuple[int, ...]:
    """The sizes of a transform's blocks. The shape "auto" is diagonal until `frames` support blocks."""
    if shape == "auto":
        shape = "block" if frames >= frames_needed(front.blocks) else "diagonal"
    return {"full": (front.dims,), "block": front.blocks, "diagonal": (1,) * front.dims}[shape]


def speech_frames(model: Model, stats: Statistics) -> float:
    """The frames that are not silence."""
    tree = tree_of(model, "gaussians")
    return float(
        np.sum(stats.counts[:, 0] * tree.covers[min(SPEECH, len(tree.parent) - 1)][tree.leaf[stats.codebooks]])
    )


def solve_rows(gram: Array, error: Array) -> Array:
    """The least-squares change (..., W) of rows, which is 0 in the directions that the data leave open."""
    gram = gram.copy()
    diagonal = np.einsum("...ii->...i", gram)
    diagonal += 1e-7 * diagonal + 1e-12
    return np.linalg.solve(gram, error[..., None])[..., 0]


@dataclass(frozen=True, kw_only=True)
class Regression(Method):
    """The options of MLLR, for the methods that end with it.

    Where speech leaves a transform undetermined, it is drawn toward the identity by what is missing.

    Attributes:
        shape: of the matrices. "auto" is "block" without a note on little speech.
        class_frames: that a class needs for a transform of its own; by default it follows the shape.
        variances: also scale the variances.
        scale_prior: the frames that the parent's variance scale is worth.
        least_squares: ignore the variances when fitting the means, as Aubert and Thelen do.
    """

    PUBLISHED: ClassVar = {"shape": "block", "scale_prior": 0.0}

    shape: str = one_of("auto", "block", "full", "diagonal")
    class_frames: float | None = None
    variances: bool = True
    scale_prior: float = 500.0
    least_squares: bool = False

    def regress(self, model: Model, profile: Profile, stats: Statistics, first: Transforms | None = None) -> Profile:
        """The profile with transforms of the model's Gaussians, which follow any `first` ones."""
        mixtures = first.apply(model.mixtures) if first else model.mixtures
        tree = tree_of(model, "gaussians")
        blocks = blocks_for(model.front_end, self.shape, np.inf)
        exact = NormalEquations.of(stats, mixtures, tree, blocks)
        fitted = NormalEquations.of(stats, mixtures, tree, blocks, least_squares=True) if self.least_squares else exact
        needed = frames_needed(blocks)
        least = max(needed, FRAMES_PER_UNKNOWN * _LEAST_UNKNOWNS) if self.class_frames is None else self.class_frames
        frames = exact.frames.max(axis=1)
        class_nodes = tree.class_nodes(frames, least)
        frames[0] = frames[min(SPEECH, len(frames) - 1)]  # silence determines nothing about speech
        nodes, index = np.unique(class_nodes, return_inverse=True)
        gram = square(fitted.gram[nodes])
        typical = square(typical_grams(model, "gaussians", mixtures, blocks, least_squares=self.least_squares)[nodes])
        missing = np.maximum(needed - np.minimum(frames[nodes], varied_frames(gram, typical)), 0)
        if self.shape != "auto" and missing[index[tree.leaf]].max() > needed / 2:
            profile = self.doubted(profile, shortage(model.front_end, blocks), "it was drawn toward no change")
        identity = to_rows(np.eye(model.front_end.dims), blocks)
        error = fitted.cross[nodes] - (gram @ identity[..., None])[..., 0]
        if not self.published:
            # The terms of a full row that cross blocks mostly fit noise, so its prior grows with its width.
            share = _PRIOR_SHARE * max(max(blocks) / max(model.front_end.blocks), 1)
            gram = gram + share * missing[:, None, None, None] * typical
        rows = identity + solve_rows(gram, error)
        # A fit this wild comes from a steady sound or a handful of Gaussians, not from a voice.
        rows = np.where(np.abs(rows[..., :-1]).max(axis=(1, 2), keepdims=True) < 1e3, rows, identity)[index]
        scale_prior = self.scale_prior if self.published else max(self.scale_prior, missing[0])
        rows, scales = exact.bias_and_scale(rows, np.inf, scale_prior if self.variances else np.inf)
        transforms = exact.transforms(class_nodes, rows, scales)
        return replace(profile, transforms=first.then(transforms) if first else transforms)


@dataclass(frozen=True, kw_only=True)
class Mllr(Regression):
    name = "mllr"

    passes: int = 3

    def estimate(self, base: Model, profile: Profile, stats: Statistics) -> Profile:
        return self.regress(base, profile, stats)


_LEAST_FRAMES = 10.0  # with its priors', that a class needs for a bias and a scale


@dataclass(frozen=True, kw_only=True)
class TiedCorrection(Method):
    """Attributes:
    class_frames: that a class needs for values of its own; a thinner one takes its parent's.
    classes: the most that there may be, up to 512. Beyond 32 the tree of Gaussians is split further.
    bias_prior, scale_prior: the frames that the parent's value is worth; the papers' are 0.
    """

    PUBLISHED: ClassVar = {"bias_prior": 0.0, "scale_prior": 0.0}

    class_frames: float = 20.0
    classes: int = LEAVES
    bias_prior: float = 200.0
    scale_prior: float = 1000.0

    @property
    def _least_frames(self) -> float:
        return _LEAST_FRAMES - min(self.bias_prior, self.scale_prior)

    def class_nodes(self, equations: NormalEquations) -> Array:
        least = self.class_frames if self.published else max(self.class_frames, self._least_frames)
        return equations.tree.class_nodes(equations.frames.max(axis=1), least, self.classes)

    def corrected(self, profile: Profile, equations: NormalEquations, matrices: Array) -> Profile:
        """`matrices` is one (D, D) for all classes, or (R, D, D) by node."""
        frames = equations.frames.max(axis=1)
        if ((self.class_frames <= frames) & (frames < self._least_frames)).any():
            cause = "some classes have too few frames for a bias and a variance of their own"
            profile = self.doubted(profile, cause, "they took their parents'")
        leaves = (len(frames) + 1) // 2
        if self.classes > leaves and self.classes != type(self).classes:
            profile = noted(profile, f"{self.name}: this model's tree has only {leaves} classes, not {self.classes}")
        fitted = equations.bias_and_scale(to_rows(matrices, equations.blocks), self.bias_prior, self.scale_prior)
        return replace(profile, transforms=equations.transforms(self.class_nodes(equations), *fitted))
