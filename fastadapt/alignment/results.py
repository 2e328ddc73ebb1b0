"""The `Alignment` that paths make: a word for each token, their phones, and the speech left over."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate, groupby, pairwise
from typing import NamedTuple

from fastadapt.alignment.graph import EXTRA, MISREAD, WORD, TranscriptGraph, Visit, in_order
from fastadapt.alignment.path import EXTRA_PAUSE_SECONDS, Span, TranscriptPath
from fastadapt.alignment.pronunciation import phone_scores
from fastadapt.alignment.rivals import LONGEST_ATTEMPT_SECONDS
from fastadapt.alignment.search import belongs
from fastadapt.alignment.segments import DOUBTFUL, MISSING, OK, AlignedSegment, Annotation
from fastadapt.audio.reading import Audio
from fastadapt.search.graph import NO_WORD
from fastadapt.search.results import Segment
from fastadapt.support.arrays import copy_with, require
from fastadapt.support.files import PathLike
from fastadapt.support.saving import check_output, write_text
from fastadapt.text.transcript import Token

LABELS = ("typed", "spoken")
UNKNOWN_PHONE = "?"
NOTE_PHONE = "spn"  # Kaldi and the Montreal Forced Aligner give "spoken noise" this name.
_PART_END = "\t"  # Until it is `labelled`, a word's `heard` has this between the words that it is spoken as.


@dataclass(frozen=True)
class Alignment(Annotation):
    """A transcript placed on its audio.

    Attributes:
        words: every word of the transcript, in its order.
        duration: of the recording, in seconds.
        log_likelihood: nats per frame under the model and profile as they were given, so that they can be compared.
        extra: the speech that the transcript lacks. Where that repeats words of the transcript, `text` has them.
        guessed: "PHONE PHONE ..." for each word whose pronunciation was guessed.
        mismatched: the transcript seems to be another recording's, so no word is "ok".
        warps: the frequency warp of each speaker whose voice was learned or given, by `AlignedSegment.speaker`.
    """

    def save(self, path: PathLike, *, cues: str = "fit") -> None:
        """Write a .TextGrid, .ctm, .json, .srt, .vtt or .csv, by the path's extension.

        Subtitles have `cues` that "fit" the screen and the sentences, or "keep" the transcript's own cues or lines.
        """
        from fastadapt.formats.alignments import FORMATS, format_of, writer

        check_output(path, *vars(self).get("_inputs", ()))
        name = format_of(path)
        write_text(path, writer(name, cues)(self), kind=FORMATS[name].kind)

    def plot(self, path: PathLike, audio: Audio | None = None) -> None:
        """Draw the spectrogram above the words and phones, as PNG, SVG or PDF. This needs the `plot` extra.

        `audio` is by default the recording that `align` was given.
        """
        from fastadapt.evaluation.plots import plot_alignment

        audio = vars(self).get("_inputs", [None])[0] if audio is None else audio
        require(audio is not None, "this alignment does not hold its recording; give that as audio=")
        plot_alignment(path, audio, self)

    def _made_from(self, audio: Audio, transcript: PathLike | None) -> "Alignment":
        """A copy that can plot its audio, and spares its transcript. These are no fields, so `asdict` stays plain."""
        copy = copy_with(self)
        vars(copy)["_inputs"] = audio, transcript
        return copy


class Passage(NamedTuple):
    """One speaker's tokens, somewhere from `start` to `end` seconds. A dialogue has the `speakers` of its cues."""

    speaker: str
    tokens: Sequence[Token]
    start: float
    end: float | None = None
    channel: int | None = None
    speakers: Sequence[str] = ()


def alignment_of(paths: Iterable[tuple[Passage, TranscriptPath]], duration: float) -> Alignment:
    """A word for each token of some passages, from their finished paths. It is not `labelled` yet.

    A token that was never said is due where the one before it ended, or at its passage's start.
    """
    words: list[AlignedSegment] = []
    phones: list[AlignedSegment] = []
    extra: list[AlignedSegment] = []
    required: list[tuple[AlignedSegment, float]] = []
    log_likelihood = frames = 0.0
    for turn, (passage, path) in enumerate(paths):
        timed = {visit: spans for visit in path.visits if (spans := path.spans_of(visit))}
        if len(chosen := in_order(list(timed))) < len(passage.tokens):
            timed = _with_attempts(path.graph, timed, chosen)
            chosen = in_order(list(timed))
        blank = partial(AlignedSegment, speaker=passage.speaker, channel=passage.channel)
        due = passage.start
        phoned = {visit: [s for s in timed[visit] if path.graph.kinds[s.node] == WORD] for visit in chosen.values()}
        scores = iter(phone_scores(path.graph, phoned).tolist())
        for index, token in enumerate(passage.tokens):
            word = blank(token.text, due, due, 0.0, MISSING, caption=token.caption, place=(turn, *token.place))
            if visit := chosen.get(index):
                word = _said(word, path.graph, visit, timed[visit])
                phones += _phones(word, len(words), path.graph, token, zip(phoned[visit], scores, strict=False))
                due = word.end
            words.append(word)
            required += [] if token.aside else [(word, visit.credit if visit else 0.0)]
        extra += _extra(blank, passage.tokens, timed, chosen)
        log_likelihood += path.log_likelihood
        frames += path.frames
    mismatched = bool(required) and not _belongs(required, extra)
    mean = log_likelihood / max(frames, 1)
    return Alignment(tuple(words), tuple(phones), duration, mean, tuple(extra), mismatched=mismatched)


