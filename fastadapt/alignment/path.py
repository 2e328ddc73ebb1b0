"""A reader's path through a transcript, settled and timed a stretch of audio at a time.

Short recordings, long ones and live audio all make one. It holds only the last few stretches.
"""

from bisect import bisect_left
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fastadapt._ext.transcript import STEP
from fastadapt.adaptation.speech import Speech
from fastadapt.alignment.costs import Rates, Scores, score
from fastadapt.alignment.graph import EXTRA, MISREAD, PAUSE, WORD, TranscriptGraph, Visit, visits_of
from fastadapt.alignment.rivals import Hearing
from fastadapt.alignment.search import ACOUSTIC_SCALE, Chain, ReadingSearch, StatePath, match
from fastadapt.frontend.features import cepstra
from fastadapt.frontend.settings import FrontEnd
from fastadapt.model.model import Model
from fastadapt.model.statistics import Posteriors
from fastadapt.search.confidence import known_alone
from fastadapt.search.filler import Filler
from fastadapt.search.graph import NO_WORD
from fastadapt.support.arrays import Array, copy_with
from fastadapt.text.transcript import Token

MOST_WAITING = 5  # If more stretches than this are unsettled, the best path is taken, as each holds a model.
EXTRA_PAUSE_SECONDS = 0.5  # A pause this long parts two bursts of extra speech.
_LEAST_BURST_SECONDS = 0.08  # A shorter burst is a click or a breath.
_MOST_STRETCH_TOKENS = 200  # If the words of one stretch lie further apart than this, the reader has jumped.

_WINDOW_SECONDS = 0.01  # Boundaries are sharpened in windows of a low voice's pitch period, which overlap by half.
_PRIOR_SECONDS = 0.01  # A model's boundary has this standard deviation, which is its usual hop.
_OFFSET_HOPS = np.arange(-8, 9)  # The change is sought within four deviations of the model's boundary.
_REACH_SHARE = 2 / 3  # Only this share of a neighbour is compared, as the rest leads into the sound beyond.
_UNIT_HOPS = 4  # The usual difference between windows this far apart is the unit of change.
_MOST_MOVE_SHARE = 0.4  # A boundary moves by at most this share of a neighbour, so that boundaries keep their order.


@dataclass(frozen=True)
class Stretch:
    """Some `speech`, as `features` (T, D) for the `model` of its voice in its room.

    The `clock` gives the recording's seconds for the speech's own. `activity` (T,) is its `Speech.voicing`.
    """

    clock: Callable[[Array], Array]
    speech: Speech
    model: Model
    features: Array
    rates: Rates
    voice: int = 0
    activity: Array | None = None

    @staticmethod
    def of(start: float, speech: Speech, model: Model, rates: Rates, voice: int = 0) -> "Stretch":
        """From speech whose room has been found, and which begins at `start` seconds."""
        speech = speech.following(model)

        def clock(seconds: Array) -> Array:
            return start + speech.utterance.original_time(seconds)

        return Stretch(clock, speech, *speech.compensate(model), rates, voice, speech.voicing)

    def seconds(self, frames: Array) -> Array:
        """The speech's own times of boundaries, each of which lies halfway between the middles of two windows."""
        front = self.model.front_end
        return np.minimum(frames * front.hop + (front.window - front.hop) / 2, len(self.speech.samples)) / front.rate


class Span(NamedTuple):
    """A phone, or speech without phones, from `start` to `end` seconds.

    Attributes:
        step: which of the whole path's steps it lies in.
        confidence: the probability that a phone is what was said, from its own frames alone.
        shortfall: the nats a frame by which a phone lies below the best senones.
    """

    step: int
    node: int
    start: float
    end: float
    voice: int
    confidence: float = 0.0
    shortfall: float = 0.0


