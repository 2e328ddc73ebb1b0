"""A bias and a variance scale for each regression class, on top of matrices that a method has chosen."""

from dataclasses import dataclass, replace

from fastadapt.adaptation.equations import NormalEquations, to_rows
from fastadapt.adaptation.method import Method
from fastadapt.model.profile import Profile
from fastadapt.support.arrays import Array


@dataclass(frozen=True, kw_only=True)
class TiedCorrection(Method):
    """Attributes:
    class_frames: that a class needs for values of its own; a thinner one takes its parent's.
    classes: the most that there may be.
    bias_prior, scale_prior: the frames that the parent's value is worth; the papers' are 0.
    """

    class_frames: float = 20.0
    classes: int = 32
    bias_prior: float = 200.0
    scale_prior: float = 1000.0

    def class_nodes(self, equations: NormalEquations) -> Array:
        return equations.tree.class_nodes(equations.frames.max(axis=1), self.class_frames, self.classes)

    def corrected(self, profile: Profile, equations: NormalEquations, matrices: Array) -> Profile:
        """`matrices` is one (D, D) for all classes, or (R, D, D) by node."""
        fitted = equations.bias_and_scale(to_rows(matrices, equations.blocks), self.bias_prior, self.scale_prior)
        return replace(profile, transforms=equations.transforms(self.class_nodes(equations), *fitted))
