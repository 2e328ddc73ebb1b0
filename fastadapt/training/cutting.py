"""Long recordings as utterances of a few seconds, cut in the pauses where a model places their words."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fastadapt.alignment.recordings import Passage, Transcribed, align_recording
from fastadapt.corpus.corpus import Utterance
from fastadapt.model.model import Model
from fastadapt.search.alignment import MISSING
from fastadapt.support.arrays import Array
from fastadapt.support.errors import AlignmentError, InputError
from fastadapt.text.lexicon import Lexicon
from fastadapt.text.transcript import normalize, tokenize

MOST_WORDS = 100  # about half a minute. Beyond it, a flat start no longer finds its way through an utterance
PIECE_SECONDS = (2.0, 6.0)  # a piece ends in its longest pause between these
MARGIN_SECONDS = 0.3  # of the pause on each side of a piece, at most


@dataclass(frozen=True)
class Cut:
    """A recording's `pieces`, and the `times` (n,) of its words' middles, NaN for those that were not found."""

    pieces: tuple[Utterance, ...]
    times: Array
    problem: str | None = None


def is_long(utterance: Utterance, lexicon: Lexicon) -> bool:
    text = utterance.text or ""
    return len(text) > MOST_WORDS and len(normalize(text, lexicon)) > MOST_WORDS


def cut(shared: tuple[Model, bool], utterance: Utterance) -> Cut:
    """Cut by a model. Unless the transcript is taken as exact, words and speech that have no match are left out."""
    model, exact = shared
    tokens = [token for token in tokenize(utterance.text or "", model.lexicon) if not (token.aside or token.note)]
    passage = Passage(utterance.speaker, tokens, utterance.start, utterance.end, utterance.channel)
    job = Transcribed(model, utterance.id, utterance.audio, [passage])
    try:
        found = align_recording(model, None, job, adapt=False, exact=exact)
    except (AlignmentError, InputError) as error:
        if exact and isinstance(error, AlignmentError):  # a weak model fell behind, and must be allowed to skip
            return cut((model, False), utterance)
        return Cut((), np.full(len(tokens), np.nan), str(error))
    spans = np.array([(np.nan, np.nan) if word.status == MISSING else (word.start, word.end) for word in found.words])
    said = np.flatnonzero(~np.isnan(spans[:, 0]))
    limits = utterance.start, min(utterance.end or found.duration, found.duration)
    pieces = []
    for words, start, end in pieces_of(spans[said], [(one.start, one.end) for one in found.extra], limits):
        text = " ".join(word for at in said[words] for word in tokens[at].readings[0])
        pieces.append(replace(part_of(utterance, start, end), text=text))
    return Cut(tuple(pieces), spans.mean(axis=1))


def pieces_of(
    words: Array, extra: Sequence[tuple[float, float]], limits: tuple[float, float]
) -> list[tuple[slice, float, float]]:
    """The words, the start and the end of each piece, from the times (n, 2) of words. None holds `extra` speech."""
    starts, ends = words.T
    # How far each word's pauses reach: to its neighbours, to extra speech, or to the limits.
    extra_starts, extra_ends = np.array([(limits[0],) * 2, *sorted(extra), (limits[1],) * 2]).T
    following = extra_starts[1:-1].searchsorted((starts + ends) / 2) + 1
    before = np.maximum(np.append(limits[0], ends[:-1]), extra_ends[following - 1])
    after = np.minimum(np.append(starts[1:], limits[1]), extra_starts[following])
    pauses = np.append(np.where(np.diff(following) > 0, np.inf, starts[1:] - ends[:-1]), np.inf)
    pieces = []
    first = 0
    while first < len(words):
        least, most = ends.searchsorted(starts[first] + np.array(PIECE_SECONDS))
        wide = np.flatnonzero(pauses[first : most + 1] > 2 * MARGIN_SECONDS)
        last = int(first + wide[0] if len(wide) else least + pauses[least : most + 1].argmax())
        start = min(max(starts[first] - MARGIN_SECONDS, before[first]), starts[first])
        end = max(min(ends[last] + MARGIN_SECONDS, after[last]), ends[last])
        pieces.append((slice(first, last + 1), float(start), float(min(end, limits[1]))))
        first = last + 1
    return pieces


def part_of(utterance: Utterance, start: float, end: float) -> Utterance:
    """The utterance between two times of its recording."""
    part = replace(utterance, id=f"{utterance.id}@{start:08.2f}", start=start, end=end)
    if isinstance(utterance.audio, tuple) and np.ndim(utterance.audio[0]) == 1:  # or each part would hash all of it
        samples, rate = utterance.audio
        own = np.asarray(samples)[round(start * rate) : round(end * rate)]
        return replace(part, audio=(own, rate), start=0.0, end=None)
    return part
