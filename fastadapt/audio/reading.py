"""Audio from files and arrays, as mono float32 at 16-bit scale."""

import math
import os
from numbers import Real
from typing import Any, TypeAlias

from numpy.typing import ArrayLike

from fastadapt.audio.containers import decode
from fastadapt.audio.samples import (
    check_rate,
    check_size,
    span,
    to_mono,
)
from fastadapt.support.arrays import Array, require
from fastadapt.support.errors import InputError
from fastadapt.support.files import PathLike, opened
from fastadapt.support.messages import printable

Audio: TypeAlias = PathLike | tuple[ArrayLike, int]

AUDIO_SUFFIXES = (
    *(".wav", ".flac", ".sph", ".nist", ".aif", ".aiff", ".au", ".caf", ".w64"),
    *(".ogg", ".oga", ".opus", ".mp3", ".m4a", ".mp4", ".aac", ".webm", ".mka", ".wma", ".amr", ".3gp"),
)


def audio_name(audio: Audio) -> str:
    """What messages call this audio."""
    return printable(str(audio)) if isinstance(audio, str | os.PathLike) else "the audio array"


def load_audio(
    audio: Audio, rate: int, *, start: float = 0.0, end: float | None = None, channel: int | None = None
) -> Array:
    """Samples (n,) float32 at `rate` Hz, full scale 32768, from `start` to `end` seconds.

    Level and DC offset are left as they are. A file's channels are mixed, unless one is named, counting from 0.
    """
    if isinstance(audio, str | os.PathLike):
        with opened(audio, what="audio") as file:
            if file.seekable():
                return _load(file, audio_name(audio), rate, start, end, channel)
        raise InputError(f"{audio_name(audio)}: cannot read audio from a pipe; save it to a file")
    if not (isinstance(audio, tuple | list) and len(audio) == 2 and isinstance(audio[1], Real)):
        raise InputError(f"audio must be a path or a pair (samples, rate), not {type(audio).__name__}")
    return _load(audio, audio_name(audio), rate, start, end, channel)


def _load(source: Any, name: str, rate: int, start: float, end: float | None, channel: int | None) -> Array:
    try:
        check_rate(rate)
        require(0 <= start < (math.inf if end is None else end), f"no audio lies from {start} to {end} s")
        is_array = isinstance(source, tuple | list)
        samples, own_rate = _cut_array(source, start, end) if is_array else decode(source, start, end, channel)
        if own_rate != rate:
            import soxr

            samples = soxr.resample(samples, own_rate, rate)
        require(len(samples), "there are no samples in it")
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    return samples


def _cut_array(audio: Any, start: float, end: float | None) -> tuple[Array, float]:
    samples = to_mono(audio[0])
    rate = audio[1]
    first, last = span(len(samples), rate, start, end)
    check_size(last - first, 1, rate)
    return samples[first:last], rate
