"""The decoder's tables: pronunciations as a prefix tree of HMMs, with contexts across word boundaries."""

from dataclasses import dataclass

import numpy as np

from fastadapt.arrays import Array
from fastadapt.errors import InputError
from fastadapt.model.language import LanguageModel
from fastadapt.model.lexicon import Lexicon
from fastadapt.model.topology import BEGIN, END, INTERNAL, SINGLE, Topology

_LEAF = 1 << 30  # keys from here up are last phones, which no two pronunciations share


@dataclass(frozen=True)
class LexicalTree:
    """The arrays that ext/beam.h describes, and `entries`, the lexicon id of each language model word or -1."""

    units: Array
    unit_phone: Array
    nodes: Array
    leaves: Array
    first_units: Array
    first_variant: Array
    variants: Array
    right_sets: Array
    first_leaf: Array
    word_leaves: Array
    filler_units: Array
    silence: int
    silence_left: int
    every_right: int
    entries: Array


def _distinct(rows: Array) -> tuple[Array, Array]:
    """Like np.unique along axis 0, in any order and several times faster."""
    rows = np.ascontiguousarray(rows)
    _, first, inverse = np.unique(rows.view(f"V{rows[0].nbytes}")[:, 0], return_index=True, return_inverse=True)
    return rows[first], inverse


def _fans(rows: Array) -> tuple[Array, Array, Array, int]:
    """Group each row of units (fans, P) over right contexts into variants: a unit and its set of contexts."""
    fan, phone = np.nonzero(np.triu(rows[:, :, None] == rows[:, None, :], 1).sum(axis=1) == 0)
    units = rows[fan, phone]
    sets, set_of = _distinct(np.vstack([rows[fan] == units[:, None], np.ones_like(rows[:1], bool)]))
    return np.searchsorted(fan, np.arange(len(rows) + 1)), np.column_stack([units, set_of[:-1]]), sets, set_of[-1]


def _nodes(keys: Array, lengths: Array, labels: Array, first_phone: Array) -> Array:
    """The tree over sorted rows of keys, breadth first, with a sentinel row at the end."""
    count = len(keys)
    levels = [np.array([[0, 0, count, 0, 0]])]
    differs, total = np.arange(count) == 0, 1
    for depth in range(keys.shape[1] + 1):
        starts = np.zeros(0, np.int64)
        if depth < keys.shape[1]:
            differs[1:] |= keys[1:, depth] != keys[:-1, depth]
            bounds = np.flatnonzero(differs)
            real = lengths[bounds] > depth
            starts, ends = bounds[real], np.append(bounds[1:], count)[real]
        levels[-1][:, 0] = total + np.searchsorted(starts, levels[-1][:, 1])
        if len(starts):
            levels.append(np.column_stack([starts, starts, ends, labels[starts, depth], first_phone[starts]]))
        total += len(starts)
    return np.vstack([*levels, [total, 0, 0, 0, 0]]).astype(np.int32)


def build_tree(topology: Topology, lexicon: Lexicon, language: LanguageModel) -> LexicalTree:
    """The tree of every pronunciation of the words that are in both the lexicon and the language model."""
    entries = lexicon.find(language.words)
    counts = np.where(entries >= 0, np.diff(lexicon.first)[entries], 0)
    if not counts.any():
        raise InputError("no word of the language model is in the lexicon; give a lexicon that has its words")
    first_leaf = np.concatenate([[0], counts.cumsum()])
    word = np.repeat(np.arange(len(counts)), counts)
    spoken = lexicon.first[entries[word]] + np.arange(len(word)) - first_leaf[word]
    begin, lengths = lexicon.offsets[spoken], np.diff(lexicon.offsets)[spoken]
    place = np.minimum(np.arange(lengths.max() + 1, dtype=np.int32), lengths[:, None] - 1)
    phones = lexicon.symbols[begin[:, None] + place].astype(np.int32)  # padded with each word's last phone
    rows, last, single = np.arange(len(word)), phones[:, -1], lengths == 1

    context, n_phones, lefts = topology.full_context, len(topology.phones), topology.context.shape[2]
    labels = np.zeros_like(phones[:, :-1])
    labels[:, 1:] = context[INTERNAL, phones[:, 1:-1], phones[:, :-2], phones[:, 2:]]
    pairs, pair_of = np.unique(phones[:, 0] * n_phones + phones[:, 1], return_inverse=True)
    table = np.column_stack([context[BEGIN, pairs // n_phones, :lefts, pairs % n_phones], pairs // n_phones])
    first_units, row_of = _distinct(table)
    labels[:, 0] = row_of[pair_of]

    pairs, pair_of = np.unique(last * n_phones + phones[rows, np.maximum(lengths - 2, 0)], return_inverse=True)
    fans, fan_of = _distinct(context[END, pairs // n_phones, pairs % n_phones])
    alone, alone_of = np.unique(last[single], return_inverse=True)
    fan = fan_of[pair_of]
    fan[single] = len(fans) + alone_of * lefts
    labels[rows, lengths - 1] = fan
    first_variant, variants, sets, every = _fans(np.vstack([fans, context[SINGLE, alone, :lefts].reshape(-1, n_phones)]))

    keys = np.where(np.arange(labels.shape[1]) < lengths[:, None], labels, 0)
    keys[rows, lengths - 1] = _LEAF + rows
    order = np.lexsort(keys.T[::-1])
    log_probs = np.asarray(lexicon.log_probs[spoken], np.float32).view(np.int32)
    return LexicalTree(
        units=topology.units,
        unit_phone=topology.unit_phone,
        nodes=_nodes(keys[order], lengths[order], labels[order], phones[order, 0]),
        leaves=np.column_stack([word, last % lefts, log_probs])[order].astype(np.int32),
        first_units=np.ascontiguousarray(first_units[:, :-1]),
        first_variant=first_variant.astype(np.int32),
        variants=variants.astype(np.int32),
        right_sets=sets.astype(np.uint8),
        first_leaf=first_leaf.astype(np.int32),
        word_leaves=np.argsort(order).astype(np.int32),
        filler_units=topology.plain_units[list(topology.fillers)],
        silence=topology.silence,
        silence_left=topology.silence % lefts,
        every_right=int(every),
        entries=entries,
    )
