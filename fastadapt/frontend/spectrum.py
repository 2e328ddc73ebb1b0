"""The one spectrum that tells what a recording holds: the VAD's mel bands, the pitch, and the band of frequencies.

It belongs to no model, so it is the same for every front end. Samples are mono, at 16-bit scale.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import TypeAlias

import numpy as np
import numpy.fft  # NumPy would import this on first use, which is not safe in the caller's threads.

from fastadapt._ext.spectrum import project
from fastadapt.audio.samples import FULL_SCALE
from fastadapt.frontend.features import mono
from fastadapt.frontend.filters import filter_bank, framer, window
from fastadapt.frontend.settings import FrontEnd
from fastadapt.support.arrays import Array, median
from fastadapt.support.errors import warn

Band: TypeAlias = tuple[float, float]  # A band is its lowest and its highest frequency, in Hz.

FRAME_RATE = 50
WINDOW_SECONDS = 0.045  # A window must hold three periods of a deep voice, or its harmonics merge.
MEL_BANDS = 32
POWER_FLOOR = 1e-3  # Rounding to 16 bits leaves more power than this, so digital silence is just a quiet room.
_BLOCK_FRAMES = 1024  # The spectrum is taken a block at a time, so that a long recording costs little memory.
_KEPT_FRAMES = 256  # About this many whole spectra are kept, evenly spread, to measure a voice by.

_PITCH_HZ = (65, 480)
_HARMONICS_HZ = 2500  # Harmonics blur above this frequency.
_VOICED_DEVIATIONS = 4.0  # A voiced frame's cepstral peak stands this many standard deviations above that of noise.
_VOICED_RANGE_DB = 35  # Hum is periodic too, but lies further than this below the loudest frame.

_BAND_STEPS = 64  # The band's edge is looked for in this many steps up to half the rate.
_LOWEST_TOP_HZ = 2000
_CLIFF_DB = 30  # No voice falls by this much within _CLIFF_HZ and stays there.
_CLIFF_HZ = 1000
_EDGE_DB = 10  # The band ends where its level has fallen by this much.
_BASS_DB = 18  # The band begins where its level comes this near to its strongest.
_TELEPHONE_HZ = 4300


@dataclass(frozen=True, eq=False)
class Spectrum:
    """What one pass over a recording's n frames finds.

    Attributes:
        front: the framing.
        log_bands: (n, MEL_BANDS) the log power in mel bands, which is the same at any sampling rate.
        pitch: (n,) the fundamental in Hz, coarsely; 0 where a frame is not voiced.
        band: None unless the recording stops short of what its rate allows.
        kept: (m,) the numbers of some frames. power: (m, bins) their whole spectra.
    """

    front: FrontEnd
    log_bands: Array
    pitch: Array
    band: Band | None
    kept: Array
    power: Array

    @staticmethod
    def of(samples: Array, rate: int) -> "Spectrum":
        front = framing(rate)
        samples = mono(samples)
        frames = front.frames(len(samples))
        kept = np.arange(0, frames, frames // _KEPT_FRAMES + 1)
        total = np.zeros(front.fft // 2 + 1)
        blocks = []
        for start in range(0, max(frames, 1), _BLOCK_FRAMES):
            stop = start + _BLOCK_FRAMES
            power = framer(front).power(samples[start * front.hop : (stop - 1) * front.hop + front.window])
            total += power.sum(axis=0)
            chosen = kept[kept.searchsorted(start) : kept.searchsorted(stop)]
            blocks.append((log_bands(power, rate), power[chosen - start], *_cepstral_peaks(power, rate)))
        bands, power, heights, periods, levels = map(np.concatenate, zip(*blocks, strict=True))
        return Spectrum(front, bands, _voiced(heights, levels) / periods, band_of(total, rate), kept, power)

    def where(self, keep: Array) -> "Spectrum":
        """The spectrum of the recording with only the frames that `keep` (n,) marks."""
        chosen = keep[self.kept]
        kept = keep.cumsum()[self.kept[chosen]] - 1
        return Spectrum(self.front, self.log_bands[keep], self.pitch[keep], self.band, kept, self.power[chosen])


@lru_cache(maxsize=8)
def framing(rate: int) -> FrontEnd:
    """The window falls to zero at its ends, or its leakage would hide the edge of a narrow band."""
    return FrontEnd(
        rate=rate,
        frame_rate=FRAME_RATE,
        window_seconds=WINDOW_SECONDS,
        window_shape="povey",
        preemphasis=0,
        filters=MEL_BANDS,
        high_hz=3800,
    )


def frame_places(known: FrontEnd, wanted: FrontEnd, frames: int) -> Array:
    """(frames,) where the middle of each frame of one front end lies, counted in the frames of a `known` one."""
    return (np.arange(frames) * wanted.hop + (wanted.window - known.window) / 2) / known.hop


def at_frames(values: Array, known: FrontEnd, wanted: FrontEnd, frames: int) -> Array:
    """Values (n,) for the frames of a `known` front end, taken for each of another's from the nearest."""
    if not len(values):
        return np.zeros(frames, values.dtype)
    return values.take(np.rint(frame_places(known, wanted, frames)).astype(np.intp), mode="clip")


def log_bands(power: Array, rate: int) -> Array:
    """`Spectrum.log_bands` of spectra (n, bins). A frame gets the same values in a block of any size."""
    bank = _mel_bank(rate)
    return np.log(project(np.ascontiguousarray(power[:, : len(bank)]), bank) + np.float32(POWER_FLOOR))


