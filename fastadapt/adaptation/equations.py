"""Statistics as the normal equations of a regression tree, from which every transform of the means is solved."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from fastadapt._ext.classes import bias_and_scale, descend, normal_equations
from fastadapt.model.mixtures import Mixtures
from fastadapt.model.statistics import Statistics
from fastadapt.model.transforms import RegressionTree, Transforms
from fastadapt.support.arrays import Array, distinct


@cache
def _triangle(width: int) -> Array:
    """Where each cell of a symmetric matrix lies in its packed lower triangle."""
    index = np.arange(width)
    high = np.maximum.outer(index, index)
    low = np.minimum.outer(index, index)
    return high * (high + 1) // 2 + low


def square(packed: Array) -> Array:
    """Symmetric matrices (..., W, W) from their lower triangles (..., W (W + 1) / 2)."""
    return packed.take(_triangle(int((2 * packed.shape[-1]) ** 0.5)), axis=-1)


@cache
def _columns(blocks: tuple[int, ...]) -> Array:
    """(D, W - 1) the regressors of each dimension; D pads a narrow block."""
    ends = np.repeat(np.cumsum(blocks), blocks)[:, None]
    columns = ends - np.repeat(blocks, blocks)[:, None] + np.arange(max(blocks))
    return np.where(columns < ends, columns, sum(blocks))


def to_rows(matrices: Array, blocks: tuple[int, ...], biases: Array | float = 0.0) -> Array:
    """Block-diagonal matrices (..., D, D) and biases (..., D) as rows (..., D, W): a block's part, then the bias."""
    columns = _columns(blocks)
    dims = len(columns)
    rows = np.empty((*matrices.shape[:-1], columns.shape[1] + 1))
    rows[..., :-1] = matrices[..., np.arange(dims)[:, None], columns % dims] * (columns < dims)
    rows[..., -1] = biases
    return rows


def from_rows(rows: Array, blocks: tuple[int, ...]) -> tuple[Array, Array]:
    """The matrices and biases of `to_rows`."""
    columns = _columns(blocks)
    matrices = np.zeros((*rows.shape[:-1], len(columns) + 1))
    matrices[..., np.arange(len(columns))[:, None], columns] = rows[..., :-1]
    return matrices[..., :-1], rows[..., -1]


@dataclass(frozen=True)
class NormalEquations:
    """Sums over the Gaussians under each of R nodes, for each of D dimensions.

    With z the dimension's block of a mean followed by 1, x the frames and p the precision: `gram` (R, D, packed)
    sums p z z', `cross` (R, D, W) sums p z x, `squares` (R, D) sums p x x, and `frames` (R, D) counts.
    """

    tree: RegressionTree
    blocks: tuple[int, ...]
    gram: Array
    cross: Array
    squares: Array
    frames: Array

    @staticmethod
    def of(
        stats: Statistics,
        mixtures: Mixtures,
        tree: RegressionTree,
        blocks: tuple[int, ...],
        *,
        least_squares: bool = False,
    ) -> "NormalEquations":
        """With `least_squares`, all Gaussians count as having one variance."""
        ends = np.repeat(np.cumsum(blocks), blocks)
        streams = np.repeat(np.arange(len(mixtures.streams)), mixtures.streams)
        layout = np.array([streams, ends - np.repeat(blocks, blocks), ends], np.int32)
        precisions = (mixtures.precisions > 0).astype(np.float32) if least_squares else mixtures.precisions
        sums = (stats.codebooks, stats.counts, stats.sums, stats.squares)
        arrays = normal_equations(*sums, mixtures.means, precisions, tree.leaf, tree.parent, layout)
        return NormalEquations(tree, blocks, *arrays)

    def scatter(self, rows: Array, node: int = 0) -> Array:
        """(n, D) the weighted squared errors of a node under each of n transforms, given as rows (n, D, W)."""
        by_dimension = rows.transpose(1, 0, 2)
        pull = by_dimension @ square(self.gram[node]) - 2 * self.cross[node][:, None]
        return self.squares[node] + np.einsum("dnw,dnw->nd", pull, by_dimension)

    def bias_and_scale(self, rows: Array, bias_prior: float, scale_prior: float) -> tuple[Array, Array]:
        """Each node's rows (R, D, W) with their biases refitted, and its variance scales (R, D).

        A node is drawn toward its parent, which is worth the given frames; infinity leaves a value alone.
        """
        rows = np.array(np.broadcast_to(rows, self.cross.shape), order="C")
        arrays = (self.gram, self.cross, self.squares, self.frames)
        biases, scales = bias_and_scale(*arrays, rows, self.tree.parent, bias_prior, scale_prior)
        rows[..., -1] += biases
        return rows, scales

    def descend(self, start: Array, priors: Array, weights: Array) -> Array:
        """Fit rows (R, D, W) down the tree, each node with its parent's rows as the mean of its prior.

        Above the root is `start` (D, W). A node's prior is `weights` (R,) times `priors` (R, D, packed), and
        with an infinite weight it keeps its parent's rows.
        """
        return descend(self.gram, self.cross, priors, weights, self.tree.parent, start)

    def transforms(self, class_nodes: Array, rows: Array, scales: Array) -> Transforms:
        """Give each Gaussian the rows (R, D, W) and scales (R, D) of the node that `class_nodes` (R,) names for it."""
        leaves = distinct(self.tree.leaf)
        used, index = np.unique(class_nodes[leaves], return_inverse=True)
        classes = np.zeros(len(class_nodes), np.int16)
        classes[leaves] = index
        return Transforms(classes[self.tree.leaf], *from_rows(rows[used], self.blocks), scales[used])
