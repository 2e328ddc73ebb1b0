"""A path's steps as phones and other sounds, with their boundaries sharpened and their times in seconds.

A model's frames are long, and with their derivatives they span a whole phone, so it knows only roughly where one sound
gives way to the next. Near each boundary, short windows show where the spectrum changes. The result is the posterior
mean of that change point, with the model's boundary as the prior.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fastadapt.alignment.costs import Scores
from fastadapt.alignment.graph import EXTRA, MISREAD, PAUSE, WORD, TranscriptGraph
from fastadapt.alignment.search import ACOUSTIC_SCALE, Chain, States
from fastadapt.frontend.features import cepstra
from fastadapt.frontend.settings import FrontEnd
from fastadapt.search.graph import NO_WORD
from fastadapt.support.arrays import Array

WINDOW = 0.01  # seconds: a pitch period of a low voice
HOP = WINDOW / 2
DEVIATION = 0.01  # seconds, of the prior: a model's usual hop
_OFFSETS = np.arange(-8, 9)  # the hops that are compared: four deviations each way
_REACH = 2 / 3  # of each neighbour, at most: the rest is its state for the sound beyond
_APART = 4  # hops between two windows whose difference is the unit of change
_MOST_MOVE = 0.4  # of a neighbour, so that boundaries keep their order


def sharpened(times: Array, samples: Array, rate: int) -> Array:
    """Rising boundaries (n,) in seconds, moved to the changes in some samples. The first and the last stay."""
    if len(times) < 3 or len(frames := cepstra(_front_end(rate), samples)) <= _APART:
        return times
    hop = _front_end(rate).hop / rate
    frames = frames / np.sqrt(np.mean(np.square(frames[_APART:] - frames[:-_APART])) + 1e-6)
    before, middle, after = times[:-2, None], times[1:-1, None], times[2:, None]
    at = np.rint((middle - WINDOW / 2) / hop).astype(np.intp) + _OFFSETS
    away = at * hop + WINDOW / 2 - middle
    usable = (away >= _REACH * (before - middle)) & (away <= _REACH * (after - middle)) & (at >= 0) & (at < len(frames))
    # The squared error that is saved by giving the frames up to each one, and the rest, a mean of their own.
    counts = usable.cumsum(axis=1, dtype=np.float32)
    total = np.maximum(counts[:, -1:], 1)
    sums = (frames.take(at, axis=0, mode="clip") * usable[..., None]).cumsum(axis=1)
    sums -= sums[:, -1:] * (counts / total)[..., None]
    saved = np.einsum("bkc,bkc->bk", sums, sums) * total / np.maximum(counts * (total - counts), 1)
    moves = away + hop / 2
    scores = ACOUSTIC_SCALE * DEVIATION / hop * saved - (moves / DEVIATION) ** 2 / 2
    weights = np.exp(scores - scores.max(axis=1, keepdims=True))
    move = (weights * moves).sum(axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True)
    moved = middle + np.clip(move, _MOST_MOVE * (before - middle), _MOST_MOVE * (after - middle))
    return np.concatenate([times[:1], moved[:, 0], times[-1:]])


@lru_cache(maxsize=8)
def _front_end(rate: int) -> FrontEnd:
    """Without a lifter, the distance between cepstra is that between smoothed log spectra."""
    high = min(0.475 * rate, FrontEnd.high_hz)
    return FrontEnd(rate=rate, frame_rate=1 / HOP, window_seconds=WINDOW, high_hz=high, dither=1.0, lifter=0)


LEAST_SPEECH = 0.08  # seconds: less is a click or a breath
EXTRA_PAUSE = 0.5  # seconds that part two stretches of extra speech


class Span(NamedTuple):
    """A phone, or speech without phones.

    Attributes:
        step: which of the whole path's steps it lies in.
        shortfall: how far its states score below the best state of any phone, in nats summed over its `frames`.
    """

    step: int
    node: int
    start: float
    end: float
    shortfall: float
    frames: int


class Timing:
    """Times the `steps` that lie in some scored frames, which count from 0. They and their `samples` begin at `start`.

    Attributes:
        states: of each frame; None if the steps do not fit them.
    """

    def __init__(
        self, graph: TranscriptGraph, steps: Array, scores: Scores, front: FrontEnd, start: float, samples: Array | None
    ) -> None:
        self._graph = graph
        self._nodes = steps["node"]
        self._ends = steps["end"]
        self.scores = scores
        self._front = front
        self._start = start
        self._samples = samples
        self.chain = Chain(graph, self._nodes, scores)
        self.states = self.chain.states() if len(steps) else None

    def spans(self, first_step: int) -> Iterator[Span]:
        if not len(nodes := self._nodes):
            return
        graph = self._graph
        kinds = np.where(nodes < 0, PAUSE, graph.kinds[nodes * (nodes >= 0)])
        lengths = np.diff(self._ends, prepend=0)
        durations = self.chain.durations()
        spoken = (kinds == MISREAD) | ((kinds == WORD) & (graph.word_of[nodes * (nodes >= 0)] != NO_WORD))
        edges = self._edges(lengths if durations is None else durations, spoken, kinds == EXTRA)
        times = self._seconds(edges, sharpen=True)
        shortfalls, frames = self._shortfalls(self.states, slice(None), len(nodes))
        for at, (node, kind) in enumerate(zip(nodes.tolist(), kinds.tolist(), strict=True)):
            span = Span(first_step + at, node, times[at], times[at + 1], shortfalls[at], frames[at])
            if kind == EXTRA:
                yield from self._bursts(span, round(edges[at]), round(edges[at + 1]))
            elif kind == MISREAD:
                yield from self._forced(span, round(edges[at]), round(edges[at + 1]))
            elif spoken[at]:
                yield span

    def _edges(self, durations: Array, spoken: Array, extra: Array) -> Array:
        """(n + 1,) the boundaries of n nodes, in frames."""
        edges = np.minimum(np.append(0.0, durations.cumsum()), self._ends[-1])
        # On a log scale a frame turns to speech as soon as the edge of its window does, not the middle.
        inward = np.minimum(self._front.window / 2 / self._front.hop, durations / 3)
        quiet = ~spoken & ~extra
        edges[1:-1] += inward[1:] * (spoken[1:] & quiet[:-1]) - inward[:-1] * (spoken[:-1] & quiet[1:])
        return edges

    def _seconds(self, frames: Array, *, sharpen: bool = False) -> list[float]:
        """A frame describes the middle of its window, and a boundary lies halfway between two middles."""
        front = self._front
        times = (frames * front.hop + (front.window - front.hop) / 2) / front.rate
        if self._samples is not None:
            times = np.minimum(times, len(self._samples) / front.rate)
            times = sharpened(times, self._samples, front.rate) if sharpen else times
        return (self._start + times).round(4).tolist()

    def _shortfalls(self, states: States | None, frames: slice, count: int) -> tuple[list[float], list[int]]:
        """Of each of a chain's nodes, summed over its frames; and those. The filler model's is infinite."""
        if states is None:
            return [np.inf] * count, [1] * count
        behind = np.where(states.senones < 0, np.inf, np.maximum(self.scores.best[frames] - states.ratios, 0))
        return np.bincount(states.links, behind, count).tolist(), np.bincount(states.links, None, count).tolist()

    def _bursts(self, span: Span, first: int, last: int) -> Iterator[Span]:
        """The parts of a stretch of extra speech that are not pause."""
        frames = first + np.flatnonzero(self.scores.speech[first:last])
        for burst in np.split(frames, np.flatnonzero(np.diff(frames) > EXTRA_PAUSE * self._front.frame_rate) + 1):
            if len(burst) >= LEAST_SPEECH * self._front.frame_rate:
                start, end = self._seconds(np.array([burst[0], burst[-1] + 1]))
                if (start := max(start, span.start)) < (end := min(end, span.end)):
                    yield span._replace(start=start, end=end)

    def _forced(self, span: Span, first: int, last: int) -> Iterator[Span]:
        """A misread token's own phones, spread over what was said instead; or no phones, if that is too brief."""
        nodes = self._graph.plain_nodes(span.node)
        part = slice(first, last)
        states = Chain(self._graph, np.array(nodes), self.scores).states(part)
        if states is None:
            yield span
            return
        shortfalls, frames = self._shortfalls(states, part, len(nodes))
        times = np.interp(np.cumsum([0, *frames]), [0, last - first], [span.start, span.end]).round(4).tolist()
        for at, node in enumerate(nodes):
            yield Span(span.step, node, times[at], times[at + 1], shortfalls[at], frames[at])
