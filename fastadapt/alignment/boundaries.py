"""Sharpening boundaries on the recording itself.

A model's frames are long, and with their derivatives they span a whole phone, so it knows only roughly where one sound
gives way to the next. Near each boundary, short windows show where the spectrum changes. The result is the posterior
mean of that change point, with the model's boundary as the prior.
"""

from functools import lru_cache

import numpy as np

from fastadapt.alignment.core.chains import ACOUSTIC_SCALE
from fastadapt.frontend.features import cepstra
from fastadapt.frontend.settings import FrontEnd
from fastadapt.support.arrays import Array

WINDOW = 0.01  # seconds: a pitch period of a low voice
HOP = WINDOW / 2
DEVIATION = 0.01  # seconds, of the prior: a model's usual hop
_OFFSETS = np.arange(-8, 9)  # the hops that are compared: four deviations each way
_REACH = 2 / 3  # of each neighbour, at most: the rest is its state for the sound beyond
_APART = 4  # hops between two windows whose difference is the unit of change
_MOST_MOVE = 0.4  # of a neighbour, so that boundaries keep their order


def sharpened(times: Array, samples: Array, rate: int) -> Array:
    """Rising boundaries (n,) in seconds, moved to the changes in some samples. The first and the last stay."""
    if len(times) < 3 or len(frames := cepstra(_front_end(rate), samples)) <= _APART:
        return times
    hop = _front_end(rate).hop / rate
    frames = frames / np.sqrt(np.mean(np.square(frames[_APART:] - frames[:-_APART])) + 1e-6)
    before, middle, after = times[:-2, None], times[1:-1, None], times[2:, None]
    at = np.rint((middle - WINDOW / 2) / hop).astype(np.intp) + _OFFSETS
    away = at * hop + WINDOW / 2 - middle
    usable = (away >= _REACH * (before - middle)) & (away <= _REACH * (after - middle)) & (at >= 0) & (at < len(frames))
    # The squared error that is saved by giving the frames up to each one, and the rest, a mean of their own.
    counts = usable.cumsum(axis=1, dtype=np.float32)
    total = np.maximum(counts[:, -1:], 1)
    sums = (frames.take(at, axis=0, mode="clip") * usable[..., None]).cumsum(axis=1)
    sums -= sums[:, -1:] * (counts / total)[..., None]
    saved = np.einsum("bkc,bkc->bk", sums, sums) * total / np.maximum(counts * (total - counts), 1)
    moves = away + hop / 2
    scores = ACOUSTIC_SCALE * DEVIATION / hop * saved - (moves / DEVIATION) ** 2 / 2
    weights = np.exp(scores - scores.max(axis=1, keepdims=True))
    move = (weights * moves).sum(axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True)
    moved = middle + np.clip(move, _MOST_MOVE * (before - middle), _MOST_MOVE * (after - middle))
    return np.concatenate([times[:1], moved[:, 0], times[-1:]])


@lru_cache(maxsize=8)
def _front_end(rate: int) -> FrontEnd:
    """Without a lifter, the distance between cepstra is that between smoothed log spectra."""
    high = min(0.475 * rate, FrontEnd.high_hz)
    return FrontEnd(rate=rate, frame_rate=1 / HOP, window_seconds=WINDOW, high_hz=high, dither=1.0, lifter=0)
