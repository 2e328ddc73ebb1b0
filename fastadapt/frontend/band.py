"""The band of frequencies that a recording holds, and other faults of its sound. Samples are mono, at 16-bit scale."""

from functools import cache

import numpy as np

from fastadapt._ext.spectrum import Framer
from fastadapt.audio.samples import FULL_SCALE
from fastadapt.support.arrays import Array, median
from fastadapt.support.errors import warn

FFT = 512
_BINS = 4  # in a step of the spectrum
_FRAMES = 24  # of a recording are enough
_LOWEST_TOP_HZ = 2000
_CLIFF_DB = 30  # no voice falls this far within _CLIFF_HZ, and stays there
_CLIFF_HZ = 1000
_EDGE_DB = 10  # the band ends where its level has fallen by this
_BASS_DB = 18  # and begins where it has come this near to its strongest


@cache
def _framer() -> Framer:
    return Framer(np.hanning(FFT), FFT, FFT, 0.0, "no")


def power_spectrum(samples: Array) -> Array:
    """(FFT / 2,) summed over some of the samples' whole frames."""
    frames = samples[: len(samples) // FFT * FFT].reshape(-1, FFT)
    chosen = np.ascontiguousarray(frames[:: len(frames) // _FRAMES + 1], np.float32)
    return _framer().power(chosen.ravel())[:, : FFT // 2].sum(axis=0, dtype=np.float64)


def band_of(power: Array, rate: int) -> tuple[float, float] | None:
    """The lowest and highest frequency in Hz, if a `power_spectrum` stops short of what the rate allows."""
    step = _BINS * rate / FFT
    span = max(round(_CLIFF_HZ / step), 2)
    first = round(_LOWEST_TOP_HZ / step)
    levels = power.reshape(-1, _BINS).sum(axis=1)[first:]
    beyond = np.maximum.accumulate(levels[::-1])[::-1]
    cliffs = np.flatnonzero(levels[:-span] > 10 ** (_CLIFF_DB / 10) * beyond[span:] + 1e-3)
    if not len(cliffs):
        return None
    slope = levels[cliffs[0] : cliffs[0] + span]
    # A formant may stand just below the edge, so the level that counts is the typical one.
    typical = min(slope[0], median(levels[: cliffs[0] + 1]))
    top = first + cliffs[0] + np.flatnonzero(slope >= 10 ** (-_EDGE_DB / 10) * typical)[-1] + 1
    if top * step > 0.43 * rate:  # where resamplers and codecs roll off
        return None
    bass = power[: first * _BINS]
    bottom = np.argmax(bass >= 10 ** (-_BASS_DB / 10) * bass.max())
    return float(round(bottom * rate / FFT, -1)), float(round(top * step, -1))


def narrow_band(samples: Array, rate: int) -> tuple[float, float] | None:
    """`band_of` samples (n,)."""
    return band_of(power_spectrum(samples), rate) if len(samples) >= 2 * FFT else None


_TELEPHONE_HZ = 4300


def is_clipped(samples: Array) -> bool:
    level = np.abs(samples)
    return bool(len(level) and np.count_nonzero(level >= 0.98 * min(level.max(), FULL_SCALE)) > 0.005 * len(level))


def is_telephone_band(samples: Array, rate: int) -> bool:
    """Whether wide-band samples (n,) hold next to nothing above 4 kHz."""
    band = narrow_band(samples, rate) if rate >= 11_000 else None
    return band is not None and band[1] <= _TELEPHONE_HZ


def bandwidth_warning(samples: Array, rate: int, name: str, high_hz: float = np.inf) -> None:
    """Warn if samples (n,) at the model's `rate` are telephone-band and its filters, up to `high_hz`, are not."""
    if high_hz > _TELEPHONE_HZ and is_telephone_band(samples, rate):
        warn(
            f"{name} is telephone-band audio, with nothing above 4 kHz, but the model is wide-band ({rate} Hz);"
            " adapting with auto or vts compensates for that, and a model trained with --rate 8000 needs nothing"
        )
