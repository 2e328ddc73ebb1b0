"""Kaldi's phones, tree and transitions as a Topology, whose phones have no word-position suffixes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fastadapt.formats.kaldi.mdl import Mdl, State
from fastadapt.formats.kaldi.tree import LEFT, RIGHT, Tree
from fastadapt.model.topology import BEGIN, END, INTERNAL, MAX_PHONES, MAX_STATES, SINGLE, Topology
from fastadapt.support.arrays import Array, require, within
from fastadapt.support.errors import warn
from fastadapt.support.messages import listing

SUFFIXES = {"_I": INTERNAL, "_B": BEGIN, "_E": END, "_S": SINGLE}
_MISFIT = "use the files of one model together"


@dataclass(frozen=True)
class _Phones:
    """`ids` (4, P): Kaldi's id of each phone at each position in a word. `pause`: that of silence between words."""

    names: tuple[str, ...]
    ids: Array
    silence: int
    pause: int

    def centres(self, position: int) -> list[int]:
        ids = self.ids[position].tolist()
        ids[self.silence] = self.pause if position == SINGLE else ids[self.silence]
        return ids

    def neighbours(self, position: int, near: int, far: int) -> list[int]:
        """The ids (2 P,) on the side where a word has its `near` edge; see Topology.outer."""
        if position not in (near, SINGLE):
            return [*self.ids[INTERNAL].tolist(), *self.ids[near].tolist()]
        ids = [*self.ids[far].tolist(), *self.ids[SINGLE].tolist()]
        ids[self.silence] = self.pause
        return ids


def build_topology(mdl: Mdl, tree: Tree, symbols: Mapping[int, str], silence: str | None) -> Topology:
    """`symbols` names the phone ids. Without a `silence`, it is the phone of that name, or else the first."""
    phones = _phones(mdl, symbols, silence)
    kinds = mdl.hmm_of[phones.ids]
    require((kinds == kinds[0]).all(), "a phone's HMM changes with its place in the word; use another model")
    hmms = [mdl.hmms[kind][:-1] for kind in kinds[0]]
    states = max(map(len, hmms))
    require(states <= MAX_STATES, f"a phone has {states} states, and the limit is {MAX_STATES}")
    context, units, unit_phone = _units(mdl, tree, phones, hmms)
    moves = _transitions(mdl, phones, hmms)
    return Topology(phones.names, phones.silence, (phones.silence,), context, units, unit_phone, moves)


def _phones(mdl: Mdl, symbols: Mapping[int, str], silence: str | None) -> _Phones:
    used = np.flatnonzero(mdl.hmm_of >= 0).tolist()
    real = {id for id, name in symbols.items() if id and not (name[0] == "#" and not name[1:2].isalpha())}
    ids = {symbols[id]: id for id in used if id in symbols}
    require(
        len(ids) == len(used) and real <= set(used),
        f"the model has {len(used)} phones and its phone table has {len(real)}; {_MISFIT}",
    )
    placed = {name[:-2] for name in ids if all(name[:-2] + suffix in ids for suffix in SUFFIXES)}
    names = tuple(dict.fromkeys(name[:-2] if name[:-2] in placed and name[-2:] in SUFFIXES else name for name in ids))
    require(len(names) <= MAX_PHONES, f"there are {len(names)} phones, and the limit is {MAX_PHONES}")
    table = np.empty((4, len(names)), np.int64)
    for suffix, position in SUFFIXES.items():
        table[position] = [ids[name + suffix * (name in placed)] for name in names]
    silence = silence or next((name for name in names if name.strip("<>!").lower() == "sil"), names[0])
    require(silence in names, f"the silence phone {silence!r} is not among {listing(names)}; {_MISFIT}")
    index = names.index(silence)
    return _Phones(names, table, index, ids.get(silence, int(table[SINGLE, index])))


