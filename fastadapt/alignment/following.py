"""Following a reader: the transcript's graph, searched forwards on live audio."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fastadapt.adaptation.learner import Learner
from fastadapt.adaptation.speech import Speech
from fastadapt.alignment.core.graph import TranscriptGraph
from fastadapt.alignment.core.rates import Rates
from fastadapt.alignment.learning import ADAPT_SECONDS, Lesson, said_in
from fastadapt.alignment.page import Page, Progress
from fastadapt.alignment.reading import Segment
from fastadapt.audio.chunks import Chunk, Rechunker
from fastadapt.live.endpoint import must_end
from fastadapt.live.frames import LiveFrames
from fastadapt.live.stream import BLOCK, EARLY_WARP_SECONDS, TICK
from fastadapt.model.model import Model
from fastadapt.model.profile import Profile
from fastadapt.search.alignment import Alignment
from fastadapt.search.filler import Filler
from fastadapt.support.arrays import Array
from fastadapt.text.transcript import Token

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

    def feed(self, chunk: Chunk) -> list[Progress]:
        """Listen to more audio: int16 or float samples, (n,) or (n, channels), or little-endian 16-bit bytes.

        Returns what changed: each word that became the current one, and each whose status settled or was revised.
        """
        return [change for tick in self._chunks.feed(chunk) for change in self._tick(tick)]

    def flush(self) -> list[Progress]:
        """End the utterance now and finish learning from it, as at the end of the audio. Feeding may go on."""
        self._ticks += [tick.copy() for tick in self._chunks.flush()]
        changes = self._listen()
        if self._open:
            self._close(self._open)
        while self._updates:
            deque(self._updates.popleft(), maxlen=0)
        return changes + self._page.changes(is_speaking=False)

    def finish(self) -> Alignment:
        """`flush`, and give the page as it has been read so far."""
        self.flush()
        found = self._page.alignment(self._samples / self._frames.front.rate)
        return replace(found, warps={"": self.profile.warp})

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
        return Speech("the reader", self._learner.model.front_end, self._frames.samples(utterance.start))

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
