"""Formant-like peaks: the means of Gaussians fitted to a frame's spectrum by EM (Cui and Alwan, section 3)."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from fastadapt._ext.peaks import fit, levinson
from fastadapt.frontend.features import padded
from fastadapt.frontend.filters import framer
from fastadapt.frontend.settings import FrontEnd
from fastadapt.frontend.warp import envelope
from fastadapt.support.arrays import Array, frozen, require, within

SPECTRA = ("delay", "magnitude")  # The Gaussians are fitted to an all-pole model's group delay, or to magnitudes.
_EM_ITERATIONS = 20
_DELAY_BINS = 129  # The group delay is sampled at this many points from 0 Hz to the top of the band.
_SPARE_POLES = 6  # Beyond two poles for each peak, these model the tilt, the glottis and the nose.
_DAMPING = 0.985  # The poles are drawn in by this factor, so that no resonance is narrower than a bin.


def spectrogram(front: FrontEnd, samples: Array) -> Array:
    """Float32 magnitudes (frames, front.fft / 2 + 1) of the pre-emphasised frames, from 0 Hz to Nyquist."""
    return np.sqrt(framer(front).power(padded(front, samples)))


def find_peaks(
    front: FrontEnd, samples: Array, frames: ArrayLike, *, count: int = 4, band: float = 4000.0, spectrum: str = "delay"
) -> Array:
    """Ascending peaks (len(frames), count) in Hz below `band`, in the frames with these indices.

    Scaling the voice and the band alike scales the peaks. They are formants when the band holds `count` of
    them: about 1000 Hz for each, times the speaker's warp against a man. A band stops at Nyquist.
    `spectrum` is one of SPECTRA: an all-pole model's group delay, or the papers' magnitudes with their even start.
    """
    power = framer(front).power(padded(front, samples))
    chosen = np.asarray(frames)
    require(
        chosen.ndim == 1 and (chosen.dtype.kind in "iu" or not chosen.size) and within(chosen, 0, len(power) - 1),
        f"frames must be a list of indices below {len(power)}, the number of frames in the audio",
    )
    return spectral_peaks(front, power[chosen.astype(np.intp)], count, band, spectrum)


def cepstral_peaks(
    front: FrontEnd, cepstra: Array, *, count: int = 4, band: float = 4000.0, spectrum: str = "delay"
) -> Array:
    """`find_peaks` for static cepstra (N, front.cepstra) with their mean on, such as a model's means.

    Cepstra blur the spectrum, and their third peaks come out a few percent lower than those of the audio.
    """
    magnitudes = envelope(front, cepstra, np.fft.rfftfreq(front.fft, 1 / front.rate))
    return spectral_peaks(front, magnitudes**2, count, band, spectrum)


def spectral_peaks(front: FrontEnd, power: Array, count: int, band: float, spectrum: str = "delay") -> Array:
    """`find_peaks` for pre-emphasised power spectra (N, front.fft / 2 + 1)."""
    require(isinstance(count, int | np.integer) and 1 <= count <= 8, f"1 to 8 peaks can be fitted, not {count}")
    require(band >= 500, f"the band for peaks must be at least 500 Hz, not {band}")
    require(spectrum in SPECTRA, f"the spectrum for peaks must be one of {', '.join(SPECTRA)}, not {spectrum!r}")
    band = min(band, front.rate / 2)
    if spectrum == "delay":
        return _delay_peaks(front, power, count, band)
    hz_per_bin = front.rate / front.fft
    return fit_peaks(np.sqrt(power[:, : int(band / hz_per_bin) + 1]), hz_per_bin, count, even=True)


def fit_peaks(magnitudes: Array, hz_per_bin: float, count: int, *, even: bool = False) -> Array:
    """Ascending means (N, count) in Hz of Gaussians fitted to each row of (N, bins), read as a density.

    With `even` they start as in the papers, evenly spaced; otherwise nearer to a neutral vowel's formants.
    """
    return np.sort(fit(np.ascontiguousarray(magnitudes, np.float32), count, _EM_ITERATIONS, even)) * float(hz_per_bin)


def _delay_peaks(front: FrontEnd, power: Array, count: int, band: float) -> Array:
    """Fit the group delay of an all-pole model of the band.

    In the magnitude spectrum, harmonics and tilt pull the Gaussians aside. In the group delay, every
    resonance is a bump of the same area.
    """
    order = 2 * count + _SPARE_POLES
    top = band * front.fft / front.rate
    bins = np.arange(min(int(top + 1.5), power.shape[1]))
    inside = np.minimum(top, bins + 0.5) - np.maximum(0, bins - 0.5)  # This share of each bin lies in the band.
    lags = np.cos(np.pi / top * np.outer(np.arange(order + 1), bins)) * inside
    predictor = levinson(power[:, : len(bins)] @ lags.T).astype(np.float32)
    real, imaginary, real_slope, imaginary_slope = predictor @ _responses(order)
    delay = -(real * real_slope + imaginary * imaginary_slope) / (real**2 + imaginary**2 + 1e-20)
    return fit_peaks(delay, band / (_DELAY_BINS - 1), count)


@lru_cache(maxsize=8)
def _responses(order: int) -> Array:
    """(4, order + 1, bins): a damped filter's response and that of its taps times their lags, in parts."""
    lags = np.arange(order + 1)[:, None]
    waves = _DAMPING**lags * np.exp(-1j * lags * np.linspace(0, np.pi, _DELAY_BINS))
    return frozen([waves.real, waves.imag, lags * waves.real, lags * waves.imag], np.float32)
