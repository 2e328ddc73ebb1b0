"""PocketSphinx's binary language models: .lm.bin, and the older .DMP.

A .lm.bin file is a trie that is entered by an n-gram's last word and runs back through its history. Levels above
the first are bit-packed records, whose weights are 16-bit indices into tables of floats.
A .DMP file has plain tables of up to trigrams, in spoken order, in which each n-gram points to its first extension.
"""

import math

import numpy as np

from fastadapt.formats.parsing import DAMAGED, Cursor
from fastadapt.support import limits
from fastadapt.support.arrays import Array, require, within
from fastadapt.support.errors import naming
from fastadapt.support.files import PathLike, decoded, first_bytes, read_bytes
from fastadapt.text.language import LanguageModel

_TRIE_MAGIC = b"Trie Language Model"
_TRIE_UNIGRAM = np.dtype([("prob", "f4"), ("backoff", "f4"), ("next", "u4")])
_TRIE_INDEX_BITS = 16
_TRIE_UNIT_LOG10 = math.log10(1.0001)  # The trie's weights are logarithms to the base 1.0001.

_DMP_MAGIC = b"Darpa Trigram LM"
_DMP_UNIGRAM = np.dtype([("id", "i4"), ("prob", "f4"), ("backoff", "f4"), ("first", "u4")])
_DMP_BIGRAM = np.dtype([("word", "u2"), ("prob", "u2"), ("backoff", "u2"), ("first", "u2")])
_DMP_TRIGRAM = np.dtype([("word", "u2"), ("prob", "u2")])
_DMP_SEGMENT_BITS = 9  # A bigram's first trigram is counted from that of its segment of 512 bigrams.
_DMP32_VERSION = -3  # This version has 32-bit word ids, and is not read.

_UNLINKED = f"its n-grams do not link up, so {DAMAGED}"


def is_sphinx_lm(path: PathLike) -> bool:
    """Whether a file starts like one of Sphinx's binary language models, old or new."""
    start = first_bytes(path, 32)
    return start.startswith(_TRIE_MAGIC) or start.startswith(_DMP_MAGIC, 4)


def read_sphinx_lm(path: PathLike) -> LanguageModel:
    """Read a binary trie of any order, or a DMP file."""
    spellings, grams, unit = _contents(path)
    *words, rest = decoded(spellings.replace(b"\0", b"\n"), path, what="language model").split("\n")
    with naming(path):
        require(len(words) == len(grams[0][0]) and not rest, f"its words do not fit its counts, so {DAMAGED}")
        # Each table leaves the list, so that its memory is free once it has been taken.
        return LanguageModel.from_ngrams(words, (grams.pop(0) for _ in range(len(grams))), unit)


def _contents(path: PathLike) -> tuple[bytes, list[tuple[Array, Array, Array]], float]:
    """The spellings, the n-grams and the unit of their weights. None of them holds on to the file's bytes."""
    data = read_bytes(path, what="language model")
    with naming(path):
        if data.startswith(_DMP_MAGIC, 4):
            cursor = Cursor(data, big_endian=data[0] == 0)
            grams = _dmp_ngrams(cursor)
        else:
            require(data.startswith(_TRIE_MAGIC), f"it is not a Sphinx binary language model, or {DAMAGED}")
            cursor = Cursor(data, len(_TRIE_MAGIC))
            grams = _trie_ngrams(cursor)
        spellings = bytes(cursor.take(cursor.count()))
        cursor.finish()
    return spellings, grams, _TRIE_UNIT_LOG10 if data.startswith(_TRIE_MAGIC) else 1


