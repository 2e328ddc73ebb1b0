"""Maximum-likelihood linear regression of the means over a regression tree (Leggetter and Woodland)."""

from dataclasses import dataclass, replace

import numpy as np

from fastadapt.adaptation.equations import NormalEquations, square, to_rows
from fastadapt.adaptation.method import Method, one_of
from fastadapt.adaptation.references import tree_of
from fastadapt.frontend.settings import FrontEnd
from fastadapt.model.mixtures import Mixtures
from fastadapt.model.model import Model
from fastadapt.model.profile import Profile
from fastadapt.model.regression import SPEECH
from fastadapt.model.statistics import Statistics
from fastadapt.model.transforms import Transforms
from fastadapt.support.arrays import Array

FRAMES_PER_UNKNOWN = 40  # that a row of a transform needs


def blocks_for(front: FrontEnd, shape: str, frames: float) -> tuple[int, ...]:
    """The sizes of a transform's blocks. The shape "auto" is diagonal until `frames` support blocks."""
    if shape == "auto":
        shape = "block" if frames >= FRAMES_PER_UNKNOWN * (max(front.blocks) + 1) else "diagonal"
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

    Attributes:
        shape: of the matrices; "auto" is diagonal on little speech, and then block-diagonal.
        class_frames: that a class needs for a transform of its own; by default it follows the shape.
        variances: also scale the variances.
        least_squares: ignore the variances when fitting the means, as Aubert and Thelen do.
    """

    shape: str = one_of("auto", "block", "full", "diagonal")
    class_frames: float | None = None
    variances: bool = True
    least_squares: bool = False

    def regress(self, model: Model, mixtures: Mixtures, stats: Statistics, most: int = 1024) -> Transforms:
        """Transforms of `mixtures`, in up to `most` classes of the model's tree."""
        tree = tree_of(model, "gaussians")
        blocks = blocks_for(model.front_end, self.shape, speech_frames(model, stats))
        exact = NormalEquations.of(stats, mixtures, tree, blocks)
        fitted = NormalEquations.of(stats, mixtures, tree, blocks, least_squares=True) if self.least_squares else exact
        least = FRAMES_PER_UNKNOWN * max(max(blocks) + 1, 8) if self.class_frames is None else self.class_frames
        class_nodes = tree.class_nodes(exact.frames.max(axis=1), least, most)
        nodes, index = np.unique(class_nodes, return_inverse=True)
        identity = to_rows(np.eye(model.front_end.dims), blocks)
        gram = square(fitted.gram[nodes])
        rows = identity + solve_rows(gram, fitted.cross[nodes] - (gram @ identity[..., None])[..., 0])
        # A fit this wild comes from a steady sound or a handful of Gaussians, not from a voice.
        rows = np.where(np.abs(rows[..., :-1]).max(axis=(1, 2), keepdims=True) < 1e3, rows, identity)[index]
        return exact.transforms(class_nodes, *exact.bias_and_scale(rows, np.inf, 500 if self.variances else np.inf))


@dataclass(frozen=True, kw_only=True)
class Mllr(Regression):
    name = "mllr"

    passes: int = 3

    def estimate(self, base: Model, profile: Profile, stats: Statistics) -> Profile:
        return replace(profile, transforms=self.regress(base, base.mixtures, stats))
