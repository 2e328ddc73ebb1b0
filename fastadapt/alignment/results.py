"""From what a reader did to an `Alignment`: one word for each token, their phones, and the speech left over."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise

from fastadapt.alignment.graph import EXTRA, MISREAD, PAUSE, WORD, TranscriptGraph
from fastadapt.alignment.path import Visit, in_order
from fastadapt.alignment.search import belonging_terms, belongs
from fastadapt.alignment.segments import DOUBTFUL, MISSING, OK, AlignedSegment, Alignment
from fastadapt.alignment.timing import EXTRA_PAUSE, Span
from fastadapt.search.graph import NO_WORD
from fastadapt.search.results import Segment
from fastadapt.text.transcript import Token

UNKNOWN_PHONE = "?"
NOTE_PHONE = "spn"  # "spoken noise", as in Kaldi and the Montreal Forced Aligner
_LONGEST_ATTEMPT = 1.5  # seconds; more is other talk
_NATS = 5.0  # a segment that is this far a frame below the best phones has confidence 1 / e


@dataclass(frozen=True)
class Heard:
    """A visit with its spans. It is `good` if it is a token that was read well, and has a `fit`."""

    visit: Visit
    spans: Sequence[Span]
    good: bool
    fit: float
    voice: int = 0


@dataclass(frozen=True)
class Placed:
    words: list[AlignedSegment]
    phones: list[AlignedSegment]
    extra: list[AlignedSegment]
    fits: list[float]  # of the words that are ok


def placed(graph: TranscriptGraph, heard: Sequence[Heard], start: float, first_word: int = 0) -> Placed:
    """A token that was never said is due where the one before it ended, or at `start` seconds."""
    chosen = in_order([one.visit for one in heard])
    if len(chosen) < len(graph.tokens):
        heard = _with_attempts(graph, heard, chosen)
        chosen = in_order([one.visit for one in heard])
    readings = {one.visit.token: one for one in heard if chosen.get(one.visit.token) is one.visit}
    words = []
    phones = []
    due = start
    for index, token in enumerate(graph.tokens):
        if one := readings.get(index):
            words.append(word := _word(graph, one))
            phones += _phones(graph, one, word.status, first_word + index)
            due = word.end
        else:
            words.append(AlignedSegment(token.text, due, due, 0.0, MISSING, "", token.caption))
    fits = [one.fit for index, one in readings.items() if words[index].status == OK and not graph.tokens[index].note]
    return Placed(words, phones, _extra(graph, heard, chosen), fits)


def _with_attempts(graph: TranscriptGraph, heard: Sequence[Heard], chosen: dict[int, Visit]) -> list[Heard]:
    """Where one token was passed over and a few sounds stand in its place, they were an attempt at it."""
    places = [at for at, one in enumerate(heard) if chosen.get(one.visit.token) is one.visit]
    tokens = [-1, *chosen, len(graph.tokens)]
    result: list[Heard] = []
    for (before, after), (earlier, later) in zip(pairwise([-1, *places, len(heard)]), pairwise(tokens), strict=True):
        between = heard[before + 1 : after]
        is_attempt = between and later - earlier == 2 and not graph.tokens[earlier + 1].aside
        if is_attempt and sum(one.visit.is_reading for one in between) < 2:
            start, end = between[0].spans[0].start, between[-1].spans[-1].end
            if end - start < _LONGEST_ATTEMPT:
                visit = between[0].visit._replace(kind=MISREAD, token=earlier + 1, whole=True)
                span = Span(visit.first, graph.junctions[visit.junction], start, end, math.inf, 1)
                between = [replace(between[0], visit=visit, spans=[span], good=False)]
        result += [*between, *heard[after : after + 1]]
    return result


def is_mismatched(found: Alignment, tokens: Sequence[Token], fits: Sequence[float]) -> bool:
    """Whether no more matches than would with another recording's transcript."""
    words = [word for word, token in zip(found.words, tokens, strict=True) if not token.aside]
    good = [word for word in words if word.status == OK]
    matched, spoken = (sum(one.end - one.start for one in segments) for segments in (good, [*words, *found.extra]))
    return bool(words) and not belongs(belonging_terms(len(good) / len(words), matched / max(spoken, 1e-9), fits))


def with_none_ok(found: Alignment) -> Alignment:
    """The alignment of a transcript that does not match its audio."""
    words = tuple(word if word.status == MISSING else replace(word, status=DOUBTFUL) for word in found.words)
    return replace(found, words=words, mismatched=True)


def status_of(graph: TranscriptGraph, one: Heard) -> str:
    if graph.tokens[one.visit.token].note:
        return OK
    is_unknown = any(graph.units[span.node] >= len(graph.topology.units) for span in one.spans)
    return OK if one.good and not is_unknown else DOUBTFUL


def _word(graph: TranscriptGraph, one: Heard) -> AlignedSegment:
    token = graph.tokens[one.visit.token]
    parts = []
    for word, group in groupby(one.spans, lambda span: graph.word_of[span.node]):
        if word != NO_WORD:
            spans = list(group)
            parts.append(Segment(graph.words[word], spans[0].start, spans[-1].end, _confidence(spans)))
    return AlignedSegment(
        token.text,
        one.spans[0].start,
        one.spans[-1].end,
        _confidence(one.spans),
        status_of(graph, one),
        " ".join(part.text for part in parts),
        token.caption,
        parts=tuple(parts) if len(parts) > 1 else (),
        voice=one.voice,
    )


def _phones(graph: TranscriptGraph, one: Heard, status: str, word: int) -> list[AlignedSegment]:
    names = [*graph.topology.phones, NOTE_PHONE if graph.tokens[one.visit.token].note else UNKNOWN_PHONE]
    return [
        AlignedSegment(name, span.start, span.end, _confidence([span]), status, word=word, voice=one.voice)
        for span in one.spans
        if graph.kinds[span.node] == WORD
        for name in [names[graph.hmm_of[span.node]]]
    ]


def _confidence(spans: Iterable[Span]) -> float:
    shortfall = 0.0
    frames = 0
    for span in spans:
        shortfall += span.shortfall
        frames += span.frames
    return math.exp(-shortfall / max(frames, 1) / _NATS)


def _extra(graph: TranscriptGraph, heard: Sequence[Heard], chosen: dict[int, Visit]) -> list[AlignedSegment]:
    """Other speech, repeats and false starts. Neighbours of one sort are joined, and the last two name their words."""
    extra: list[AlignedSegment] = []
    can_join = False
    for one in heard:
        visit = one.visit
        if visit.kind == PAUSE or chosen.get(visit.token) is visit:
            can_join = False
            continue
        text = graph.tokens[visit.token].text + "-" * (not visit.whole) if visit.kind == WORD else ""
        for spans in [[span] for span in one.spans] if visit.kind == EXTRA else [one.spans]:
            if can_join and bool(text) == bool(extra[-1].text) and spans[0].start - extra[-1].end < EXTRA_PAUSE:
                extra[-1] = replace(extra[-1], text=f"{extra[-1].text} {text}".strip(), end=spans[-1].end)
            else:
                extra.append(AlignedSegment(text, spans[0].start, spans[-1].end, voice=one.voice))
            can_join = True
    return extra
