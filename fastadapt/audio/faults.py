"""What can be wrong with the sound of a recording. Samples are mono, at 16-bit scale."""

import numpy as np

from fastadapt.audio.band import narrow_band
from fastadapt.audio.samples import FULL_SCALE
from fastadapt.support.arrays import Array
from fastadapt.support.errors import warn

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
