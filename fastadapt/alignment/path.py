"""A path through the graph as what the reader did: each word, attempt, pause and stretch of other speech."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastadapt.alignment.graph import MISREAD, WORD, TranscriptGraph
from fastadapt.support.arrays import Array


class Visit(NamedTuple):
    """The steps of a path from `first` to before `last`, which take the frames from `start` to before `end`.

    Attributes:
        kind, token: as its nodes have them.
        junction: the index of the one that it set out from.
        whole: False for a word that was broken off, or is still being said.
        ratio, frames: the log-likelihood ratio against the filler model, and its frames, without the `pauses` within.
        phone_ratio: the mean over its phones of that ratio a frame, so that a long vowel cannot hide a wrong consonant.
    """

    kind: int
    token: int
    junction: int
    whole: bool
    first: int
    last: int
    start: int
    end: int
    ratio: float
    frames: int
    pauses: int
    phone_ratio: float

    @property
    def is_reading(self) -> bool:
        """Whether it stands for its token, said well or not."""
        return self.kind in (WORD, MISREAD) and self.whole


def visits_of(graph: TranscriptGraph, steps: Array, start: int = 0, first: int = 0) -> list[Visit]:
    """The visits of a path's `STEP`s from its `first` on, which begins at frame `start`."""
    if not len(steps):
        return []
    held = steps["node"] < 0
    nodes = np.where(held, ~steps["node"], steps["node"])
    opens = graph.opens[nodes] & ~held
    opens[0] = True
    firsts = np.flatnonzero(opens)
    lasts = np.append(firsts[1:], len(steps))
    edges = np.append(start, steps["end"])
    own = steps["ratio"] * ~held
    lengths = edges[1:] - edges[:-1]
    ratios, frames, pauses, rates = (
        np.add.reduceat(values, firsts) for values in (own, lengths * ~held, held.astype(np.int64), own / lengths)
    )
    heads = nodes[firsts]
    whole = graph.closes[nodes[lasts - 1]]
    columns: tuple[Array, ...] = graph.kinds[heads], graph.token_of[heads], graph.junction_before(heads), whole
    columns += first + firsts, first + lasts, edges[firsts], edges[lasts], ratios, frames, pauses
    columns += (rates / np.maximum(lasts - firsts - pauses, 1),)
    return [Visit(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]


def in_order(visits: Sequence[Visit]) -> dict[int, Visit]:
    """By token, the readings that count: as many as follow the transcript's order, and of repeats the last.

    A word that was only ever broken off stands for its token too.
    """
    readings = [visit for visit in visits if visit.kind in (WORD, MISREAD)]
    size = max((visit.token for visit in readings), default=0) + 2
    best = [(0, -1)] * size  # a Fenwick tree of the best chain that ends at or before a token: its merit, its end
    before = []
    for index, visit in enumerate(readings):
        merit, previous = _best_up_to(best, visit.token)
        before.append(previous)
        chain = merit + (1 if not visit.whole else 4 if visit.kind == WORD else 2), index
        at = visit.token + 1
        while at < size:
            best[at] = max(best[at], chain)
            at += at & -at
    chosen = []
    index = _best_up_to(best, size - 1)[1]
    while index >= 0:
        chosen.append(readings[index])
        index = before[index]
    return {visit.token: visit for visit in reversed(chosen)}


def _best_up_to(tree: list[tuple[int, int]], count: int) -> tuple[int, int]:
    found = tree[0]
    while count:
        found = max(found, tree[count])
        count -= count & -count
    return found
