"""The s3 container, and the tables of means, variances, weights and transitions that it holds."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fastadapt.formats.binary import DAMAGED, Cursor
from fastadapt.model.mixtures import LARGEST, MAX_STREAMS
from fastadapt.support.arrays import Array, require, within
from fastadapt.support.errors import naming
from fastadapt.support.files import read_bytes

_ORDER_MARK = 0x11223344
_HEADER = b"s3\nversion 1.0\nchksum0 yes\n      endhdr\n"  # padded, to align the numbers


def read_table(path: Path) -> Array:
    """Float32 counts or probabilities, in three dimensions."""
    data = read_bytes(path, what="Sphinx parameter")
    with naming(path):
        body = _body(data)
        shape = body.counts(3)
        values = _values(body, shape)
        require(values.min() >= 0, f"a count is negative, so {DAMAGED}")
        return values


def read_transform(path: Path) -> Array:
    """The LDA or MLLT matrix (dims, raw dims). Of several, Sphinx uses the first."""
    data = read_bytes(path, what="feature transform")
    with naming(path):
        body = _body(data)
        matrix = _values(body, body.counts(3))[0]
        require(within(matrix, -1e4, 1e4), f"a value is huge, so {DAMAGED}")
        return matrix


def transform_bytes(matrix: Array) -> bytes:
    """The file that `read_transform` reads."""
    return table_bytes(matrix[None]).replace(b"version 1.0", b"version 0.1", 1)


def read_gaussians(path: Path) -> tuple[Array, tuple[int, ...]]:
    """Means or variances (codebooks, densities, dims), and the lengths of the streams."""
    data = read_bytes(path, what="Sphinx parameter")
    with naming(path):
        body = _body(data)
        books, count, densities = body.counts(3)
        require(count <= MAX_STREAMS, f"it has {count} feature streams, and the limit is {MAX_STREAMS}")
        streams = body.counts(count)
        values = _values(body, (books, densities * sum(streams)))
        parts = np.split(values, densities * np.cumsum(streams[:-1], dtype=int), axis=1)
        return np.concatenate([part.reshape(books, densities, -1) for part in parts], axis=2), tuple(streams)


def table_bytes(values: Array) -> bytes:
    """The file that `read_table` reads."""
    return _file(values.shape, values)


def gaussian_bytes(values: Array, streams: tuple[int, ...]) -> bytes:
    """The file that `read_gaussians` reads."""
    books, densities, _ = values.shape
    parts = np.split(values, np.cumsum(streams[:-1], dtype=int), axis=2)
    return _file((books, len(streams), densities, *streams), np.hstack([p.reshape(books, -1) for p in parts]))


def _body(data: bytes) -> Cursor:
    """What lies between the byte-order word and the checksum, once that is verified."""
    end = re.search(rb"endhdr\n(\x11\x22\x33\x44|\x44\x33\x22\x11)", data[:65536])
    require(data.startswith(b"s3\n") and end, f"it has no s3 header, so it is of another kind or {DAMAGED}")
    assert end
    body = Cursor(data, end.end(), big_endian=end[1][0] == 0x11)
    if b"chksum0" not in data[: end.start()].split():
        return body
    words = body.array("u4", (len(data) - end.end()) // 4)
    require(len(words) and _checksum(words[:-1]) == words[-1], f"it fails its checksum, so {DAMAGED}")
    return Cursor(data[:-4], end.end(), big_endian=body.big_endian)


def _values(body: Cursor, shape: Sequence[int]) -> Array:
    require(0 < body.count() == math.prod(shape), f"its counts disagree, so {DAMAGED}")
    values = body.array("f4", math.prod(shape)).astype(np.float32)
    body.finish()
    require(within(values, -LARGEST, LARGEST), "it holds a value that is not finite; use an undamaged model")
    return values.reshape(shape)


def _file(shape: Sequence[int], values: Array) -> bytes:
    words = np.concatenate([np.array([*shape, values.size], "<u4"), values.astype("<f4").ravel().view("<u4")])
    parts = (_ORDER_MARK.to_bytes(4, "little"), words.tobytes(), _checksum(words).to_bytes(4, "little"))
    return _HEADER + b"".join(parts)


def _checksum(words: Array) -> int:
    total = 0
    for word in words.astype(np.uint32).data:  # each carry depends on all before it, so NumPy cannot help
        total = ((total << 20 | total >> 12) + word) & 0xFFFFFFFF
    return total
