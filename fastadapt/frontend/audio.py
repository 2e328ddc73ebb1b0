"""Audio from files and arrays, as mono float32 at 16-bit scale."""

import io
import math
import os
import shutil
import struct
from numbers import Real
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from fastadapt import limits
from fastadapt.arrays import Array, require
from fastadapt.errors import InputError, warn
from fastadapt.files import PathLike, opened, printable, read_bytes

Audio: TypeAlias = PathLike | tuple[ArrayLike, int]

FULL_SCALE = 32768.0
AUDIO_SUFFIXES = (
    *(".wav", ".flac", ".sph", ".nist", ".aif", ".aiff", ".au", ".caf", ".w64"),
    *(".ogg", ".oga", ".opus", ".mp3", ".m4a", ".mp4", ".aac", ".webm", ".mka", ".wma", ".amr", ".3gp"),
)
# Containers only: a playlist would make ffmpeg open other files.
_FFMPEG_FORMATS = "mov,matroska,aac,asf,amr,ogg,mp3,wav,w64,flac,aiff,au,caf,nistsphere,avi,wv"
_UNKNOWN_LENGTH = 1 << 62  # libsndfile gives the largest count for a stream that does not state one
_SEGMENT_OVERSHOOT = 0.5  # seconds past the end that a segment may claim, as in Kaldi


def audio_name(audio: Audio) -> str:
    """What messages call this audio."""
    return printable(str(audio)) if isinstance(audio, str | os.PathLike) else "the audio array"


def load_audio(audio: Audio, rate: int, *, start: float = 0.0, end: float | None = None) -> Array:
    """Samples (n,) float32 at `rate` Hz, full scale 32768, from `start` to `end` seconds.

    Level and DC offset are left as they are.
    """
    if isinstance(audio, str | os.PathLike):
        with opened(audio, what="audio") as file:
            if file.seekable():
                return _load(file, audio_name(audio), rate, start, end)
        raise InputError(f"{audio_name(audio)}: cannot read audio from a pipe; save it to a file")
    if not (isinstance(audio, tuple | list) and len(audio) == 2 and isinstance(audio[1], Real)):
        raise InputError(f"audio must be a path or a pair (samples, rate), not {type(audio).__name__}")
    return _load(audio, audio_name(audio), rate, start, end)


