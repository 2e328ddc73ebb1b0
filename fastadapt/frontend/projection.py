"""The last step of a front end that has LDA or MLLT: one matrix over the stacked or spliced cepstra."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastadapt._ext.spectrum import project
from fastadapt.support.arrays import Array, freeze, require, within

MAX_INPUTS = 1024
MAX_OUTPUTS = 192


@dataclass(frozen=True, eq=False, repr=False)
class Projection:
    """`matrix` (dims, raw dims). Unlike an array it compares and hashes by value, as a FrontEnd must."""

    matrix: Array

    def __post_init__(self) -> None:
        freeze(self, matrix=np.float32)
        shape = self.matrix.shape
        require(
            len(shape) == 2 and 0 < shape[0] <= min(shape[1], MAX_OUTPUTS) and shape[1] <= MAX_INPUTS,
            f"a feature transform may reduce up to {MAX_INPUTS} dimensions to at most {MAX_OUTPUTS},"
            f" and this one has the shape {shape}",
        )
        require(within(self.matrix, -1e4, 1e4), "the feature transform has a value that is not finite, or is huge")

    def __repr__(self) -> str:
        return f"Projection({self.matrix.shape[1]} to {len(self.matrix)})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Projection) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    @cached_property
    def _key(self) -> tuple[int, bytes]:
        return len(self.matrix), self.matrix.tobytes()

    @cached_property
    def _columns(self) -> Array:
        return np.ascontiguousarray(self.matrix.T)

    def apply(self, raw: Array) -> Array:
        """Float32 (frames, raw dims) to (frames, dims). Unlike BLAS, it rounds a frame alike in any block."""
        return project(raw, self._columns)
