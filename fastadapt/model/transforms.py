"""Transforms of the means and variances, and the regression trees that say which Gaussians share one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from fastadapt._ext.classes import move
from fastadapt.model.mixtures import VARIANCE_FLOOR, Mixtures
from fastadapt.model.store import stored
from fastadapt.model.topology import NAMES, SILENCE, UNVOICED, VOICED, VOWEL, Topology
from fastadapt.support.arrays import Array, freeze, require, within

LEAVES = 32  # A stored tree of Gaussians has up to this many classes.
MAX_NODES = 1024
SPEECH = 2  # In both trees this node holds all that is not silence, unless the root is the only node.
VOICED_NODE = 5  # In the tree of phones this node holds the voiced consonants, and the next one the unvoiced.
UNVOICED_NODE = 6


@stored("Transforms")
@dataclass(frozen=True, eq=False)
class Transforms:
    """A mean mu goes to A mu + b, and a variance to H times itself (Wang, Cui and Alwan, eq. 9 and 10).

    Attributes:
        classes: (C, K) which of the R transforms each Gaussian takes.
        matrices: (R, D, D) A. biases: (R, D) b. scales: (R, D) the diagonal of H.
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
    def single(mixtures: Mixtures, A: Array, b: Array | float = 0.0) -> "Transforms":
        """One transform of the means for all Gaussians."""
        zeros = np.zeros((1, len(A)))
        return Transforms(np.zeros(mixtures.means.shape[:2], np.int16), A[None], zeros + b, zeros + 1)

    @staticmethod
    def broadcast(
        mixtures: Mixtures, matrices: ArrayLike, biases: ArrayLike, scales: ArrayLike, classes: ArrayLike
    ) -> "Transforms":
        """From a user's arrays, any of which may stand for all classes."""
        books, densities, dims = mixtures.means.shape
        try:
            A, b, H = (np.asarray(part, np.float32) for part in (matrices, biases, scales))
            owners = np.broadcast_to(classes, (books, densities))
            shape = np.broadcast_shapes(A.shape[:-1], b.shape, H.shape, (1, dims))
            fits = len(shape) == 2 and A.shape[-2:] == (dims, dims) and owners.dtype.kind in "iu"
        except (TypeError, ValueError):
            fits = False
        require(
            fits and within(owners, 0, min(shape[0], 1 << 15) - 1),
            f"a transform of R classes needs matrices (R, {dims}, {dims}), biases and scales (R, {dims}),"
            f" and classes {(books, densities)} from 0 to R - 1",
        )
        b, H = np.broadcast_to(b, shape), np.broadcast_to(H, shape)
        return Transforms(owners, np.broadcast_to(A, (*shape, dims)), b, H)

    def means(self, means: Array, classes: Array) -> Array:
        """Transform means (..., D) whose classes are `classes` (...), in their own precision."""
        flat = means.reshape(-1, means.shape[-1])
        classes = classes.ravel()
        result = np.empty_like(flat)
        groups = np.split(np.argsort(classes, kind="stable"), np.bincount(classes).cumsum()[:-1])
        for members, A, b in zip(groups, self.matrices, self.biases, strict=False):
            result[members] = flat[members] @ A.T + b
        return result.reshape(means.shape)

    def then(self, second: "Transforms") -> "Transforms":
        """These followed by `second`, with a class for each pair that occurs."""
        count = len(second.biases)
        pairs, classes = np.unique(self.classes.astype(np.int64) * count + second.classes, return_inverse=True)
        mine, theirs = np.divmod(pairs, count)
        A = second.matrices[theirs] @ self.matrices[mine]
        b = (second.matrices[theirs] @ self.biases[mine, :, None])[..., 0] + second.biases[theirs]
        H = self.scales[mine] * second.scales[theirs]
        return Transforms(classes.reshape(self.classes.shape), A, b, H)

    def apply(self, mixtures: Mixtures) -> Mixtures:
        require((*self.classes.shape, self.biases.shape[1]) == mixtures.means.shape, "the transforms do not fit")
        shape = mixtures.means.shape
        flat = mixtures.means.reshape(-1, shape[2]), mixtures.variances.reshape(-1, shape[2])
        means, variances = move(*flat, self.classes.ravel(), self.matrices, self.biases, self.scales, VARIANCE_FLOOR)
        return mixtures.moved(means.reshape(shape), None if variances is None else variances.reshape(shape))


