"""PocketSphinx's binary language models (.lm.bin).

The file is a trie that is entered by an n-gram's last word and runs back through its history. Levels above
the first are bit-packed records, whose weights are 16-bit indices into tables of floats.
"""

import math

import numpy as np

from fastadapt.formats.binary import DAMAGED, Cursor
from fastadapt.formats.sphinx import dmp
from fastadapt.support import limits
from fastadapt.support.arrays import Array, require, within
from fastadapt.support.errors import naming
from fastadapt.support.files import PathLike, decoded, read_bytes
from fastadapt.text.language import LanguageModel

_TRIE = b"Trie Language Model"
_UNIGRAM = np.dtype([("prob", "f4"), ("backoff", "f4"), ("next", "u4")])
_INDEX_BITS = 16
_LOG10_UNIT = math.log10(1.0001)


def is_sphinx_lm(path: PathLike) -> bool:
    """Whether a file starts like one of Sphinx's binary language models, old or new."""
    try:
        with open(path, "rb") as file:
            start = file.read(32) if file.seekable() else b""  # reading would drain a pipe
    except (OSError, ValueError):
        return False
    return start.startswith(_TRIE) or start.startswith(dmp.HEADER, 4)


def read_sphinx_lm(path: PathLike) -> LanguageModel:
    """Read a binary trie of any order, or a DMP file."""
    data = read_bytes(path, what="language model")
    with naming(path):
        if data.startswith(dmp.HEADER, 4):
            cursor = Cursor(data, big_endian=data[0] == 0)
            grams = dmp.read_ngrams(cursor)
        else:
            require(data.startswith(_TRIE), f"it is not a Sphinx binary language model, or {DAMAGED}")
            cursor = Cursor(data, len(_TRIE))
            order = cursor.take(1)[0]
            require(0 < order <= limits.MAX_ORDER, f"its order is {order}, and the limit is {limits.MAX_ORDER}")
            counts = cursor.counts(order)
            require(sum(counts) <= limits.MAX_NGRAMS, f"it has more than the limit of {limits.MAX_NGRAMS} n-grams")
            grams = _ngrams(cursor, counts)
        spellings = bytes(cursor.take(cursor.count()))
        cursor.finish()
    *words, rest = decoded(spellings.replace(b"\0", b"\n"), path, what="language model").split("\n")
    with naming(path):
        require(len(words) == len(grams[0][0]) and not rest, f"its words do not fit its counts, so {DAMAGED}")
        return LanguageModel.from_ngrams(words, grams)


def _ngrams(cursor: Cursor, counts: list[int]) -> list[tuple[Array, Array, Array]]:
    """For each order: word ids in spoken order, log10 probabilities and log10 back-offs."""
    order = len(counts)
    word_bits = counts[0].bit_length()
    cursor.take(4 if order > 1 else 0)  # once the kind of quantisation
    tables = iter([cursor.array("f4", 1 << _INDEX_BITS) for _ in range(2 * order - 3)])
    unigrams = cursor.array(_UNIGRAM, counts[0] + 1)
    ids = np.arange(counts[0], dtype=np.int32)[:, None]
    first = unigrams["next"].astype(np.int64)
    grams = [(ids, _log10(unigrams["prob"][:-1]), _log10(unigrams["backoff"][:-1]))]
    for level in range(1, order):
        last = level == order - 1
        widths = [word_bits, _INDEX_BITS]
        if not last:
            widths += [_INDEX_BITS, counts[level + 1].bit_length()]
        packed = cursor.take(((counts[level] + 1) * sum(widths) + 7) // 8 + 8)
        sizes = np.diff(first)
        total = int(first[-1])  # a level may hold fewer than the header says
        require(
            first[0] == 0 and total <= counts[level] and within(sizes, 0, total),
            f"its n-grams do not link up, so {DAMAGED}",
        )
        word, *fields = _unpack(packed, widths, total + 1)
        ids = np.column_stack([word[:-1], np.repeat(ids, sizes, axis=0)])
        if last:
            grams.append((ids, _log10(next(tables)[fields[0][:-1]]), np.zeros(total)))
        else:
            backoff, prob, first = fields
            grams.append((ids, _log10(next(tables)[prob[:-1]]), _log10(next(tables)[backoff[:-1]])))
    return grams


def _unpack(packed: memoryview, widths: list[int], count: int) -> list[Array]:
    """The int32 fields of `count` records of bits, lowest bit first."""
    words = np.ndarray(len(packed) - 7, "<i8", packed, strides=(1,))  # the 64 bits that start at each byte
    at = np.arange(count) * sum(widths)
    fields = []
    for width in widths:
        fields.append((words[at >> 3] >> (at & 7) & (1 << width) - 1).astype(np.int32))
        at += width
    return fields


def _log10(weights: Array) -> Array:
    require(within(weights, -np.inf, np.inf), f"a weight is not a number, so {DAMAGED}")
    return weights.astype(np.float64) * _LOG10_UNIT
