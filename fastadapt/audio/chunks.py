"""Live audio in chunks of any size, type and rate, as equal blocks at the model's rate.

All that follows works on these blocks, which is why no result depends on how the audio was cut.
"""

from numbers import Integral
from typing import TypeAlias, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from fastadapt.audio.samples import average_channels, cancels, live_channels
from fastadapt.support import limits
from fastadapt.support.arrays import Array, require
from fastadapt.support.errors import InputError

Chunk: TypeAlias = bytes | bytearray | memoryview | ArrayLike

# The channels' covariance fades slowly enough to outlast a pause, but still follows a change of wiring.
_COVARIANCE_HALF_LIFE_SECONDS = 5.0
_STEPS_PER_SECOND = 100  # Audio is mixed and resampled in equal steps, whatever the sizes of its chunks.


def is_bytes(chunk: Chunk) -> TypeGuard[bytes]:
    """Whether a chunk is raw bytes, which do not say what samples they hold."""
    return isinstance(chunk, bytes | bytearray) or (isinstance(chunk, memoryview) and chunk.itemsize == 1)


class _Blocks:
    """Cuts samples into blocks of one size, and holds the rest until more come."""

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


class _Mixer:
    """Mixes channels by the rule for files, judging each step by what has been heard so far."""

    def __init__(self, channels: int) -> None:
        self.channels = channels
        self._covariance = np.zeros((channels, channels))
        self._loudest = 0

    def mixed(self, interleaved: Array) -> Array:
        if self.channels == 1 or not len(interleaved):
            return interleaved
        samples = interleaved.reshape(-1, self.channels)
        centred = samples - samples.mean(axis=0, dtype=float)
        self._covariance *= 0.5 ** (1 / (_COVARIANCE_HALF_LIFE_SECONDS * _STEPS_PER_SECOND))
        self._covariance += centred.T @ centred
        power = self._covariance.diagonal()
        if power.max() > 2 * power[self._loudest]:  # Without a margin, two opposite channels would take turns.
            self._loudest = int(power.argmax())
        live = live_channels(power)
        is_cancelled = cancels(self._covariance[live][:, live].mean(), power)
        return samples[:, self._loudest] if is_cancelled else average_channels(samples, live)


class Rechunker:
    """Turns chunks at `rate` Hz into float32 blocks of `size` samples, at `target` Hz and 16-bit scale."""

    def __init__(self, rate: int, target: int, size: int) -> None:
        require(
            isinstance(rate, Integral) and limits.MIN_RATE <= rate <= limits.MAX_RATE,
            f"a stream's rate must be a whole number from {limits.MIN_RATE} to {limits.MAX_RATE} Hz, not {rate!r}",
        )
        self._odd_byte = b""
        self._step_frames = rate // _STEPS_PER_SECOND
        self._steps = _Blocks(self._step_frames)
        self._mixer = _Mixer(1)
        self._output = _Blocks(size)
        self._resampler = None
        if rate != target:
            import soxr

            self._resampler = soxr.ResampleStream(rate, target, 1, "float32")

    def feed(self, chunk: Chunk) -> Array:
        """The blocks (n, size) that this chunk completes. A chunk that is refused changes nothing."""
        samples = self._samples(chunk)
        channels = samples.shape[1] if samples.ndim == 2 else 1
        parts = []
        if len(samples) and channels != self._mixer.channels:
            parts.append(self._converted(self._steps.take_rest()))
            self._steps = _Blocks(self._step_frames * channels)
            self._mixer = _Mixer(channels)
        if self._resampler or channels > 1:
            parts += map(self._converted, self._steps.add(samples.reshape(-1)))
        else:
            parts.append(samples.reshape(-1))
        return self._output.add(parts[0] if len(parts) == 1 else np.concatenate([np.zeros(0, np.float32), *parts]))

    def flush(self) -> list[Array]:
        """The blocks that are still held, the last of them short."""
        blocks = self._output.add(self._converted(self._steps.take_rest(), last=True))
        if self._resampler:
            self._resampler.clear()
        return [*blocks, self._output.take_rest()]

    def _converted(self, step: Array, last: bool = False) -> Array:
        mono = self._mixer.mixed(step)
        return self._resampler.resample_chunk(np.ascontiguousarray(mono), last) if self._resampler else mono

    def _samples(self, chunk: Chunk) -> Array:
        if is_bytes(chunk):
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
        return np.multiply(array, 1 if is_short else 32768, dtype=np.float32)
