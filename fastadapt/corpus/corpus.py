"""Utterances and corpora, whatever layout they came from."""

import hashlib
import os
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from fastadapt.audio.reading import Audio
from fastadapt.corpus.command import Command, load_part
from fastadapt.support.arrays import Array
from fastadapt.support.files import PathLike
from fastadapt.text.tiers import Tier

_HASHED_BYTES = 1 << 20


@dataclass(frozen=True)
class Utterance:
    """A recording, or its part from `start` to `end` seconds. `text` is as written, or None."""

    id: str
    speaker: str
    audio: Audio | Command
    text: str | None
    start: float = 0.0
    end: float | None = None
    channel: int | None = None  # of a file, from 0; without one, all are mixed

    def load(self, rate: int) -> Array:
        """Samples (n,) float32 at `rate` Hz, full scale 32768."""
        if isinstance(self.audio, Command):
            return self.audio.load(rate, self.start, self.end, self.channel)
        return load_part(self.audio, rate, self.start, self.end, self.channel)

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


def _fingerprint(path: PathLike) -> bytes:
    """A short file's content. A long one has many segments, so its start and its inode stand for it."""
    with suppress(OSError):
        if os.path.isfile(path):
            with open(path, "rb") as file:
                status = os.fstat(file.fileno())
                head = file.read(_HASHED_BYTES)
            if status.st_size <= _HASHED_BYTES:
                return head
            # No tool can set the change time back, as `cp -p` does the modification time.
            return head + repr((status.st_size, status.st_ino, status.st_mtime_ns, status.st_ctime_ns)).encode()
    return ascii(str(path)).encode()


@dataclass(frozen=True)
class Corpus:
    """Utterances in id order. `problems` are what its reader skipped or assumed, for the caller to report."""

    name: str
    utterances: tuple[Utterance, ...]
    genders: Mapping[str, str] = field(default_factory=dict)  # "m" or "f", by speaker
    ages: Mapping[str, float] = field(default_factory=dict)  # years, by speaker
    problems: tuple[str, ...] = ()
    annotations: Mapping[Path, Sequence[Tier]] = field(default_factory=dict)  # tiers without speech, by recording

    def __post_init__(self) -> None:
        object.__setattr__(self, "utterances", tuple(sorted(self.utterances, key=lambda u: u.id)))

    def by_speaker(self) -> dict[str, list[Utterance]]:
        """Each speaker's utterances; speakers and utterances are in id order."""
        groups: dict[str, list[Utterance]] = {}
        for utterance in self.utterances:
            groups.setdefault(utterance.speaker, []).append(utterance)
        return dict(sorted(groups.items()))

    def subset(self, predicate: Callable[[Utterance], object]) -> "Corpus":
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
