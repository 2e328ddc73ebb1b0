"""Transcript files: plain text, subtitles, and Praat's TextGrids in their long and short forms."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from fastadapt.support.arrays import require
from fastadapt.support.errors import InputError, naming
from fastadapt.support.files import PathLike, read_text
from fastadapt.text.markup import running_text

TRANSCRIPT_SUFFIXES = (".lab", ".txt", ".textgrid", ".srt", ".vtt")
# Praat reads the strings and the numbers that stand alone. All else is a comment, which is all the long form adds.
_VALUE = re.compile(r'"([^"]*(?:""[^"]*)*)"|![^\n]*|(?<![^\s=])([-+]?[0-9.]+(?:[eE][-+]?[0-9]+)?)(?!\S)')
_ALIGNED_TIER = re.compile(r"(?is)(?:(.*) - )?(word|phone)s?")
_TIMED_LABELS = re.compile(r"\s*[0-9]+\s+[0-9]+\s+\S+\s+[0-9]+\s+[0-9]+\s")
_DAMAGED = "the TextGrid is truncated or damaged; open it in Praat and save it as a text file"


@dataclass(frozen=True)
class Turn:
    """What a speaker says from `start` to `end` seconds, without markup. Only a TextGrid gives speakers and times."""

    text: str
    speaker: str = ""
    start: float = 0.0
    end: float | None = None


def read_transcript(path: PathLike) -> list[Turn]:
    """The turns of a transcript file, tier by tier. It may have none."""
    text = read_text(path, what="transcript")
    suffix = Path(path).suffix.lower()
    with naming(path):
        if suffix == ".textgrid" or text.lstrip().startswith('File type = "ooTextFile'):
            return [turn for turn in _turns(text) if turn.text.strip()]
        require(suffix != ".lab" or not _TIMED_LABELS.match(text), "holds timed labels; give the words alone")
    return [Turn(running_text(text))] if text.strip() else []


def _turns(text: str) -> list[Turn]:
    """Tiers are speakers and intervals are utterances. Of an alignment's tiers, only the words count, as one text."""
    turns = []
    for name, intervals in _tiers(text):
        if not (aligned := _ALIGNED_TIER.fullmatch(name)):
            turns += [Turn(running_text(label), name, max(start, 0.0), end) for start, end, label in intervals]
        elif aligned[2].lower() == "word":
            speaker = aligned[1] or name
            if any(len(label.split()) > 1 for *_, label in intervals):
                turns += [Turn(running_text(label), speaker, max(start, 0.0), end) for start, end, label in intervals]
            else:
                turns.append(Turn(running_text(" ".join(label for *_, label in intervals)), speaker))
    return turns


def _tiers(text: str) -> Iterator[tuple[str, list[tuple[float, float, str]]]]:
    """The name and the labelled intervals of each interval tier."""
    values = (found for found in _VALUE.finditer(text) if not found[0].startswith("!"))

    def string() -> str:
        if (found := next(values, None)) is None or found[1] is None:
            raise InputError(_DAMAGED)
        return found[1].replace('""', '"')

    def number() -> float:
        try:
            value = float(next(values)[2])
        except (StopIteration, TypeError, ValueError):
            raise InputError(_DAMAGED) from None
        require(math.isfinite(value), _DAMAGED)
        return value

    require(re.match(r'\s*(File type = )?"ooTextFile', text), "not a TextGrid in Praat's long or short text form")
    string()
    require(string() == "TextGrid", "this Praat file is not a TextGrid")
    number(), number()
    for _ in range(0 if "<absent>" in text[:200] else int(number())):
        kind, name = string(), string()
        number(), number()
        count = int(number())
        if kind == "IntervalTier":
            intervals = [(number(), number(), string()) for _ in range(count)]
            labelled = [interval for interval in intervals if interval[2].strip()]
            require(all(max(start, 0) < end for start, end, _ in labelled), _DAMAGED)
            yield name.strip(), labelled
        else:
            for _ in range(count):
                number(), string()