@stored("RegressionTree")
@dataclass(frozen=True, eq=False)
class RegressionTree:
    """R nodes in the order that they were split off, so any parent comes before its children.

    Attributes:
        parent: (R,), -1 for the root.
        leaf: (C, K) the node of each Gaussian, in all streams.
        labels: R names.
    """

    parent: Array
    leaf: Array
    labels: tuple[str, ...]

    def __post_init__(self) -> None:
        freeze(self, parent=np.int32, leaf=np.int32)
        count = len(self.labels)
        require(0 < count <= MAX_NODES and self.parent.shape == (count,), "a regression tree has the wrong size")
        require(self.parent[0] == -1 and within(self.parent[1:], 0, count), "a regression tree has no single root")
        require((self.parent < np.arange(count)).all() and within(self.leaf, 0, count - 1), "bad regression tree")

    @cached_property
    def covers(self) -> Array:
        """(R, R) 1 where the row's node is the column's node or an ancestor of it."""
        covers = np.eye(len(self.parent))
        for node in range(len(self.parent) - 1, 0, -1):
            covers[self.parent[node]] += covers[node]
        return covers

    def pooled(self, values: Array) -> Array:
        """Sum values (R, ...) held at leaves into all the nodes above them."""
        return (self.covers @ values.reshape(len(values), -1)).reshape(values.shape)

    def class_nodes(self, frames: Array, least: float, most: int = MAX_NODES) -> Array:
        """For each node, the nearest at or above it with `least` of the pooled `frames` (R,).

        Only the nodes of the tree's first `most` classes qualify. The root always does.
        """
        owner = np.zeros(len(self.parent), np.int32)
        for node in range(1, len(owner)):
            owner[node] = node if frames[node] >= least and node < 2 * most - 1 else owner[self.parent[node]]
        return owner


def _halve(points: Array, weights: Array) -> Array:
    """Two-means from a split along the main axis. Returns the side of each point."""
    centred = points - np.average(points, axis=0, weights=weights)
    side = centred @ np.linalg.eigh((centred.T * weights) @ centred)[1][:, -1] > 0
    for _ in range(10):
        if side.all() or not side.any():
            break
        near, far = (np.average(centred[mask], axis=0, weights=weights[mask]) for mask in (side, ~side))
        side = centred @ (near - far) > (near @ near - far @ far) / 2
    return side


def _split(parent: list[int], node: Array, open_nodes: list[int], points: Array, weights: Array, leaves: int) -> None:
    """Keep halving the open node with the most scatter, in place, until there are `leaves` of them."""

    def scatter(index: int) -> float:
        members = points[node == index]
        mass = weights[node == index]
        return float(mass @ ((members - mass @ members / mass.sum()) ** 2).sum(axis=1)) if len(mass) > 1 else 0

    spread = {index: scatter(index) for index in open_nodes}
    while spread and len(spread) < leaves and spread[widest := max(spread, key=spread.__getitem__)] > 1e-9:
        members = np.flatnonzero(node == widest)
        node[members] = len(parent) + _halve(points[members], weights[members])
        del spread[widest]
        spread |= {child: scatter(child) for child in (len(parent), len(parent) + 1)}
        parent += [widest, widest]


