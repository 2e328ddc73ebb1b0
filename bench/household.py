"""The coffee orders and wake words, clean or in the kitchen, and how their results are scored."""

import json
import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import soundfile

import fastadapt as fa
from bench.tasks import CORPORA
from fastadapt.audio.reading import load_audio

RATE = 16000
CHUNK = RATE // 50
COFFEE = CORPORA / "coffee"
GRAMMAR = COFFEE / "coffee.gram"
RATIOS = (6, 9, 12, 15, 18, 21, 24)  # dB, as the benchmark's authors publish them
CUT = ("triple", "latte", "soy", "large")
WAKE_WORDS = ("alexa", "computer", "jarvis", "smart mirror", "snowboy", "view glass")
_BLOCK = 2048  # samples; the benchmark compares the loudest block of the speech with that of the noise


@dataclass(frozen=True)
class Take:
    path: Path
    slots: tuple[str, ...]  # the labelled values, or the wake phrase

    def samples(self, snr: float | None = None) -> np.ndarray:
        """At full scale 1, with a fixed stretch of the kitchen `snr` dB below."""
        speech = load_audio(self.path, RATE) / 32768
        if snr is None:
            return speech
        start = zlib.crc32(f"{self.path.parent.name}/{self.path.name}".encode()) % (len(kitchen()) - len(speech))
        noise = kitchen()[start : start + len(speech)]
        return speech + noise * np.float32(np.sqrt(_loudest(speech) / _loudest(noise)) * 10 ** (-snr / 20))

    def audio(self, snr: float | None = None) -> tuple[np.ndarray, int]:
        return self.samples(snr), RATE

    def is_right(self, text: str) -> bool:
        """Whether every labelled slot has exactly the label's words."""
        return set(self.slots) <= _values(text)


def _loudest(samples: np.ndarray) -> float:
    return float((samples[: len(samples) // _BLOCK * _BLOCK].reshape(-1, _BLOCK) ** 2).sum(axis=1).max())


def _values(text: str) -> set[str]:
    """The slots' values in an order. It parses the words itself, so that PocketSphinx is scored alike."""
    amount = "(?:(?:a (?:little )?bit of|some|a lot of|lots of) )?"
    patterns = (
        r"small|medium(?! roast)|large|\w+ ounce",
        r"\w+ roast",
        r"\w+ shot",
        "americano|cappuccino|espresso|latte|(?:iced )?mocha|(?:drip |house |iced )?coffee",
        amount + "(?:(?:skim |whole |soy |almond )?milk|cream)",
        amount + "(?:(?:brown )?sugar|sweetener)",
    )
    return {found.group() for pattern in patterns if (found := re.search(pattern, text.lower()))}


@cache
def kitchen() -> np.ndarray:
    return soundfile.read(COFFEE / "kitchen.flac", dtype="float32")[0]


@cache
def orders() -> list[Take]:
    labels = json.loads((COFFEE / "slots.json").read_text())
    values = {name: tuple(" ".join(value.split()) for value in slots.values()) for name, slots in labels.items()}
    return [Take(COFFEE / "orders" / f"{name}.flac", values[name]) for name in sorted(labels)]


@cache
def wake_takes() -> list[Take]:
    return [Take(path, (path.parent.name.replace("-", " "),)) for path in sorted(CORPORA.glob("wake-words/*/*.flac"))]


def cut_grammar(words: tuple[str, ...] = CUT) -> str:
    """The grammar without the values that have these words, so that orders which have one are near misses."""
    text = GRAMMAR.read_text()
    for word in words:
        text = re.sub(rf" \| [^|;()\[\]]*\b{word}\b[^|;()\[\]]*?(?= *[|;)\]])", "", text)
    return text


def streamed(stream: fa.Stream, samples: np.ndarray) -> Iterator[tuple[fa.Result, float]]:
    """The final results of audio that is fed in 20 ms chunks, each with the seconds fed until then."""
    for at in range(0, len(samples), CHUNK):
        yield from ((result, (at + CHUNK) / RATE) for result in stream.feed(samples[at : at + CHUNK]) if result.final)
    yield from ((result, len(samples) / RATE) for result in stream.flush() if result.final)
