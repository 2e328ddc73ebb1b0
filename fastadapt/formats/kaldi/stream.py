"""Kaldi's way of writing objects: tokens, numbers, vectors and matrices, in binary or as text."""

import re
import struct

import numpy as np

from fastadapt.formats.binary import DAMAGED, Cursor
from fastadapt.support.arrays import Array, require
from fastadapt.support.errors import InputError

BINARY = b"\0B"
_TOKEN = re.compile(rb"\s*(\S{1,100})\s?")


class Stream(Cursor):
    """A position in a file of either form."""

    def __init__(self, data: bytes) -> None:
        self.binary = data.startswith(BINARY)
        super().__init__(data if self.binary else data.removeprefix(b"\xef\xbb\xbf"), len(BINARY) * self.binary)

    def peek(self) -> str:
        """The next token, or nothing at the end."""
        found = _TOKEN.match(self.data, self.at)
        return found[1].decode("latin-1") if found else ""

    def token(self, *expected: str) -> str:
        """The next token, which must be one of `expected` if any are given."""
        if not (found := _TOKEN.match(self.data, self.at)):
            raise InputError(f"it ends early, so {DAMAGED}")
        token = found[1].decode("latin-1")
        if expected and token not in expected:
            raise InputError(
                f"it has {token[:20]!a} where {expected[0]} belongs, so it is of another kind or {DAMAGED}"
            )
        self.at = found.end()
        return token

    def integer(self) -> int:
        if not self.binary:
            return int(_parsed([self.token()], np.int32)[0])
        size, value = struct.unpack("<bi", self.take(5))
        require(abs(size) == 4, f"a whole number is malformed, so {DAMAGED}")
        return value

    def length(self) -> int:
        """How many things follow. Each takes a byte at least, which bounds what a false count can cost."""
        value = self.integer()
        require(0 <= value <= len(self.data) - self.at, f"its counts run past its end, so {DAMAGED}")
        return value

    def real(self) -> float:
        if not self.binary:
            return float(_parsed([self.token()], np.float64)[0])
        size = self.take(1)[0]
        require(size in (4, 8), f"a number is malformed, so {DAMAGED}")
        return float(self.array(f"f{size}", 1)[0])

    def integers(self) -> Array:
        return self.array("i4", self.length()) if self.binary else _parsed(self._bracketed().split(), np.int32)

    def vector(self) -> Array:
        """Float32 (n,)."""
        if not self.binary:
            return _single(_parsed(self._bracketed().split(), np.float64))
        kind = "f4" if self.token("FV", "DV") == "FV" else "f8"
        return _single(self.array(kind, self.length()))

    def matrix(self) -> Array:
        """Float32 (rows, columns)."""
        if self.binary:
            kind = "f4" if self.token("FM", "DM") == "FM" else "f8"
            rows = self.length()
            columns = self.length()
            return _single(self.array(kind, rows * columns).reshape(rows, columns))
        lines = [fields for line in self._bracketed().split(b"\n") if (fields := line.split())]
        require(len(set(map(len, lines))) == 1, f"the rows of a matrix differ in length, so {DAMAGED}")
        return _single(_parsed([field for line in lines for field in line], np.float64).reshape(len(lines), -1))

    def finish(self) -> None:
        require(not self.peek(), f"it goes on after its end, so {DAMAGED}")

    def _bracketed(self) -> bytes:
        self.token("[")
        end = self.data.find(b"]", self.at)
        require(end >= 0, f"it ends early, so {DAMAGED}")
        return bytes(self.take(end + 1 - self.at)[:-1])


def _parsed(fields: list[str] | list[bytes], dtype: type[np.int32 | np.float64]) -> Array:
    try:
        return np.fromiter(map(int if dtype is np.int32 else float, fields), dtype, len(fields))
    except (ValueError, OverflowError):
        raise InputError(f"a number is malformed, so {DAMAGED}") from None


def _single(values: Array) -> Array:
    with np.errstate(over="ignore", invalid="ignore"):  # the callers check the range
        return values.astype(np.float32)


def packed(*items: str | int | float | Array) -> bytes:
    """Tokens, numbers, integer vectors, vectors and matrices in the binary form."""
    return b"".join(map(_packed, items))


def _packed(item: str | int | float | Array) -> bytes:
    if isinstance(item, str):
        return item.encode() + b" "
    if not isinstance(item, np.ndarray):
        return struct.pack("<bf" if isinstance(item, float) else "<bi", 4, item)
    if item.dtype.kind == "i":
        return packed(len(item)) + item.astype("<i4").tobytes()
    return packed("FV" if item.ndim == 1 else "FM", *item.shape) + item.astype("<f4").tobytes()