class TranscriptPath:
    """Give it one stretch with `read_whole`, or many in order with `read`. Their rates learn as it goes.

    Args:
        given: the model that the likelihood is under, if that is not the one that aligns.
        soft: the likelihood sums over all boundaries.
        timed: False saves judging the visits, and finding the spans and the likelihood.
        start: the junction where the reader is at first.

    Attributes:
        visits, spans: those that are settled. The visits are judged.
        log_likelihood: in nats, summed over the settled `frames`.
        first_frame: of the first visit that is not settled.
    """

    def __init__(
        self,
        graph: TranscriptGraph,
        given: Model | None = None,
        *,
        exact: bool = False,
        soft: bool = False,
        timed: bool = True,
        start: int = 0,
    ) -> None:
        self.graph = graph
        self.search = ReadingSearch(graph, exact=exact, start=start)
        self.visits: list[Visit] = []
        self.spans: list[Span] = []
        self.log_likelihood = 0.0
        self.frames = self.first_frame = 0
        self._given = given
        self._exact = exact
        self._soft = soft
        self._timed = timed
        self._waiting: deque[tuple[Stretch, int]] = deque()  # Each stretch has the frame that it ends before.
        self._steps = np.zeros(0, STEP)  # These steps from `first_frame` on are beyond change.
        self._first_step = 0
        self._due_rank = 0
        self._leads: dict[tuple[int, int, int], tuple[float, ...]] = {}  # These are kept for unsettled words.

    def read_whole(self, stretch: Stretch) -> None:
        """Take the only stretch. With no earlier speech to show the rates, `match` may search it twice."""
        found = match(stretch.model, stretch.features, self.graph, stretch.activity, exact=self._exact)
        hearing = self._hearing(stretch.model, stretch.features, len(stretch.features), found.steps)
        self.visits = self._judged(hearing, found.visits, found.rates)
        self._time(stretch, found.steps, 0, found.scores)
        self.frames = len(stretch.features)

    def read(self, stretch: Stretch) -> None:
        """Search the next stretch, and settle what can be."""
        self.search.feed(stretch.model, stretch.features, stretch.rates, Filler(stretch.model), stretch.activity)
        self._waiting.append((stretch, self.search.frames))
        if len(self._waiting) > MOST_WAITING:
            self.search.commit()
        self._settle(self.search.settled_steps())

    def finished(self, *, open_end: bool = False) -> "TranscriptPath":
        """A copy that is settled as if the audio ended here. An `open_end` leaves the rest unread at no cost."""
        ended = copy(self)
        ended.visits, ended.spans, ended._waiting = self.visits.copy(), self.spans.copy(), self._waiting.copy()
        ended._settle(self.search.final_steps(open_end=open_end), is_final=True)
        return ended

    def recent(self) -> list[Visit]:
        """The best path's visits that are not settled yet."""
        return visits_of(self.graph, self._recent_steps(), self.first_frame, self._first_step)

    def judged_recent(self, model: Model, features: Array, rates: Rates, end: int) -> list[Visit]:
        """Those that end by the frame `end`, judged for now. The `features` (T, D) are the last that were searched."""
        hearing = self._hearing(model, features, self.search.frames, self._recent_steps())
        visits = [self._compared(hearing, visit) for visit in self.recent() if visit.end <= end]
        self._leads = {(visit.token, visit.start, visit.end): visit.leads for visit in visits}
        return rates.judged(visits)

    def _judged(self, hearing: Hearing, visits: Sequence[Visit], rates: Rates) -> list[Visit]:
        return [hearing.heard(visit) for visit in rates.judged([self._compared(hearing, visit) for visit in visits])]

    def _compared(self, hearing: Hearing, visit: Visit) -> Visit:
        leads = self._leads.get((visit.token, visit.start, visit.end), ())
        is_known = len(leads) == visit.phones and visit.has_phones
        return visit._replace(leads=leads) if is_known else hearing.compared(visit)

    def _recent_steps(self) -> Array:
        return np.concatenate([self._steps, self.search.best_steps()])

    def _hearing(self, model: Model, features: Array, end: int, steps: Array) -> Hearing:
        """The steps from `first_frame` on, beside some features (T, D) that reach to the frame `end`."""
        edges = np.minimum(np.append(self.first_frame, steps["end"]), end) - (end - len(features))
        return Hearing(self.graph, model, features, steps["node"], self._first_step, edges)

    def said_in(self, visits: Iterable[Visit], frames: range) -> Sequence[Token]:
        """The part of the text that is read by those of the visits that end in some frames, if there is one."""
        said = [visit.token for visit in visits if visit.end - 1 in frames and visit.is_reading]
        is_compact = said and max(said) - min(said) < _MOST_STRETCH_TOKENS
        return self.graph.tokens[min(said) : max(said) + 1] if is_compact else ()

    def spans_of(self, visit: Visit) -> list[Span]:
        """A pause has none."""
        return self.spans[bisect_left(self.spans, (visit.first,)) : bisect_left(self.spans, (visit.last,))]

    def _settle(self, steps: Array, *, is_final: bool = False) -> None:
        """Add steps that are beyond change, and settle the waiting stretches that they cover."""
        self._steps = np.concatenate([self._steps, steps])
        visits = visits_of(self.graph, self._steps, self.first_frame, self._first_step)
        covered = max((visit.end if visit.whole else visit.start for visit in visits), default=0)
        while self._waiting and (is_final or self._waiting[0][1] <= covered):
            stretch, end = self._waiting.popleft()
            count = sum(visit.end <= end for visit in visits)
            own, visits = visits[:count], visits[count:]
            self._due_rank = stretch.rates.count(self.graph, own, self._due_rank, stretch.model.front_end.frame_rate)
            if self._timed:
                hearing = self._hearing(stretch.model, stretch.features, end, self._steps)
                self.visits += self._judged(hearing, own, stretch.rates)
                self._time(stretch, *self._steps_until(end))
            else:
                self.visits += own
            stretch.rates.carry(own)
            self.frames = end
            if own:
                self._steps = self._steps[own[-1].last - self._first_step :]
                self._first_step, self.first_frame = own[-1].last, own[-1].end

    def _steps_until(self, end: int) -> tuple[Array, int]:
        """The steps from the settled frames to `end`, cut to those, and the first one's place in the whole path."""
        first, last = self._steps["end"].searchsorted([self.frames + 1, end]).tolist()
        steps = self._steps[first : last + 1].copy() if end > self.frames else self._steps[:0]
        if len(steps):
            starts = np.append(self._steps["end"][first - 1] if first else self.first_frame, steps["end"][:-1])
            lengths = np.minimum(steps["end"], end) - np.maximum(starts, self.frames)
            brief = (lengths < steps["end"] - starts) & (lengths < self.graph.senones.shape[1]) & (steps["node"] >= 0)
            steps["node"][brief] = ~steps["node"][brief]  # What is left of an HMM that was cut counts as a pause.
            steps["end"] = lengths.cumsum()
        return steps, self._first_step + first

    def _time(self, stretch: Stretch, steps: Array, first_step: int, scores: Scores | None = None) -> None:
        """Add a stretch's spans and likelihood. Without `scores`, it is scored in the senones of its own steps."""
        graph = self.graph
        if scores is None:
            scores = score(stretch.model, stretch.features, graph.senones_of(steps["node"]), stretch.activity)
            stretch.rates.fill(scores)
        self.log_likelihood += float(scores.filler.sum())
        if not len(steps):
            return
        chain = Chain(graph, steps["node"], scores)
        if states := chain.states():
            summed = chain.states(soft=True) if self._soft else None
            self.log_likelihood += (summed or states).log_ratio - self._gain(stretch, scores, states)
        for span in _spans(graph, stretch, scores, steps, first_step, chain.durations(), states):
            if self.spans and self.spans[-1][:2] == span[:2] and graph.kinds[span.node] == WORD:
                self.spans[-1] = self.spans[-1]._replace(end=span.end)  # The phone began in the stretch before.
            else:
                self.spans.append(span)

    def _gain(self, stretch: Stretch, scores: Scores, states: StatePath) -> float:
        """The nats by which a stretch's own model fits its states better than the given one does."""
        if not (self._given and len(frames := np.flatnonzero(states.senones >= 0))):
            return 0.0
        speech = stretch.speech if self._given.compensates else copy_with(stretch.speech, room=None)
        model, features = speech.compensate(copy_with(self._given, front_end=stretch.model.front_end))
        before = Posteriors(frames, states.senones[frames], frames).scores(model.mixtures, features)
        return float(((states.ratios + scores.filler)[frames] - before).mean()) * len(features)


