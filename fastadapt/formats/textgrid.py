"""Writing Praat's TextGrids."""

from collections.abc import Iterator, Sequence

from fastadapt.search.alignment import MISSING, AlignedSegment, Alignment
from fastadapt.support.messages import printable

_INTERVAL = """\
        intervals [%d]:
            xmin = %.6f
            xmax = %.6f
            text = %s"""


def textgrid(alignment: Alignment) -> str:
    """The long text form, with tiers of words and phones for each speaker, named as the Montreal Forced Aligner's."""
    end = max([alignment.duration, *(segment.end for segment in (*alignment.words, *alignment.phones))])
    tiers = {
        f"{speaker} - {name}" if speaker else name: [one for one in segments if one.speaker == speaker]
        for speaker in dict.fromkeys(word.speaker for word in alignment.words) or [""]
        for name, segments in (("words", alignment.words), ("phones", alignment.phones))
    }
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', "", *_span("", 0, end)]
    lines += ["tiers? <exists>", f"size = {len(tiers)}", "item []:"]
    for number, (name, segments) in enumerate(tiers.items(), 1):
        intervals = list(_intervals(segments, end))
        lines += [f"    item [{number}]:", '        class = "IntervalTier"', f"        name = {_quoted(name)}"]
        lines += [*_span(" " * 8, 0, end), f"        intervals: size = {len(intervals)}"]
        lines += [
            _INTERVAL % (count, start, stop, _quoted(text)) for count, (start, stop, text) in enumerate(intervals, 1)
        ]
    return "\n".join(lines) + "\n"


def _intervals(segments: Sequence[AlignedSegment], end: float) -> Iterator[tuple[float, float, str]]:
    """Praat wants a tier covered from end to end, without overlaps."""
    reached = 0.0
    for segment in sorted(segments, key=lambda segment: segment.start):
        start, stop = max(round(segment.start, 6), reached), round(segment.end, 6)
        if segment.status != MISSING and start < stop:
            if reached < start:
                yield reached, start, ""
            yield start, stop, segment.text
            reached = stop
    if reached < round(end, 6):
        yield reached, end, ""


def _span(indent: str, start: float, end: float) -> list[str]:
    return [f"{indent}xmin = {start:.6f}", f"{indent}xmax = {end:.6f}"]


def _quoted(text: str) -> str:
    return '"' + printable(text).replace('"', '""') + '"'
