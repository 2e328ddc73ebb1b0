"""A bias and a variance scale for each regression class, on top of matrices that a method has chosen."""

from dataclasses import dataclass, replace
from typing import ClassVar

from fastadapt.adaptation.equations import NormalEquations, to_rows
from fastadapt.adaptation.method import Method, noted
from fastadapt.model.profile import Profile
from fastadapt.model.regression import LEAVES
from fastadapt.support.arrays import Array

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