def _trie_ngrams(cursor: Cursor) -> list[tuple[Array, Array, Array]]:
    """For each order: word ids in spoken order, log probabilities and log back-offs."""
    order = cursor.take(1)[0]
    require(0 < order <= limits.MAX_ORDER, f"its order is {order}, and the limit is {limits.MAX_ORDER}")
    counts = _limited(cursor.counts(order))
    word_bits = counts[0].bit_length()
    cursor.take(4 if order > 1 else 0)  # This field once named the kind of quantisation, and is now unused.
    tables = iter([cursor.array("f4", 1 << _TRIE_INDEX_BITS) for _ in range(2 * order - 3)])
    unigrams = cursor.array(_TRIE_UNIGRAM, counts[0] + 1)
    ids = np.arange(counts[0], dtype=np.int32)[:, None]
    first = unigrams["next"].astype(np.int64)
    grams = [(ids, _weights(unigrams["prob"][:-1]), _weights(unigrams["backoff"][:-1]))]
    for level in range(1, order):
        last = level == order - 1
        widths = [word_bits, _TRIE_INDEX_BITS]
        if not last:
            widths += [_TRIE_INDEX_BITS, counts[level + 1].bit_length()]
        packed = cursor.take(((counts[level] + 1) * sum(widths) + 7) // 8 + 8)
        total = int(first[-1])  # A level may hold fewer n-grams than the header says.
        require(total <= counts[level], _UNLINKED)
        later_words = _with_extensions(ids, first, total)
        word, *fields = _unpack(packed, widths, total + 1)
        ids = np.column_stack([word[:-1], later_words])
        if last:
            grams.append((ids, _weights(next(tables)[fields[0][:-1]]), np.zeros(total, np.float32)))
        else:
            backoff, prob, first = fields
            grams.append((ids, _weights(next(tables)[prob[:-1]]), _weights(next(tables)[backoff[:-1]])))
    return grams


def _unpack(packed: memoryview, widths: list[int], count: int) -> list[Array]:
    """The int32 fields of `count` records of bits, lowest bit first."""
    words = np.ndarray(len(packed) - 7, "<i8", packed, strides=(1,))  # Each is the 64 bits that start at one byte.
    at = np.arange(count) * sum(widths)
    fields = []
    for width in widths:
        fields.append((words[at >> 3] >> (at.astype(np.uint8) & 7)).astype(np.int32) & (1 << width) - 1)
        at += width
    return fields


def _dmp_ngrams(cursor: Cursor) -> list[tuple[Array, Array, Array]]:
    """For each order: word ids, log10 probabilities and log10 back-offs. The cursor is left at the spellings."""
    words, pairs, triples = _dmp_counts(cursor)
    unigrams = cursor.array(_DMP_UNIGRAM, words + 1)  # The last unigram and bigram only close a range.
    ids = np.arange(words)[:, None]
    grams = [(ids, _weights(unigrams["prob"][:-1]), _weights(unigrams["backoff"][:-1]))]
    if not pairs:
        return grams
    bigrams = cursor.array(_DMP_BIGRAM, pairs + 1)
    trigrams = cursor.array(_DMP_TRIGRAM, triples)
    ids = np.column_stack([_with_extensions(ids, unigrams["first"], pairs), bigrams["word"][:-1]])
    probs = _dmp_weights(cursor, bigrams["prob"][:-1])
    grams.append((ids, probs, _dmp_weights(cursor, bigrams["backoff"][:-1]) if triples else np.zeros(pairs)))
    if triples:
        probs = _dmp_weights(cursor, trigrams["prob"])
        segments = cursor.array("u4", cursor.count()).astype(np.int64)
        require(len(segments) > pairs >> _DMP_SEGMENT_BITS, _UNLINKED)
        first = segments[np.arange(pairs + 1) >> _DMP_SEGMENT_BITS] + bigrams["first"]
        ids = np.column_stack([_with_extensions(ids, first, triples), trigrams["word"]])
        grams.append((ids, probs, np.zeros(triples)))
    return grams


def _dmp_counts(cursor: Cursor) -> list[int]:
    cursor.take(cursor.count())  # Skip the header.
    cursor.take(cursor.count())  # Skip the name of the file that it was made from.
    words = int(cursor.array("i4", 1)[0])
    require(words != _DMP32_VERSION, "it is a DMP32 file; convert it to ARPA with sphinx3_lm_convert")
    if words <= 0:  # The number was a version, and a time and lines of prose follow it.
        cursor.take(4)
        while size := cursor.count():
            cursor.take(size)
        words = cursor.count()
    return _limited([words, *cursor.counts(2)])


def _dmp_weights(cursor: Cursor, indices: Array) -> Array:
    table = cursor.array("f4", cursor.count())
    require(within(indices, 0, len(table) - 1), f"an n-gram has no weight, so {DAMAGED}")
    return _weights(table[indices])


def _with_extensions(ids: Array, first: Array, count: int) -> Array:
    """Each n-gram of `ids`, once for each of its extensions. `first` cuts the `count` extensions into their ranges."""
    sizes: Array = np.diff(first.astype(np.int64))
    require(first[0] == 0 and first[-1] == count and within(sizes, 0, count), _UNLINKED)
    return ids.repeat(sizes, axis=0)


def _limited(counts: list[int]) -> list[int]:
    require(sum(counts) <= limits.MAX_NGRAMS, f"it has more than the limit of {limits.MAX_NGRAMS} n-grams")
    return counts


def _weights(values: Array) -> Array:
    require(not np.isnan(values).any(), f"a weight is not a number, so {DAMAGED}")
    return values.astype(np.float32)
