"""The decoder's tables: pronunciations as a prefix tree of HMMs, and a language model's arcs in its order."""

import hashlib
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from fastadapt.model import store
from fastadapt.model.store import stored
from fastadapt.model.topology import BEGIN, END, INTERNAL, SINGLE, Topology
from fastadapt.support.arrays import Array, require
from fastadapt.support.errors import InputError
from fastadapt.support.saving import cache_dir
from fastadapt.text.language import BLOCK_NGRAMS, LanguageModel
from fastadapt.text.lexicon import Lexicon

FINE_STEP_NATS = 2.0**-16  # The successors' weights are rounded to this step.
COARSE_STEP_NATS = 2.0**-7  # A large model's weights are rounded to this step instead, and take about 12 bits.
MAX_FINE_SUCCESSORS = 500_000  # A model with more successors counts as large.
# A word pays this if an earlier one sounds the same, so that the order of the search never settles a tie.
_HOMOPHONE_COST_NATS = 2.0**-10
_FIRST_LEAF_KEY = 1 << 30  # Keys from here up are last phones, which no two pronunciations share.
MIN_CACHED_WORDS = 20_000  # A smaller tree is built as fast as it is found in the cache.
MAX_CACHED_TREES = 4  # Every edit of a lexicon gives another tree, so the oldest are deleted.
_REVISION = 3  # Raise this when the same inputs come to give another tree.


@stored("Successors")
@dataclass(frozen=True)
class Successors:
    """The words that each language model state predicts, packed into records of `width` bytes.

    From its lowest bit, a record holds an index into `log_probs`, a leaf, and the next state.
    """

    first: Array  # (states + 1,) int32: each state's range of records
    records: Array  # uint8, with 8 spare bytes so that any record can be read as 64 bits
    log_probs: Array  # float32, ascending: of the word and its pronunciation together
    width: int
    weight_bits: int
    leaf_bits: int


def _pack_successors(language: LanguageModel, first_spoken: Array, leaf: Array, log_probs: Array) -> Successors:
    """Pack the language model's arcs, once for each pronunciation and in the order of the tree's leaves.

    `first_spoken` (V + 1,) is each word's range of pronunciations, which have a `leaf` and `log_probs`.
    """
    counts = np.diff(first_spoken).astype(np.int32)[language.word]
    require((total := int(counts.sum())) < 1 << 31, "the language model is too large; prune it")
    first = np.append(np.int32(0), counts.cumsum(dtype=np.int32))[language.first]
    step = np.float32(COARSE_STEP_NATS if total > MAX_FINE_SUCCESSORS else FINE_STEP_NATS)

    def block(low: int, high: int) -> tuple[Array, Array, Array]:
        """The arc, the pronunciation and the weight of each record of these states."""
        arcs = np.arange(language.first[low], language.first[high])
        arc = arcs.repeat(counts[arcs])
        spoken = _ranges(first_spoken[language.word[arcs]], counts[arcs])
        return arc, spoken, np.round((language.log_prob[arc] + log_probs[spoken]) / step) * step

    blocks = list(pairwise([*np.unique(first.searchsorted(np.arange(0, total, BLOCK_NGRAMS))), len(first) - 1]))
    table = np.unique(np.concatenate([np.zeros(1, np.float32), *(np.unique(block(*ends)[2]) for ends in blocks)]))
    weight_bits, leaf_bits, state_bits = ((size - 1).bit_length() for size in (len(table), len(leaf), len(first) - 1))
    width = (weight_bits + leaf_bits + state_bits + 7) // 8 or 1
    require(width <= 8, "the language model is too large; prune it")
    records = np.zeros(total * width + 8, np.uint8)
    for low, high in blocks:
        arc, spoken, weights = block(low, high)
        values, index = np.unique(weights, return_inverse=True)
        packed = (language.target[arc].astype("<i8") << leaf_bits | leaf[spoken]) << weight_bits
        packed |= table.searchsorted(values)[index]
        order = (np.repeat(np.arange(low, high) << 32, np.diff(first[low : high + 1])) | leaf[spoken]).argsort()
        records[:-8].reshape(-1, width)[first[low] : first[high]] = packed[order, None].view(np.uint8)[:, :width]
    return Successors(first, records, table, width, weight_bits, leaf_bits)


def _ranges(starts: Array, lengths: Array) -> Array:
    """The ranges of indices that have these starts and lengths, laid end to end."""
    return np.repeat(starts - (lengths.cumsum() - lengths), lengths) + np.arange(lengths.sum())


@stored("LexicalTree")
@dataclass(frozen=True)
class LexicalTree:
    """The arrays of ext/beam/beam.h, and `entries`, the lexicon id of each language model word or -1."""

    units: Array
    unit_phone: Array
    nodes: Array
    leaves: Array
    first_units: Array
    first_variant: Array
    variants: Array
    first_right: Array
    rights: Array
    first_phones: Array
    successors: Successors
    filler_units: Array
    phones: int
    silence: int
    silence_left: int
    every_right: int
    entries: Array

    def senones(self) -> Array:
        """The senones that a search of this tree can reach, in order."""
        used = np.zeros(len(self.units) + 1, bool)  # The last is for the -1 of a last phone.
        inner = self.nodes[self.nodes[1, 0] : -1, 3]
        for units in inner, self.first_units[..., 0], self.variants[:, 0], self.filler_units:
            used[units] = True
        senones = self.units[used[:-1]]
        return np.flatnonzero(np.bincount(senones[senones >= 0]))


