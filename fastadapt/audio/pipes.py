"""The bytes of a pipe as samples: raw in a stated format, or behind a WAV header."""

import io
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from fastadapt.audio.samples import check_rate
from fastadapt.support import limits
from fastadapt.support.arrays import Array, require

# Each encoding has ffmpeg's name, and the bytes of one sample. The commonest come first.
ENCODINGS = {
    "s16le": 2,
    "f32le": 4,
    "s24le": 3,
    "s32le": 4,
    "s16be": 2,
    "mulaw": 1,
    "alaw": 1,
    "u8": 1,
    "s8": 1,
    "f64le": 8,
    "f32be": 4,
}
# The key is a WAV header's format tag, and the bytes of one sample.
_WAV_ENCODINGS = {
    **{(1, 1): "u8", (1, 2): "s16le", (1, 3): "s24le", (1, 4): "s32le"},
    **{(3, 4): "f32le", (3, 8): "f64le", (6, 1): "alaw", (7, 1): "mulaw"},
}
_WAVE_FORMAT_EXTENSIBLE = 0xFFFE
_WAV_STARTS = (b"RIFF", b"RF64")
_OTHER_STARTS = (b"fLaC", b"OggS", b"ID3\x02", b"ID3\x03", b"ID3\x04", b"NIST", b"FORM", b"RIFX", b".snd", b"caff")
_TRAILING_CHUNKS = (b"LIST", b"id3 ", b"ID3 ", b"cue ", b"JUNK", b"PEAK", b"bext", b"smpl", b"iXML", b"_PMX")
_MAX_FMT_CHUNK_BYTES = 1024


@dataclass(frozen=True)
class Format:
    """How raw samples are laid out: their rate in Hz, one of ENCODINGS, and their interleaved channels."""

    rate: int
    encoding: str = "s16le"
    channels: int = 1

    def __post_init__(self) -> None:
        check_rate(self.rate)
        require(0 < self.channels <= limits.MAX_CHANNELS, f"there must be 1 to {limits.MAX_CHANNELS} channels")

    def __str__(self) -> str:
        return f"--encoding {self.encoding} --channels {self.channels} --rate {self.rate}"

    @property
    def width(self) -> int:
        """The bytes of one sample of every channel."""
        return ENCODINGS[self.encoding] * self.channels

    def samples(self, data: bytes) -> Array:
        """The whole frames of `data` as float32 (n, channels), at full scale 1. Wild floats are clipped."""
        size = ENCODINGS[self.encoding]
        raw = np.frombuffer(data, np.uint8, len(data) - len(data) % self.width)
        order = ">" if self.encoding.endswith("be") else "<"
        if size == 1:
            values = _levels(self.encoding)[raw]
        elif size == 3:
            values = np.pad(raw.reshape(-1, 3), ((0, 0), (1, 0))).view("<i4") / 2.0**31
        elif self.encoding.startswith("s"):
            values = raw.view(f"{order}i{size}") / 2.0 ** (8 * size - 1)
        else:
            values = np.nan_to_num(raw.view(f"{order}f{size}"), nan=1).clip(-4, 4)
        return values.astype(np.float32).reshape(-1, self.channels)


@cache
def _levels(encoding: str) -> Array:
    """The value (256,) of each byte in an 8-bit encoding."""
    import soundfile

    subtype = {"u8": "PCM_U8", "s8": "PCM_S8", "mulaw": "ULAW", "alaw": "ALAW"}[encoding]
    return soundfile.read(io.BytesIO(bytes(range(256))), samplerate=8000, channels=1, format="RAW", subtype=subtype)[0]


class Unwrapper:
    """Takes the WAV headers out of a pipe's bytes, however those are cut, and gives whole frames.

    Attributes:
        format: as stated, or as a header has it. It is settled before any frame is given.
    """

    def __init__(self, stated: Format) -> None:
        self.format = stated
        self.has_header = False
        self._held = b""
        self._in_header = False
        self._parser = self._parse()

    def feed(self, data: bytes) -> bytes:
        self._held += data
        return b"".join(iter(self._parser.__next__, b""))

    def finish(self) -> None:
        require(not self._in_header, "the WAV header is cut short; check the program that writes it")

    def _parse(self) -> Iterator[bytes]:
        """The frames as they come, and nothing whenever more bytes must be fed."""
        first = None
        yield from self._begin()
        while self.has_header:
            yield from self._wait(8)
            name, size = struct.unpack("<4sI", self._take(8))
            if name == b"fmt ":
                require(16 <= size <= _MAX_FMT_CHUNK_BYTES, "the WAV header is damaged")
                yield from self._wait(size)
                self.format = _wav_format(self._held[:size])
                first = first or self.format
                require(self.format == first, "a second WAV file has another format; pipe one file at a time")
            if name == b"data":
                require(first, "the WAV header does not state a format")
                self._in_header = False
                yield from self._pieces(size, self.format.width)
            else:
                yield from (b"" for skipped in self._pieces(size + size % 2, 1) if not skipped)
            if not self._in_header:
                # A writer that cannot seek guesses the length, so samples go on unless something else plainly begins.
                yield from self._wait(12)
                padding = size % 2 if name == b"data" and self._held[0] == 0 else 0
                if not self._held.startswith(_WAV_STARTS + _TRAILING_CHUNKS, padding):
                    break
                self._take(padding)
                if self._held.startswith(_WAV_STARTS):
                    yield from self._begin()
        yield from self._pieces(np.inf, self.format.width)

    def _begin(self) -> Iterator[bytes]:
        yield from self._wait(12)
        is_wav = self._held.startswith(_WAV_STARTS) and self._held[8:12] == b"WAVE"
        require(
            is_wav or not (self._held.startswith(_OTHER_STARTS + _WAV_STARTS) or self._held[4:8] == b"ftyp"),
            "this has a file's header, but only WAV and raw samples can be piped; name the file instead",
        )
        if is_wav:
            self._take(12)
            self.has_header = self._in_header = True

    def _pieces(self, left: float, width: int) -> Iterator[bytes]:
        """The next `left` bytes, in multiples of `width`."""
        while left >= width:
            count = int(min(left, len(self._held))) // width * width
            left -= count
            yield self._take(count)

    def _wait(self, count: int) -> Iterator[bytes]:
        while len(self._held) < count:
            yield b""

    def _take(self, count: int) -> bytes:
        taken = self._held[:count]
        self._held = self._held[count:]
        return taken


def _wav_format(chunk: bytes) -> Format:
    tag, channels, rate, _, width = struct.unpack_from("<HHIIH", chunk)
    if tag == _WAVE_FORMAT_EXTENSIBLE and len(chunk) >= 26:
        tag = struct.unpack_from("<H", chunk, 24)[0]
    encoding = _WAV_ENCODINGS.get((tag, width // max(channels, 1)), "")
    require(encoding, "this kind of WAV is compressed or damaged, and cannot be piped; name the file instead")
    return Format(rate, encoding, channels)
