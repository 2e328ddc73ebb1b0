"""Transcript files: plain text, subtitles, a recogniser's JSON, and files of tiers."""

import json
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from fastadapt.support.arrays import require
from fastadapt.support.errors import InputError, naming
from fastadapt.support.files import PathLike, read_text
from fastadapt.text.markup import CUE_BREAK, running_text, whole_words
from fastadapt.text.tiers import Tier, aligner_role, chat_tiers, elan_tiers, speech_and_others, textgrid_tiers

# Of several transcripts beside a recording, the one with the earliest of these suffixes is read.
TRANSCRIPT_SUFFIXES = (".lab", ".txt", ".textgrid", ".srt", ".vtt", ".eaf", ".cha", ".json")
PASSED_OVER = "tiers that seem to hold no speech, so that only --tier aligns them"
_TIMED_LABELS = re.compile(r"\s*[0-9]+\s+[0-9]+\s+\S+\s+[0-9]+\s+[0-9]+\s")
# A file that starts with one of these patterns is refused by the name of its format.
_REFUSED_FORMATS = {
    r"(?is)(<\?xml.{0,500})?<(!doctype html|html)[\s>]|<(body|head|div|p|h[1-6])[\s>]": "HTML or XHTML",
    r"(?i)<\?xml|<!doctype|<(tt|smil|sami|trans|tei)[\s>]": "XML",
    r"\{\\rtf": "RTF",
    r"\[Script Info]": "SubStation Alpha",
    r"\\documentclass": "LaTeX",
    r"%PDF": "PDF",
    r"(?i)(\w+[,;\t])*start\w*[,;\t]end\w*([,;\t]\w+)*\n": "a table",
    r"(\S+ \w+ [0-9]*\.[0-9]+ [0-9]*\.[0-9]+ \S+.*\n){2}": "CTM or STM",
}


@dataclass(frozen=True)
class Turn:
    """What a speaker says from `start` to `end` seconds, as running text. Only tiers give speakers and times.

    A dialogue without times is one turn, with the `speakers` of its lines.
    """

    text: str
    speaker: str = ""
    start: float = 0.0
    end: float | None = None
    speakers: tuple[str, ...] = ()


@dataclass(frozen=True)
class Transcript:
    """A file's turns, tier by tier, and its tiers that are not to be aligned."""

    turns: Sequence[Turn] = ()
    others: Sequence[Tier] = ()

    @property
    def passed_over(self) -> list[str]:
        """The names of the tiers that are not aligned, though they could be taken for a speaker's."""
        possible = (tier for tier in self.others if tier.labels and not (tier.points or tier.dependent))
        return [tier.name for tier in possible if aligner_role(tier)[1] != "utterance"]


def read_transcript(path: PathLike, tiers: Sequence[str] = (), recording: PathLike = "") -> Transcript:
    """Read a file, which may have no turns. `tiers` names those to align; by default, all that hold speech.

    The name of the `recording`, by default the file's own, tells which of an ELAN file's media it is.
    """
    text = read_text(path, what="transcript")
    suffix = Path(path).suffix.lower()
    with naming(path):
        if suffix == ".textgrid" or text.lstrip().startswith('File type = "ooTextFile'):
            found = list(textgrid_tiers(text))
        elif suffix == ".eaf" or "<ANNOTATION_DOCUMENT" in text[:500]:
            found = elan_tiers(text, Path(recording or path))
        elif suffix == ".cha" or re.match(r"\s*@(UTF8|Begin)\s", text):
            found = chat_tiers(text)
        else:
            require(not tiers, "only a TextGrid, .eaf or .cha file has tiers; leave out --tier (tiers=)")
            require(suffix != ".lab" or not _TIMED_LABELS.match(text), "holds timed labels; give the words alone")
            said = running_text(plain_transcript(text, is_json=suffix == ".json"))
            return Transcript([Turn(said)] if text.strip() else [])
        speech, others = speech_and_others(found, tiers)
    if speech and speech[0].order:
        return Transcript(_dialogue(speech), others)
    people = [tier.speaker for tier in speech]
    turns = [turn for tier in speech for turn in _turns(tier, people.count(tier.speaker) == 1) if turn.text.strip()]
    return Transcript(turns, others)


def plain_transcript(text: str, *, is_json: bool = False) -> str:
    """The text itself, or what a recogniser's JSON says. Markup that we cannot read is refused by name."""
    start = text.lstrip()[:2000]
    if is_json or re.match(r'\{\s*"[^"]*"\s*:|\[\s*(\{\s*"|"[^"]*"\s*[],])', start):
        return _recogniser_text(text)
    if start[:1] in "<{[\\%" or re.search(r"[0-9]\.[0-9]|(?i:start)", start[:200]):
        for pattern, name in _REFUSED_FORMATS.items():
            require(not re.match(pattern, start), f"this is {name}, which is not read as a transcript; give plain text")
    return text


def _recogniser_text(text: str) -> str:
    """The words in Whisper's JSON, or whisper.cpp's. Its times are rough, so they are not used."""
    try:
        document = json.loads(text, strict=False)  # whisper.cpp does not escape control characters.
    except (ValueError, RecursionError):
        raise InputError("this JSON is truncated or damaged, or holds several documents; give one, whole") from None
    parts = document
    if isinstance(document, dict):
        listed = document.get("segments", document.get("transcription"))
        parts = listed or ([document] if listed is None or "text" in document else [])
    require(
        isinstance(parts, list) and all(isinstance(part, dict) and isinstance(part.get("text"), str) for part in parts),
        'this JSON is no transcript; give Whisper\'s, with its "text" or "segments", or plain text',
    )
    texts = [part["text"] for part in parts]
    said = f"{CUE_BREAK} ".join(whole_words(texts) if "transcription" in document else texts)
    # The bytes of a character that was split between tokens are neighbours again.
    return re.sub(
        "[\udc80-\udcff]+", lambda run: run[0].encode(errors="surrogateescape").decode(errors="replace"), said
    )


def _dialogue(tiers: Sequence[Tier]) -> list[Turn]:
    """One turn of everyone's lines in their order, which is all that can place them."""
    lines = sorted(
        (at, tier.name, running_text(line))
        for tier in tiers
        for at, line in zip(tier.order, tier.labels[0][2].split("\n"), strict=True)
    )
    _, speakers, texts = zip(*lines, strict=True)
    return [Turn("\n".join(texts), speakers[0], speakers=speakers if len(tiers) > 1 else ())]


def _turns(tier: Tier, is_only_tier_of_speaker: bool) -> list[Turn]:
    """A tier's turns: one for each interval, or one for all the words of an earlier alignment."""
    speaker, kind = aligner_role(tier)
    if kind != "word":
        speaker = tier.speaker if is_only_tier_of_speaker else ""
    speaker = speaker or tier.name
    if kind == "word" and tier.is_one_word_each:
        return [Turn(running_text(" ".join(label for *_, label in tier.labels)), speaker)]
    return [
        Turn(running_text(label), speaker, max(start, 0.0), None if end == math.inf else end)
        for start, end, label in tier.labels
    ]
