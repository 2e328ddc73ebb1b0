"""Following a reader: the transcript's graph, searched forwards on live audio."""

from bisect import bisect_right
from collections import ChainMap, deque
from collections.abc import Callable, Iterable, Iterator, MutableMapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fastadapt.adaptation.learner import Learner
from fastadapt.adaptation.profile import Profile
from fastadapt.adaptation.speech import Speech
from fastadapt.alignment.costs import Rates
from fastadapt.alignment.graph import MISREAD, WORD, TranscriptGraph
from fastadapt.alignment.labels import labelled
from fastadapt.alignment.learning import ADAPT_SECONDS, Lesson, said_in
from fastadapt.alignment.path import Visit
from fastadapt.alignment.reading import MOST_WAITING, Account, Reading, Segment
from fastadapt.alignment.results import is_mismatched, placed, with_none_ok
from fastadapt.alignment.segments import DOUBTFUL, MISSING, OK, Alignment
from fastadapt.audio.chunks import Chunk, Rechunker
from fastadapt.live.frames import LiveFrames
from fastadapt.live.session import must_end
from fastadapt.live.stream import BLOCK, EARLY_WARP_SECONDS, TICK
from fastadapt.model.model import Model
from fastadapt.search.filler import Filler
from fastadapt.support.arrays import Array
from fastadapt.support.parallel import one_core
from fastadapt.text.transcript import Token

CURRENT = "current"
UNREAD = "unread"
SETTLING_FRAMES = 30  # after a word, before its status is given


@dataclass(frozen=True)
class Progress:
    """A change in one word of a page.

    Attributes:
        index: its place in `Follower.words`.
        status: "current" when the reader comes to it; then "ok", "doubtful" (said otherwise) or "missing" (skipped).
            Later speech may revise a status, or take it back with "unread".
        time: in seconds, when the word began, or when the reader passed it.
    """

    index: int
    text: str
    status: str
    time: float


class Page:
    """`position` is the token being said, or last said."""

    def __init__(self, graph: TranscriptGraph, rates: Rates, start: float) -> None:
        self.graph = graph
        self.reading = Reading(graph)
        self.position = -1
        self._rates = rates
        self._start = start
        self._account = Account(graph)
        self._clocks: deque[tuple[int, float, float]] = deque()  # each recent utterance's frame, time and frame rate
        self._settled: dict[int, tuple[str, float]] = {}  # each token's status and time
        self._last_settled = -1
        self._place = (0, 0)  # the best path's junction and kind of node, when the words were last judged
        self._judged_at = 0  # a frame
        self._shown: dict[int, str] = {}
        self._unsure: set[int] = set()  # tokens whose status may differ from the one that was shown

    def begin(self, time: float, frame_rate: float) -> None:
        """An utterance begins with the search's next frame."""
        self._clocks.append((self.reading.search.frames, time, frame_rate))

    def restart(self) -> None:
        """The first utterance will be searched again."""
        self.reading = Reading(self.graph)
        self._judged_at = -SETTLING_FRAMES

    def close(self, segment: Segment) -> None:
        """That utterance has ended."""
        for settled in self.reading.close(segment):
            self._account.add(settled, settled.timing(self.graph))
            statuses = ChainMap({}, self._settled)
            self._last_settled = self._judge(settled.visits, statuses, self._last_settled)
            self._settled |= statuses.maps[0]
            self._unsure |= statuses.maps[0].keys()
            if len(self._clocks) > 2 * MOST_WAITING and self._clocks[1][0] <= self.reading.first_frame:
                self._clocks.popleft()

    def changes(self, *, is_speaking: bool) -> list[Progress]:
        """Since the last call. Until the reader moves, it is enough to look now and then."""
        search = self.reading.search
        place = int(self.graph.junction_before(search.node)), int(self.graph.kinds[search.node])
        if is_speaking and place == self._place and search.frames - self._judged_at < SETTLING_FRAMES:
            return []
        self._place, self._judged_at = place, search.frames
        recent = self.reading.recent()
        statuses = ChainMap({}, self._settled)
        horizon = search.frames - SETTLING_FRAMES * is_speaking
        self._judge((visit for visit in recent if visit.end <= horizon), statuses, self._last_settled)
        changes = []
        for token in sorted(self._unsure | statuses.maps[0].keys()):
            status, time = statuses.get(token) or (UNREAD, self._time(search.frames))
            if status != self._shown.get(token, UNREAD):
                self._shown[token] = status
                changes.append(Progress(token, self.graph.tokens[token].text, status, time))
        self._unsure = set(statuses.maps[0])
        latest = next((visit for visit in reversed(recent) if visit.kind in (WORD, MISREAD)), None)
        position = latest.token if latest else self._last_settled
        if position != self.position and position >= 0:
            time = self._time(latest.start) if latest else self._settled[position][1]
            changes.append(Progress(position, self.graph.tokens[position].text, CURRENT, time))
        self.position = position
        return changes

    def alignment(self, duration: float) -> Alignment:
        """As if the audio ended here, between utterances. The search itself is left as it is."""
        account = Account(self.graph, list(self._account.heard), list(self._account.spans))
        for settled in self.reading.finish(open_end=True):
            account.add(settled, settled.timing(self.graph))
        tokens = self.graph.tokens
        own = placed(self.graph, account.heard, self._start)
        found = Alignment(tuple(own.words), tuple(own.phones), duration, account.log_likelihood, tuple(own.extra))
        return labelled(
            with_none_ok(found) if account.heard and is_mismatched(found, tokens, own.fits) else found, tokens
        )

    def _judge(self, visits: Iterable[Visit], statuses: MutableMapping[int, tuple[str, float]], last: int) -> int:
        """Write the statuses that visits give, after the token `last` was read. Returns the one that was read last."""
        for visit in visits:
            if visit.is_reading:
                time = self._time(visit.start)
                for token in range(last + 1, visit.token):
                    if token not in statuses and not self.graph.tokens[token].aside:
                        statuses[token] = MISSING, time
                statuses[visit.token] = OK if self._rates.is_well_read(visit) else DOUBTFUL, time
                last = visit.token
        return last

    def _time(self, frame: int) -> float:
        first, time, frame_rate = self._clocks[max(bisect_right(self._clocks, frame, key=lambda row: row[0]) - 1, 0)]
        return round(time + (frame - first) / frame_rate, 3)


