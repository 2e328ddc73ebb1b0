"""Sphinx's older binary language models (.DMP): up to trigrams, with 16-bit word ids and indices of weights."""

import numpy as np

from fastadapt.formats.binary import DAMAGED, Cursor
from fastadapt.support import limits
from fastadapt.support.arrays import Array, require, within

HEADER = b"Darpa Trigram LM"
_UNIGRAM = np.dtype([("id", "i4"), ("prob", "f4"), ("backoff", "f4"), ("first", "u4")])
_BIGRAM = np.dtype([("word", "u2"), ("prob", "u2"), ("backoff", "u2"), ("first", "u2")])
_TRIGRAM = np.dtype([("word", "u2"), ("prob", "u2")])
_SEGMENT_BITS = 9  # a bigram's first trigram counts from that of its segment of 512 bigrams
_WIDE = -3  # the version with 32-bit ids


def read_ngrams(cursor: Cursor) -> list[tuple[Array, Array, Array]]:
    """For each order: word ids, log10 probabilities and log10 back-offs. The cursor is left at the spellings."""
    words, pairs, triples = _counts(cursor)
    unigrams = cursor.array(_UNIGRAM, words + 1)  # this table and the next end in a row that only closes a range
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
