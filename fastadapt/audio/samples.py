"""Samples of any type and channel order as mono float32 at 16-bit scale, within the limits."""

import math

import numpy as np
from numpy.typing import ArrayLike

from fastadapt.support import limits
from fastadapt.support.arrays import Array, require
from fastadapt.support.errors import InputError

FULL_SCALE = 32768.0
_MAX_OVERSHOOT_SECONDS = 0.5  # As in Kaldi, a segment may end this long after its recording does.


def to_mono(samples: ArrayLike) -> Array:
    """Samples (n,), (n, channels) or (channels, n) as (n,) float32, full scale 32768.

    Floats have full scale 1, unless their size shows that they are at 16-bit scale already.
    """
    try:
        array = np.asarray(samples)
    except (ValueError, TypeError):
        raise InputError("samples must be an array of numbers, with channels of equal length") from None
    require(array.dtype.kind in "iuf", f"samples must be int16 or float, not {array.dtype}")
    require(array.ndim in (1, 2), f"samples must have shape (n,) or (n, channels), not {array.shape}")
    if array.size == 0:
        return np.zeros(0, np.float32)
    if array.ndim == 2 and array.shape[0] < array.shape[1]:
        array = array.T
    check_size(len(array), array.size // len(array))
    return mix_channels(at_16_bit_scale(array))


def at_16_bit_scale(array: Array) -> Array:
    """Samples of any type as float32 at full scale 32768. Wide types are judged by their peak."""
    if array.dtype.kind != "f" and array.itemsize <= 2:
        middle = 1 << (8 * array.itemsize - 1)
        signed = array.astype(np.float32) - (middle if array.dtype.kind == "u" else 0)
        return signed * np.float32(FULL_SCALE / middle)
    peak = max(-float(array.min()), float(array.max()))
    require(peak <= 2.0**31, "some samples are NaN, infinite or absurdly large")
    if peak > 4 * FULL_SCALE:
        scale = 2.0**-16  # These are 32-bit samples.
    elif peak > 4 or (peak % 1 == 0 and not (array % 1).any()):
        scale = 1.0  # Small whole numbers are not scaled up, so that a quiet chunk of a 16-bit stream stays quiet.
    else:
        scale = FULL_SCALE
    return array.astype(np.float32, copy=False) * np.float32(scale)


def mix_channels(samples: Array) -> Array:
    """Average the live channels of (n, channels), or take the loudest if they cancel."""
    if samples.size == len(samples):
        return samples.reshape(-1)
    power = np.array([channel.var() for channel in samples.T])
    mixed = average_channels(samples, live_channels(power))
    return samples[:, power.argmax()].copy() if cancels(mixed.var(), power) else mixed


def live_channels(power: Array) -> Array:
    """The indices of the channels within 20 dB of the loudest."""
    return np.flatnonzero(power >= 0.01 * power.max())


def average_channels(samples: Array, channels: Array) -> Array:
    return sum((samples[:, channel] for channel in channels[1:]), samples[:, channels[0]]) / np.float32(len(channels))


def cancels(mixed_power: float, power: Array) -> bool:
    """Whether an average is over 10 dB below its loudest channel, as when one is wired the wrong way round."""
    return bool(mixed_power < 0.1 * power.max())


def check_rate(rate: float) -> None:
    require(
        limits.MIN_RATE <= rate <= limits.MAX_RATE,
        f"a sampling rate of {rate} Hz is outside the limits of {limits.MIN_RATE} to {limits.MAX_RATE}",
    )


def check_size(frames: int, channels: int, rate: float = math.inf) -> None:
    require(channels <= limits.MAX_CHANNELS, f"{channels} channels exceed the limit of {limits.MAX_CHANNELS}")
    require(
        frames / rate <= limits.MAX_AUDIO_SECONDS and frames * channels <= limits.MAX_AUDIO_SAMPLES,
        f"longer than the limit of {limits.MAX_AUDIO_SECONDS / 3600:g} hours or "
        f"{limits.MAX_AUDIO_SAMPLES:,} samples; split it, or list its parts in a segments file",
    )


def span(frames: int, rate: float, start: float, end: float | None) -> tuple[int, int]:
    """The first sample from `start` seconds, and the one after the last, in a recording of `frames` samples."""
    check_rate(rate)
    require(frames, "there are no samples in it")
    seconds = frames / rate
    require(
        start < seconds and (end or 0) <= seconds + _MAX_OVERSHOOT_SECONDS,
        f"the segment from {start:g} to {end or seconds:g} s lies past the end, at {seconds:.2f} s",
    )
    return round(start * rate), frames if end is None else min(frames, round(end * rate))
