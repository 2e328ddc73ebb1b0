"""Noise added to speech at a stated signal-to-noise ratio."""

import zlib
from numbers import Real

import numpy as np

from fastadapt.audio.reading import load_audio
from fastadapt.support.arrays import Array, require
from fastadapt.support.files import PathLike

_GENERATED_SECONDS = 30
_LOWEST_HZ = 50  # pink noise is level below this, or most of its power would lie under the filters


class Noise:
    """`source` is "white", "pink" or a recording. The ratio `snr`, in dB, is of powers over a whole utterance."""

    def __init__(self, source: PathLike, snr: float, rate: int) -> None:
        require(isinstance(snr, Real) and -50 <= snr <= 150, f"snr must be from -50 to 150 dB, not {snr!r}")
        self.name = str(source)
        self.snr = float(snr)
        if source in ("white", "pink"):
            samples = np.random.default_rng(0).standard_normal(_GENERATED_SECONDS * rate)
            if source == "pink":
                hz = np.fft.rfftfreq(len(samples), 1 / rate)
                samples = np.fft.irfft(np.fft.rfft(samples) / np.sqrt(np.maximum(hz, _LOWEST_HZ)))
        else:
            samples = load_audio(source, rate)
            require(samples.std() > 0, f"{source}: the noise is silent; give a recording of noise")
        self._samples = samples - samples.mean()

    def added(self, samples: Array, key: str) -> Array:
        """The samples with a stretch of the noise that depends only on `key`."""
        start = zlib.crc32(key.encode(errors="replace")) % len(self._samples)
        noise = self._samples.take(np.arange(start, start + len(samples)), mode="wrap")
        gain = samples.std() / max(noise.std(), 1e-9) * 10 ** (-self.snr / 20)
        return (samples + gain * noise).astype(np.float32)
