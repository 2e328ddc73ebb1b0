"""Writing Praat's TextGrids."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby

from fastadapt.search.alignment import DOUBTFUL, MISSING, AlignedSegment, Alignment
from fastadapt.support.messages import one_line
from fastadapt.text.lexicon import word_key
from fastadapt.text.tiers import CHECK_TIER, Label, Tier

MARK_SECONDS = 0.05  # a missing word takes no time, but its mark must be wide enough to see and to click
_POINT = """\
        points [%d]:
            number = %.6f
            mark = %s"""
_INTERVAL = """\
        intervals [%d]:
            xmin = %.6f
            xmax = %.6f
            text = %s"""


def textgrid(alignment: Alignment) -> str:
    """The long text form: each speaker's words and phones, named as the Montreal Forced Aligner's, then what to check
    for each, and then the transcript's other tiers."""
    copied = alignment.source.tiers
    ends = [segment.end for segment in (*alignment.words, *alignment.phones)]
    ends += [end for tier in copied for _, end, _ in tier.labels if end < math.inf]
    end = max([alignment.duration, *ends])
    speakers = dict.fromkeys(word.speaker for word in alignment.words) or [""]
    tiers = [
        Tier(_name(speaker, name), _said(one for one in segments if one.speaker == speaker))
        for speaker in speakers
        for name, segments in (("words", alignment.words), ("phones", alignment.phones))
    ]
    tiers += [Tier(_name(speaker, CHECK_TIER), _merged(_marks(alignment, speaker, end))) for speaker in speakers]
    ours = {tier.name for tier in tiers}
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', "", *_span("", 0, end)]
    lines += ["tiers? <exists>", f"size = {len(tiers) + len(copied)}", "item []:"]
    names = [*(tier.name for tier in tiers), *(tier.name + " (input)" * (tier.name in ours) for tier in copied)]
    for number, (name, tier) in enumerate(zip(names, [*tiers, *copied], strict=True), 1):
        kind = "TextTier" if tier.points else "IntervalTier"
        lines += [f"    item [{number}]:", f'        class = "{kind}"', f"        name = {_quoted(one_line(name))}"]
        lines += [*_span(" " * 8, 0, end), *_items(tier, end)]
    return "\n".join(lines) + "\n"


def _name(speaker: str, kind: str) -> str:
    return f"{speaker} - {kind}" if speaker else kind


def _said(segments: Iterable[AlignedSegment]) -> tuple[Label, ...]:
    return tuple((one.start, one.end, one_line(one.text)) for one in segments if one.status != MISSING)


def _marks(alignment: Alignment, speaker: str, end: float) -> Iterator[Label]:
    """Doubtful and missing words, guessed pronunciations, and speech that the transcript lacks."""
    guessed = {word_key(word): f"{word} = {phones}" for word, phones in alignment.guessed.items()}
    own = (word for word in alignment.words if word.speaker == speaker)
    for is_missing, group in groupby(own, lambda word: word.status == MISSING):
        words = list(group)
        if is_missing:
            start = max(min(words[0].start, end - MARK_SECONDS), 0.0)
            yield start, start + MARK_SECONDS, f"{MISSING}: {' '.join(word.text for word in words)}"
            continue
        for word in words:
            if word.status == DOUBTFUL:
                yield word.start, word.end, f"{DOUBTFUL}: {word.text}"
            for key in map(word_key, word.spoken.split() if guessed else ()):
                if key in guessed:
                    yield word.start, word.end, f"guessed: {guessed[key]}"
    for one in alignment.extra:
        if one.speaker == speaker:
            yield one.start, one.end, f"extra: {one.text}" if one.text else "extra"


def _merged(marks: Iterable[Label]) -> tuple[Label, ...]:
    """Marks that overlap share an interval."""
    merged: list[Label] = []
    for start, end, text in sorted(marks, key=lambda mark: mark[0]):
        if merged and start < merged[-1][1]:
            merged[-1] = merged[-1][0], max(end, merged[-1][1]), f"{merged[-1][2]}; {text}"
        else:
            merged.append((start, end if start < end else start + MARK_SECONDS, text))
    return tuple(merged)


def _items(tier: Tier, end: float) -> list[str]:
    if tier.points:
        points = [_POINT % (count, time, _quoted(mark)) for count, (time, _, mark) in enumerate(tier.labels, 1)]
        return [f"        points: size = {len(points)}", *points]
    covered = enumerate(_intervals(tier.labels, end), 1)
    intervals = [_INTERVAL % (count, start, stop, _quoted(text)) for count, (start, stop, text) in covered]
    return [f"        intervals: size = {len(intervals)}", *intervals]


def _intervals(labels: Sequence[Label], end: float) -> Iterator[Label]:
    """Praat wants a tier covered from end to end, without overlaps."""
    reached = 0.0
    for first, last, text in sorted(labels, key=lambda label: label[0]):
        start, stop = max(round(first, 6), reached), round(min(last, end), 6)
        if start < stop:
            if reached < start:
                yield reached, start, ""
            yield start, stop, text
            reached = stop
    if reached < round(end, 6):
        yield reached, end, ""


def _span(indent: str, start: float, end: float) -> list[str]:
    return [f"{indent}xmin = {start:.6f}", f"{indent}xmax = {end:.6f}"]


def _quoted(text: str) -> str:
    """A label that is copied keeps its lines and tabs."""
    return '"' + re.sub(r"[^\n\t]+", lambda part: one_line(part[0]), text).replace('"', '""') + '"'
