"""Reading other toolkits' binary files, whose counts cannot be trusted, and their options."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import DTypeLike

from fastadapt.support.arrays import Array, require
from fastadapt.support.errors import InputError

T = TypeVar("T")

DAMAGED = "the file is damaged; copy it again"
MISFIT = "use the files of one model together"


class Cursor:
    """A position in a file's bytes. What it hands out are views, so a false count allocates nothing."""

    def __init__(self, data: bytes, at: int = 0, *, big_endian: bool = False) -> None:
        self.data = data
        self.at = at
        self.big_endian = big_endian

    def take(self, size: int) -> memoryview:
        require(0 <= size <= len(self.data) - self.at, f"its counts run past its end, so {DAMAGED}")
        self.at += size
        return memoryview(self.data)[self.at - size : self.at]

    def array(self, dtype: DTypeLike, count: int) -> Array:
        ordered = np.dtype(dtype).newbyteorder(">" if self.big_endian else "<")
        return np.frombuffer(self.take(count * ordered.itemsize), ordered)

    def counts(self, count: int) -> list[int]:
        """That many 32-bit numbers. A negative one comes out too large for any file."""
        return self.array("u4", count).tolist()

    def count(self) -> int:
        return self.counts(1)[0]

    def finish(self) -> None:
        require(self.at == len(self.data), f"it is longer than its counts say, so {DAMAGED}")


@dataclass
class Options:
    """A toolkit's options by name. `shown` gives one with its value, as the subject of a refusal."""

    unread: dict[str, str]
    shown: Callable[[str, str], str]
    flags: dict[str, bool]

    def take(self, name: str, default: str, parse: Callable[[str], T]) -> T:
        value = self.unread.pop(name, default)
        try:
            return parse(value.lower())
        except (KeyError, ValueError, OverflowError):
            raise self.refusal(name, value) from None

    def flag(self, name: str, default: bool) -> bool:
        return self.take(name, str(int(default)), self.flags.__getitem__)

    def must_be(self, name: str, value: bool) -> None:
        if self.flag(name, value) != value:
            raise self.refusal(name, str(not value).lower())

    def finish(self, ignored: Collection[str]) -> None:
        """Refuse an option that nothing has taken."""
        if names := [name for name in self.unread if name not in ignored]:
            raise self.refusal(names[-1], self.unread[names[-1]])

    def refusal(self, name: str, value: str) -> InputError:
        return InputError(f"{self.shown(name, value)} cannot be reproduced; use a model without it")