def _load(source: Any, name: str, rate: int, start: float, end: float | None) -> Array:
    try:
        _check_rate(rate)
        require(0 <= start < (math.inf if end is None else end), f"no audio lies from {start} to {end} s")
        samples, own_rate = (_cut_array if isinstance(source, tuple | list) else _decode)(source, start, end)
        if own_rate != rate:
            import soxr

            samples = soxr.resample(samples, own_rate, rate)
        require(len(samples), "there are no samples in it")
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    return samples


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
    _check_size(len(array), array.size // len(array))
    return _mix(_scaled(array))


def _scaled(array: Array) -> Array:
    if array.dtype.kind != "f" and array.itemsize <= 2:
        middle = 1 << (8 * array.itemsize - 1)
        signed = array.astype(np.float32) - (middle if array.dtype.kind == "u" else 0)
        return signed * np.float32(FULL_SCALE / middle)
    peak = max(-float(array.min()), float(array.max()))
    require(peak <= 2.0**31, "some samples are NaN, infinite or absurdly large")
    if peak > 4 * FULL_SCALE:
        scale = 2.0**-16  # 32-bit samples
    elif peak > 4 or (peak % 1 == 0 and not (array % 1).any()):
        scale = 1.0  # whole numbers too, so that a quiet chunk of a 16-bit stream stays quiet
    else:
        scale = FULL_SCALE
    return array.astype(np.float32, copy=False) * np.float32(scale)


def _mix(samples: Array) -> Array:
    """Average the live channels of (n, channels), or take the loudest if they cancel."""
    if samples.size == len(samples):
        return samples.reshape(-1)
    power = np.array([channel.var() for channel in samples.T])
    live = np.flatnonzero(power >= 0.01 * power.max())
    mixed = sum((samples[:, channel] for channel in live[1:]), samples[:, live[0]]) / np.float32(len(live))
    return mixed if mixed.var() >= 0.1 * power.max() else samples[:, power.argmax()].copy()


def _check_rate(rate: float) -> None:
    require(
        limits.MIN_RATE <= rate <= limits.MAX_RATE,
        f"a sampling rate of {rate} Hz is outside the limits of {limits.MIN_RATE} to {limits.MAX_RATE}",
    )


def _check_size(frames: int, channels: int, rate: float = math.inf) -> None:
    require(channels <= limits.MAX_CHANNELS, f"{channels} channels exceed the limit of {limits.MAX_CHANNELS}")
    require(
        frames / rate <= limits.MAX_AUDIO_SECONDS and frames * channels <= limits.MAX_AUDIO_SAMPLES,
        f"longer than the limit of {limits.MAX_AUDIO_SECONDS / 3600:g} hours or "
        f"{limits.MAX_AUDIO_SAMPLES:,} samples; split it, or list its parts in a segments file",
    )


def _span(frames: int, rate: float, start: float, end: float | None) -> tuple[int, int]:
    _check_rate(rate)
    require(frames, "there are no samples in it")
    seconds = frames / rate
    require(
        start < seconds and (end or 0) <= seconds + _SEGMENT_OVERSHOOT,
        f"the segment from {start:g} to {end or seconds:g} s lies past the end, at {seconds:.2f} s",
    )
    return round(start * rate), frames if end is None else min(frames, round(end * rate))


def _cut_array(audio: Any, start: float, end: float | None) -> tuple[Array, float]:
    samples, rate = to_mono(audio[0]), audio[1]
    first, last = _span(len(samples), rate, start, end)
    _check_size(last - first, 1, rate)
    return samples[first:last], rate


def _decode(file: io.BufferedReader, start: float, end: float | None) -> tuple[Array, float]:
    import soundfile

    require(os.fstat(file.fileno()).st_size, "the file is empty")
    try:
        sound = soundfile.SoundFile(_mended_wav(file) or _native_path(file.name))
    except soundfile.SoundFileError:
        sound = soundfile.SoundFile(_convert(file.name, end))
    except TypeError:  # soundfile goes by the extension .raw, and asks for a rate
        raise InputError("raw audio does not state its rate; convert it to WAV") from None
    if sound.format == "MP3" and not _mp3_states_length(file):  # libsndfile would stop at its own guess
        if shutil.which("ffmpeg"):
            sound.close()
            sound = soundfile.SoundFile(_convert(file.name, end))
        else:
            warn(f"{audio_name(file.name)} does not state its length and may be cut short; install ffmpeg")
    try:
        with sound:
            return _read(sound, start, end), sound.samplerate
    except soundfile.SoundFileError as error:
        raise InputError(f"the audio is truncated or damaged ({error}); copy it again") from None


def _native_path(path: PathLike) -> str | bytes:
    """Bytes reach any POSIX name; absolute, because libsndfile takes "-" for standard input."""
    whole = os.path.join(os.getcwd(), path) if not os.path.isabs(path) else os.fspath(path)
    return whole if os.name == "nt" else os.fsencode(whole)


def _read(sound: Any, start: float, end: float | None) -> Array:
    first, last = _span(sound.frames, sound.samplerate, start, end)
    if last < _UNKNOWN_LENGTH:
        _check_size(last - first, sound.channels, sound.samplerate)
    sound.seekable = lambda: False  # else soundfile seeks after a read, which fails in FLAC from a pipe
    if first:
        # Lossy decoders need the frames before a seek, and in Ogg a seek into the last page is inexact.
        lead = min(first, 1 << 17) if sound.format in ("MP3", "OGG") else 0
        sound.seek(first - lead)
        sound.read(lead, dtype="float32")
    blocks, count = [], 0
    while first + count < last:  # in blocks, so that a false length costs no memory
        block = sound.read(min(last - first - count, 1 << 20), dtype="float32", always_2d=True)
        if not len(block):
            break
        blocks.append(block)
        count += len(block)
        _check_size(count, sound.channels, sound.samplerate)
    require(count, "there are no samples in it")
    samples = blocks[0] if len(blocks) == 1 else np.concatenate(blocks)
    if sound.subtype.startswith(("PCM", "ULAW", "ALAW")):
        samples *= np.float32(FULL_SCALE)
        return _mix(samples)
    return _mix(_scaled(samples))


def _mended_wav(file: io.BufferedReader) -> io.BytesIO | None:
    """A corrected copy of a WAV file whose header claims too few samples. libsndfile copes with too many."""
    head, size = file.read(12), os.fstat(file.fileno()).st_size
    if head[:4] + head[8:] != b"RIFFWAVE":
        return None
    data, position = None, 12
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
    file.seek(0)
    head = file.read(10)
    if head.startswith(b"ID3"):
        file.seek(sum(byte << 7 * place for place, byte in enumerate(head[:5:-1])), os.SEEK_CUR)
    frame = file.read(200)
    return b"Xing" in frame or b"Info" in frame


def _convert(path: PathLike, end: float | None) -> io.BytesIO:
    """Decode a local file with ffmpeg, into Sun audio, whose header needs no length."""
    import subprocess

    if not (ffmpeg := shutil.which("ffmpeg")):
        raise InputError(
            "not WAV, FLAC, Ogg, MP3 or uncompressed SPHERE audio, or damaged; "
            "for other formats, such as m4a and webm, install ffmpeg or convert the file to WAV"
        )
    seconds = limits.MAX_AUDIO_SECONDS if end is None else min(end, 1e6)
    command = [ffmpeg, "-nostdin", "-v", "error", "-xerror", "-protocol_whitelist", "file"]
    command += ["-format_whitelist", _FFMPEG_FORMATS, "-i", f"file:{Path(path).absolute()}", "-map", "0:a:0"]
    command += ["-t", f"{seconds + 1:f}", "-fs", str(limits.MAX_FILE_BYTES), "-c:a", "pcm_f32be", "-f", "au"]
    done = subprocess.run([*command, "-"], capture_output=True, check=False)
    require(done.returncode == 0 and done.stdout, "not audio, or damaged: neither libsndfile nor ffmpeg can read it")
    require(len(done.stdout) < limits.MAX_FILE_BYTES, "too long to read through ffmpeg; convert it to FLAC")
    return io.BytesIO(done.stdout)


def is_telephone_band(samples: Array, rate: int) -> bool:
    """Whether wide-band samples (n,) hold next to nothing above 4 kHz."""
    size = 512
    if rate < 11_000 or len(samples) < 8 * size:
        return False
    frames = samples[: len(samples) // size * size].reshape(-1, size)
    frames = frames[:: -(-len(frames) // 24)]
    power = (np.abs(np.fft.rfft(frames * np.hanning(size))) ** 2).mean(axis=0)
    hertz = np.fft.rfftfreq(size, 1 / rate)
    bands = (
        np.sort(power[(hertz > low) & (hertz < high)]) for low, high in ((2000, 3400), (4300, min(6500, 0.45 * rate)))
    )
    below, above = (band[len(band) // 2] for band in bands)
    return bool(above < 1e-4 * below)


def bandwidth_warning(samples: Array, rate: int, name: str) -> None:
    """Warn if samples (n,) at the model's `rate` are telephone-band and the model is not."""
    if is_telephone_band(samples, rate):
        warn(
            f"{name} is telephone-band audio, with nothing above 4 kHz, but the model is wide-band "
            f"({rate} Hz): expect many errors; use a model trained with --rate 8000"
        )
