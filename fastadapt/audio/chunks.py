"""Live audio in chunks of any size, type and rate, as equal blocks at the model's rate.

All that follows works on these blocks, which is why no result depends on how the audio was cut.
"""

from numbers import Integral
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from fastadapt.support import limits
from fastadapt.support.arrays import Array, require
from fastadapt.support.errors import InputError

Chunk: TypeAlias = bytes | bytearray | memoryview | ArrayLike


class _Blocks:
    def __init__(self, size: int) -> None:
        self.size = size
        self.rest = np.zeros(0, np.float32)

    def add(self, samples: Array) -> Array:
        """The whole blocks (n, size) so far."""
        if len(samples) == self.size and not len(self.rest):
            return samples[None]
        joined = np.concatenate([self.rest, samples])
        whole = len(joined) - len(joined) % self.size
        self.rest = joined[whole:].copy()
        return joined[:whole].reshape(-1, self.size)

    def take_rest(self) -> Array:
        rest = self.rest
        self.rest = self.rest[:0]
        return rest


class Rechunker:
    """Gives float32 blocks of `size` samples at `target` Hz and int16 scale."""

    def __init__(self, rate: int, target: int, size: int) -> None:
        require(
            isinstance(rate, Integral) and limits.MIN_RATE <= rate <= limits.MAX_RATE,
            f"a stream's rate must be a whole number from {limits.MIN_RATE} to {limits.MAX_RATE} Hz, not {rate!r}",
        )
        self._odd_byte = b""
        self._before = _Blocks(rate // 100)
        self._after = _Blocks(size)
        self._resampler = None
        if rate != target:
            import soxr

            self._resampler = soxr.ResampleStream(rate, target, 1, "float32")

    def feed(self, chunk: Chunk) -> Array:
        """The blocks (n, size) that this chunk completes. A chunk that is refused changes nothing."""
        samples = self._samples(chunk)
        if self._resampler:
            samples = np.concatenate([samples[:0], *map(self._resampler.resample_chunk, self._before.add(samples))])
        return self._after.add(samples)

    def flush(self) -> list[Array]:
        """The blocks that are still held, the last of them short."""
        blocks: list[Array] = []
        if self._resampler:
            blocks += list(self._after.add(self._resampler.resample_chunk(self._before.take_rest(), last=True)))
            self._resampler.clear()
        return [*blocks, self._after.take_rest()]

    def _samples(self, chunk: Chunk) -> Array:
        if isinstance(chunk, bytes | bytearray) or (isinstance(chunk, memoryview) and chunk.itemsize == 1):
            data = self._odd_byte + bytes(chunk)
            self._odd_byte = data[len(data) & ~1 :]
            return np.frombuffer(data, "<i2", len(data) // 2).astype(np.float32)
        try:
            array = np.asarray(chunk)
        except ValueError:
            raise InputError("a chunk must be samples alone; give their rate once, as stream(rate=...)") from None
        is_short = array.dtype.kind == "i" and array.itemsize == 2
        # Not `require`: writing out these messages would cost more than the rest of the call.
        if not (is_short or array.dtype.kind == "f"):
            raise InputError(f"a chunk must be int16 or float samples, or bytes, not {array.dtype}")
        if not (array.ndim == 1 or (array.ndim == 2 and 0 < array.shape[1] <= limits.MAX_CHANNELS)):
            raise InputError(f"a chunk must have the shape (samples,) or (samples, channels), not {array.shape}")
        if not (is_short or np.abs(array).max(initial=0) <= 16):
            raise InputError("a chunk has NaN or samples far above 1; divide 16-bit values by 32768")
        samples = np.multiply(array, 1 if is_short else 32768, dtype=np.float32)
        return samples if samples.ndim == 1 else samples.mean(axis=1)
