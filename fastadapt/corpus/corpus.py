"""A corpus and its entries, whatever layout they came from."""

import hashlib
import os
import re
import shutil
import tempfile
import threading
import weakref
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fastadapt.audio.reading import Audio, audio_name, load_audio, measure
from fastadapt.support.arrays import Array, require
from fastadapt.support.errors import InputError, printable
from fastadapt.support.files import PathLike, first_bytes

if TYPE_CHECKING:  # Adapting on one recording never reads tiers.
    from fastadapt.text.tiers import Tier

# Beyond this, commands' outputs are deleted, least recently used first, and made again if they are asked for.
MAX_KEPT_BYTES = 1 << 30
_HASHED_BYTES = 1 << 20  # Only this much of a recording is read for its signature.


class _CommandOutput:
    """What a command wrote, in a temporary file that lasts as long as this object."""

    def __init__(self) -> None:
        self.size = 0
        self._path: Path | None = None
        self._failure = ""
        self._lock = threading.Lock()

    def path(self, line: str) -> Path:
        with self._lock:
            self._path = self._path or self._run(line)
        require(not self._failure, self._failure)
        return self._path

    def _run(self, line: str) -> Path:
        import subprocess

        path = Path(tempfile.mkdtemp(), "audio")
        weakref.finalize(self, shutil.rmtree, path.parent, ignore_errors=True)
        with path.open("wb") as file:
            done = subprocess.run(line, shell=True, stdin=subprocess.DEVNULL, stdout=file, stderr=subprocess.PIPE)
        if done.returncode:
            said = printable(done.stderr.decode(errors="replace").strip()[-200:])
            self._failure = f"the command failed with status {done.returncode}: {said}"
        self.size = max(path.stat().st_size, 1 << 20)  # The minimum also bounds the number of files that are kept.
        return path


_recent_outputs: dict[bytes, _CommandOutput] = {}
_recent_lock = threading.Lock()


@dataclass(frozen=True)
class Command:
    """A shell command that writes audio to standard output. Readers make one only if the user allows it."""

    line: str
    # A corpus that is read again runs its commands again, as their files may have changed.
    _run_key: bytes = field(default_factory=lambda: os.urandom(16), compare=False, repr=False)

    def __str__(self) -> str:
        return f"the output of `{printable(self.line)}`"

    def load(self, rate: int, start: float, end: float | None, channel: int | None = None) -> Array:
        output = self._output()
        path = None
        try:
            path = output.path(self.line)
            return _load_part(path, rate, start, end, channel)
        except (InputError, OSError) as error:
            raise InputError(f"{self}: {str(error).removeprefix(f'{path}: ')}") from None

    def _output(self) -> _CommandOutput:
        with _recent_lock:
            output = _recent_outputs.pop(self._run_key, None) or _CommandOutput()
            kept = sum(each.size for each in _recent_outputs.values())
            while kept > MAX_KEPT_BYTES:
                kept -= _recent_outputs.pop(next(iter(_recent_outputs))).size
            _recent_outputs[self._run_key] = output
        return output


@dataclass(frozen=True)
class CorpusEntry:
    """A recording, or its part from `start` to `end` seconds. `text` is as written, or None."""

    id: str
    speaker: str
    audio: Audio | Command
    text: str | None
    start: float = 0.0
    end: float | None = None
    channel: int | None = None  # A file's channels count from 0. With None, all are mixed.
    lines: str = field(default="", compare=False, repr=False)  # This is `text` with the transcript's own line breaks.
    speakers: tuple[str, ...] = field(default=(), compare=False, repr=False)  # A dialogue has one for each line.

    def load(self, rate: int) -> Array:
        """Samples (n,) float32 at `rate` Hz, full scale 32768."""
        if isinstance(self.audio, Command):
            return self.audio.load(rate, self.start, self.end, self.channel)
        return _load_part(self.audio, rate, self.start, self.end, self.channel)

    def signature(self) -> str:
        """A hex key for caches, which changes with the recording. Unreadable audio is left to `load`."""
        digest = hashlib.sha256(repr((self.start, self.end, self.channel)).encode())
        if isinstance(self.audio, Command):
            digest.update(ascii((self.audio.line, os.getcwd())).encode())
            for parts in re.findall(r"""'([^']*)'|"([^"]*)"|([^\s|<>;]+)""", self.audio.line):
                digest.update(_fingerprint("".join(parts)))
        elif isinstance(self.audio, str | os.PathLike):
            digest.update(_fingerprint(self.audio))
        else:
            samples = np.ascontiguousarray(self.audio[0])
            digest.update(repr((samples.shape, samples.dtype.str, self.audio[1])).encode())
            digest.update(samples.data)
        return digest.hexdigest()[:32]


@dataclass(frozen=True)
class Corpus:
    """Utterances in id order, and what is known about their speakers.

    Attributes:
        genders: "m" or "f", by speaker.
        ages: years, by speaker.
        problems: what its reader skipped or assumed, for the caller to report.
        annotations: the tiers that hold no speech, by recording.
    """

    name: str
    utterances: tuple[CorpusEntry, ...]
    genders: Mapping[str, str] = field(default_factory=dict)
    ages: Mapping[str, float] = field(default_factory=dict)
    problems: tuple[str, ...] = ()
    annotations: Mapping[Path, Sequence["Tier"]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "utterances", tuple(sorted(self.utterances, key=lambda u: u.id)))

    def by_speaker(self) -> dict[str, list[CorpusEntry]]:
        """Each speaker's utterances; speakers and utterances are in id order."""
        groups: dict[str, list[CorpusEntry]] = {}
        for utterance in self.utterances:
            groups.setdefault(utterance.speaker, []).append(utterance)
        return dict(sorted(groups.items()))

    def subset(self, predicate: Callable[[CorpusEntry], object]) -> "Corpus":
        """The utterances for which `predicate` holds."""
        kept = tuple(filter(predicate, self.utterances))
        speakers = {utterance.speaker for utterance in kept}
        return replace(
            self,
            utterances=kept,
            genders={speaker: gender for speaker, gender in self.genders.items() if speaker in speakers},
            ages={speaker: age for speaker, age in self.ages.items() if speaker in speakers},
        )


def is_corpus(path: PathLike) -> bool:
    """Whether a path is meant as a corpus, rather than as one recording."""
    return os.path.isdir(path) or Path(path).suffix.lower() == ".fileids"


def _load_part(audio: Audio, rate: int, start: float, end: float | None, channel: int | None) -> Array:
    """Load a segment as `load_audio` does, but refuse a channel that the file lacks instead of mixing all."""
    if channel and isinstance(audio, str | os.PathLike):
        size = measure(audio)
        problem = f"it has no channel {channel}; correct the segment, counting channels from 0"
        require(size is None or channel < size[1], f"{audio_name(audio)}: {problem}")
    return load_audio(audio, rate, start=start, end=end, channel=channel)


def _fingerprint(path: PathLike) -> bytes:
    """Bytes that change with a file: its content, or for a long one, read for many segments, its start and inode."""
    with suppress(OSError):
        if head := first_bytes(path, _HASHED_BYTES):
            status = os.stat(path)
            # No tool can set the change time back, as `cp -p` does the modification time.
            identity = repr((status.st_size, status.st_ino, status.st_mtime_ns, status.st_ctime_ns)).encode()
            return head + identity if status.st_size > _HASHED_BYTES else head
    return ascii(str(path)).encode()
