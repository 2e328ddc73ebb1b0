"""What can be wrong with the sound of a recording. Samples are mono, at 16-bit scale."""

import math
from functools import cache

import numpy as np

from fastadapt._ext.spectrum import Framer
from fastadapt.audio.samples import FULL_SCALE
from fastadapt.support.arrays import Array
from fastadapt.support.errors import warn

SILENT = "silent recordings"
STEADY = "recordings of a steady tone or noise, not speech"
_FRAME_SECONDS = 0.032
_FFT = 512


def no_speech(samples: Array, rate: int) -> str | None:
    """SILENT or STEADY if the level is too even for speech."""
    size = round(_FRAME_SECONDS * rate)
    power = samples[: len(samples) // size * size].reshape(-1, size).var(axis=1)
    power = np.sort(power[power > 1e-4])  # runs of zeros say nothing about the rest
    if not len(power):
        return SILENT
    if power[-1] >= 4 * power[len(power) // 10]:  # speech varies by far more than 6 dB
        return None
    return SILENT if power[-1] < 30**2 else STEADY


def faults_of(samples: Array, rate: int) -> list[str]:
    """The kinds of faulty recording that these samples belong to."""
    if kind := no_speech(samples, rate):
        return [kind]
    faults = []
    level = np.abs(samples)
    if np.mean(level >= 0.98 * min(level.max(), FULL_SCALE)) > 0.005:
        faults.append("clipped recordings")
    if is_telephone_band(samples, rate):
        faults.append("telephone-band recordings, which need a model trained with --rate 8000")
    return faults


@cache
def _spectra() -> Framer:
    return Framer(np.hanning(_FFT), _FFT, _FFT, 0.0, "no")


def is_telephone_band(samples: Array, rate: int) -> bool:
    """Whether wide-band samples (n,) hold next to nothing above 4 kHz."""
    if rate < 11_000 or len(samples) < 8 * _FFT:
        return False
    frames = samples[: len(samples) // _FFT * _FFT].reshape(-1, _FFT)
    power = _spectra().power(np.ascontiguousarray(frames[:: -(-len(frames) // 24)], np.float32).ravel()).sum(axis=0)
    bands = (
        np.sort(power[int(low * _FFT / rate) + 1 : math.ceil(high * _FFT / rate)])
        for low, high in ((2000, 3400), (4300, min(6500, 0.45 * rate)))
    )
    below, above = (band[len(band) // 2] for band in bands)
    return bool(above < 1e-4 * below)


def bandwidth_warning(samples: Array, rate: int, name: str) -> None:
    """Warn if samples (n,) at the model's `rate` are telephone-band and the model is not."""
    if is_telephone_band(samples, rate):
        warn(
            f"{name} is telephone-band audio, with nothing above 4 kHz, but the model is wide-band "
            f"({rate} Hz): expect many errors; use a model trained with --rate 8000"
        )
