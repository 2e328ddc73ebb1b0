"""Cutting a long recording and its transcript into short pieces, at words that both are sure to hold.

The recording is recognised with a bigram of its own transcript. Runs of words that the result shares with the
transcript are the anchors, and the best chain of them says where to cut, however much either side lacks.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from fastadapt.model.model import Model
from fastadapt.search.results import Segment
from fastadapt.support.arrays import Array
from fastadapt.text.guessing import with_guesses
from fastadapt.text.language import LanguageModel
from fastadapt.text.lexicon import word_key
from fastadapt.text.transcript import Token

if TYPE_CHECKING:
    from fastadapt.search.decoder import Decoder

MOST_SECONDS = 30.0  # of a piece
MOST_TOKENS = 200
USUAL_SECONDS = (6.0, 20.0)
SEED = 4  # words that make an anchor; a cut has half of them on each side
JUMP_COST = 1.5  # words, for each doubling of the number that one side lacks between two anchors
MOST_ANCHORS = 20_000  # only a text that repeats itself over and over has more
MOST_PLACES = 200  # in the transcript, of one seed


@dataclass(frozen=True)
class Piece:
    """From `start` to `end` seconds, some of the tokens from `first` to before `last` are said.

    Where there were no anchors, neighbours share tokens, and a piece leaves those that it lacks to the next.
    """

    start: float
    end: float
    first: int
    last: int

    def candidates(self, done: int = 0) -> list[int]:
        """The tokens to look for, after the first `done`. Of too many, the middle ones cannot have been read."""
        tokens = list(range(max(self.first, done), self.last))
        return tokens if len(tokens) <= MOST_TOKENS else tokens[: MOST_TOKENS // 2] + tokens[-MOST_TOKENS // 2 :]


def is_short(seconds: float, tokens: int) -> bool:
    return seconds <= MOST_SECONDS and tokens <= MOST_TOKENS


def decoder_of(model: Model, tokens: Sequence[Token]) -> Decoder | None:
    """A decoder that expects these tokens; None if none of them can be said."""
    from fastadapt.search.decoder import Decoder, SearchOptions

    words = [word for token in tokens for word in token.readings[0]]
    lexicon = with_guesses(model.lexicon, words)[0]
    known = {word for word in set(words) if word in lexicon}
    if not known:
        return None
    language = LanguageModel.from_sentences([[word for word in words if word in known]])
    options = SearchOptions(max_active=1000)
    return Decoder(replace(model, lexicon=lexicon), language, options)


def between_anchors(pieces: Sequence[Piece]) -> list[list[Piece]]:
    """The pieces in groups that share tokens. A group of several is a long stretch without anchors."""
    groups: list[list[Piece]] = []
    for piece in pieces:
        if groups and piece.first < groups[-1][-1].last:
            groups[-1].append(piece)
        else:
            groups.append([piece])
    return groups


def cut(recognised: Sequence[Segment], tokens: Sequence[Token], whole: Piece) -> list[Piece]:
    """Pieces that cover a `whole` one, given the words that were `recognised` in it."""
    owners = [index for index in range(whole.first, whole.last) for _ in tokens[index].readings[0]]
    written = [word_key(word) for token in tokens[whole.first : whole.last] for word in token.readings[0]]
    places = [
        (
            (recognised[at - 1].end + recognised[at].start) / 2,
            owners[at + shift],
            recognised[at].start - recognised[at - 1].end,
        )
        for first, other, length in _best_chain(_shared_runs([word_key(word.text) for word in recognised], written))
        for shift in [other - first]
        for at in range(first + SEED // 2, first + length - SEED // 2 + 1)
        if owners[at + shift] != owners[at + shift - 1]
    ]
    cuts = _chosen(np.array([(whole.start, whole.first, 0), *places, (whole.end, whole.last, math.inf)]))
    pieces = (Piece(begin, finish, int(first), int(last)) for (begin, first), (finish, last) in pairwise(cuts))
    return [part for piece in pieces for part in _divided(piece, recognised)]


def _shared_runs(recognised: Sequence[bytes], written: Sequence[bytes]) -> Array:
    """(n, 3) for each longest run of equal words: its place in each of the two, and its length."""
    seeds: dict[tuple[bytes, ...], list[int]] = {}
    for at in range(len(written) - SEED + 1):
        seeds.setdefault(tuple(written[at : at + SEED]), []).append(at)
    found = []
    growing: dict[int, list[int]] = {}
    for at in range(len(recognised) - SEED + 1):
        places = seeds.get(tuple(recognised[at : at + SEED]), [])
        if len(places) > MOST_PLACES:
            places = sorted(places, key=lambda place: abs(place - at * len(written) / len(recognised)))[:MOST_PLACES]
        growing = {place: growing.get(place - 1) or [at, place, SEED - 1] for place in places}
        for run in growing.values():
            run[2] += 1
            if run[2] == SEED:
                found.append(run)
    rows = np.array(found, np.int32).reshape(-1, 3)
    return rows[np.sort(np.argsort(-rows[:, 2], kind="stable")[:MOST_ANCHORS])]


def _best_chain(anchors: Array) -> list[list[int]]:
    """The anchors, in order on both sides, that hold most words with the fewest and shortest jumps."""
    if not len(anchors):
        return []
    recognised, written, lengths = np.ascontiguousarray(anchors.T)
    shifts = written - recognised
    recognised_ends = recognised + lengths - SEED + 1  # neighbours may overlap
    written_ends = written + lengths - SEED + 1
    scores = lengths.astype(np.float32)
    previous = np.full(len(anchors), -1)
    for n in range(1, len(anchors)):
        before = np.flatnonzero((recognised_ends[:n] <= recognised[n]) & (written_ends[:n] <= written[n]))
        if len(before):
            gains = scores[before] - JUMP_COST * np.log2(1 + abs(shifts[before] - shifts[n]), dtype=np.float32)
            if gains[best := gains.argmax()] > 0:
                scores[n] += gains[best]
                previous[n] = before[best]
    order = [int(scores.argmax())]
    while previous[order[-1]] >= 0:
        order.append(previous[order[-1]])
    return anchors[order[::-1]].tolist()


def _chosen(places: Array) -> list[list[float]]:
    """Of rows of time, token and pause, those to cut at: in long pauses, and close around what has no anchors."""
    times, tokens, pauses = places.T
    chosen = [0]
    while (at := chosen[-1]) < len(places) - 1:
        within = min(
            times.searchsorted(times[at] + USUAL_SECONDS[1], "right"),
            tokens.searchsorted(tokens[at] + MOST_TOKENS // 2, "right"),
        )
        beyond = max(times.searchsorted(times[at] + USUAL_SECONDS[0]), at + 1)
        chosen.append(beyond + pauses[beyond:within].argmax() if beyond < within else max(within - 1, at + 1))
    return places[chosen, :2].tolist()


def _divided(piece: Piece, recognised: Sequence[Segment]) -> Iterator[Piece]:
    """A piece that is too long, in parts that meet in pauses."""
    edges = [piece.start]
    if piece.end - piece.start > MOST_SECONDS:
        pauses = np.array([(a.end, b.start) for a, b in pairwise(recognised)]).reshape(-1, 2)
        while piece.end - edges[-1] > MOST_SECONDS:
            latest = min(edges[-1] + MOST_SECONDS, piece.end - USUAL_SECONDS[0])
            near = np.clip(pauses, edges[-1] + MOST_SECONDS / 2, latest)
            lengths = near[:, 1] - near[:, 0]
            edges.append(float(near[lengths.argmax()].mean()) if lengths.any() else latest)
    rate = (piece.last - piece.first) / max(piece.end - piece.start, 1e-6)
    slack = MOST_TOKENS // 4 if piece.last - piece.first > MOST_TOKENS else MOST_TOKENS
    for start, end in pairwise([*edges, piece.end]):
        first, last = (piece.first + round(rate * (time - piece.start)) for time in (start, end))
        yield Piece(start, end, max(first - slack, piece.first), min(last + slack, piece.last))
