"""The files that an alignment can be written as."""

import csv
import html
import io
import json
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any, NamedTuple

from fastadapt.alignment.segments import DOUBTFUL, MISSING, AlignedSegment, Annotation
from fastadapt.support import saving
from fastadapt.support.arrays import require
from fastadapt.support.errors import one_line, printable
from fastadapt.support.files import PathLike
from fastadapt.text.lexicon import word_key
from fastadapt.text.tiers import CHECK_TIER, Label, Tier

MARK_SECONDS = 0.05  # A missing word takes no time, but its mark must be wide enough to see and to click.
_POINT = """\
        points [%d]:
            number = %.6f
            mark = %s"""
_INTERVAL = """\
        intervals [%d]:
            xmin = %.6f
            xmax = %.6f
            text = %s"""


def textgrid(alignment: Annotation) -> str:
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
    span = ["xmin = 0.000000", f"xmax = {end:.6f}"]
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', "", *span]
    lines += ["tiers? <exists>", f"size = {len(tiers) + len(copied)}", "item []:"]
    names = [*(tier.name for tier in tiers), *(tier.name + " (input)" * (tier.name in ours) for tier in copied)]
    for number, (name, tier) in enumerate(zip(names, [*tiers, *copied], strict=True), 1):
        kind = "TextTier" if tier.points else "IntervalTier"
        lines += [f"    item [{number}]:", f'        class = "{kind}"', f"        name = {_quoted(one_line(name))}"]
        lines += [*(" " * 8 + line for line in span), *_items(tier, end)]
    return "\n".join(lines) + "\n"


def _name(speaker: str, kind: str) -> str:
    return f"{speaker} - {kind}" if speaker else kind


def _said(segments: Iterable[AlignedSegment]) -> tuple[Label, ...]:
    return tuple((one.start, one.end, one_line(one.text)) for one in segments if one.status != MISSING)


def _marks(alignment: Annotation, speaker: str, end: float) -> Iterator[Label]:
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


def _quoted(text: str) -> str:
    """A label that is copied keeps its lines and tabs."""
    if not text.isprintable():
        text = re.sub(r"[^\n\t]+", lambda part: one_line(part[0]), text)
    return '"' + text.replace('"', '""') + '"'


CUES = ("fit", "keep")
LINE_CHARACTERS = 42  # A cue has at most two lines of this length.
LONGEST_CUE_SECONDS = 7.0
SHORTEST_CUE_SECONDS = 1.0  # A cue stays this long, if the next one leaves room.
PAUSE_SECONDS = 0.8  # A pause this long ends a cue.
_SENTENCE_END = re.compile(r"[.!?…。！？؟][\s\"'”’»)」』\u200e\u200f\u202c\u2069]*$")
_ABBREVIATION = re.compile(r"(?i:mrs?|ms|dr|st|prof|vs|(\w\.)+\w)\.|[A-HJ-Z]\.")
_CLAUSE_END = re.compile(r"[,;:—–，、،][\s\"'”’»)」』\u200e\u200f\u202c\u2069]*$")
Cue = Sequence[AlignedSegment]


def srt(alignment: Annotation, keep: bool = False) -> str:
    # SRT has no escapes, so an invisible joiner keeps players from taking text for a tag or a time.
    cues = _timed(alignment, ",", partial(re.sub, r"([<{\\](?=\S)|--(?=>))", "\\1\u2060"), keep)
    return "".join(f"{number}\n{times}\n{text}\n\n" for number, (times, _, text) in enumerate(cues, 1))


def vtt(alignment: Annotation, keep: bool = False) -> str:
    cues = _timed(alignment, ".", partial(html.escape, quote=False), keep)
    return "WEBVTT\n\n" + "".join(f"{times}\n{f'<v {name}>' if name else ''}{text}\n\n" for times, name, text in cues)


