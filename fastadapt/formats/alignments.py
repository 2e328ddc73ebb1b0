"""Alignments as Praat TextGrid and NIST CTM files."""

from collections.abc import Sequence
from pathlib import Path
from typing import Protocol

from fastadapt.support.errors import InputError, import_extra
from fastadapt.support.files import PathLike
from fastadapt.support.messages import printable
from fastadapt.support.saving import atomic_path, write_text


class Span(Protocol):
    """A word or phone, with times in seconds."""

    @property
    def text(self) -> str: ...
    @property
    def start(self) -> float: ...
    @property
    def end(self) -> float: ...
    @property
    def confidence(self) -> float: ...


def write_alignment(path: PathLike, name: str, duration: float, words: Sequence[Span], phones: Sequence[Span]) -> None:
    """Write the recording `name` as a .TextGrid, with tiers of words and phones, or a .ctm of words."""
    suffix = Path(path).suffix.lower()
    if suffix == ".ctm":
        write_text(path, "".join(f"{line}\n" for line in ctm_lines(name, words)))
    elif suffix == ".textgrid":
        _write_textgrid(path, duration, {"words": words, "phones": phones})
    else:
        raise InputError(f"{path}: unknown alignment format; end the name in .TextGrid or .ctm")


def ctm_lines(name: str, words: Sequence[Span]) -> list[str]:
    """Lines of `name channel start duration word confidence`, without line ends."""
    return [f"{_field(name)} 1 {w.start:.3f} {w.end - w.start:.3f} {_field(w.text)} {w.confidence:.3f}" for w in words]


def _field(text: str) -> str:
    return printable("_".join(text.split())) or "_"


def _write_textgrid(path: PathLike, duration: float, tiers: dict[str, Sequence[Span]]) -> None:
    textgrid = import_extra("praatio.textgrid", "formats")
    # Rounded, because start + length may pass the next start by a rounding error, and overlaps are refused.
    intervals = {
        name: [(round(float(s.start), 6), round(float(s.end), 6), printable(s.text)) for s in spans]
        for name, spans in tiers.items()
    }
    end = max([float(duration), *(stop for tier in intervals.values() for _, stop, _ in tier)])
    grid = textgrid.Textgrid(0, end)
    for name, tier in intervals.items():
        grid.addTier(textgrid.IntervalTier(name, [span for span in tier if span[0] < span[1]], 0, end))
    with atomic_path(path) as temporary:
        grid.save(str(temporary), format="long_textgrid", includeBlankSpaces=True)