def _distinct(rows: Array) -> tuple[Array, Array]:
    """Like np.unique along axis 0, in any order and several times faster."""
    rows = np.ascontiguousarray(rows)
    _, first, inverse = np.unique(rows.view(f"V{rows[0].nbytes}")[:, 0], return_index=True, return_inverse=True)
    return rows[first], inverse


def _fans(rows: Array) -> tuple[Array, Array, Array, int]:
    """Group each row of units (fans, P) over right contexts into variants: a unit and its set of contexts.

    Returns each fan's first variant, the variants, the sets (n, P), and the set of all. Set p is phone p alone.
    """
    fan, phone = np.nonzero((rows[:, :, None] == rows[:, None, :]).argmax(axis=2) == np.arange(rows.shape[1]))
    units = rows[fan, phone]
    packed, set_of = _distinct(np.packbits(np.vstack([rows[fan] == units[:, None], rows[:1] >= 0]), axis=1))
    count = rows.shape[1]
    sets = np.unpackbits(packed, axis=1, count=count)
    alone = sets.sum(axis=1) == 1
    set_of = np.where(alone, sets.argmax(axis=1), count + np.cumsum(~alone) - 1)[set_of]
    sets = np.vstack([np.eye(count, dtype=np.uint8), sets[~alone]])
    return (np.searchsorted(fan, np.arange(len(rows) + 1)), np.column_stack([units, set_of[:-1]]), sets, set_of[-1])


def _nodes(labels: Array, begin: Array, lengths: Array, first_phone: Array) -> tuple[Array, Array]:
    """The tree over runs of labels, breadth first with a sentinel row at the end, and each run's leaf.

    A row has the first child, the range of leaves, the label and the word's first phone.
    """
    count = len(begin)
    levels = [np.array([[0, 0, count, 0, 0]], np.int32)]
    total = 1
    leaf = np.empty(count, np.int32)
    rows = np.arange(count)
    parent = np.zeros(count, np.int64)
    for depth in range(lengths.max()):
        label = labels[begin[rows] + depth]
        ends = lengths[rows] == depth + 1
        keys = parent << 32 | np.where(ends, _FIRST_LEAF_KEY + rows, label)
        order = keys.argsort() if depth else np.lexsort((keys, first_phone))
        rows = rows[order]
        keys = keys[order]
        ends = ends[order]
        new = np.diff(keys, prepend=-1) != 0
        starts = np.flatnonzero(new)
        node = new.cumsum() - 1
        above = levels[-1]
        children = np.bincount(parents := keys[starts] >> 32, minlength=len(above))
        eldest = children.cumsum() - children
        above[:, 0] = total + eldest
        low = above[parents, 1] + starts - starts[eldest[parents]]
        high = low + np.diff(starts, append=len(rows))
        columns = [low, low, high, label[order[starts]], first_phone[rows[starts]]]
        levels.append(np.stack(columns, axis=1, dtype=np.int32))
        total += len(starts)
        leaf[rows[ends]] = low[node[ends]]
        rows = rows[~ends]
        parent = node[~ends]
    levels[-1][:, 0] = total
    return np.vstack([*levels, np.array([total, 0, 0, 0, 0], np.int32)]), leaf


def _with_senones(topology: Topology, units: Array) -> Array:
    """Pair each unit with its first senone, on a new last axis. A unit of -1 gets the senone -1."""
    return np.ascontiguousarray(np.stack([units, np.where(units >= 0, topology.units[units, 0], -1)], -1), np.int32)


def _repeats(said: Array, lengths: Array) -> Array:
    """Which of the pronunciations, laid end to end in `said`, are the same as an earlier one."""
    rows = np.full((len(lengths), lengths.max()), -1, said.dtype)
    rows[np.arange(rows.shape[1]) < lengths[:, None]] = said
    repeats = np.ones(len(rows), bool)
    repeats[np.unique(rows.view(f"V{rows[0].nbytes}")[:, 0], return_index=True)[1]] = False
    return repeats


