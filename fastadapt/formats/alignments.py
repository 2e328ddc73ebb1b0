"""The files that an alignment can be written as."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from fastadapt.formats.phone_table import phone_table
from fastadapt.formats.subtitles import srt, vtt
from fastadapt.formats.textgrid import textgrid
from fastadapt.search.alignment import MISSING, AlignedSegment, Alignment
from fastadapt.support import kinds
from fastadapt.support.arrays import require
from fastadapt.support.files import PathLike
from fastadapt.support.messages import printable
from fastadapt.support.saving import write_text


class Format(NamedTuple):
    suffix: str
    kind: str  # of file, as `support.kinds` names it
    text_of: Callable[[Alignment], str]


def format_of(path: PathLike) -> str:
    name = Path(path).suffix[1:].lower()
    suffixes = ", ".join(format.suffix for format in FORMATS.values())
    require(name in FORMATS, f"{path}: unknown alignment format; end the name in {suffixes}")
    return name


def write_alignment(path: PathLike, alignment: Alignment) -> None:
    """Write an alignment in the format that the path's extension names."""
    format = FORMATS[format_of(path)]
    write_text(path, format.text_of(alignment), kind=format.kind)


def _ctm(alignment: Alignment) -> str:
    """NIST's `name channel start duration word confidence`, for the words that were said, by channel and time."""
    name = _field(alignment.source.name)
    said = sorted((w for w in alignment.words if w.status != MISSING), key=lambda w: (w.channel or 0, w.start))
    return "".join(
        f"{name} {(w.channel or 0) + 1} {w.start:.3f} {round(w.end, 3) - round(w.start, 3):.3f}"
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
        "phones": rows(alignment.phones, "text", "start", "end", "confidence", "word"),
        "extra": rows(alignment.extra, "start", "end"),
        "guessed": json.dumps(dict(alignment.guessed), ensure_ascii=False),
        "mismatched": json.dumps(alignment.mismatched),
        "duration": json.dumps(round(alignment.duration, 4)),
        "accuracy": json.dumps(round(alignment.accuracy, 4)),
        "words_correct_per_minute": json.dumps(round(alignment.words_correct_per_minute, 1)),
    }
    return "{\n" + ",\n".join(f'  "{name}": {value}' for name, value in members.items()) + "\n}\n"


def _facts(segment: AlignedSegment, fields: tuple[str, ...]) -> dict[str, Any]:
    present = [name for name in ("text", "speaker", "voice", "pitch", "formants") if getattr(segment, name)]
    facts = {name: getattr(segment, name) for name in (*fields, *present)}
    facts = {name: round(value, 4) if isinstance(value, float) else value for name, value in facts.items()}
    return facts | {"start": None, "end": None} if segment.status == MISSING else facts


FORMATS = {
    "textgrid": Format(".TextGrid", kinds.TEXTGRID, textgrid),
    "ctm": Format(".ctm", kinds.CTM, _ctm),
    "json": Format(".json", kinds.ALIGNMENT_JSON, _json),
    "srt": Format(".srt", kinds.SRT, srt),
    "vtt": Format(".vtt", kinds.VTT, vtt),
    "csv": Format(".csv", kinds.PHONE_TABLE, phone_table),
}