def _spans(
    graph: TranscriptGraph,
    stretch: Stretch,
    scores: Scores,
    steps: Array,
    first_step: int,
    durations: Array | None,
    states: StatePath | None,
) -> Iterator[Span]:
    """Of a stretch's steps, given their mean `durations` and their `states`, which are None if they do not fit."""
    nodes = steps["node"]
    front = stretch.model.front_end
    kinds = np.where(nodes < 0, PAUSE, graph.kinds[nodes * (nodes >= 0)])
    spoken = (kinds == MISREAD) | ((kinds == WORD) & (graph.word_of[nodes * (nodes >= 0)] != NO_WORD))
    quiet = ~spoken & (kinds != EXTRA)
    durations = np.diff(steps["end"], prepend=0) if durations is None else durations
    edges = np.minimum(np.append(0.0, durations.cumsum()), steps["end"][-1])
    # On a log scale a frame turns to speech as soon as the edge of its window does, not the middle.
    inward = np.minimum(front.window / 2 / front.hop, durations / 3)
    edges[1:-1] += inward[1:] * (spoken[1:] & quiet[:-1]) - inward[:-1] * (spoken[:-1] & quiet[1:])
    times = stretch.clock(_sharpened(stretch.seconds(edges), stretch.speech.samples, front.rate)).round(4).tolist()
    fits = _fits(states, scores.best, len(nodes))
    for at in np.flatnonzero(~quiet).tolist():
        span = Span(first_step + at, int(nodes[at]), times[at], times[at + 1], stretch.voice, *fits[at])
        part = slice(round(edges[at]), round(edges[at + 1]))
        if kinds[at] == EXTRA:
            yield from _bursts(span, stretch, part.start + np.flatnonzero(scores.speech[part]))
        elif kinds[at] == MISREAD:
            yield from _forced(span, graph, scores, part)
        else:
            yield span


