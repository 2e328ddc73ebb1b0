"""Statistics as the normal equations of a regression tree, from which every transform of the means is solved.

A mean goes to A mu + b and a variance to H times itself (Wang, Cui and Alwan, eq. 9 and 10). As in Leggetter and
Woodland's MLLR, W is [A b] and xi is a mean followed by 1, so row w of W solves G w = k. Here a row holds only the
terms of its own block of A, and then b; `width` is the length of the longest.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from fastadapt._ext.classes import bias_and_scale, descend, normal_equations
from fastadapt.model.mixtures import Mixtures
from fastadapt.model.statistics import Statistics
from fastadapt.model.transforms import RegressionTree, Transforms
from fastadapt.support.arrays import Array, distinct


@dataclass(frozen=True)
class NormalEquations:
    """Sums over the frames o of the Gaussians under each of R nodes, for each of D dimensions.

    Attributes:
        G: (R, D, packed) the lower triangle of the sum of xi xi' / variance.
        k: (R, D, width) the sum of xi o / variance.
        squares: (R, D) the sum of o o / variance. frames: (R, D) the count.
    """

    tree: RegressionTree
    blocks: tuple[int, ...]
    G: Array
    k: Array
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
        """With `least_squares`, all Gaussians count as having one variance (Aubert and Thelen, eq. 2)."""
        precisions = (mixtures.precisions > 0).astype(np.float32) if least_squares else mixtures.precisions
        sums = (stats.codebooks, stats.counts, stats.sums, stats.squares)
        layout = _layout(blocks, mixtures.streams)
        arrays = normal_equations(*sums, mixtures.means, precisions, tree.leaf, tree.parent, layout)
        return NormalEquations(tree, blocks, *arrays)

    def scatter(self, W: Array, node: int = 0) -> Array:
        """(n, D) a node's sum of (o - w xi)^2 / variance, under each of n transforms (n, D, width)."""
        w = W.transpose(1, 0, 2)
        return self.squares[node] + np.einsum("dnw,dnw->nd", w @ square(self.G[node]) - 2 * self.k[node][:, None], w)

    def bias_and_scale(self, W: Array, bias_prior: float, scale_prior: float) -> tuple[Array, Array]:
        """Each node's W (R, D, width) with b refitted, and the diagonal (R, D) of its H.

        With priors of 0 these are Wang, Cui and Alwan's eq. 11 and 12, and Cui and Alwan's eq. 14 and 17. Otherwise
        a node is drawn toward its parent, which is worth the given frames; infinity leaves a value alone.
        """
        by_node = np.empty_like(self.k)
        by_node[:] = W
        sums = (self.G, self.k, self.squares, self.frames)
        b, H = bias_and_scale(*sums, by_node, self.tree.parent, bias_prior, scale_prior)
        by_node[..., -1] += b
        return by_node, H

    def descend(self, start: Array, priors: Array, weights: Array) -> Array:
        """Fit W (R, D, width) down the tree: each row solves (G + P) w = k + P w_parent.

        Above the root is `start` (D, width). A node's P is `weights` (R,) times `priors` (R, D, packed), and
        with an infinite weight it keeps its parent's W.
        """
        return descend(self.G, self.k, priors, weights, self.tree.parent, start)

    def transforms(self, class_nodes: Array, W: Array, H: Array) -> Transforms:
        """Give each Gaussian the W (R, D, width) and H (R, D) of the node that `class_nodes` (R,) names for it."""
        nodes = class_nodes[self.tree.leaf]
        used = distinct(nodes)
        A, b = from_rows(W[used], self.blocks)
        return Transforms(used.searchsorted(nodes), A, b, H[used])


def to_rows(A: Array, blocks: tuple[int, ...], b: Array | float = 0.0) -> Array:
    """W (..., D, width) from block-diagonal A (..., D, D) and b (..., D)."""
    columns = _columns(blocks)
    dims, widest = columns.shape
    W = np.empty((*A.shape[:-1], widest + 1))
    W[..., :-1] = A[..., np.arange(dims)[:, None], columns % dims] * (columns < dims)
    W[..., -1] = b
    return W


def from_rows(W: Array, blocks: tuple[int, ...]) -> tuple[Array, Array]:
    """A (..., D, D) and b (..., D) from W (..., D, width)."""
    dims = W.shape[-2]
    A = np.zeros((*W.shape[:-1], dims + 1))
    A[..., np.arange(dims)[:, None], _columns(blocks)] = W[..., :-1]
    return A[..., :-1], W[..., -1]


def square(packed: Array) -> Array:
    """Symmetric matrices (..., width, width) from their lower triangles (..., width (width + 1) / 2)."""
    return packed.take(_triangle(int((2 * packed.shape[-1]) ** 0.5)), axis=-1)


@cache
def _triangle(width: int) -> Array:
    """Where each cell of a symmetric matrix lies in its packed lower triangle."""
    index = np.arange(width)
    high = np.maximum.outer(index, index)
    return high * (high + 1) // 2 + np.minimum.outer(index, index)


@cache
def _layout(blocks: tuple[int, ...], streams: tuple[int, ...]) -> Array:
    """(3, D) each dimension's stream, and the start and the end of its block."""
    ends = np.repeat(np.cumsum(blocks), blocks)
    return np.array([np.repeat(np.arange(len(streams)), streams), ends - np.repeat(blocks, blocks), ends], np.int32)


@cache
def _columns(blocks: tuple[int, ...]) -> Array:
    """(D, width - 1) the columns of A that each row of W holds; D pads a narrow block."""
    _, starts, ends = _layout(blocks, blocks)[..., None]
    columns = starts + np.arange(max(blocks))
    return np.where(columns < ends, columns, sum(blocks))