@lru_cache(maxsize=8)
def _mel_bank(rate: int) -> Array:
    front = framing(rate)
    bank = filter_bank(front).T / (front.window * front.fft)
    return np.ascontiguousarray(bank[: np.flatnonzero(bank.any(axis=1))[-1] + 1], np.float32)


def voicing(front: FrontEnd, samples: Array) -> Array:
    """Whether each of a front end's frames (frames,) is voiced."""
    spectrum = Spectrum.of(samples, front.rate)
    return at_frames(spectrum.pitch > 0, spectrum.front, front, front.frames(len(samples)))


def _cepstral_peaks(power: Array, rate: int) -> tuple[Array, Array, Array]:
    """The height and the period in seconds of the peak that evenly spaced harmonics leave, and each frame's level."""
    periods, basis = _cepstrum_basis(rate)
    low = power[:, : len(basis)]
    levels = low.mean(axis=1)
    cepstra = np.log(low + (3e-3 * levels[:, None] + 1e-20)) @ basis
    best = cepstra.argmax(axis=1)
    return cepstra[np.arange(len(best)), best], periods[best], levels


def _voiced(heights: Array, levels: Array) -> Array:
    periodic = (heights > _VOICED_DEVIATIONS) & (levels > levels.max(initial=0) * 10 ** (-_VOICED_RANGE_DB / 10))
    # Noise passes the threshold now and then, but seldom in two frames running.
    beside = np.concatenate([[False], periodic, [False]])
    return periodic & (beside[:-2] | beside[2:])


@lru_cache(maxsize=8)
def _cepstrum_basis(rate: int) -> tuple[Array, Array]:
    """The periods in seconds, and the map from log power to the cepstrum in standard deviations of noise."""
    front = framing(rate)
    hz = np.arange(0, _HARMONICS_HZ, rate / front.fft)
    periods = np.arange(1 / _PITCH_HZ[1], 1 / _PITCH_HZ[0], 1 / (4 * _HARMONICS_HZ))
    basis = np.cos(2 * np.pi * np.outer(hz, periods)) * np.cos(np.pi / 2 * hz / _HARMONICS_HZ)[:, None]
    # Whatever a smooth envelope of Chebyshev polynomials explains is taken out, so a noise's colour does not count.
    smooth = np.linalg.qr(np.cos(np.outer(np.arccos(2 * hz / _HARMONICS_HZ - 1), np.arange(15))))[0]
    basis -= smooth @ (smooth.T @ basis)
    # The log power of noise has variance pi^2 / 6, and is correlated between bins that the window blurs.
    taper = window(front)
    overlap = np.abs(np.fft.fft(taper**2, front.fft)[: len(hz)] / np.sum(taper**2)) ** 2
    terms = np.arange(1, 200)[:, None]
    covariance = np.sum(overlap**terms / terms**2, 0)[np.abs(np.subtract.outer(*[np.arange(len(hz))] * 2))]
    basis /= np.sqrt(np.sum(basis * (covariance @ basis), 0))
    return periods.astype(np.float32), basis.astype(np.float32)


def band_of(power: Array, rate: int) -> Band | None:
    """The band of a summed spectrum (bins,), if it stops short of what the rate allows."""
    steps = power[:-1].reshape(_BAND_STEPS, -1)
    step_hz = rate / 2 / _BAND_STEPS
    span = max(round(_CLIFF_HZ / step_hz), 2)
    first = round(_LOWEST_TOP_HZ / step_hz)
    levels = steps.sum(axis=1)[first:]
    beyond = np.maximum.accumulate(levels[::-1])[::-1]
    cliffs = (levels[:-span] > 10 ** (_CLIFF_DB / 10) * beyond[span:] + 1e-3).nonzero()[0]
    if not len(cliffs):
        return None
    slope = levels[cliffs[0] : cliffs[0] + span]
    # A formant may stand just below the edge, so the level that counts is the typical one.
    typical = min(slope[0], median(levels[: cliffs[0] + 1]))
    top = first + cliffs[0] + np.flatnonzero(slope >= 10 ** (-_EDGE_DB / 10) * typical)[-1] + 1
    if top * step_hz > 0.43 * rate:  # Resamplers and codecs roll off here, which is no missing band.
        return None
    bass = steps[:first].ravel()
    bottom = np.argmax(bass >= 10 ** (-_BASS_DB / 10) * bass.max()) / steps.shape[1]
    return float(round(bottom * step_hz, -1)), float(round(top * step_hz, -1))


def is_telephone_band(band: Band | None, rate: int) -> bool:
    """Whether audio at a wide-band rate holds next to nothing above 4 kHz."""
    return rate >= 11_000 and band is not None and band[1] <= _TELEPHONE_HZ


def bandwidth_warning(band: Band | None, front: FrontEnd, name: str) -> None:
    """Warn if a recording is telephone-band and a model's filters are not."""
    if front.high_hz > _TELEPHONE_HZ and is_telephone_band(band, front.rate):
        warn(
            f"{name} is telephone-band audio, with nothing above 4 kHz, but the model is wide-band ({front.rate} Hz);"
            " adapting with auto or vts compensates for that, and a model trained with --rate 8000 needs nothing"
        )


def is_clipped(samples: Array) -> bool:
    level = np.abs(samples)
    return bool(len(level) and np.count_nonzero(level >= 0.98 * min(level.max(), FULL_SCALE)) > 0.005 * len(level))