def _fits(states: StatePath | None, best: Array, count: int) -> list[list[float]]:
    """A `Span`'s confidence and shortfall for each of a chain's nodes; 0 where the filler model stands in."""
    if states is None:
        return [[]] * count
    values = None, states.ratios, best - states.ratios, states.senones < 0
    frames, gains, shortfalls, unknown = (np.bincount(states.links, each, count) for each in values)
    fits = np.array([known_alone(frames, gains, shortfalls), shortfalls / np.maximum(frames, 1)])
    return (fits * (unknown == 0)).T.tolist()


def _bursts(span: Span, stretch: Stretch, speech: Array) -> Iterator[Span]:
    """The parts of a span of extra speech that are not pause, given the numbers of its frames of speech."""
    frame_rate = stretch.model.front_end.frame_rate
    for burst in np.split(speech, np.flatnonzero(np.diff(speech) > EXTRA_PAUSE_SECONDS * frame_rate) + 1):
        if len(burst) >= _LEAST_BURST_SECONDS * frame_rate:
            start, end = stretch.clock(stretch.seconds(np.array([burst[0], burst[-1] + 1]))).round(4).tolist()
            if (start := max(start, span.start)) < (end := min(end, span.end)):
                yield span._replace(start=start, end=end)


def _forced(span: Span, graph: TranscriptGraph, scores: Scores, part: slice) -> Iterator[Span]:
    """A misread token's own phones, spread over what was said instead; or no phones, if that is too brief."""
    nodes = graph.plain_nodes(span.node)
    states = Chain(graph, np.array(nodes), scores).states(part)
    if states is None:
        yield span
        return
    fits = _fits(states, scores.best[part], len(nodes))
    edges = states.links.searchsorted(np.arange(len(nodes) + 1))
    times = np.interp(edges, [0, part.stop - part.start], [span.start, span.end]).round(4).tolist()
    for at, node in enumerate(nodes):
        yield Span(span.step, node, times[at], times[at + 1], span.voice, *fits[at])


def _sharpened(times: Array, samples: Array, rate: int) -> Array:
    """Rising boundaries (n,) in seconds, moved to the changes in some samples. The first and the last stay.

    A model's frames are long, and with their derivatives they span a whole phone, so it knows only roughly where one
    sound gives way to the next. Near each boundary, short windows show where the spectrum changes. The result is the
    posterior mean of that change point, with the model's boundary as the prior.
    """
    if len(times) < 3 or len(frames := cepstra(_fine_front_end(rate), samples)) <= _UNIT_HOPS:
        return times
    hop = _fine_front_end(rate).hop / rate
    frames = frames / np.sqrt(np.mean(np.square(frames[_UNIT_HOPS:] - frames[:-_UNIT_HOPS])) + 1e-6)
    before, middle, after = times[:-2, None], times[1:-1, None], times[2:, None]
    at = np.rint((middle - _WINDOW_SECONDS / 2) / hop).astype(np.intp) + _OFFSET_HOPS
    away = at * hop + _WINDOW_SECONDS / 2 - middle
    usable = (
        (away >= _REACH_SHARE * (before - middle))
        & (away <= _REACH_SHARE * (after - middle))
        & (at >= 0)
        & (at < len(frames))
    )
    # A change point saves this squared error by giving the frames on each side of it a mean of their own.
    counts = usable.cumsum(axis=1, dtype=np.float32)
    total = np.maximum(counts[:, -1:], 1)
    sums = (frames.take(at, axis=0, mode="clip") * usable[..., None]).cumsum(axis=1)
    sums -= sums[:, -1:] * (counts / total)[..., None]
    saved = np.einsum("bkc,bkc->bk", sums, sums) * total / np.maximum(counts * (total - counts), 1)
    moves = away + hop / 2
    scores = ACOUSTIC_SCALE * _PRIOR_SECONDS / hop * saved - (moves / _PRIOR_SECONDS) ** 2 / 2
    weights = np.exp(scores - scores.max(axis=1, keepdims=True))
    move = (weights * moves).sum(axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True)
    moved = middle + np.clip(move, _MOST_MOVE_SHARE * (before - middle), _MOST_MOVE_SHARE * (after - middle))
    return np.concatenate([times[:1], moved[:, 0], times[-1:]])


@lru_cache(maxsize=8)
def _fine_front_end(rate: int) -> FrontEnd:
    """Without a lifter, the distance between cepstra is that between smoothed log spectra."""
    high = min(0.475 * rate, FrontEnd.high_hz)
    return FrontEnd(
        rate=rate, frame_rate=2 / _WINDOW_SECONDS, window_seconds=_WINDOW_SECONDS, high_hz=high, dither=1.0, lifter=0
    )
