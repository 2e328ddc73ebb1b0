"""From a segment for each token to the words that an alignment shows, as they were typed or as they were spoken."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from fastadapt.alignment.segments import MISSING, AlignedSegment, Alignment
from fastadapt.search.results import Segment
from fastadapt.text.transcript import Token

LABELS = ("typed", "spoken")


def labelled(alignment: Alignment, tokens: Sequence[Token], labels: str = "typed") -> Alignment:
    """An alignment with one word for each token, as users get it.

    Optional text that was not said goes. A stretch of a script without spaces becomes the words that were heard in
    it. With `labels` "spoken", every token becomes the lexicon's words for it.
    """
    shown = [_shown(word, token, labels == "spoken") for word, token in zip(alignment.words, tokens, strict=True)]
    firsts = [0]
    for words in shown:
        firsts.append(firsts[-1] + len(words))
    phones = tuple(
        phone if phone.word is None else replace(phone, word=firsts[phone.word] + _holder(shown[phone.word], phone))
        for phone in alignment.phones
    )
    kept = {word for token, words in zip(tokens, shown, strict=True) if words for word in token.readings[0]}
    unsaid = {word for token in tokens if token.aside for word in token.readings[0]} - kept
    guessed = {word: phones for word, phones in alignment.guessed.items() if word not in unsaid}
    return replace(alignment, words=tuple(word for words in shown for word in words), phones=phones, guessed=guessed)


def _shown(word: AlignedSegment, token: Token, spoken: bool) -> list[AlignedSegment]:
    if token.aside and word.status == MISSING:
        return []
    if not spoken and not token.cuts:
        return [replace(word, joined=True) if token.joined else word]
    parts = _parts(word, token)
    reading = tuple(part.text for part in parts)
    if spoken:
        return _divided(word, parts, reading)
    if reading not in token.readings:  # something else was said, so there is no telling where to cut
        return [replace(word, joined=token.joined)]
    pieces = _divided(word, parts, token.cuts[token.readings.index(reading)])
    before, _, after = token.caption.partition(token.text)
    pieces[0] = replace(pieces[0], caption=before + pieces[0].caption)
    pieces[-1] = replace(pieces[-1], caption=pieces[-1].caption + after)
    return [replace(piece, joined=token.joined or at > 0) for at, piece in enumerate(pieces)]


def _parts(word: AlignedSegment, token: Token) -> Sequence[Segment]:
    """The spoken words of a token. Those that have no times of their own share the token's evenly."""
    if word.parts:
        return word.parts
    said = word.spoken.split() or token.readings[0]
    step = (word.end - word.start) / len(said)
    edges = [*(round(word.start + at * step, 4) for at in range(len(said))), word.end]
    return [Segment(text, edges[at], edges[at + 1], word.confidence) for at, text in enumerate(said)]


def _divided(word: AlignedSegment, parts: Sequence[Segment], texts: Iterable[str]) -> list[AlignedSegment]:
    return [
        replace(
            word, text=text, caption=text, start=part.start, end=part.end, spoken=word.spoken and part.text, parts=()
        )
        for part, text in zip(parts, texts, strict=True)
    ]


def _holder(words: Sequence[AlignedSegment], phone: AlignedSegment) -> int:
    """Which of a token's words the middle of a phone lies in."""
    middle = (phone.start + phone.end) / 2
    return sum(word.start <= middle for word in words[1:])
