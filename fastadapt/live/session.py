"""The live session behind `Stream` and `Follower`: audio in, endpoints, and learning between chunks."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from fastadapt.adaptation.learner import Learned, Learner
from fastadapt.adaptation.speech import Speech
from fastadapt.audio.chunks import Chunk, Rechunker, is_bytes
from fastadapt.audio.pipes import Format
from fastadapt.live.frames import LiveFrames
from fastadapt.live.raw_format import FormatCheck
from fastadapt.model.model import Model
from fastadapt.support.arrays import Array
from fastadapt.support.parallel import one_core

TICK_FRAMES = 2  # Audio is taken this many frames at a time, and each such tick does one short piece of work.
BLOCK_TICKS = 4  # One of this many ticks searches the audio of them all, and the others learn.
EARLY_WARP_SECONDS = (0.4, 0.8, 1.6)  # The voice is judged when an utterance has this much speech.
_FORMAT_REMEDY = "give its rate as rate=, and feed an array unless the samples are mono and of 16 bits"

Event = TypeVar("Event")


class EndpointRule(NamedTuple):
    """An utterance ends once it is this long, and its trailing silence is this many times the session's pause."""

    min_seconds: float
    min_trailing_pauses: float


# These end an utterance whatever was said: a long pause, any breath in a long utterance, and the longest that is held.
ENDPOINT_RULES = (
    EndpointRule(min_seconds=0, min_trailing_pauses=2.5),
    EndpointRule(min_seconds=10, min_trailing_pauses=0.3),
    EndpointRule(min_seconds=15, min_trailing_pauses=0),
)
COMMAND_RULES = ENDPOINT_RULES[::2]  # A command is not cut at a breath, as neither part would be one.


class Session(ABC, Generic[Event]):
    """Cuts live audio into utterances, and learns between chunks. A subclass plugs in the search.

    `learner` is the present speaker's. `pause` is in seconds. A block searches at most `most_frames`.
    """

    def __init__(self, learner: Learner, *, adapt: bool, rate: int | None, pause: float, most_frames: int) -> None:
        front = learner.model.front_end
        self._learner = learner
        self._adapt = adapt
        self._pause = pause
        self._most_frames = most_frames
        rate = front.rate if rate is None else rate
        self._chunks = Rechunker(rate, front.rate, TICK_FRAMES * front.hop)
        self._format: FormatCheck | None = FormatCheck(learner.model, Format(rate), "the stream", _FORMAT_REMEDY)
        self._ticks: list[Array] = []
        self._frames = LiveFrames(learner.adapted)
        self._is_open = False
        self._start = 0.0  # The open utterance's speech that no final result has covered starts at these seconds.
        self._is_voice_due = False
        self._early_warp: Learned | None = None  # A new voice is heard with this until its utterance is learned.
        self._pending: deque[Iterator[None]] = deque()
        if adapt:
            learner.warm_up()

    @one_core
    def feed(self, chunk: Chunk) -> list[Event]:
        """Listen to more audio: int16 or float samples, (n,) or (n, channels), or little-endian 16-bit bytes.

        A `Stream` returns a partial result each time that the words change, and a final one when an utterance ends.
        Each keyword is a final result of its own, as soon as it is found. A `Follower` returns each word that became
        the current one, and each whose status settled or was revised.
        """
        if self._format and is_bytes(chunk):
            self._format.feed(bytes(chunk))
        return [event for tick in self._chunks.feed(chunk) for event in self._tick(tick)]

    @one_core
    def flush(self) -> list[Event]:
        """End the utterance now and finish learning from it, as at the end of the audio. Feeding may go on."""
        events = [event for tick in self._chunks.flush() for event in self._tick(tick)] + self._listen()
        while self._is_open:
            events += self._end()
        self._finish_learning()
        if self._format:
            self._format.finish()
        return events

    @abstractmethod
    def _begin(self) -> None:
        """Get ready to search an utterance from the next frame."""

    @abstractmethod
    def _advance(self, model: Model, features: Array) -> None:
        """Search on through features (t, D)."""

    @abstractmethod
    def _events(self) -> list[Event]:
        """What is new since the last call."""

    @abstractmethod
    def _end(self) -> list[Event]:
        """The utterance's last events. It stays open, to be searched again, unless this calls `_close`."""

    def _heard(self, samples: Array) -> Array:
        """What is searched of a block's samples."""
        return samples

    @property
    def _model(self) -> Model:
        return self._early_warp.adapted if self._early_warp and self._learner.is_new else self._learner.adapted

    def _tick(self, samples: Array) -> list[Event]:
        """Search a block, judge the voice or take one short step of learning, so that no call does two."""
        self._ticks.append(samples.copy())
        if len(self._ticks) >= BLOCK_TICKS:
            return self._listen()
        if self._is_open and self._is_voice_due:
            self._is_voice_due = False
            self._judge_voice()
        elif self._pending and next(self._pending[0], self) is self:
            self._pending.popleft()
        return []

    def _listen(self) -> list[Event]:
        frames = self._frames
        spoken = frames.spoken
        frames.feed(self._heard(np.concatenate([np.zeros(0, np.float32), *self._ticks])))
        self._ticks = []
        if not self._is_open:
            if frames.idle(self._model):
                return []
            self._is_open, self._start = True, frames.time
            self._begin()
        self._advance(*frames.take(self._model, self._most_frames))
        self._is_voice_due = any(spoken < seconds <= frames.spoken for seconds in EARLY_WARP_SECONDS)
        return self._end() if not frames.waiting and self._has_ended() else self._events()

    def _has_ended(self) -> bool:
        return self._is_over(ENDPOINT_RULES)

    def _is_over(self, rules: Iterable[EndpointRule]) -> bool:
        seconds, pauses = self._frames.time - self._start, self._frames.quiet / self._pause
        return any(seconds >= rule.min_seconds and pauses >= rule.min_trailing_pauses for rule in rules)

    def _speech(self) -> Speech:
        name = f"the utterance at {self._start:.1f} s"
        return Speech.of(self._learner.model.front_end, self._frames.samples(self._start), name)

    def _close(self) -> Speech:
        """Search the utterance's last frames, and let go of it. Returns its speech."""
        speech = self._speech()
        self._advance(*self._frames.take(self._model))
        self._is_open = False
        self._frames.release()
        return speech

    def _judge_voice(self) -> None:
        """Find a new voice's warp from the utterance so far, if there is nothing else to learn."""
        if self._adapt and self._learner.is_new and not self._pending:
            self._pending.append(self._warping(self._learner, self._speech()))

    def _warping(self, learner: Learner, speech: Speech) -> Iterator[None]:
        if len(speech.voiced):
            yield
            self._early_warp = learner.preview([speech], learner.method.in_stream(learner.model))

    def _learn(self, steps: Iterable[None] = ()) -> None:
        """Queue the steps that learn from an utterance that has ended. Its early warp serves until they are done."""

        def learning() -> Iterator[None]:
            yield from steps
            self._early_warp = None

        self._pending.append(learning())

    def _finish_learning(self) -> None:
        while self._pending:
            deque(self._pending.popleft(), maxlen=0)
