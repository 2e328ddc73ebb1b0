"""Which frames are voiced, by the peak that evenly spaced harmonics leave in the cepstrum."""

from functools import lru_cache

import numpy as np

from fastadapt._ext.spectrum import Framer
from fastadapt.frontend.features import mono
from fastadapt.frontend.settings import FrontEnd
from fastadapt.support.arrays import Array

_WINDOW_SECONDS = 0.045  # three periods of a deep voice
_BAND_HZ = 2500  # harmonics blur above this
_PITCH_HZ = (65, 480)
_THRESHOLD = 4.0  # of the cepstral peak, in standard deviations of what noise gives
_RANGE_DB = 35  # hum is periodic too, but lies further than this below the loudest frame
_BLOCK = 2048  # frames at a time, which bounds memory


def voicing(front: FrontEnd, samples: Array) -> Array:
    """A bool (frames,) for each of the front end's frames."""
    return pitch(front, samples) > 0


def pitch(front: FrontEnd, samples: Array) -> Array:
    """The fundamental (frames,) in Hz, coarsely; 0 where a frame is not voiced."""
    samples = mono(samples)
    frames = front.frames(len(samples))
    if not frames:
        return np.zeros(0, np.float32)
    framer, length, periods, basis = _tables(front.rate, front.hop, front.window)
    samples = np.pad(samples, ((length - front.window) // 2, length))  # centred on the front end's windows
    peak, level, period = np.empty((3, frames), np.float32)
    for start in range(0, frames, _BLOCK):
        stop = min(start + _BLOCK, frames)
        power = framer.power(samples[start * front.hop : (stop - 1) * front.hop + length])[:, : len(basis)]
        level[start:stop] = power.mean(1)
        cepstrum = np.log(power + (3e-3 * level[start:stop, None] + 1e-20)) @ basis
        best = cepstrum.argmax(1)
        peak[start:stop] = cepstrum[np.arange(len(best)), best]
        period[start:stop] = periods[best]
    periodic = (peak > _THRESHOLD) & (level > level.max() * 10 ** (-_RANGE_DB / 10))
    # Noise passes the threshold now and then, but not for three frames running.
    runs = np.convolve(periodic, np.ones(3)) == 3
    return (np.convolve(runs, np.ones(3), "valid") > 0) / period


@lru_cache(maxsize=16)
def _tables(rate: int, hop: int, window: int) -> tuple[Framer, int, Array, Array]:
    """The framer, its window's length, the periods in seconds, and the map from log power to the scaled cepstrum."""
    length = max(round(_WINDOW_SECONDS * rate), window)
    size = 1 << (length - 1).bit_length()
    hz = np.arange(0, _BAND_HZ, rate / size)
    periods = np.arange(1 / _PITCH_HZ[1], 1 / _PITCH_HZ[0], 1 / (4 * _BAND_HZ))
    basis = np.cos(2 * np.pi * np.outer(hz, periods)) * np.cos(np.pi / 2 * hz / _BAND_HZ)[:, None]
    # Whatever a smooth envelope explains is taken out, so that the colour of a noise does not count.
    smooth = np.linalg.qr(np.cos(np.outer(np.arccos(2 * hz / _BAND_HZ - 1), np.arange(15))))[0]  # Chebyshev's
    basis -= smooth @ (smooth.T @ basis)
    # The log power of noise has variance pi^2 / 6, and is correlated between bins that the window blurs.
    taper = np.hamming(length)
    overlap = np.abs(np.fft.fft(taper**2, size)[: len(hz)] / np.sum(taper**2)) ** 2
    terms = np.arange(1, 200)[:, None]
    covariance = np.sum(overlap**terms / terms**2, 0)[np.abs(np.subtract.outer(*[np.arange(len(hz))] * 2))]
    basis /= np.sqrt(np.sum(basis * (covariance @ basis), 0))
    return Framer(taper, hop, size, 0.0, "before"), length, periods, basis.astype(np.float32)
