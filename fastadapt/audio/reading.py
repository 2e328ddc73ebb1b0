"""Audio from files and arrays, whole or a part at a time, as mono float32 at 16-bit scale."""

import io
import math
import os
import re
import shutil
import struct
import tempfile
import weakref
from collections.abc import Callable
from contextlib import nullcontext, suppress
from functools import cache
from numbers import Real
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from fastadapt.audio.samples import FULL_SCALE, at_16_bit_scale, check_rate, check_size, mix_channels, span, to_mono
from fastadapt.support import limits
from fastadapt.support.arrays import Array, require
from fastadapt.support.errors import InputError, naming, printable, warn
from fastadapt.support.files import PathLike, opened, read_bytes

Audio: TypeAlias = PathLike | tuple[ArrayLike, int]

AUDIO_SUFFIXES = (
    *(".wav", ".flac", ".sph", ".nist", ".aif", ".aiff", ".au", ".caf", ".w64"),
    *(".ogg", ".oga", ".opus", ".mp3", ".m4a", ".mp4", ".aac", ".webm", ".mka", ".wma", ".amr", ".3gp"),
)

# Only containers are allowed, because a playlist would make ffmpeg open other files.
_FFMPEG_FORMATS = "mov,matroska,aac,asf,amr,ogg,mp3,wav,w64,flac,aiff,au,caf,nistsphere,avi,wv"
_SMALL_BYTES = 1 << 20  # A file up to this size is decoded in memory, not into a temporary file.
_UNREADABLE = "not audio, or damaged: neither libsndfile nor ffmpeg can read it"
_UNKNOWN_FRAMES = 1 << 62  # libsndfile reports a count above this for a stream that does not state its length.


def audio_name(audio: Audio) -> str:
    """What messages call this audio."""
    return printable(str(audio)) if isinstance(audio, str | os.PathLike) else "the audio array"


def load_audio(
    audio: Audio, rate: int, *, start: float = 0.0, end: float | None = None, channel: int | None = None
) -> Array:
    """Samples (n,) float32 at `rate` Hz, full scale 32768, from `start` to `end` seconds.

    Level and DC offset are left as they are. A file's channels are mixed, unless one is named, counting from 0.
    """
    source: Any = audio
    is_file = isinstance(source, str | os.PathLike)
    if not (is_file or (isinstance(source, tuple | list) and len(source) == 2 and isinstance(source[1], Real))):
        raise InputError(f"audio must be a path or a pair (samples, rate), not {type(audio).__name__}")
    with opened(source, what="audio") if is_file else nullcontext() as file, naming(audio_name(audio)):
        check_rate(rate)
        require(0 <= start < (math.inf if end is None else end), f"no audio lies from {start} to {end} s")
        samples, own_rate = _decode(file, start, end, channel) if file else _cut_array(source, start, end)
        if own_rate != rate:
            import soxr

            samples = soxr.resample(samples, own_rate, rate)
        require(len(samples), "there are no samples in it")
    return samples


def measure(path: PathLike) -> tuple[float, int] | None:
    """The seconds and channels of a file whose parts can be read cheaply; None if it must be decoded whole."""
    import soundfile

    with (
        opened(path, what="audio") as file,
        suppress(soundfile.SoundFileError, TypeError),
        soundfile.SoundFile(_native_path(path)) as sound,
    ):
        unsure = _mended_wav(file) or (sound.format == "MP3" and not _mp3_states_length(file))
        if not unsure and 0 < sound.frames < _UNKNOWN_FRAMES:
            return sound.frames / sound.samplerate, sound.channels
    return None


