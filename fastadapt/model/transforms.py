"""Affine transforms of the means and scales of the variances, by regression class."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fastadapt._ext.classes import move
from fastadapt.model import store
from fastadapt.model.mixtures import VARIANCE_FLOOR, Mixtures
from fastadapt.support.arrays import Array, freeze, require, within


@store.stored("Transforms")
@dataclass(frozen=True, eq=False)
class Transforms:
    """For a Gaussian of class r: mean -> matrices[r] @ mean + biases[r], variance -> scales[r] * variance.

    `classes` is (C, K), `matrices` (R, D, D), and `biases` and `scales` (R, D).
    """

    classes: Array
    matrices: Array
    biases: Array
    scales: Array

    def __post_init__(self) -> None:
        freeze(self, classes=np.int16, matrices=np.float32, biases=np.float32, scales=np.float32)
        count, dims = self.biases.shape
        require(self.matrices.shape == (count, dims, dims) and self.scales.shape == (count, dims), "bad transforms")
        require(self.classes.ndim == 2 and within(self.classes, 0, count - 1), "a Gaussian has no transform")
        require(within(self.matrices, -1e6, 1e6) and within(self.biases, -1e6, 1e6), "a transform is not finite")
        require(within(self.scales, 1e-3, 1e3), "a variance scale is out of range")

    @staticmethod
    def single(mixtures: Mixtures, matrix: Array, bias: Array | float = 0.0) -> "Transforms":
        """One transform of the means for all Gaussians."""
        zeros = np.zeros((1, len(matrix)))
        return Transforms(np.zeros(mixtures.means.shape[:2]), matrix[None], zeros + bias, zeros + 1)

    @staticmethod
    def broadcast(
        mixtures: Mixtures, matrices: ArrayLike, biases: ArrayLike, scales: ArrayLike, classes: ArrayLike
    ) -> "Transforms":
        """From a user's arrays, any of which may stand for all classes."""
        books, densities, dims = mixtures.means.shape
        try:
            linear, offsets, factors = (np.asarray(part, np.float32) for part in (matrices, biases, scales))
            owners = np.broadcast_to(classes, (books, densities))
            shape = np.broadcast_shapes(linear.shape[:-1], offsets.shape, factors.shape, (1, dims))
            fits = len(shape) == 2 and linear.shape[-2:] == (dims, dims) and owners.dtype.kind in "iu"
        except (TypeError, ValueError):
            fits = False
        require(
            fits and within(owners, 0, min(shape[0], 1 << 15) - 1),
            f"a transform of R classes needs matrices (R, {dims}, {dims}), biases and scales (R, {dims}),"
            f" and classes {(books, densities)} from 0 to R - 1",
        )
        by_class = np.broadcast_to(offsets, shape), np.broadcast_to(factors, shape)
        return Transforms(owners, np.broadcast_to(linear, (*shape, dims)), *by_class)

    def means(self, means: Array, classes: Array) -> Array:
        """Transform means (..., D) whose classes are `classes` (...), in their own precision."""
        flat = means.reshape(-1, means.shape[-1])
        classes = classes.ravel()
        result = np.empty_like(flat)
        groups = np.split(np.argsort(classes, kind="stable"), np.bincount(classes).cumsum()[:-1])
        for members, matrix, bias in zip(groups, self.matrices, self.biases, strict=False):
            result[members] = flat[members] @ matrix.T + bias
        return result.reshape(means.shape)

    def then(self, second: "Transforms") -> "Transforms":
        """These followed by `second`, with a class for each pair that occurs."""
        pairs, classes = np.unique(
            self.classes.astype(np.int64) * len(second.biases) + second.classes, return_inverse=True
        )
        mine, theirs = np.divmod(pairs, len(second.biases))
        outer = second.matrices[theirs]
        biases = (outer @ self.biases[mine, :, None])[..., 0] + second.biases[theirs]
        scales = self.scales[mine] * second.scales[theirs]
        return Transforms(classes.reshape(self.classes.shape), outer @ self.matrices[mine], biases, scales)

    def apply(self, mixtures: Mixtures) -> Mixtures:
        require((*self.classes.shape, self.biases.shape[1]) == mixtures.means.shape, "the transforms do not fit")
        shape = mixtures.means.shape
        flat = mixtures.means.reshape(-1, shape[2]), mixtures.variances.reshape(-1, shape[2])
        means, variances = move(*flat, self.classes.ravel(), self.matrices, self.biases, self.scales, VARIANCE_FLOOR)
        return mixtures.moved(means.reshape(shape), None if variances is None else variances.reshape(shape))
