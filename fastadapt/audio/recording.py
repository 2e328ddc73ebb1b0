"""A recording that is read a part at a time, so that its length costs no memory."""

import os
import shutil
import tempfile
import weakref
from contextlib import suppress
from pathlib import Path

from fastadapt.audio.containers import convert_to, measure
from fastadapt.audio.reading import Audio, audio_name, load_audio
from fastadapt.support.arrays import Array
from fastadapt.support.errors import InputError
from fastadapt.support.files import opened

_SMALL_BYTES = 1 << 20  # a file up to this size is simply decoded whole


class Recording:
    """Attributes:
    duration: in seconds.
    channels: how many can be read apart.
    """

    def __init__(self, audio: Audio, rate: int) -> None:
        self.name = audio_name(audio)
        self._rate = rate
        self._audio = audio
        self._whole: dict[int | None, Array] = {}
        self._in_parts = False
        self.channels = 1
        if isinstance(audio, str | os.PathLike) and os.path.isfile(audio):
            size = _measured(audio)
            if size is None and shutil.which("ffmpeg") and os.path.getsize(audio) > _SMALL_BYTES:
                size = self._converted(audio)
            if size:
                self.duration, self.channels = size
                self._in_parts = True
                return
            self.channels = 2  # for all we know. Asking for a channel that a file lacks gives the mixture.
        self._whole[None] = load_audio(audio, rate)
        self.duration = len(self._whole[None]) / rate

    def read(self, start: float, end: float, channel: int | None = None) -> Array:
        """Samples (n,) float32 at the rate, full scale 32768, from `start` to `end` seconds."""
        if self._in_parts:
            last = None if end >= self.duration else end
            return load_audio(self._audio, self._rate, start=start, end=last, channel=channel)
        if channel not in self._whole:
            self._whole[channel] = load_audio(self._audio, self._rate, channel=channel)
        return self._whole[channel][round(start * self._rate) : round(end * self._rate)]

    def _converted(self, path: str | os.PathLike[str]) -> tuple[float, int] | None:
        """Decode once into a temporary file. Whatever stops that is left for `load_audio` to explain."""
        with suppress(InputError, OSError):
            folder = tempfile.mkdtemp(prefix="fastadapt-")
            weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
            convert_to(path, copy := Path(folder, "audio.au"), self._rate)
            if size := _measured(copy):
                self._audio = copy
                return size
        return None


def _measured(path: str | os.PathLike[str]) -> tuple[float, int] | None:
    with opened(path, what="audio") as file:
        return measure(file)
