"""A language model's arcs as the search reads them: one for each pronunciation, in the order of the tree's leaves."""

from dataclasses import dataclass

import numpy as np

from fastadapt.model.store import stored
from fastadapt.support.arrays import Array, require
from fastadapt.text.language import LanguageModel

MANY = 500_000  # with more successors, weights are rounded to COARSE nats, which takes about 12 bits
COARSE = 2.0**-7
FINE = 2.0**-16


@stored("Successors")
@dataclass(frozen=True)
class Successors:
    """Records of `width` bytes, lowest bit first: an index into `log_probs`, a leaf, and the next state."""

    first: Array  # (states + 1,) int32: each state's range of records
    records: Array  # uint8, with 8 spare bytes so that any record can be read as 64 bits
    log_probs: Array  # float32, ascending: of the word and its pronunciation together
    width: int
    weight_bits: int
    leaf_bits: int


def pack_successors(language: LanguageModel, first_spoken: Array, leaf: Array, log_probs: Array) -> Successors:
    """`first_spoken` (V + 1,) is each word's range of pronunciations, which have a `leaf` and `log_probs`."""
    counts = np.diff(first_spoken)[language.word]
    ends = np.concatenate([[0], counts.cumsum()])
    require(ends[-1] < 1 << 31, "the language model is too large; prune it")
    first = ends[language.first].astype(np.int32)
    arc = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
    spoken = (np.repeat(first_spoken[language.word] - ends[:-1], counts) + np.arange(len(arc))).astype(np.int32)
    del counts, ends
    order = (np.repeat(np.arange(len(first) - 1) << 32, np.diff(first)) | leaf[spoken]).argsort()
    arc = arc[order]
    spoken = spoken[order]
    del order

    step = np.float32(COARSE if len(arc) > MANY else FINE)
    weights = np.round((language.log_prob[arc] + log_probs[spoken]) / step) * step
    table = np.unique(np.append(weights, np.float32(0)))
    weight_bits, leaf_bits, state_bits = ((size - 1).bit_length() for size in (len(table), len(leaf), len(first) - 1))
    width = (weight_bits + leaf_bits + state_bits + 7) // 8 or 1
    require(width <= 8, "the language model is too large; prune it")
    packed = language.target[arc].astype("<i8")
    packed <<= leaf_bits
    packed |= leaf[spoken]
    packed <<= weight_bits
    packed |= table.searchsorted(weights)
    records = np.zeros(len(arc) * width + 8, np.uint8)
    records[:-8].reshape(-1, width)[:] = packed.view(np.uint8).reshape(-1, 8)[:, :width]
    return Successors(first, records, table, width, weight_bits, leaf_bits)
