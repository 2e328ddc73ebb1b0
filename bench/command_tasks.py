"""Speakers, each with speech to enrol on, a list of commands, and recordings that are and are not in it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import soundfile
import soxr

import fastadapt as fa
from bench.tasks import AN4, CORPORA, ocean
from fastadapt.api.inputs import as_corpus
from fastadapt.corpus.corpus import CorpusEntry
from fastadapt.text.transcript import normalize

RATE = 16000
DIGITS = ["zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine"]
NUMBER = f"#JSGF V1.0; grammar number; public <number> = (oh | {' | '.join(DIGITS)})+;"


@dataclass(frozen=True, eq=False)
class Said:
    samples: np.ndarray  # at RATE and full scale 1
    text: str

    @property
    def audio(self) -> tuple[np.ndarray, int]:
        return self.samples, RATE


@dataclass(frozen=True, eq=False)
class Speaker:
    task: str
    tunes: bool
    enrol: list[Said]
    test: list[Said]

    @cache  # noqa: B019
    def profile(self) -> fa.Profile:
        return fa.adapt(en_us(), [one.audio for one in self.enrol], [one.text for one in self.enrol])


@cache
def en_us() -> fa.Model:
    return fa.load_model("en-us")


def said_in(utterances: list[CorpusEntry]) -> list[Said]:
    return [Said(one.load(RATE) / 32768, " ".join(normalize(one.text)).lower()) for one in utterances]


def _known(said: list[Said]) -> list[Said]:
    return [one for one in said if all(word in en_us().lexicon for word in one.text.split())]


@cache
def digit_speakers() -> list[Speaker]:
    enrol, test = (as_corpus(CORPORA / "digits" / part).by_speaker() for part in ("enrol", "test"))
    return [
        Speaker("digits", n % 2 == 0, said_in(enrol[name]), said_in(test[name])) for n, name in enumerate(sorted(test))
    ]


@cache
def ocean_speakers(group: str) -> list[Speaker]:
    enrol, test = (ocean(f"{group}_{part}").by_speaker() for part in ("enrol", "test"))
    return [
        Speaker(group, n % 2 == 0, _known(said_in(enrol[name])), _known(said_in(test[name])))
        for n, name in enumerate(sorted(test))
    ]


def _timit_words(path: Path) -> list[tuple[int, int, str]]:
    rows = (line.split() for line in path.with_suffix(".wrd").read_text().splitlines())
    return [(int(start), int(end), word) for start, end, word in rows]


def _timit_folders() -> list[list[Path]]:
    paths = sorted((CORPORA / "timit-sample").rglob("*.flac"))
    return [[path for path in paths if path.parent == folder] for folder in sorted({path.parent for path in paths})]


@cache
def timit_speakers() -> list[Speaker]:
    """Each enrols on the two sentences that all of them read."""
    found = []
    for n, paths in enumerate(_timit_folders()):
        said = [
            Said(soundfile.read(path, dtype="float32")[0], " ".join(word for *_, word in _timit_words(path)))
            for path in paths
        ]
        found.append(Speaker("TIMIT", n % 2 == 0, said[:2], said[2:]))
    return found


def _an4_speakers() -> Iterator[Speaker]:
    """Every third. They say commands, dates, numbers and letters."""
    speakers = as_corpus(AN4 / "etc" / "an4_train.fileids").by_speaker()
    for n, name in list(enumerate(sorted(speakers)))[::3]:
        if len(said := _known(said_in(speakers[name]))) > 6:
            yield Speaker("AN4", n % 2 == 0, said[-2:], said[:-2])


def seven_digits() -> list[list[str]]:
    """Ten grammars, which leave out each digit three times."""
    return [[word for at, word in enumerate(DIGITS) if (at - n) % 10 not in (0, 1, 3)] for n in range(10)]


def altered(text: str, donor: str) -> str:
    """The text with its longest word replaced by that of another."""
    words = text.split()
    words[words.index(max(words, key=len))] = max(donor.split(), key=len)
    return " ".join(words)


def with_hiss(samples: np.ndarray, level: float, seed: int = 0) -> np.ndarray:
    """Synthetic, and in the telephone band, as the digits are."""
    hiss = np.random.default_rng(seed).normal(0, level, len(samples) // 2 + 1)
    return (samples + soxr.resample(hiss, RATE // 2, RATE)[: len(samples)]).astype(np.float32)


def in_a_pause(said: Said, seed: int) -> Said:
    """With half a second before and after it, in hiss 45 to 65 dB below its peak."""
    level = np.abs(said.samples).max() * 10 ** np.random.default_rng(seed).uniform(-3.25, -2.25)
    return Said(with_hiss(np.pad(said.samples, RATE // 2), level, seed), said.text)


def sessions() -> Iterator[tuple[Speaker, list[str] | str, list[Said]]]:
    """Speakers, grammars and recordings. A list holds about two thirds of what its speaker says.

    A quarter of the rest are one word away from a phrase of the list, which also has what another speaker says.
    """
    for n, speaker in enumerate(digit_speakers()):
        yield speaker, seven_digits()[n], speaker.test
        yield speaker, seven_digits()[n + 4], [in_a_pause(said, seed) for seed, said in enumerate(speaker.test)]
        sentences = [said for other in ocean_speakers("adults") for said in other.test[:5]]
        yield speaker, NUMBER, speaker.test[::3] + sentences[n::12] + noises(1 + n)[::6]
        yield speaker, DIGITS, sentences[n::3] + noises(4 + n)[::2][:20] + noises(4 + n)[1::2][:40]
    for group in (list(_an4_speakers()), ocean_speakers("children"), ocean_speakers("adults")):
        for speaker, other in zip(group, group[1:] + group[:1], strict=True):
            own = [one.text for at, one in enumerate(speaker.test) if at % 3]
            near = [altered(one.text, other.test[0].text) for one in speaker.test[::12]]
            yield speaker, sorted({*own, *near, *(one.text for one in other.test)}), speaker.test
            if speaker.task == "AN4":
                yield speaker, NUMBER, speaker.test


def noises(seed: int = 0) -> list[Said]:
    """Synthetic: hiss, rumble, hum, beeps, knocks and near silence, steady and in bursts, from 0.3 to 3 s."""
    random = np.random.default_rng(seed)
    found = []
    for n in range(120):
        time = np.arange(int(RATE * np.exp(random.uniform(np.log(0.3), np.log(3))))) / RATE
        hiss = random.standard_normal(len(time))
        hz = np.maximum(np.fft.rfftfreq(len(time), 1 / RATE), 50)
        pitch = random.uniform(50, 300)
        sound = [
            hiss,
            np.fft.irfft(np.fft.rfft(hiss) / hz ** random.uniform(0.5, 1), len(time)),
            sum(np.sin(2 * np.pi * pitch * k * time) / k for k in range(1, 12)),
            np.sin(2 * np.pi * 8 * pitch * time),
            hiss * np.exp(-60 * (time % random.uniform(0.1, 0.5))),
        ][n % 5]
        if n % 2:
            sound = sound * np.exp(-(((time - time.mean()) / random.uniform(0.05, 0.3)) ** 2))
        sound = sound / np.abs(sound).max() * 10 ** random.uniform(-2.5, -0.3)
        found.append(Said((sound + 2e-4 * random.standard_normal(len(time))).astype(np.float32), ""))
    return found
