"""The files that an alignment can be written as."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from fastadapt.formats.subtitles import srt, vtt
from fastadapt.formats.textgrid import textgrid
from fastadapt.search.alignment import MISSING, AlignedSegment, Alignment
from fastadapt.support.arrays import require
from fastadapt.support.files import PathLike
from fastadapt.support.messages import printable
from fastadapt.support.saving import write_text

SUFFIXES = {"textgrid": ".TextGrid", "ctm": ".ctm", "json": ".json", "srt": ".srt", "vtt": ".vtt"}


def format_of(path: PathLike) -> str:
    kind = Path(path).suffix[1:].lower()
    require(kind in SUFFIXES, f"{path}: unknown alignment format; end the name in {', '.join(SUFFIXES.values())}")
    return kind


def write_alignment(path: PathLike, alignment: Alignment, name: str) -> None:
    """Write the alignment of the recording `name`, in the format that the path's extension names."""
    write_text(path, formatted(alignment, format_of(path), name))


def formatted(alignment: Alignment, kind: str, name: str) -> str:
    writers: dict[str, Callable[[Alignment], str]] = {"textgrid": textgrid, "json": _json, "srt": srt, "vtt": vtt}
    return _ctm(alignment, name) if kind == "ctm" else writers[kind](alignment)


def _ctm(alignment: Alignment, name: str) -> str:
    """NIST's `name channel start duration word confidence`, for the words that were said, by channel and time."""
    said = sorted((w for w in alignment.words if w.status != MISSING), key=lambda w: (w.channel or 0, w.start))
    return "".join(
        f"{_field(name)} {(w.channel or 0) + 1} {w.start:.3f} {round(w.end, 3) - round(w.start, 3):.3f}"
        f" {_field(w.text)} {w.confidence:.3f}\n"
        for w in said
    )


def _field(text: str) -> str:
    return printable("_".join(text.split())) or "_"


def _json(alignment: Alignment) -> str:
    """One segment to a line."""

    def rows(segments: tuple[AlignedSegment, ...], *fields: str) -> str:
        lines = (json.dumps(_facts(segment, fields), ensure_ascii=False) for segment in segments)
        return "[" + ",".join(f"\n    {line}" for line in lines) + "\n  ]" if segments else "[]"

    members = {
        "words": rows(alignment.words, "text", "start", "end", "confidence", "status", "spoken"),
        "phones": rows(alignment.phones, "text", "start", "end", "confidence"),
        "extra": rows(alignment.extra, "start", "end"),
        "guessed": json.dumps(dict(alignment.guessed), ensure_ascii=False),
        "mismatched": json.dumps(alignment.mismatched),
        "duration": json.dumps(round(alignment.duration, 4)),
    }
    return "{\n" + ",\n".join(f'  "{name}": {value}' for name, value in members.items()) + "\n}\n"


def _facts(segment: AlignedSegment, fields: tuple[str, ...]) -> dict[str, Any]:
    facts = {name: getattr(segment, name) for name in (*fields, *["speaker"] * bool(segment.speaker))}
    facts = {name: round(value, 4) if isinstance(value, float) else value for name, value in facts.items()}
    return facts | {"start": None, "end": None} if segment.status == MISSING else facts
