"""A recording that is read a part at a time, so that its length costs no memory."""

import os
import shutil
import tempfile
import weakref
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

from fastadapt.audio.containers import convert_to, measure
from fastadapt.audio.reading import Audio, load_audio
from fastadapt.support.arrays import Array
from fastadapt.support.errors import InputError
from fastadapt.support.files import PathLike, opened

_SMALL_BYTES = 1 << 20  # a file up to this size is simply decoded whole


class Recording:
    """A file or an array, at a chosen rate.

    Attributes:
        duration: in seconds.
        channels: how many can be read apart.
    """

    def __init__(self, audio: Audio | Callable[[int | None], Array], rate: int) -> None:
        """`audio` may be a function that gives all the samples of a channel."""
        self._rate = rate
        self._whole = cache(audio if callable(audio) else lambda channel: load_audio(audio, rate, channel=channel))
        self._file: PathLike | None = None  # if its parts can be read cheaply
        self.channels = 1
        if isinstance(audio, str | os.PathLike) and os.path.isfile(audio):
            size = _measured(audio)
            if size is None and shutil.which("ffmpeg") and os.path.getsize(audio) > _SMALL_BYTES:
                size = self._converted(audio)
            if size:
                self.duration, self.channels = size
                self._file = self._file or audio
                return
            self.channels = 2  # for all we know. Asking for a channel that a file lacks gives the mixture.
        self.duration = len(self._whole(None)) / rate

    def read(self, start: float, end: float, channel: int | None = None) -> Array:
        """Samples (n,) float32 at the rate, full scale 32768, from `start` to `end` seconds."""
        if self._file:
            last = None if end >= self.duration else end
            return load_audio(self._file, self._rate, start=start, end=last, channel=channel)
        return self._whole(channel)[round(start * self._rate) : round(end * self._rate)]

    def _converted(self, path: PathLike) -> tuple[float, int] | None:
        """Decode once into a temporary file. Whatever stops that is left for `load_audio` to explain."""
        with suppress(InputError, OSError):
            folder = tempfile.mkdtemp(prefix="fastadapt-")
            weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
            convert_to(path, copy := Path(folder, "audio.au"), self._rate)
            if size := _measured(copy):
                self._file = copy
                return size
        return None


def _measured(path: PathLike) -> tuple[float, int] | None:
    with opened(path, what="audio") as file:
        return measure(file)
