"""The files that Kaldi's model folders and MFA's archives have in common, as a Model with its Topology."""

import math
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np

from fastadapt.formats.kaldi.objects import LEFT, RIGHT, HmmState, Mdl, ObjectReader, Tree, parse_mdl, parse_tree
from fastadapt.formats.parsing import MISFIT
from fastadapt.frontend.settings import FrontEnd
from fastadapt.model.mixtures import LARGEST
from fastadapt.model.model import ADULTS, Model
from fastadapt.model.topology import BEGIN, END, INTERNAL, MAX_PHONES, MAX_STATES, SINGLE, Topology
from fastadapt.support.arrays import Array, require, within
from fastadapt.support.errors import InputError, listing, naming, warn
from fastadapt.support.files import PathLike, decoded, read_bytes
from fastadapt.text.lexicon import Lexicon

T = TypeVar("T")

_POSITION_SUFFIXES = {"_I": INTERNAL, "_B": BEGIN, "_E": END, "_S": SINGLE}

_LANGUAGE_SCALE = 1.25  # At the usual language weight, Kaldi's models insert words, so it is scaled up.
_VARIANCE_SMOOTHING = 0.5  # Kaldi's training does not smooth variances, so adapting does.


class Parts:
    """A model's files by name. This class finds them in a folder."""

    def __init__(self, path: PathLike) -> None:
        self.path = Path(os.path.abspath(path))

    def names(self) -> list[str]:
        return sorted(file.name for file in self.path.glob("*") if file.is_file())

    def __contains__(self, name: str) -> bool:
        return os.path.lexists(self.path / name)  # A broken link must not pass for a part that is left out.

    def read(self, name: str) -> bytes:
        return read_bytes(self.path / name, what="model")

    def parsed(self, name: str, parse: Callable[[bytes], T]) -> T:
        require(name in self, f"{self.path}: the model lacks {name}; copy it again, whole")
        data = self.read(name)
        with naming(self.path / name):
            return parse(data)

    def text(self, name: str) -> str:
        """A file's text, which is empty if there is no such file."""
        return decoded(self.read(name), self.path / name, what="model") if name in self else ""


def parse_symbols(text: str) -> dict[int, str]:
    """The names in a phones.txt, by id."""
    symbols = {}
    for number, line in enumerate(text.split("\n"), 1):
        if fields := line.split():
            usable = len(fields) == 2 and fields[1].isdecimal() and len(fields[1]) < 10
            require(usable and int(fields[1]) not in symbols, f"line {number} is not a phone and its own id")
            symbols[int(fields[1])] = fields[0]
    return symbols


def assemble(parts: Parts, mdl: Mdl, front: FrontEnd, symbols: Mapping[int, str], silence: str | None) -> Model:
    """The model whose final.mdl is `mdl`, with an empty lexicon.

    A SAT model decodes with its alignment model, and keeps final.mdl as the Gaussians that adaptation moves.
    """
    with naming(parts.path / "final.mdl"):
        require(
            mdl.dims == front.dims,
            f"its Gaussians have {mdl.dims} dimensions, and the features have {front.dims};"
            " check the MFCC and pitch options, and that the LDA matrix is there if the model has one",
        )
        mixtures = mdl.mixtures()
    canonical = None
    if "final.alimdl" in parts:
        first = parts.parsed("final.alimdl", parse_mdl)
        with naming(parts.path / "final.alimdl"):
            shapes = [(len(each.gmms), each.dims) for each in (first, mdl)]
            require(shapes[0] == shapes[1], "its pdfs and dimensions are {}, and final.mdl's are {}".format(*shapes))
            canonical = mixtures if first.sizes == mdl.sizes else None
            mixtures = first.mixtures()
        if canonical is None:
            warn(f"{parts.path}: the Gaussians of final.alimdl and final.mdl do not pair up, so only the first is used")
    tree = parts.parsed("tree", parse_tree)
    with naming(parts.path):
        topology = _topology(mdl, tree, symbols, silence)
        require(
            set(mdl.triples[:, 2].tolist()) >= set(topology.units[topology.units >= 0].tolist())
            and topology.senones == len(mdl.gmms),
            f"the tree has {topology.senones} pdfs and final.mdl has {len(mdl.gmms)}; use the files of one model",
        )
        return Model(
            front,
            topology,
            mixtures,
            Lexicon.from_entries([]).for_phones(topology.phones, name=""),
            occupancy=_occupancy(parts, len(mdl.gmms)),
            canonical=canonical,
            source=str(parts.path),
            voice=ADULTS,
            fixed_filter_bank=True,
            source_frame_rate=front.frame_rate,
            language_scale=_LANGUAGE_SCALE,
            variance_smoothing=_VARIANCE_SMOOTHING,
            info={"name": parts.path.name},
        )


def _occupancy(parts: Parts, pdfs: int) -> Array | None:
    """The training frames of each pdf. Kaldi does not decode with them, so a bad file only goes unused."""
    with suppress(InputError):
        frames = parts.parsed("final.occs", lambda data: ObjectReader(data).vector())
        if frames.shape == (pdfs,) and within(frames, 0, LARGEST):
            return frames
    return None


@dataclass(frozen=True)
class _Phones:
    """Our phones, each of which may be four of Kaldi's.

    Attributes:
        ids: (4, P) Kaldi's id of each phone at each position in a word.
        silence: the index of silence in `names`.
        pause: Kaldi's id of the silence between words.
    """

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


def _topology(mdl: Mdl, tree: Tree, symbols: Mapping[int, str], silence: str | None) -> Topology:
    """The HMMs in all contexts. `symbols` names the phone ids. `silence` defaults to sil, or else the first phone."""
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
        f"the model has {len(used)} phones and its phone table has {len(real)}; {MISFIT}",
    )
    placed = {name[:-2] for name in ids if all(name[:-2] + suffix in ids for suffix in _POSITION_SUFFIXES)}
    bare = (name[:-2] if name[:-2] in placed and name[-2:] in _POSITION_SUFFIXES else name for name in ids)
    names = tuple(dict.fromkeys(bare))
    require(len(names) <= MAX_PHONES, f"there are {len(names)} phones, and the limit is {MAX_PHONES}")
    table = np.empty((4, len(names)), np.int64)
    for suffix, position in _POSITION_SUFFIXES.items():
        table[position] = [ids[name + suffix * (name in placed)] for name in names]
    silence = silence or next((name for name in names if name.strip("<>!").lower() == "sil"), names[0])
    require(silence in names, f"the silence phone {silence!r} is not among {listing(names)}; {MISFIT}")
    index = names.index(silence)
    return _Phones(names, table, index, ids.get(silence, int(table[SINGLE, index])))


def _units(mdl: Mdl, tree: Tree, phones: _Phones, hmms: list[tuple[HmmState, ...]]) -> tuple[Array, Array, Array]:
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
            f" and the model has {len(mdl.gmms)}; {MISFIT}",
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


def _transitions(mdl: Mdl, phones: _Phones, hmms: list[tuple[HmmState, ...]]) -> Array:
    """Topology's transitions: one set for each state, from Kaldi's for each of its pdfs. Untrained ones do not count.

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
    require(weights[present].all(), f"a state leads nowhere; {MISFIT}")
    weights[~present] = 1
    leave = np.exp(logs / weights)
    table = exits / weights * leave
    table[..., :1] = 1 - leave
    return table if table[..., 3:].any() else table[..., :3]
