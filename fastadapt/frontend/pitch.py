"""Kaldi's pitch and voicing features (Ghahremani and others 2014). The constants are that paper's.

Every frame gets a pitch: where there is no voice, the track runs smoothly from one voiced stretch to the next.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fastadapt._ext.pitch import Tracker
from fastadapt.frontend.settings import FrontEnd, Pitch
from fastadapt.support.arrays import Array

RATE = 4000  # The signal is resampled to this rate before it is correlated.
_LOWPASS_HZ = 1000
_LAG_ZEROS = 5  # The filter that reads between whole lags has this many zeros on each side.
_SOFT_LOW_HZ = 10.0  # A lag's correlation is discounted by this times its period, which guards against halving.
_BALLAST = 7000.0  # This weighs a term that draws the correlation of quiet frames toward 0.
_CONTEXT_FRAMES = 75  # The log pitch is normalised over this many frames on each side.
_VOICING_SCALE = 2.0
_PITCH_SCALE = 2.0
_DELTA_SCALE = 10.0


def track(front: FrontEnd, samples: Array, settings: Pitch) -> tuple[Array, Array]:
    """The pitch in Hz, and its normalised cross-correlation from -1 to 1, in each of the front end's frames."""
    frames = front.frames(len(samples))
    if not frames:
        return np.zeros(0, np.float32), np.zeros(0, np.float32)
    signal = _resampled(np.asarray(samples, np.float32), front.rate)
    window = front.window * RATE // front.rate
    periods, shortest, lags, taps, first = _candidates(settings)
    starts = np.arange(frames, dtype=np.int64) * front.hop * RATE // front.rate
    if settings.centred:
        starts += window // 2 - (window + shortest + lags - 1) // 2
    gains = (1 - _SOFT_LOW_HZ * periods).astype(np.float32)
    stiffness = settings.penalty * math.log1p(settings.step) ** 2
    ballast = _BALLAST * (window * signal.var(dtype=np.float64)) ** 2
    states, correlation = Tracker(window, shortest, lags, taps, first, gains, stiffness).track(signal, starts, ballast)
    return (1 / periods[states]).astype(np.float32), correlation.clip(-1, 1)


def voiced_probability(correlation: Array) -> Array:
    """The chance that a frame with this correlation is voiced."""
    x = np.abs(correlation.astype(np.float64))
    log_odds = -5.2 + 5.4 * np.exp(7.5 * (x - 1)) + 4.8 * x - 2 * np.exp(-10 * x) + 4.2 * np.exp(20 * (x - 1))
    return 1 / (1 + np.exp(-log_odds))


def kaldi_features(front: FrontEnd, samples: Array, settings: Pitch) -> Array:
    """Float32 (frames, settings.dims), as Kaldi makes them but without its dither."""
    hz, correlation = track(front, samples, settings)
    if not len(hz):
        return np.zeros((0, settings.dims), np.float32)
    logs = np.log(hz, dtype=np.float64)
    columns = []
    if settings.voicing:
        columns.append(_VOICING_SCALE * ((1.0001 - correlation) ** 0.15 - 1))
    if settings.normalized:
        weights = voiced_probability(correlation)
        columns.append(_PITCH_SCALE * (logs - _nearby(weights * logs) / _nearby(weights)))
    if settings.delta:
        columns.append(_DELTA_SCALE * np.correlate(np.pad(logs, 2, "edge"), np.arange(-2, 3) / 10))
    if settings.raw:
        columns.append(logs)
    values = np.column_stack(columns)
    return (values - settings.subtract_mean * values.mean(axis=0)).astype(np.float32)


def _nearby(values: Array) -> Array:
    """Each frame's sum over its context."""
    sums = np.pad(values, (_CONTEXT_FRAMES + 1, _CONTEXT_FRAMES)).cumsum()
    return sums[2 * _CONTEXT_FRAMES + 1 :] - sums[: len(values)]


def _sinc(offsets: Array, cutoff: float, zeros: int) -> Array:
    """A low-pass filter under a Hann window, at offsets in samples. The cutoff is in cycles a sample."""
    x = 2 * cutoff * offsets
    return (2 * cutoff * np.sinc(x) * (np.abs(x) < zeros) * np.cos(np.pi / 2 * x / zeros) ** 2).astype(np.float32)


def _resampled(samples: Array, rate: int) -> Array:
    """The samples at RATE, by a polyphase filter that sees zeros beyond their ends."""
    common = math.gcd(rate, RATE)
    phases = RATE // common
    reach = rate / (2 * _LOWPASS_HZ)
    width = int(2 * reach) + 1
    centres = np.arange(phases) * rate / RATE
    firsts = np.ceil(centres - reach).astype(int)
    taps = _sinc(firsts[:, None] + np.arange(width) - centres[:, None], _LOWPASS_HZ / rate, 1)
    windows = sliding_window_view(np.pad(samples, width), width)
    signal = np.empty(-(-len(samples) * RATE // rate), np.float32)
    for phase, first in enumerate(firsts):
        outputs = signal[phase::phases]
        np.einsum("ni,i->n", windows[width + first :: rate // common][: len(outputs)], taps[phase], out=outputs)
    return signal


@lru_cache(maxsize=8)
def _candidates(settings: Pitch) -> tuple[Array, int, int, Array, Array]:
    """The candidate periods in seconds; the shortest whole lag and the number of them; each period's filter."""
    count = int(math.log(settings.high_hz / settings.low_hz) / math.log1p(settings.step)) + 1
    periods = (1 + settings.step) ** np.arange(count) / settings.high_hz
    shortest = math.ceil(RATE / settings.high_hz - _LAG_ZEROS / 2)
    lags = math.floor(RATE / settings.low_hz + _LAG_ZEROS / 2) + 1 - shortest
    centres = RATE * periods - shortest
    width = min(2 * _LAG_ZEROS, lags)
    first = np.clip(np.floor(centres) + 1 - _LAG_ZEROS, 0, lags - width).astype(np.int32)
    return periods, shortest, lags, _sinc(first[:, None] + np.arange(width) - centres[:, None], 0.5, _LAG_ZEROS), first
