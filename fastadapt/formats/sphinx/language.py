"""PocketSphinx's binary language models: .lm.bin, and the older .DMP.

The file is a trie that is entered by an n-gram's last word and runs back through its history. Levels above
the first are bit-packed records, whose weights are 16-bit indices into tables of floats.
"""

import math

import numpy as np

from fastadapt.formats.binary import DAMAGED, Cursor
from fastadapt.support import limits
from fastadapt.support.arrays import Array, require, within
from fastadapt.support.errors import naming
from fastadapt.support.files import PathLike, decoded, read_bytes
from fastadapt.text.language import LanguageModel

_DMP = b"Darpa Trigram LM"
_DMP_UNIGRAM = np.dtype([("id", "i4"), ("prob", "f4"), ("backoff", "f4"), ("first", "u4")])
_BIGRAM = np.dtype([("word", "u2"), ("prob", "u2"), ("backoff", "u2"), ("first", "u2")])
_TRIGRAM = np.dtype([("word", "u2"), ("prob", "u2")])
_SEGMENT_BITS = 9  # a bigram's first trigram counts from that of its segment of 512 bigrams
_WIDE = -3  # the version with 32-bit ids


def _dmp_ngrams(cursor: Cursor) -> list[tuple[Array, Array, Array]]:
    """For each order: word ids, log10 probabilities and log10 back-offs. The cursor is left at the spellings."""
    words, pairs, triples = _counts(cursor)
    unigrams = cursor.array(_DMP_UNIGRAM, words + 1)  # this table and the next end in a row that only closes a range
    ids = np.arange(words)[:, None]
    grams = [(ids, _finite(unigrams["prob"][:-1]), _finite(unigrams["backoff"][:-1]))]
    if not pairs:
        return grams
    bigrams = cursor.array(_BIGRAM, pairs + 1)
    trigrams = cursor.array(_TRIGRAM, triples)
    ids = _extended(ids, unigrams["first"], bigrams["word"][:-1])
    probs = _weights(cursor, bigrams["prob"][:-1])
    grams.append((ids, probs, _weights(cursor, bigrams["backoff"][:-1]) if triples else np.zeros(pairs)))
    if triples:
        probs = _weights(cursor, trigrams["prob"])
        segments = cursor.array("u4", cursor.count()).astype(np.int64)
        require(len(segments) > pairs >> _SEGMENT_BITS, f"its n-grams do not link up, so {DAMAGED}")
        first = segments[np.arange(pairs + 1) >> _SEGMENT_BITS] + bigrams["first"]
        grams.append((_extended(ids, first, trigrams["word"]), probs, np.zeros(triples)))
    return grams


def _counts(cursor: Cursor) -> list[int]:
    cursor.take(cursor.count())  # the header
    cursor.take(cursor.count())  # the name of the file that it was made from
    words = int(cursor.array("i4", 1)[0])
    require(words != _WIDE, "it is a DMP32 file; convert it to ARPA with sphinx3_lm_convert")
    if words <= 0:  # that was a version, which a time and lines of prose follow
        cursor.take(4)
        while size := cursor.count():
            cursor.take(size)
        words = cursor.count()
    counts = [words, *cursor.counts(2)]
    require(sum(counts) <= limits.MAX_NGRAMS, f"it has more than the limit of {limits.MAX_NGRAMS} n-grams")
    return counts


def _extended(histories: Array, first: Array, words: Array) -> Array:
    """Each history, followed by each of its range of `words`."""
    sizes: Array = np.diff(first.astype(np.int64))
    linked = first[0] == 0 and first[-1] == len(words) and within(sizes, 0, len(words))
    require(linked, f"its n-grams do not link up, so {DAMAGED}")
    return np.column_stack([histories.repeat(sizes, axis=0), words])


def _weights(cursor: Cursor, indices: Array) -> Array:
    table = cursor.array("f4", cursor.count())
    require(within(indices, 0, len(table) - 1), f"an n-gram has no weight, so {DAMAGED}")
    return _finite(table[indices])


def _finite(weights: Array) -> Array:
    require(not np.isnan(weights).any(), f"a weight is not a number, so {DAMAGED}")
    return weights.astype(np.float64)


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
    return start.startswith(_TRIE) or start.startswith(_DMP, 4)


def read_sphinx_lm(path: PathLike) -> LanguageModel:
    """Read a binary trie of any order, or a DMP file."""
    data = read_bytes(path, what="language model")
    with naming(path):
        if data.startswith(_DMP, 4):
            cursor = Cursor(data, big_endian=data[0] == 0)
            grams = _dmp_ngrams(cursor)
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
