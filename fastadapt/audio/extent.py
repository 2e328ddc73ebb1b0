"""Where a command's sound begins and ends, by the power of its samples.

The cepstra cannot tell: a front end's noise removal keeps their level up for 0.3 s after a word.
"""

import numpy as np

from fastadapt.support.arrays import Array

STEPS = 50  # a second
# In dB below the loudest step.
FADED = 22.0
SOUNDING = 32.0
ABOVE_BACKGROUND = 6.0  # dB
# In steps.
FADING = 8
MARGIN = 4
NOISY_MARGIN = 20  # noise hides weak sounds, and must itself be heard to be compensated


def _levels(samples: Array, rate: int) -> Array:
    size = rate // STEPS
    return 10 * np.log10(samples[len(samples) % size :].reshape(-1, size).var(axis=1) + 1e-6)


def has_faded(samples: Array, rate: int) -> bool:
    levels = _levels(samples, rate)
    return len(levels) > FADING and bool(levels[-FADING:].max() < levels.max() - FADED)


def sounding(samples: Array, rate: int) -> slice:
    """The samples without the pauses at their ends, which would outweigh a single word in its cepstral mean."""
    if len(levels := _levels(samples, rate)) < FADING:
        return slice(0, len(samples))
    least = levels.max() - SOUNDING
    background = np.percentile(levels, 15) + ABOVE_BACKGROUND
    margin = NOISY_MARGIN if background > least else MARGIN
    if not len(loud := np.flatnonzero(levels > max(least, background))):
        return slice(0, len(samples))
    start, end = len(samples) - (len(levels) - np.array([loud[0] - margin, loud[-1] + 1 + margin])) * (rate // STEPS)
    return slice(max(int(start), 0), int(end))
