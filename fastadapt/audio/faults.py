"""What can be wrong with the sound of a recording. Samples are mono, at 16-bit scale."""

import numpy as np

from fastadapt.audio.band import narrow_band
from fastadapt.audio.samples import FULL_SCALE
from fastadapt.support.arrays import Array
from fastadapt.support.errors import warn

SILENT = "silent recordings"
STEADY = "recordings of a steady tone or noise, not speech"
_FRAME_SECONDS = 0.032
_PAUSE_FRAMES = 6
_LEAST_FRAMES = 25  # a shorter recording may be a trimmed word, with no pause
_TELEPHONE_HZ = 4300


def _powers(samples: Array, rate: int) -> Array:
    size = round(_FRAME_SECONDS * rate)
    power = samples[: len(samples) // size * size].reshape(-1, size).var(axis=1)
    return power[power > 1e-4]  # runs of zeros say nothing about the rest


def no_speech(samples: Array, rate: int) -> str | None:
    """SILENT or STEADY if the level is too even for speech."""
    power = np.sort(_powers(samples, rate))
    if not len(power):
        return SILENT
    if power[-1] >= 4 * power[len(power) // 10]:  # speech varies by far more than 6 dB
        return None
    return SILENT if power[-1] < 30**2 else STEADY


def signal_to_noise(samples: Array, rate: int) -> float | None:
    """The speech's power over the whole recording against that of its quietest stretches, in dB."""
    power = _powers(samples, rate)
    if len(power) < _LEAST_FRAMES:
        return None
    smooth = np.convolve(power, np.full(_PAUSE_FRAMES, 1 / _PAUSE_FRAMES), "valid")
    noise = smooth[smooth <= 2 * smooth.min()].mean()
    return float(10 * np.log10(max(power.mean() / noise - 1, 0.01)))


def is_clipped(samples: Array) -> bool:
    level = np.abs(samples)
    return bool(len(level) and np.count_nonzero(level >= 0.98 * min(level.max(), FULL_SCALE)) > 0.005 * len(level))


def faults_of(samples: Array, rate: int) -> list[str]:
    """The kinds of faulty recording that these samples belong to."""
    if kind := no_speech(samples, rate):
        return [kind]
    faults = []
    if is_clipped(samples):
        faults.append("clipped recordings")
    if is_telephone_band(samples, rate):
        faults.append("telephone-band recordings, which are best trained on with --rate 8000")
    return faults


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