def _with_attempts(
    graph: TranscriptGraph, timed: dict[Visit, list[Span]], chosen: dict[int, Visit]
) -> dict[Visit, list[Span]]:
    """Where one token was passed over and a few sounds stand in its place, they were an attempt at it."""
    visits = list(timed)
    places = [-1, *(at for at, visit in enumerate(visits) if chosen.get(visit.token) is visit), len(visits)]
    result = dict(timed)
    for (before, after), (earlier, later) in zip(
        pairwise(places), pairwise([-1, *chosen, len(graph.tokens)]), strict=True
    ):
        between = visits[before + 1 : after]
        is_gap = between and later - earlier == 2 and not graph.tokens[earlier + 1].aside
        if is_gap and sum(visit.is_reading for visit in between) < 2:
            first, end = timed[between[0]][0], timed[between[-1]][-1].end
            if end - first.start < LONGEST_ATTEMPT_SECONDS:
                for visit in between:
                    del result[visit]
                heard = " ".join(phones for visit in between for phones in visit.heard)
                attempt = between[0]._replace(
                    kind=MISREAD, token=earlier + 1, whole=True, heard=(heard,), leads=(), confidence=0.0, credit=0.0
                )
                result[attempt] = [first._replace(node=graph.junctions[attempt.junction], end=end, confidence=0.0)]
    return {visit: result[visit] for visit in sorted(result, key=lambda visit: visit.first)}


def _belongs(credited: Sequence[tuple[AlignedSegment, float]], extra: Sequence[AlignedSegment]) -> bool:
    """Given each word that should be said, with its `Visit.credit`."""
    words, credits = zip(*credited, strict=True)
    read = sum(credit * (word.end - word.start) for word, credit in credited)
    return belongs(sum(credits), len(words), read, sum(one.end - one.start for one in (*words, *extra)))


def _said(word: AlignedSegment, graph: TranscriptGraph, visit: Visit, spans: Sequence[Span]) -> AlignedSegment:
    """A token's word, as a visit said it."""
    parts = []
    for index, group in groupby(spans, lambda span: graph.word_of[span.node]):
        if index != NO_WORD:
            own = list(group)
            parts.append(Segment(graph.words[index], own[0].start, own[-1].end, visit.confidence))
    return copy_with(
        word,
        start=spans[0].start,
        end=spans[-1].end,
        confidence=visit.confidence,
        status=OK if graph.tokens[visit.token].note or visit.is_well_read else DOUBTFUL,
        spoken=" ".join(part.text for part in parts),
        parts=tuple(parts) if len(parts) > 1 else (),
        voice=spans[-1].voice,
        heard=_PART_END.join(visit.heard),
    )


def _phones(
    word: AlignedSegment, index: int, graph: TranscriptGraph, token: Token, scored: Iterable[tuple[Span, float]]
) -> Iterator[AlignedSegment]:
    names = [*graph.topology.phones, NOTE_PHONE if token.note else UNKNOWN_PHONE]
    phone = partial(AlignedSegment, status=word.status, speaker=word.speaker, channel=word.channel, voice=word.voice)
    for span, score in scored:
        hmm = graph.hmm_of[span.node]
        known = hmm < len(graph.topology.phones)
        yield phone(names[hmm], span.start, span.end, span.confidence, word=index, score=score if known else None)


def _extra(
    blank: Callable[..., AlignedSegment],
    tokens: Sequence[Token],
    timed: dict[Visit, list[Span]],
    chosen: dict[int, Visit],
) -> list[AlignedSegment]:
    """Other speech, repeats and false starts. Neighbours of one sort are joined, and the last two name their words."""
    extra: list[AlignedSegment] = []
    can_join = False
    for visit, own in timed.items():
        if chosen.get(visit.token) is visit:
            can_join = False
            continue
        text = tokens[visit.token].text + "-" * (not visit.whole) if visit.kind == WORD else ""
        for spans in [[span] for span in own] if visit.kind == EXTRA else [own]:
            start, end = spans[0].start, spans[-1].end
            if can_join and bool(text) == bool(extra[-1].text) and start - extra[-1].end < EXTRA_PAUSE_SECONDS:
                extra[-1] = copy_with(extra[-1], text=f"{extra[-1].text} {text}".strip(), end=end)
            else:
                extra.append(blank(text, start, end, voice=spans[-1].voice))
            can_join = True
    return extra