def _build_tree(topology: Topology, lexicon: Lexicon, language: LanguageModel) -> LexicalTree:
    """The tree of every pronunciation of the words that are in both the lexicon and the language model."""
    entries = lexicon.find(language.words)
    counts = np.where(entries >= 0, np.diff(lexicon.first)[entries], 0)
    if not counts.any():
        raise InputError("no word of the language model is in the lexicon; give a lexicon that has its words")
    first_leaf = np.concatenate([[0], counts.cumsum()])
    word = np.repeat(np.arange(len(counts)), counts)
    spoken = _ranges(lexicon.first[entries], counts)
    begin = lexicon.offsets[spoken]
    lengths = np.diff(lexicon.offsets)[spoken]
    phones = lexicon.symbols
    stop = begin + lengths - 1
    first, second, before, last = (
        phones[at].astype(np.int32) for at in (begin, np.minimum(begin + 1, stop), np.maximum(stop - 1, begin), stop)
    )
    # A label for each symbol of these pronunciations, laid end to end.
    start = lengths.cumsum() - lengths
    single = lengths == 1
    said = phones[_ranges(begin, lengths)]
    # The phones as their neighbours see them: see Topology.outer.
    outer = np.int32(topology.outer)
    near = np.pad(said, 1)
    near[start + 1] = first + outer
    near[start + lengths] = last + outer
    second += outer * (lengths <= 2)
    before += outer * (lengths <= 2)

    context = topology.full_context
    n_phones = len(topology.phones) + topology.outer
    lefts = topology.context.shape[2]
    labels = context[INTERNAL][said, near[:-2], near[2:]]
    pairs, pair_of = np.unique(first * n_phones + second, return_inverse=True)
    table = np.column_stack([context[BEGIN, pairs // n_phones, :lefts, pairs % n_phones], pairs // n_phones])
    first_units, row_of = _distinct(table)
    labels[start] = row_of[pair_of]
    labels[start + lengths - 1] = -1  # A last phone depends on the next word.

    pairs, pair_of = np.unique(last * n_phones + before, return_inverse=True)
    fans, fan_of = _distinct(context[END, pairs // n_phones, pairs % n_phones])
    alone, alone_of = np.unique(last[single], return_inverse=True)
    fan = fan_of[pair_of]
    fan[single] = len(fans) + alone_of * lefts
    first_variant, variants, sets, every = _fans(
        np.vstack([fans, context[SINGLE, alone, :lefts].reshape(-1, n_phones)])
    )

    first += outer * single
    nodes, leaf = _nodes(labels, start, lengths, first)
    leaves = np.empty((len(word), 3), np.int32)
    leaves[leaf] = np.column_stack([word, (last + outer * single) % lefts, fan])
    roots = np.arange(nodes[0, 0], nodes[1, 0], dtype=np.int32)
    first_phones = roots.repeat(nodes[roots, 2] - nodes[roots, 1])
    rows = nodes[roots, 3]
    first_units = np.where(rows >= 0, first_units[rows, :-1].T, -1)
    nodes[roots, 3] = nodes[roots, 4]
    nodes[roots[-1] + 1 :, 3:] = _with_senones(topology, nodes[roots[-1] + 1 :, 3])
    log_probs = lexicon.log_probs[spoken] - np.float32(_HOMOPHONE_COST_NATS) * _repeats(said, lengths)
    right_set, rights = np.nonzero(sets)
    return LexicalTree(
        units=topology.units,
        unit_phone=topology.unit_phone,
        nodes=nodes,
        leaves=leaves,
        first_units=_with_senones(topology, first_units),
        first_variant=first_variant.astype(np.int32),
        variants=np.column_stack([_with_senones(topology, variants[:, 0]), variants[:, 1]]).astype(np.int32),
        first_right=np.searchsorted(right_set, np.arange(len(sets) + 1)).astype(np.int32),
        rights=rights.astype(np.int32),
        first_phones=first_phones,
        successors=_pack_successors(language, first_leaf, leaf, log_probs),
        filler_units=topology.plain_units[list(topology.fillers)],
        phones=int(n_phones),
        silence=topology.silence,
        silence_left=topology.silence % lefts,
        every_right=int(every),
        entries=entries,
    )


def tree_for(topology: Topology, lexicon: Lexicon, language: LanguageModel) -> LexicalTree:
    """The tree of a lexicon and a language model. A large one is built once, and then mapped from the cache."""
    if len(language.words) < MIN_CACHED_WORDS:
        return _build_tree(topology, lexicon, language)
    arrays = [language.words, language.first, language.word, language.log_prob, language.target]
    arrays += [topology.context, topology.units, topology.unit_phone]
    arrays += [lexicon.keys, lexicon.first, lexicon.offsets, lexicon.symbols, lexicon.log_probs]
    facts = (_REVISION, topology.phones, topology.silence, topology.fillers)
    identity = repr((facts, [_digest(array) for array in arrays]))
    path = cache_dir() / "trees" / hashlib.blake2b(identity.encode(), digest_size=8).hexdigest()

    def build() -> LexicalTree:
        _make_room(path.parent)
        return _build_tree(topology, lexicon, language)

    return store.cached(path, LexicalTree, build, copy=False)


def _digest(array: Array) -> tuple[object, ...]:
    digest = array.shape, array.dtype.str, store.checksum(array)
    store.release(array)
    return digest


def _make_room(folder: Path) -> None:
    """Delete the oldest cached trees, to leave room for one more."""
    with suppress(OSError):
        newest_first = sorted(folder.glob("[0-9a-f]" * 16), key=lambda path: -path.stat().st_mtime_ns)
        for old in newest_first[MAX_CACHED_TREES - 1 :]:
            old.unlink()