class Recording:
    """A file or an array whose parts are read at a chosen rate, without holding a long file in memory.

    Attributes:
        duration: in seconds.
        channels: how many can be read apart.
    """

    def __init__(self, audio: Audio | Callable[[int | None], Array], rate: int) -> None:
        """`audio` may be a function that gives all the samples of a channel."""
        self._rate = rate
        self._whole = cache(audio if callable(audio) else lambda channel: load_audio(audio, rate, channel=channel))
        self._file: PathLike | None = None  # It is set only if the file's parts can be read cheaply.
        self.channels = 1
        if isinstance(audio, str | os.PathLike) and os.path.isfile(audio):
            size = measure(audio)
            if size is None and shutil.which("ffmpeg") and os.path.getsize(audio) > _SMALL_BYTES:
                size = self._converted(audio)
            if size:
                self.duration, self.channels = size
                self._file = self._file or audio
                return
            self.channels = 2  # The true count is unknown, and asking for a missing channel gives the mixture.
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
            copy = Path(folder, "audio.au").absolute()
            _ffmpeg(path, "-ar", str(self._rate), f"file:{copy}")
            if size := measure(copy):
                self._file = copy
                return size
        return None


def _cut_array(audio: Any, start: float, end: float | None) -> tuple[Array, float]:
    samples = to_mono(audio[0])
    rate = audio[1]
    first, last = span(len(samples), rate, start, end)
    check_size(last - first, 1, rate)
    return samples[first:last], rate


def _decode(file: io.BufferedReader, start: float, end: float | None, channel: int | None) -> tuple[Array, float]:
    """A file's samples and their rate. All channels are mixed, unless `channel` (from 0) names one that it has."""
    import soundfile

    require(file.seekable(), "cannot read audio from a pipe; save it to a file")
    require(os.fstat(file.fileno()).st_size, "the file is empty")
    try:
        sound = soundfile.SoundFile(_mended_wav(file) or _native_path(file.name))
    except soundfile.SoundFileError:
        sound = soundfile.SoundFile(_through_ffmpeg(file.name, end))
    except TypeError:  # soundfile goes by the extension .raw, and asks for a rate.
        raise InputError("raw audio does not state its rate; convert it to WAV") from None
    if sound.format == "MP3" and not _mp3_states_length(file):  # libsndfile would stop at its own guess.
        if shutil.which("ffmpeg"):
            sound.close()
            sound = soundfile.SoundFile(_through_ffmpeg(file.name, end))
        else:
            warn(f"{printable(str(file.name))} does not state its length and may be cut short; install ffmpeg")
    try:
        with sound:
            return _read_span(sound, start, end, channel), sound.samplerate
    except soundfile.SoundFileError as error:
        raise InputError(f"the audio is truncated or damaged ({error}); copy it again") from None


def _read_span(sound: Any, start: float, end: float | None, channel: int | None) -> Array:
    """The mono samples of an open SoundFile, from `start` to `end` seconds."""
    first, last = span(sound.frames, sound.samplerate, start, end)
    if last < _UNKNOWN_FRAMES:
        check_size(last - first, sound.channels, sound.samplerate)
    sound.seekable = lambda: False  # Otherwise soundfile seeks after a read, which fails in FLAC from a pipe.
    if first:
        # Lossy decoders need the frames before a seek, and in Ogg a seek into the last page is inexact.
        lead = min(first, 1 << 17) if sound.format in ("MP3", "OGG") else 0
        sound.seek(first - lead)
        sound.read(lead, dtype="float32")
    blocks = []
    count = 0
    kind = "int16" if sound.subtype == "PCM_16" else "float32"  # libsndfile's own conversion is slow.
    while first + count < last:  # Reading in blocks means that a false length costs no memory.
        block = sound.read(min(last - first - count, 1 << 20), dtype=kind, always_2d=True)
        if not len(block):
            break
        blocks.append(block if channel is None or channel >= sound.channels else block[:, [channel]])
        count += len(block)
        check_size(count, sound.channels, sound.samplerate)
    require(count, "there are no samples in it")
    samples = blocks[0] if len(blocks) == 1 else np.concatenate(blocks)
    if kind == "float32" and sound.subtype.startswith(("PCM", "ULAW", "ALAW")):
        samples *= np.float32(FULL_SCALE)
        return mix_channels(samples)
    return mix_channels(at_16_bit_scale(samples))