def labelled(alignment: Alignment, tokens: Sequence[Token], labels: str = "typed") -> Alignment:
    """An alignment with one word for each token, as users get it.

    Optional text that was not said goes. A stretch of a script without spaces becomes the words that were heard in
    it. With `labels` "spoken", every token becomes the lexicon's words for it. No word of a mismatch is ok.
    """
    shown = [
        _shown(copy_with(word, status=DOUBTFUL) if alignment.mismatched and word.status == OK else word, token, labels)
        for word, token in zip(alignment.words, tokens, strict=True)
    ]
    firsts = [0, *accumulate(map(len, shown))]
    phones = tuple(
        phone if phone.word is None else copy_with(phone, word=firsts[phone.word] + _holder(shown[phone.word], phone))
        for phone in alignment.phones
    )
    kept = {word for token, words in zip(tokens, shown, strict=True) if words for word in token.readings[0]}
    unsaid = {word for token in tokens if token.aside for word in token.readings[0]} - kept
    guessed = {word: phones for word, phones in alignment.guessed.items() if word not in unsaid}
    return copy_with(alignment, words=tuple(word for words in shown for word in words), phones=phones, guessed=guessed)


def with_speakers(alignment: Alignment, speakers: Sequence[str]) -> Alignment:
    """A dialogue that was aligned as one passage, given the speaker of each of its cues."""
    words = tuple(copy_with(word, speaker=speakers[word.place[1]]) for word in alignment.words)
    phones = tuple(copy_with(phone, speaker=words[phone.word or 0].speaker) for phone in alignment.phones)
    extra = tuple(
        copy_with(one, speaker=min(words, key=lambda word: abs(word.start - one.start)).speaker)
        for one in alignment.extra
    )
    warps = {speaker: warp for speaker in speakers for warp in alignment.warps.values()}
    return copy_with(alignment, words=words, phones=phones, extra=extra, warps=warps)


def _shown(word: AlignedSegment, token: Token, labels: str) -> list[AlignedSegment]:
    if token.aside and word.status == MISSING:
        return []
    heard = word.heard.split(_PART_END) if word.status == DOUBTFUL else []
    word = copy_with(word, heard=" ".join(heard))
    if labels == "typed" and not token.cuts:
        return [copy_with(word, joined=True) if token.joined else word]
    parts = _parts(word, token)
    heard = heard if len(heard) == len(parts) else [word.heard] * len(parts)
    reading = tuple(part.text for part in parts)
    if labels == "spoken":
        return _divided(word, parts, reading, heard)
    if reading not in token.readings:  # Something else was said, so there is no telling where to cut.
        return [copy_with(word, joined=token.joined)]
    pieces = _divided(word, parts, token.cuts[token.readings.index(reading)], heard)
    before, _, after = token.caption.partition(token.text)
    pieces[0] = copy_with(pieces[0], caption=before + pieces[0].caption)
    pieces[-1] = copy_with(pieces[-1], caption=pieces[-1].caption + after)
    return [copy_with(piece, joined=token.joined or at > 0) for at, piece in enumerate(pieces)]


def _parts(word: AlignedSegment, token: Token) -> Sequence[Segment]:
    """The spoken words of a token. Those that have no times of their own share the token's evenly."""
    if word.parts:
        return word.parts
    said = word.spoken.split() or token.readings[0]
    step = (word.end - word.start) / len(said)
    edges = [*(round(word.start + at * step, 4) for at in range(len(said))), word.end]
    return [Segment(text, edges[at], edges[at + 1], word.confidence) for at, text in enumerate(said)]


def _divided(
    word: AlignedSegment, parts: Sequence[Segment], texts: Iterable[str], heard: Iterable[str]
) -> list[AlignedSegment]:
    piece = partial(copy_with, word, parts=())
    return [
        piece(text=text, caption=text, start=part.start, end=part.end, spoken=word.spoken and part.text, heard=phones)
        for part, text, phones in zip(parts, texts, heard, strict=True)
    ]


def _holder(words: Sequence[AlignedSegment], phone: AlignedSegment) -> int:
    """Which of a token's words the middle of a phone lies in."""
    middle = (phone.start + phone.end) / 2
    return sum(word.start <= middle for word in words[1:])
