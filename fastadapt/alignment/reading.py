"""One pass through a passage, a segment of audio at a time, in memory that does not grow with the audio."""

from bisect import bisect_left
from collections import deque
from collections.abc import Iterable, Iterator
from copy import copy
from dataclasses import dataclass, field

import numpy as np

from fastadapt._ext.transcript import STEP
from fastadapt.adaptation.speech import Speech
from fastadapt.alignment.costs import Rates, Scores, score
from fastadapt.alignment.graph import WORD, TranscriptGraph
from fastadapt.alignment.path import Visit, visits_of
from fastadapt.alignment.results import Heard
from fastadapt.alignment.search import Match, Search
from fastadapt.alignment.timing import Span, Timing
from fastadapt.model.model import Model
from fastadapt.search.filler import Filler
from fastadapt.support.arrays import Array, distinct

MOST_WAITING = 5  # segments, each of which holds its features and a model


@dataclass(frozen=True)
class Segment:
    """The `speech` from `start` seconds on, as `features` (T, D) for the `model` of its voice in its room.

    `activity` (T,) is the VAD's. A stream has none.
    """

    start: float
    model: Model
    features: Array
    rates: Rates
    voice: int = 0
    speech: Speech | None = None
    activity: Array | None = None

    @staticmethod
    def of(start: float, speech: Speech, model: Model, rates: Rates, voice: int = 0) -> "Segment":
        return Segment(
            start, *speech.in_room(model).compensate(model), rates, voice, speech, speech.following(model).activity
        )


@dataclass(frozen=True)
class Settled:
    """A segment whose path is final.

    Attributes:
        steps: those that overlap it, cut to its frames, which count from 0.
        first_step: the place of the first of them in the whole path.
        visits: those that end in it, with the whole path's steps and frames.
    """

    segment: Segment
    steps: Array
    first_step: int
    visits: list[Visit]

    @staticmethod
    def of(segment: Segment, found: Match) -> "Settled":
        return Settled(segment, found.steps, 0, found.visits)

    def timing(self, graph: TranscriptGraph, scores: Scores | None = None) -> Timing:
        """Without `scores`, the segment is scored again, in the senones of its own path."""
        segment = self.segment
        if scores is None:
            nodes = self.steps["node"][self.steps["node"] >= 0]
            senones = graph.senones[nodes[graph.units[nodes] < len(graph.topology.units)]]
            scores = score(
                segment.model, segment.features, distinct(senones[senones >= 0]).astype(np.int32), segment.activity
            )
            segment.rates.fill(scores)
        samples = segment.speech.samples if segment.speech else None
        return Timing(graph, self.steps, scores, segment.model.front_end, segment.start, samples)


class Reading:
    """Takes segments in order, and gives each back once its path is settled. Their rates learn as it goes."""

    def __init__(self, graph: TranscriptGraph, *, exact: bool = False) -> None:
        self.graph = graph
        self.search = Search(graph, exact=exact)
        self._waiting: deque[tuple[Segment, int]] = deque()  # each with the frame that it ends before
        self._steps = np.zeros(0, STEP)  # settled, from the first visit that has not been given
        self._first_step = 0
        self.first_frame = 0  # at which those begin
        self._given = 0  # frames
        self._rank = 0

    def read(self, segments: Iterable[Segment]) -> Iterator[Settled]:
        for segment in segments:
            self.search.feed(segment.model, segment.features, segment.rates, Filler(segment.model), segment.activity)
            yield from self.close(segment)
        yield from self.finish()

    def close(self, segment: Segment) -> list[Settled]:
        """Note that the search has had all of a segment's frames, and give those that are now settled."""
        self._waiting.append((segment, self.search.frames))
        if len(self._waiting) > MOST_WAITING:
            self.search.commit()
        self._steps = np.concatenate([self._steps, self.search.settled_steps()])
        visits = self._visits(self._steps)
        return list(self._give(visits, max((visit.end if visit.whole else visit.start for visit in visits), default=0)))

    def finish(self, *, open_end: bool = False) -> list[Settled]:
        """The waiting segments, as they stand if the audio ends here. If more comes, they will be given again."""
        ending = copy(self)
        ending._waiting = self._waiting.copy()
        ending._steps = np.concatenate([self._steps, self.search.final_steps(open_end=open_end)])
        return list(ending._give(self._visits(ending._steps), self.search.frames))

    def recent(self) -> list[Visit]:
        """The best path's visits that have not been given yet."""
        return self._visits(np.concatenate([self._steps, self.search.best_steps()]))

    def _visits(self, steps: Array) -> list[Visit]:
        return visits_of(self.graph, steps, self.first_frame, self._first_step)

    def _give(self, visits: list[Visit], until: int) -> Iterator[Settled]:
        while self._waiting and self._waiting[0][1] <= until:
            segment, end = self._waiting.popleft()
            first, last = self._steps["end"].searchsorted([self._given + 1, end]).tolist()
            steps = self._cut(first, last + 1, end)
            count = sum(visit.end <= end for visit in visits)
            own, visits = visits[:count], visits[count:]
            self._rank = segment.rates.count(self.graph, own, self._rank)
            yield Settled(segment, steps, self._first_step + first, own)
            self._given = end
            if own:
                self._steps = self._steps[own[-1].last - self._first_step :]
                self._first_step, self.first_frame = own[-1].last, own[-1].end

    def _cut(self, first: int, last: int, end: int) -> Array:
        """Some steps, within the frames from the given ones to `end`. What is left of a cut HMM counts as a pause."""
        steps = self._steps[first:last].copy() if end > self._given else self._steps[:0]
        if len(steps):
            starts = np.append(self._steps["end"][first - 1] if first else self.first_frame, steps["end"][:-1])
            lengths = np.minimum(steps["end"], end) - np.maximum(starts, self._given)
            brief = (lengths < steps["end"] - starts) & (lengths < self.graph.senones.shape[1]) & (steps["node"] >= 0)
            steps["node"][brief] = ~steps["node"][brief]
            steps["end"] = lengths.cumsum()
        return steps


@dataclass
class Account:
    """Gathers the visits of settled segments, each with its spans."""

    graph: TranscriptGraph
    heard: list[Heard] = field(default_factory=list)
    spans: list[Span] = field(default_factory=list)  # of a visit that goes on in the next segment
    log_sum: float = 0.0
    frames: int = 0

    @property
    def log_likelihood(self) -> float:
        """In nats a frame."""
        return self.log_sum / max(self.frames, 1)

    def add(self, settled: Settled, timing: Timing) -> None:
        self.frames += len(timing.scores.filler)
        self.log_sum += float(timing.scores.filler.sum()) + (timing.states.log_ratio if timing.states else 0.0)
        spans = self.spans
        for span in timing.spans(settled.first_step):
            if spans and spans[-1][:2] == span[:2] and self.graph.kinds[span.node] == WORD:  # a phone that was cut
                spans[-1] = spans[-1]._replace(end=span.end)
            else:
                spans.append(span)
        rates = settled.segment.rates
        for visit in settled.visits:
            count = bisect_left(spans, visit.last, key=lambda span: span.step)
            if count:
                self.heard.append(
                    Heard(visit, spans[:count], rates.is_well_read(visit), rates.fit_of(visit), settled.segment.voice)
                )
            del spans[:count]