def _units(mdl: Mdl, tree: Tree, phones: _Phones, hmms: list[tuple[State, ...]]) -> tuple[Array, Array, Array]:
    """Topology's context, units and unit_phone."""
    count = len(phones.names)
    marked = bool((phones.ids != phones.ids[0]).any())
    side = count * (1 + marked) if tree.asked & {LEFT, RIGHT} else 1
    if side > MAX_PHONES + 1:
        warn(f"with over {MAX_PHONES // 2} phones, a neighbour's place in its word is taken to be the commonest")
        side = count
    positions = range(4) if marked else [SINGLE]
    sides = [(phones.neighbours(p, BEGIN, END)[:side], phones.neighbours(p, END, BEGIN)[:side]) for p in positions]
    centres = [phones.centres(position) for position in positions]
    context = np.empty((len(positions), count, side, side), np.int32)
    units: list[Array] = []
    for phone, hmm in enumerate(hmms):
        classes = [state.pdf_class for state in hmm]
        tables = [
            tree.table([classes, left, [ids[phone]], right]) for ids, (left, right) in zip(centres, sides, strict=True)
        ]
        pdfs = np.stack(tables, axis=1).reshape(len(hmm), -1)
        require(
            within(pdfs, 0, len(mdl.gmms) - 1),
            f"the tree gives {phones.names[phone]} the pdfs {pdfs.min()} to {pdfs.max()},"
            f" and the model has {len(mdl.gmms)}; {_MISFIT}",
        )
        first, inverse = _distinct_columns(pdfs, len(mdl.gmms))
        context[:, phone] = sum(map(len, units)) + inverse.reshape(-1, side, side)
        units.append(np.pad(pdfs[:, first].T, ((0, 0), (0, max(map(len, hmms)) - len(hmm))), constant_values=-1))
    return _reduced(context), np.vstack(units), np.arange(count).repeat([len(rows) for rows in units])


def _distinct_columns(values: Array, bound: int) -> tuple[Array, Array]:
    """Where each distinct column first stands, and which of them each column is."""
    key = np.zeros(values.shape[1], np.int64)
    for row in values:
        if key.max() > (1 << 62) // bound:
            key = np.unique(key, return_inverse=True)[1]
        key = key * bound + row
    return np.unique(key, return_index=True, return_inverse=True)[1:]


def _reduced(context: Array) -> Array:
    """The table without the distinctions that make no difference."""
    count = context.shape[1]
    plain = context[:, :, :count, :count]
    if context.shape[2] > count and (np.tile(plain, (2, 2)) == context).all():
        context = plain
    return context[:1] if (context == context[:1]).all() else context


def _transitions(mdl: Mdl, phones: _Phones, hmms: list[tuple[State, ...]]) -> Array:
    """Kaldi has probabilities for each pdf of a state, and we have one set. Untrained ones do not count.

    The chance of leaving is their geometric mean: the files do not say which are rare, and rare ones are extreme.
    """
    states = max(map(len, hmms))
    phone_of = np.zeros(len(mdl.hmm_of), np.int64)
    phone_of[phones.ids] = np.arange(len(hmms))
    phone_of[phones.pause] = phones.silence
    exits = np.zeros((len(hmms), states, max(2 * states, 3)))
    logs = np.zeros((len(hmms), states, 1))
    probabilities = iter(np.exp(mdl.log_probs[1:].astype(np.float64)).tolist())
    for id, state, _ in mdl.triples.tolist():
        arcs = mdl.hmms[mdl.hmm_of[id]][state].arcs
        found = [next(probabilities) for _ in arcs]
        trained = any(abs(now - start) > 1e-5 for now, (_, start) in zip(found, arcs, strict=True))
        weight = 1 if trained else 1e-6
        moves = [(target - state, p) for (target, _), p in zip(arcs, found, strict=True) if target != state]
        leaving = sum(p for _, p in moves)
        if leaving and state < len(hmms[phone_of[id]]) == len(mdl.hmms[mdl.hmm_of[id]]) - 1:
            logs[phone_of[id], state] += weight * math.log(min(leaving, 1))
            for move, probability in moves:
                exits[phone_of[id], state, move] += weight * probability / leaving
    weights = exits.sum(axis=2, keepdims=True)
    present = np.arange(states) < np.array([len(hmm) for hmm in hmms])[:, None]
    require(weights[present].all(), f"a state leads nowhere; {_MISFIT}")
    weights[~present] = 1
    leave = np.exp(logs / weights)
    table = exits / weights * leave
    table[..., :1] = 1 - leave
    return table if table[..., 3:].any() else table[..., :3]