def _timed(
    alignment: Annotation, point: str, quoted: Callable[[str], str], keep: bool
) -> Iterator[tuple[str, str, str]]:
    """Each cue's line of times, its speaker and its text."""
    cues = sorted((_kept_cues if keep else _fitted_cues)(alignment.words), key=lambda pair: pair[0][0].start)
    starts = [*(cue[0].start for cue, _ in cues), alignment.duration]
    for (cue, lines), following in zip(cues, starts[1:], strict=True):
        end = max(cue[-1].end, min(cue[0].start + SHORTEST_CUE_SECONDS, following))
        times = f"{_clock(cue[0].start, point)} --> {_clock(end, point)}"
        yield times, quoted(one_line(cue[0].speaker)), "\n".join(map(quoted, lines))


def _fitted_cues(words: Cue) -> Iterator[tuple[Cue, list[str]]]:
    said: dict[str, list[AlignedSegment]] = {}
    for word in words:
        if word.status != MISSING:
            said.setdefault(word.speaker, []).append(word)
    return ((cue, _lines(cue)) for own in said.values() for sentence in _sentences(own) for cue in _divided(sentence))


def _kept_cues(words: Cue) -> Iterator[tuple[Cue, list[str]]]:
    """The transcript's own cues: the words that were said, which time each, and its lines, which have them all."""
    for _, group in groupby(words, lambda word: word.place[:2]):
        cue = list(group)
        if said := [word for word in cue if word.status != MISSING]:
            yield said, [_text(list(line)) for _, line in groupby(cue, lambda word: word.place)]


def _clock(seconds: float, point: str) -> str:
    whole, thousandths = divmod(round(seconds * 1000), 1000)
    return f"{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}{point}{thousandths:03}"


def _text(words: Cue) -> str:
    return one_line("".join(" " * (not word.joined) + (word.caption or word.text) for word in words).lstrip(" "))


def _sentences(words: Cue) -> Iterator[Cue]:
    start = 0
    for at, (word, following) in enumerate(pairwise(words), 1):
        ends = _SENTENCE_END.search(word.caption or word.text) and not _ABBREVIATION.fullmatch(word.text)
        if ends or not 0 <= following.start - word.end < PAUSE_SECONDS:
            yield words[start:at]
            start = at
    yield words[start:]


