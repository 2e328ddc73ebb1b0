"""Triphones by decision-tree state tying, with questions derived from the data.

It follows Young, Odell and Woodland, "Tree-based state tying for high accuracy acoustic modelling" (1994). A set of
contexts S is modelled by one Gaussian, under which its frames have the log-likelihood L(S). A question splits S into
S_yes and S_no, and gains L(S_yes) + L(S_no) - L(S).
"""

import heapq
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from fastadapt.model.model import Model
from fastadapt.model.topology import Topology
from fastadapt.search.forced import Aligner
from fastadapt.support.arrays import Array, require
from fastadapt.training.data import Batch
from fastadapt.training.passes import PassSetup, mean_and_variance, one_gaussian_each
from fastadapt.training.run import Run

MAX_TRIPHONE_PHONES = 128  # The context table has 4 P^3 entries, which is too many for more phones.
_MIN_LEAF_FRAMES = 100  # A split must leave this many frames on each side.
_FRAMES_PER_SENONE = 850  # By default, tying makes one senone for each so many frames of the corpus.
PHONE, STATE, POSITION, LEFT, RIGHT = range(5)  # The fields of a context; POSITION is the phone's in its word.


Contexts = tuple[Array, Array]  # Keys (n,) that encode the five fields, and each one's count, sum and squares.


def _merged(*parts: Contexts) -> Contexts:
    """The parts together, with one row for each context."""
    keys, sums = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(keys, kind="stable")
    unique, starts = np.unique(keys[order], return_index=True)
    return unique, np.add.reduceat(sums[order], starts) if len(keys) else sums


def _shape(topology: Topology) -> tuple[int, ...]:
    """How many values each field of a context has."""
    phones, states, _ = topology.transitions.shape
    return phones, states, 4, phones, phones


def _count_contexts(setup: PassSetup, shard: Sequence[Batch]) -> Contexts:
    """Align one shard with monophones, and sum its frames by context."""
    topology = setup.model.topology
    aligner = Aligner(topology, setup.model.mixtures)
    phone, state = setup.model.senone_states
    keys = [np.zeros(0, np.int64)]
    frames = [np.zeros((0, setup.model.front_end.dims))]
    for batch in shard:
        for graph, features in zip(setup.graphs(batch, merge=False), batch.features(), strict=True):
            if (path := aligner.align(graph, features)) is not None:
                known = path.senones >= 0
                senones = path.senones[known]
                context = graph.nodes[path.nodes[known], 2:]
                keys.append(np.ravel_multi_index((phone[senones], state[senones], *context.T), _shape(topology)))
                frames.append(features[known])
    x = np.concatenate(frames)
    return _merged((np.concatenate(keys), np.column_stack([np.ones(len(x)), x, x * x])))


def _questions(fields: Array, sums: Array, topology: Topology, floor: Array) -> tuple[Array, Array]:
    """The field (Q,) that each question asks about, and the values (Q, P or 4) for which it says yes.

    Phone sets come from bottom-up clustering of the state that faces the boundary, and of the middle one.
    """
    from scipy.cluster.hierarchy import linkage

    phones, states, *_ = _shape(topology)
    by_state = np.zeros((phones, states, sums.shape[1]))
    np.add.at(by_state, (fields[PHONE], fields[STATE]), sums)
    last = (topology.units[topology.plain_units] >= 0).sum(axis=1) - 1
    scale = np.sqrt(mean_and_variance(sums.sum(axis=0), floor)[1])
    width = max(phones, 4)
    asked = [(POSITION, np.isin(np.arange(width), places)) for places in ([0], [1], [2], [3], [1, 3], [2, 3])]
    for state, sides in ((last, [LEFT]), (0 * last, [RIGHT]), (last // 2, [LEFT, RIGHT])):
        sets = list(np.eye(phones, width, dtype=bool))
        for a, b, *_ in linkage(mean_and_variance(by_state[np.arange(phones), state], floor)[0] / scale, "ward"):
            sets.append(sets[int(a)] | sets[int(b)])
        asked += [(side, members) for side in sides for members in sets[:-1]]
    table = np.unique([[side, *members] for side, members in asked], axis=0)
    return table[:, 0], table[:, 1:].astype(bool)


def tie_states(run: Run, model: Model) -> Model:
    """Split monophone states by context, best gain first, into at most as many tied states as the options say.

    With a codebook per state, each gets one Gaussian; with tied codebooks, its parent's weights.
    """
    from fastadapt.training.kernels import best_question

    topology, mixtures, floor = model.topology, model.mixtures, run.floor
    shape = _shape(topology)
    require(shape[0] <= MAX_TRIPHONE_PHONES, f"triphones need at most {MAX_TRIPHONE_PHONES} phones; use context mono")
    senones = run.options.senones or min(run.frames // _FRAMES_PER_SENONE, 5000)
    keys, sums = reduce(_merged, run.map(_count_contexts, run.setup(model), run.shards))
    fields = np.array(np.unravel_index(keys, shape))
    about, yes = _questions(fields, sums, topology, floor)
    phone, state = model.senone_states
    origin = list(range(len(phone)))  # The monophone senone at the root of each leaf's tree.
    members = [np.flatnonzero((fields[PHONE] == p) & (fields[STATE] == s)) for p, s in zip(phone, state, strict=True)]
    table = np.broadcast_to(topology.units[:, :, None, None, None], shape).copy()
    heap: list[tuple[float, int, int]] = []

    def consider(leaf: int) -> None:
        rows = members[leaf]
        if phone[origin[leaf]] != topology.silence and len(rows) > 1:
            gain, question = best_question(fields[:, rows].T.copy(), sums[rows], about, yes, floor, _MIN_LEAF_FRAMES)
            if question >= 0:
                heapq.heappush(heap, (-gain, leaf, question))

    for leaf in range(len(origin)):
        consider(leaf)
    while heap and len(origin) < senones:
        _, leaf, question = heapq.heappop(heap)
        side = about[question]
        rows = members[leaf]
        root = origin[leaf]
        chosen = yes[question, fields[side, rows]]
        cells = np.moveaxis(table[phone[root], state[root]], side - POSITION, -1)
        cells[(cells == leaf) & yes[question, : shape[side]]] = len(origin)
        members[leaf] = rows[~chosen]
        members.append(rows[chosen])
        origin.append(root)
        consider(leaf)
        consider(len(origin) - 1)

    order = np.argsort(origin, kind="stable")  # This keeps each phone's senones together, for the scorer.
    renumbered = np.append(np.argsort(order), -1).astype(np.int32)[table].transpose(2, 0, 3, 4, 1)
    units, context = np.unique(renumbered.reshape(-1, shape[1]), axis=0, return_inverse=True)
    parent = np.array(origin)[order]
    tied = replace(
        topology, context=context.reshape(renumbered.shape[:-1]), units=units, unit_phone=phone[parent[units[:, 0]]]
    )
    if len(mixtures.means) < len(mixtures.codebook):
        mixtures = replace(mixtures, weights=mixtures.weights[parent], codebook=mixtures.codebook[parent])
    else:
        # One average frame of the whole corpus gives a Gaussian to a phone that never occurs.
        everything = sums.sum(axis=0)
        by_leaf = np.array([sums[members[leaf]].sum(axis=0) for leaf in order]) + everything / everything[0]
        mixtures = one_gaussian_each(*mean_and_variance(by_leaf, floor))
    return replace(model, topology=tied, mixtures=mixtures, occupancy=None)
