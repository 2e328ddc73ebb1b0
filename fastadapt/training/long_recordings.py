"""Training on long recordings: cut them with a rough model, train a better one on the pieces, and cut again."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fastadapt.alignment.recordings import Passage, Transcribed, align_recording
from fastadapt.alignment.segments import MISSING
from fastadapt.corpus.corpus import Corpus, CorpusEntry
from fastadapt.model.model import Model
from fastadapt.support.arrays import Array, require
from fastadapt.support.errors import AlignmentError, FastAdaptWarning, InputError, listing, warn
from fastadapt.support.parallel import Map
from fastadapt.text.lexicon import Lexicon
from fastadapt.text.transcript import normalize, tokenize
from fastadapt.training.run import Progress

MOST_WORDS = 100  # about half a minute. Beyond it, a flat start no longer finds its way through an utterance
PIECE_SECONDS = (2.0, 6.0)  # a piece ends in its longest pause between these
MARGIN_SECONDS = 0.3  # of the pause on each side of a piece, at most


@dataclass(frozen=True)
class Cut:
    """A recording's `pieces`, and the `times` (n,) of its words' middles, NaN for those that were not found."""

    pieces: tuple[CorpusEntry, ...]
    times: Array
    problem: str | None = None


def is_long(utterance: CorpusEntry, lexicon: Lexicon) -> bool:
    text = utterance.text or ""
    return len(text) > MOST_WORDS and len(normalize(text, lexicon)) > MOST_WORDS


def cut(shared: tuple[Model, bool], utterance: CorpusEntry) -> Cut:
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


def part_of(utterance: CorpusEntry, start: float, end: float) -> CorpusEntry:
    """The utterance between two times of its recording."""
    part = replace(utterance, id=f"{utterance.id}@{start:08.2f}", start=start, end=end)
    if isinstance(utterance.audio, tuple) and np.ndim(utterance.audio[0]) == 1:  # or each part would hash all of it
        samples, rate = utterance.audio
        own = np.asarray(samples)[round(start * rate) : round(end * rate)]
        return replace(part, audio=(own, rate), start=0.0, end=None)
    return part


MOST_ROUNDS = 6
MOVED_SECONDS = 0.5  # a word that moves further has changed its place, and not only its edges
SETTLED = 0.1  # the share of words that may still move, for one more cut to be the last
MOST_SHORT = 500  # other utterances that help to train a rough model
MANY_MISSING = 0.2  # of a recording's words


def in_pieces(
    corpus: Corpus,
    long: Sequence[CorpusEntry],
    model: Model,
    retrain: Callable[[Corpus], Model],
    workers: Map,
    progress: Progress,
) -> Corpus:
    """The corpus with pieces in place of its `long` utterances, starting from a rough `model`.

    A rough model cannot tell a wrong word from a right one, so only the last cut may leave anything out.
    """
    ids = set(map(id, long))
    rest = tuple(utterance for utterance in corpus.utterances if id(utterance) not in ids)

    def joined(cuts: Sequence[Cut], short: tuple[CorpusEntry, ...]) -> Corpus:
        problems = [one.problem or f"{whole.id}: no word was found" for whole, one in zip(long, cuts, strict=True)]
        pieces = short + tuple(piece for one in cuts for piece in one.pieces)
        require(any(one.text for one in pieces), f"{corpus.name}: no utterance is usable; {listing(problems, 3)}")
        return replace(corpus, utterances=pieces)

    times = np.full(1, np.nan)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FastAdaptWarning)  # the real training gives them again
        for done in range(MOST_ROUNDS):
            progress("cutting long recordings", done, MOST_ROUNDS + 1)
            cuts = list(workers(cut, (model, True), long))
            model = retrain(joined(cuts, rest[:: 1 + len(rest) // MOST_SHORT]))
            before, times = times, np.concatenate([one.times for one in cuts])
            if done and np.mean(np.abs(times - before) > MOVED_SECONDS) < SETTLED:
                break
        progress("cutting long recordings", MOST_ROUNDS, MOST_ROUNDS + 1)
        cuts = list(workers(cut, (model, False), long))
    pieces = joined(cuts, rest)
    if problems := [one.problem for one in cuts if one.problem]:
        warn(f"{corpus.name}: skipped {len(problems)} long recordings: {listing(problems)}")
    lacking = ((whole.id, np.isnan(one.times).mean()) for whole, one in zip(long, cuts, strict=True) if not one.problem)
    if doubtful := [f"{name} ({share:.0%})" for name, share in lacking if share > MANY_MISSING]:
        warn(f"{corpus.name}: left out many words that were not found in {listing(doubtful)}; check the text")
    return pieces
