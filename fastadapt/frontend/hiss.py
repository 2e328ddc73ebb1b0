"""A noise floor: the same faint white hiss is added under all speech before a model hears it.

A gate, a codec and rounding leave frames and bands that are empty. Their logarithms lie far from anything that a model
has heard, and never change, so the state with the narrowest derivatives claims them, which is seldom silence. A
constant floor fails in the same way. This is Kaldi's dither, but fixed, and at a level that follows the speech.
"""

from functools import lru_cache
from random import Random

import numpy as np

from fastadapt.frontend.spectrum import Band
from fastadapt.support.arrays import Array

DEPTH_DB = 60.0  # The hiss lies this far below the loudest speech, which is under the background of most rooms.
LEAST_DEVIATION = 0.3  # Rounding to 16 bits leaves this much noise, and front ends flatten anything fainter.
_PERIOD = 1 << 14  # The hiss repeats after this many samples.


def with_hiss(samples: Array, rate: int, loudest: float, band: Band | None, start: int = 0) -> Array:
    """Samples (n,) at int16 scale, from number `start` on, where the speech's power reaches `loudest`.

    The hiss stays under the top of the `band`, or a band that is missing would pass for a noisy one.
    """
    deviation = max((loudest * 10 ** (-DEPTH_DB / 10)) ** 0.5, LEAST_DEVIATION)
    hiss = np.roll(_hiss(band[1] / rate if band else 0.5), -start)[: len(samples)]
    return samples + np.resize(hiss * np.float32(deviation), len(samples))


@lru_cache(maxsize=16)
def _hiss(top: float) -> Array:
    """(_PERIOD,) white noise of variance 1, without what lies above `top` cycles a sample."""
    phases = np.frombuffer(Random(0).randbytes(_PERIOD // 2), np.uint8)[: round(top * _PERIOD)] * (2 * np.pi / 256)
    return np.fft.irfft(np.append(0, np.exp(1j * phases)), _PERIOD, norm="ortho").astype(np.float32)