def _native_path(path: PathLike) -> str | bytes:
    """A path for libsndfile: as bytes, which reach any POSIX name, and absolute, as "-" would be standard input."""
    whole = os.path.join(os.getcwd(), path) if not os.path.isabs(path) else os.fspath(path)
    return whole if os.name == "nt" else os.fsencode(whole)


def _mended_wav(file: io.BufferedReader) -> io.BytesIO | None:
    """A corrected copy of a WAV file whose header claims too few samples. libsndfile copes with too many."""
    head = file.read(12)
    size = os.fstat(file.fileno()).st_size
    if head[:4] + head[8:] != b"RIFFWAVE":
        return None
    data = None
    position = 12
    for _ in range(1000):
        file.seek(position)
        if len(header := file.read(8)) < 8:
            return None
        tag, length = struct.unpack("<4sI", header)
        if data is not None:
            is_chunk = tag.replace(b" ", b"").replace(b"_", b"").isalnum() and position + 7 + length <= size
            # Some writers append a bare ID3 tag, or leave out the pad byte after an odd length.
            if is_chunk or tag[:3] in (b"ID3", b"TAG", b"IST", b"d3 "):
                return None
            mended = io.BytesIO(read_bytes(file.name, what="audio"))
            struct.pack_into("<I", mended.getbuffer(), 4, size - 8)
            struct.pack_into("<I", mended.getbuffer(), data - 4, size - data)
            return mended
        if tag == b"data":
            data = position + 8
        position += 8 + length + length % 2
    return None


def _mp3_states_length(file: io.BufferedReader) -> bool:
    """Whether the first frame, after any ID3 tag, is a Xing or Info header, which counts the frames."""
    file.seek(0)
    head = file.read(10)
    if head.startswith(b"ID3"):
        file.seek(sum(byte << 7 * place for place, byte in enumerate(head[:5:-1])), os.SEEK_CUR)
    frame = file.read(200)
    return b"Xing" in frame or b"Info" in frame


def _through_ffmpeg(path: PathLike, end: float | None) -> io.BytesIO:
    """Decode a local file into memory, as Sun audio, whose header needs no length."""
    seconds = limits.MAX_AUDIO_SECONDS if end is None else min(end, 1e6)
    data = _ffmpeg(path, "-t", f"{seconds + 1:f}", "-fs", str(limits.MAX_FILE_BYTES), "-")
    require(data, _UNREADABLE)
    require(len(data) < limits.MAX_FILE_BYTES, "too long to read through ffmpeg; convert it to FLAC")
    return io.BytesIO(data)


def _ffmpeg(path: PathLike, *output: str) -> bytes:
    """Run ffmpeg on a file's first audio stream, with these options for its output, and give what it prints."""
    import subprocess

    if not (ffmpeg := shutil.which("ffmpeg")):
        raise InputError(
            "not WAV, FLAC, Ogg, MP3 or uncompressed SPHERE audio, or damaged; "
            "for other formats, such as m4a and webm, install ffmpeg or convert the file to WAV"
        )
    command = [ffmpeg, "-nostdin", "-v", "error", "-protocol_whitelist", "file"]
    command += ["-format_whitelist", _FFMPEG_FORMATS, "-i", f"file:{Path(path).absolute()}", "-map", "0:a:0"]
    done = subprocess.run([*command, "-c:a", "pcm_f32be", "-f", "au", *output], capture_output=True, check=False)
    require(done.returncode == 0, _UNREADABLE)
    if said := done.stderr.decode(errors="replace").strip():  # Players skip a bad frame too, so it only warns.
        reason = re.sub(r"^\[.*?\] ", "", said.splitlines()[0])[:200]
        warn(
            printable(f"{path}: ffmpeg read past damage ({reason}).")
            + " Some sound may be missing, and later times early; copy it again if it should be whole"
        )
    return done.stdout
