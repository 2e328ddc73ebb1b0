"""The bytes of a pipe as samples: raw in a stated format, or behind a WAV header."""

import struct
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
    """The value (256,) of each byte in an 8-bit encoding. A-law and mu-law are those of ITU-T G.711."""
    byte = np.arange(256)
    if encoding in ("u8", "s8"):
        return ((byte ^ 128 * (encoding == "s8")) - 128) / 128
    code = byte ^ (0xFF if encoding == "mulaw" else 0x55)
    segment = code >> 4 & 7
    step = code & 15
    if encoding == "mulaw":
        size = ((8 * step + 132) << segment) - 132
    else:
        size = np.where(segment, ((16 * step + 264) << segment) // 2, 16 * step + 8)
    return np.where(byte & 128, size, -size) / 32768


class Unwrapper:
    """Takes the WAV headers out of a pipe's bytes, however those are cut, and gives whole frames.

    Attributes:
        format: as stated, or as a header has it. It is settled before any frame is given.
    """

    def __init__(self, stated: Format) -> None:
        self.format = stated
        self.has_header = False
        self._held = b""
        self._step = self._begin
        self._frames = b""
        self._left: float = 0  # This many bytes remain of the samples, or of a chunk that is skipped.
        self._padding = 0
        self._first: Format | None = None
        self._in_header = False

    def feed(self, data: bytes) -> bytes:
        self._held += data
        while self._step():
            pass
        frames = self._frames
        self._frames = b""
        return frames

    def finish(self) -> None:
        require(not self._in_header, "the WAV header is cut short; check the program that writes it")

    def _take(self, count: float) -> bytes:
        taken = self._held[: int(min(count, len(self._held)))]
        self._held = self._held[len(taken) :]
        return taken

    # The methods below are the states of the parser. Each returns False when it must wait for more bytes.

    def _begin(self) -> bool:
        if len(self._held) < 12:
            return False
        is_wav = self._held.startswith(_WAV_STARTS) and self._held[8:12] == b"WAVE"
        require(
            is_wav or not (self._held.startswith(_OTHER_STARTS + _WAV_STARTS) or self._held[4:8] == b"ftyp"),
            "this has a file's header, but only WAV and raw samples can be piped; name the file instead",
        )
        if is_wav:
            self._take(12)
            self.has_header = self._in_header = True
        self._left = np.inf
        self._step = self._chunk if is_wav else self._samples
        return True

    def _chunk(self) -> bool:
        if len(self._held) < 8:
            return False
        name, size = struct.unpack_from("<4sI", self._held)
        if name == b"fmt ":
            require(16 <= size <= _MAX_FMT_CHUNK_BYTES, "the WAV header is damaged")
            if len(self._held) < 8 + size:
                return False
            self.format = _wav_format(self._held[8 : 8 + size])
            self._first = self._first or self.format
            require(self.format == self._first, "a second WAV file has another format; pipe one file at a time")
        self._take(8)
        if name == b"data":
            require(self._first, "the WAV header does not state a format")
            self._in_header = False
            self._left = size
            self._padding = size % 2
            self._step = self._samples
        else:
            self._left = size + size % 2
            self._step = self._skip
        return True

    def _skip(self) -> bool:
        self._left -= len(self._take(self._left))
        if not self._left:
            self._step = self._chunk if self._in_header else self._after
        return not self._left

    def _samples(self) -> bool:
        count = min(self._left, len(self._held))
        self._frames += (taken := self._take(count - count % self.format.width))
        self._left -= len(taken)
        if ended := self._left < self.format.width:
            self._step = self._after
        return ended

    def _after(self) -> bool:
        """A writer that cannot seek guesses the length, so the samples go on unless something else plainly begins."""
        if len(self._held) < 12:
            return False
        at = self._padding * (self._held[:1] == b"\0")
        self._padding = 0
        if self._held.startswith(_WAV_STARTS + _TRAILING_CHUNKS, at):
            self._take(at)
            self._step = self._begin if self._held.startswith(_WAV_STARTS) else self._chunk
        else:
            self._left = np.inf
            self._step = self._samples
        return True


def _wav_format(chunk: bytes) -> Format:
    tag, channels, rate, _, width = struct.unpack_from("<HHIIH", chunk)
    if tag == _WAVE_FORMAT_EXTENSIBLE and len(chunk) >= 26:
        tag = struct.unpack_from("<H", chunk, 24)[0]
    encoding = _WAV_ENCODINGS.get((tag, width // max(channels, 1)), "")
    require(encoding, "this kind of WAV is compressed or damaged, and cannot be piped; name the file instead")
    return Format(rate, encoding, channels)