def _divided(words: Cue) -> Iterator[Cue]:
    """A sentence in parts that fit, cut near the middle, at a comma or a pause if there is one."""
    fits = words[-1].end - words[0].start <= LONGEST_CUE_SECONDS and len(words) <= LINE_CHARACTERS
    if len(words) == 1 or (fits and max(map(len, _lines(words))) <= LINE_CHARACTERS):
        yield words
        return

    def merit(at: int) -> float:
        before = words[at - 1]
        pause = min(words[at].start - before.end, 0.3)
        return 0.25 * bool(_CLAUSE_END.search(before.caption or before.text)) + pause - abs(at / len(words) - 0.5)

    at = max(range(max(len(words) // 5, 1), len(words) - len(words) // 5), key=merit)
    yield from _divided(words[:at])
    yield from _divided(words[at:])


def _lines(words: Cue) -> list[str]:
    """One line, or the two that are most alike in length."""
    if len(whole := _text(words)) <= LINE_CHARACTERS or len(words) == 1:
        return [whole]
    pairs = ([_text(words[:at]), _text(words[at:])] for at in range(1, len(words)))
    return min(pairs, key=lambda pair: max(map(len, pair)))


COLUMNS = ("file", "speaker", "word", "phone", "start", "end", "status", "confidence", "word_start", "word_end")
MEASURES = ("pitch", "f1", "f2", "f3")


def phone_table(alignment: Annotation) -> str:
    """Times are seconds and measures are Hz. A cell is empty where there is nothing to measure."""
    source = alignment.source
    text = io.StringIO()
    columns = COLUMNS + (*MEASURES, "formant_status") * source.measured + ("score",)
    table = csv.DictWriter(text, columns, lineterminator="\n")
    table.writeheader()
    for phone in alignment.phones:
        labels = {"file": source.name, "speaker": phone.speaker or source.speaker, "phone": phone.text}
        numbers = {"start": phone.start, "end": phone.end, "confidence": phone.confidence, "score": phone.score}
        if phone.word is not None:
            word = alignment.words[phone.word]
            labels["word"] = word.text
            numbers |= {"word_start": word.start, "word_end": word.end}
        measures = zip(MEASURES, (phone.pitch, *phone.formants), strict=False)
        table.writerow(
            {name: _as_text(label) for name, label in labels.items()}
            | {name: f"{number:.4f}" for name, number in numbers.items() if number is not None}
            | {name: f"{hz:.1f}" for name, hz in measures if hz}
            | {"status": phone.status}
            | ({"formant_status": phone.formant_status} if source.measured else {})
        )
    return text.getvalue()


def _as_text(label: str) -> str:
    """An apostrophe keeps a spreadsheet from running a label as a formula. SAMPA's lone @ needs none."""
    return "'" * bool(re.match(r"\s*(=|[-+@].)", label)) + one_line(label)


class AlignmentFormat(NamedTuple):
    suffix: str
    kind: str  # This is the kind of file, as `support.saving` names it.
    text_of: Callable[..., str]


def format_of(path: PathLike) -> str:
    name = Path(path).suffix[1:].lower()
    suffixes = ", ".join(format.suffix for format in FORMATS.values())
    require(name in FORMATS, f"{path}: unknown alignment format; end the name in {suffixes}")
    return name


def writer(name: str, cues: str = "fit") -> Callable[[Annotation], str]:
    """What gives an alignment's text in the format `name`."""
    require(cues in CUES, f"cues must be {' or '.join(map(repr, CUES))}, not {cues!r}")
    require(cues == "fit" or name in ("srt", "vtt"), f"a {name} file has no cues to keep; write srt or vtt")
    return partial(FORMATS[name].text_of, keep=True) if cues == "keep" else FORMATS[name].text_of


def _ctm(alignment: Annotation) -> str:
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


def _json(alignment: Annotation) -> str:
    """One segment to a line."""

    def rows(segments: tuple[AlignedSegment, ...], *fields: str, last: str = "") -> str:
        lines = (json.dumps(_facts(segment, fields, last), ensure_ascii=False) for segment in segments)
        return "[" + ",".join(f"\n    {line}" for line in lines) + "\n  ]" if segments else "[]"

    members = {
        "words": rows(alignment.words, "text", "start", "end", "confidence", "status", "spoken", last="heard"),
        "phones": rows(alignment.phones, "text", "start", "end", "confidence", "word", last="score"),
        "extra": rows(alignment.extra, "start", "end"),
        "guessed": json.dumps(dict(alignment.guessed), ensure_ascii=False),
        "mismatched": json.dumps(alignment.mismatched),
        "duration": json.dumps(round(alignment.duration, 4)),
        "accuracy": json.dumps(round(alignment.accuracy, 4)),
        "words_correct_per_minute": json.dumps(round(alignment.words_correct_per_minute, 1)),
        "errors": json.dumps(alignment.errors),
    }
    return "{\n" + ",\n".join(f'  "{name}": {value}' for name, value in members.items()) + "\n}\n"


def _facts(segment: AlignedSegment, fields: tuple[str, ...], last: str) -> dict[str, Any]:
    optional = "text", "speaker", "voice", "pitch", "formants", "formant_status"
    present = [name for name in optional if getattr(segment, name)]
    facts = {name: getattr(segment, name) for name in (*fields, *present, last) if name}
    facts = {name: round(value, 4) if isinstance(value, float) else value for name, value in facts.items()}
    return facts | {"start": None, "end": None} if segment.status == MISSING else facts


FORMATS = {
    "textgrid": AlignmentFormat(".TextGrid", saving.TEXTGRID, textgrid),
    "ctm": AlignmentFormat(".ctm", saving.CTM, _ctm),
    "json": AlignmentFormat(".json", saving.ALIGNMENT_JSON, _json),
    "srt": AlignmentFormat(".srt", saving.SRT, srt),
    "vtt": AlignmentFormat(".vtt", saving.VTT, vtt),
    "csv": AlignmentFormat(".csv", saving.PHONE_TABLE, phone_table),
}