def _labelled(parent: list[int], leaf: Array, members: Callable[[int, Array], list[str]]) -> RegressionTree:
    """The tree with each node named after its first few `members(node, its row of covers)`."""
    covers = RegressionTree(np.array(parent), leaf, ("",) * len(parent)).covers
    shown = [members(node, covers[node]) for node in range(1, len(parent))]
    labels = ("all", *(" ".join(names[:6]) + (" ..." if len(names) > 6 else "") for names in shown))
    return RegressionTree(np.array(parent), leaf, labels)


def _book_phones(topology: Topology, mixtures: Mixtures) -> Array:
    book_phone = np.full(len(mixtures.means), topology.silence)
    book_phone[mixtures.codebook] = topology.senone_states(len(mixtures.codebook))[0]
    return book_phone


def gaussian_tree(
    topology: Topology, mixtures: Mixtures, occupancy: Array | None, classes: Array, leaves: int = LEAVES
) -> RegressionTree:
    """Silence against speech, then centroid splitting of the means, weighted by their frames.

    With several streams, Gaussians of one index are unrelated, so whole codebooks are clustered instead.
    """
    books, densities, dims = mixtures.means.shape
    phones = topology.phones
    mass = mixtures.per_dimension(mixtures.shares(occupancy)) + 1e-12
    points = mixtures.means / np.sqrt(np.average(mixtures.variances, axis=(0, 1), weights=mass))
    if len(mixtures.streams) > 1:
        points = np.average(points, axis=1, weights=mass)[:, None]
        mass = mass.sum(axis=1, keepdims=True)
    phone = np.repeat(_book_phones(topology, mixtures), points.shape[1])
    weights = mass[..., 0].ravel()
    parent = [-1, 0, 0]
    node = np.where(classes[phone] == SILENCE, 1, 2)
    _split(parent, node, [2], points.reshape(-1, dims), weights, min(leaves, MAX_NODES // 2) - 1)
    leaf = np.broadcast_to(node.reshape(books, -1), (books, densities))

    def members(_: int, covered: Array) -> list[str]:
        share = np.bincount(phone, weights * covered[node], len(phones))
        return [phones[p] for p in np.argsort(-share) if share[p] > 0.1 * share.max()]

    return _labelled(parent, leaf, members)


def _phone_tree(
    mixtures: Mixtures, third: Array, book_phone: Array, classes: Array, phones: Sequence[str]
) -> RegressionTree:
    """Broad classes, then vowels and voiced consonants by `third` (P,) peaks in Hz (Wang, Cui and Alwan, fig. 6)."""
    parent = [-1, 0, 0, 2, 2, 4, 4]
    fixed = {1: NAMES[SILENCE], 2: "speech", 3: "vowels", 4: "consonants", 5: NAMES[VOICED], 6: NAMES[UNVOICED]}
    node = np.select([classes == kind for kind in (SILENCE, VOWEL, VOICED)], [1, 3, 5], 6)
    _split(parent, node, [3, 5], np.log(third)[:, None], np.ones(len(third)), 8)
    leaf = np.broadcast_to(node[book_phone][:, None], mixtures.means.shape[:2])

    def members(index: int, covered: Array) -> list[str]:
        return [fixed[index]] if index in fixed else [phones[p] for p in np.flatnonzero(covered[node]).tolist()]

    return _labelled(parent, leaf, members)


def build_trees(
    topology: Topology, mixtures: Mixtures, occupancy: Array | None, classes: Array, third: Array
) -> dict[str, RegressionTree]:
    """Both trees, from phone `classes` (P,) and each phone's `third` peak (P,) in Hz."""
    book_phone = _book_phones(topology, mixtures)
    if len(book_phone) == 1:  # All phones share one codebook, so nothing can move apart.
        whole = RegressionTree(np.array([-1]), np.zeros(mixtures.means.shape[:2]), ("all",))
        return {"gaussians": whole, "phones": whole}
    return {
        "gaussians": gaussian_tree(topology, mixtures, occupancy, classes),
        "phones": _phone_tree(mixtures, third, book_phone, classes, topology.phones),
    }
