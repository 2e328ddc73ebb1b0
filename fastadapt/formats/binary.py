"""Reading binary files whose counts cannot be trusted."""

import numpy as np
from numpy.typing import DTypeLike

from fastadapt.support.arrays import Array, require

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