LENIENCY = 0.55  # log odds in a word's favour, as a stream's features are rougher than a file's
PAUSE = 0.2  # seconds, as `must_end` counts them: half a second of quiet ends an utterance, which is then learned from


@dataclass
class _Utterance:
    start: float
    first_frame: int  # of the page's search
    filler: Filler
    model: Model
    features: list[Array]


class Follower:
    """Get one from `follow`. Times are in seconds from the start of the audio. It belongs to one thread."""

    def __init__(
        self, learner: Learner, tokenize: Callable[[str], Sequence[Token]], text: str, *, adapt: bool, rate: int | None
    ) -> None:
        front = learner.model.front_end
        self._learner = learner
        self._tokenize = tokenize
        self._adapt = adapt
        self._chunks = Rechunker(front.rate if rate is None else rate, front.rate, TICK * front.hop)
        self._frames = LiveFrames(learner.adapted)
        self._rates = Rates(leniency=LENIENCY)
        self._page = Page(TranscriptGraph(learner.model, tokenize(text)), self._rates, 0.0)
        self._ticks: list[Array] = []
        self._samples = 0
        self._learned = 0.0  # seconds
        self._open: _Utterance | None = None
        self._warped: Model | None = None  # by a new voice's warp alone, until its words have taught more
        self._updates: deque[Iterator[None]] = deque()
        if adapt:
            learner.warm_up()

    @property
    def words(self) -> tuple[str, ...]:
        """The page's words as they were typed, which `position` and `Progress.index` count."""
        return tuple(token.text for token in self._page.graph.tokens)

    @property
    def position(self) -> int:
        """The index of the word being said, or last said; -1 before the first."""
        return self._page.position

    @property
    def profile(self) -> Profile:
        """What the words that were read well have taught so far. It can be saved at any time."""
        return self._learner.profile

    @one_core
    def feed(self, chunk: Chunk) -> list[Progress]:
        """Listen to more audio: int16 or float samples, (n,) or (n, channels), or little-endian 16-bit bytes.

        Returns what changed: each word that became the current one, and each whose status settled or was revised.
        """
        return [change for tick in self._chunks.feed(chunk) for change in self._tick(tick)]

    @one_core
    def flush(self) -> list[Progress]:
        """End the utterance now and finish learning from it, as at the end of the audio. Feeding may go on."""
        self._ticks += [tick.copy() for tick in self._chunks.flush()]
        changes = self._listen()
        if self._open:
            self._close(self._open)
        while self._updates:
            deque(self._updates.popleft(), maxlen=0)
        return changes + self._page.changes(is_speaking=False)

    @one_core
    def finish(self) -> Alignment:
        """`flush`, and give the page as it has been read so far."""
        self.flush()
        found = self._page.alignment(self._samples / self._frames.front.rate)
        return replace(found, warps={"": self.profile.warp})

    @one_core
    def turn(self, text: str) -> Alignment:
        """Go on to another page, keeping the voice and the clock. Returns the last page, as `finish` does."""
        graph = TranscriptGraph(self._learner.model, self._tokenize(text))
        found = self.finish()
        self._page = Page(graph, self._rates, found.duration)
        return found

    @property
    def _is_new(self) -> bool:
        return self._adapt and not self.profile.report.frames

    @property
    def _model(self) -> Model:
        return self._warped if self._warped and self._is_new else self._learner.adapted

    def _tick(self, samples: Array) -> list[Progress]:
        """Either search a block or take one short step of learning, so that no call does both."""
        self._ticks.append(samples.copy())
        if len(self._ticks) >= BLOCK:
            return self._listen()
        if self._updates and next(self._updates[0], self) is self:
            self._updates.popleft()
        return []

    def _listen(self) -> list[Progress]:
        frames = self._frames
        spoken = frames.spoken
        frames.feed(block := np.concatenate([np.zeros(0, np.float32), *self._ticks]))
        self._samples += len(block)
        self._ticks = []
        model = self._model
        if not self._open and frames.idle(model):
            return []
        if not self._open:
            self._open = _Utterance(frames.time, self._page.reading.search.frames, Filler(model), model, [])
            self._page.begin(frames.time, frames.front.frame_rate)
        if self._is_new and any(spoken < seconds <= frames.spoken for seconds in EARLY_WARP_SECONDS):
            self._judge_warp(self._open)
        if must_end(frames.time - self._open.start, frames.quiet, PAUSE):
            self._close(self._open)
        else:
            self._advance(self._open, frames.waiting)
        return self._page.changes(is_speaking=self._open is not None)

    def _speech(self, utterance: _Utterance) -> Speech:
        return Speech.of(self._learner.model.front_end, self._frames.samples(utterance.start), "the reader")

    def _judge_warp(self, utterance: _Utterance) -> None:
        """A page's first words are then heard again, as a distant voice would have had them marked."""
        if not len((speech := self._speech(utterance)).voiced):
            return
        self._warped = self._learner.preview([speech]).adapted
        if not utterance.first_frame:
            self._frames.rewind(utterance.start)
            self._page.restart()
            utterance.features.clear()

    def _advance(self, utterance: _Utterance, most: int | None) -> None:
        model, features = self._frames.take(self._model, most)
        if model.front_end.hop != self._frames.front.hop:  # a new tempo waits for the next utterance
            model = replace(model, front_end=self._frames.front)
        utterance.model = model
        utterance.features.append(features)
        self._page.reading.search.feed(model, features, self._rates, utterance.filler)

    def _close(self, utterance: _Utterance) -> None:
        speech = self._speech(utterance)
        self._advance(utterance, None)
        self._open = None
        self._frames.release()
        page = self._page
        visits = [visit for visit in page.reading.recent() if visit.end > utterance.first_frame]
        features = np.concatenate(utterance.features)
        page.close(Segment(utterance.start, utterance.model, features, self._rates, 0, speech))
        if self._adapt and self._learned < ADAPT_SECONDS and (tokens := said_in(page.graph, visits)):
            self._updates.append(self._learn(speech, tokens))

    def _learn(self, speech: Speech, tokens: Sequence[Token]) -> Iterator[None]:
        before = self._learner.profile
        lesson = Lesson([(speech, TranscriptGraph(self._learner.model, tokens))])
        yield from self._learner.steps(lesson.speech, lesson.match)
        if lesson.unmatched:  # other talk may be in another's voice
            self._learner.restore(before)
        else:
            self._learned += len(speech.samples) / speech.front.rate
