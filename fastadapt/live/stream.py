"""A recogniser for live audio that can learn the voice while it listens."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from numbers import Real

import numpy as np

from fastadapt.adaptation.learner import Learner
from fastadapt.adaptation.room.finding import in_room
from fastadapt.adaptation.speech import Speech
from fastadapt.adaptation.stages.screening import LEAST_VOICED, is_speech
from fastadapt.adaptation.stages.supervision import with_hypothesis
from fastadapt.audio.chunks import Chunk, Rechunker
from fastadapt.audio.extent import has_faded, sounding
from fastadapt.frontend.live import LiveDynamics
from fastadapt.frontend.settings import FrontEnd
from fastadapt.live.backlog import Backlog
from fastadapt.live.levels import DEAD, LOUD, Loudness, RunningMean, first_mean
from fastadapt.live.modes import Command, Listener, mode_for
from fastadapt.live.room import SURE_FRAMES, LiveRoom
from fastadapt.model.model import Model
from fastadapt.model.profile import Profile
from fastadapt.search.results import Result
from fastadapt.support.arrays import Array, require
from fastadapt.text.grammars.reading import Phrases
from fastadapt.text.transcript import check_words, spoken_words

# In frames, usually of 10 ms.
TICK = 2
DIP = 8  # the shortest quiet that counts
LEAD = 48  # kept from before speech is noticed
ONSET = 6  # loud ones among those, which open an utterance
LONG = 1000
LONGEST = 1500  # past the first any short pause ends an utterance; the second ends it anyway
EARLY_WARP_FRAMES = (40, 70, 100, 150)  # loud frames at which a new voice's warp is judged
PATIENCE = 2.5  # times the pause, for a sentence that is unfinished or a prompt


@dataclass
class _Utterance:
    start: float  # in frames from the start of the stream
    mean: RunningMean  # as it was before
    features: list[Array] = field(default_factory=list)
    frames: int = 0
    loud: int = 0
    quiet: int = 0  # frames since the last loud one
    given: int = 0  # frames up to the end of the last keyword
    is_rest: bool = False  # what followed a keyword, which may be nothing


class Stream:
    """Get one from `Recognizer.stream`. Times are in seconds from the start of the stream."""

    def __init__(
        self, learner: Learner, listener: Callable[..., Listener], *, adapt: bool, rate: int | None, pause: float
    ) -> None:
        front = learner.model.front_end
        profile = learner.profile
        require(isinstance(pause, Real) and 0.05 <= pause <= 5, f"pause must be from 0.05 to 5 seconds, not {pause!r}")
        require(
            learner.method.live or not adapt,
            f"{learner.method.name} changes the filter bank, which a live stream cannot; use auto, or adapt=False",
        )
        self._learner = learner
        front = learner.adapted.front_end
        self._adapt = adapt
        self._pause_seconds = pause
        self._chunks = Rechunker(front.rate if rate is None else rate, front.rate, TICK * learner.model.front_end.hop)
        self._backlog = Backlog(front, profile.filter_warp)
        self._dynamics = LiveDynamics(front)
        self._loudness = Loudness(front)
        self._room = LiveRoom(front)
        self._in_room: tuple[Model, Model] | None = None  # a model, and the same in the room
        self._room_age = 0  # blocks since then
        self._spoken = 0  # loud frames so far
        self._mean = first_mean(learner.model, profile)
        self._learned_mean = profile.cepstral_mean  # rejected speech moves only the running one
        self._listener = listener
        self._mode = mode_for(listener(), self._whole)
        self._ticks: list[Array] = []
        self._open: _Utterance | None = None
        self._prompt: tuple[str, ...] | None = None
        self._updates: deque[Iterator[None]] = deque()
        self._last: tuple[Profile, Speech] | None = None
        self._early_warp: tuple[Profile, Model] | None = None
        self._warm_up()

    @property
    def profile(self) -> Profile:
        """What has been learned so far. It can be saved at any time, and a later stream can go on from it."""
        profile = self._early_warp[0] if self._early_warp else self._learner.profile
        return replace(profile, cepstral_mean=self._learned_mean)

    def feed(self, chunk: Chunk) -> list[Result]:
        """Listen to more audio: int16 or float samples, (n,) or (n, channels), or little-endian 16-bit bytes.

        Returns a partial result each time that the words change, and a final one when an utterance ends.
        Each keyword is a final result of its own, as soon as it is found.
        """
        return [result for tick in self._chunks.feed(chunk) for result in self._tick(tick)]

    def flush(self) -> list[Result]:
        """End the utterance now and finish learning from it, as at the end of the audio. Feeding may go on."""
        results = [result for tick in self._chunks.flush() for result in self._tick(tick)] + self._listen()
        if self._open:
            self._decode(self._open, len(self._backlog.waiting))
            results += self._close(self._open)
        self._catch_up()
        return results

    def listen_for(
        self, *, grammar: Phrases | None = None, keywords: Phrases | None = None, threshold: float | None = None
    ) -> None:
        """Switch to a grammar or to keywords, or with neither, back to the recogniser's own. The profile stays.

        It holds for all speech since the last final result, so a command may follow a keyword in one breath.
        """
        mode = mode_for(self._listener(grammar, keywords, threshold), self._whole)
        mode.warm_up(self._model)
        self._mode = mode
        if utterance := self._open:
            features = np.concatenate(utterance.features)[utterance.given :]
            utterance.start += utterance.given
            utterance.frames -= utterance.given
            utterance.is_rest |= utterance.given > 0
            utterance.given = 0
            utterance.features = []
            mode.start(self._model, utterance.start, self._front.frame_rate)
            self._advance(utterance, features)

    def prompt(self, text: str | None) -> None:
        """Say what the utterance in progress, or else the next, will be, so that it is learned from that."""
        self._prompt = None if text is None else self._words(text)

    def correct(self, text: str) -> None:
        """Say what the last finished utterance was. It is learned again, from these words."""
        words = self._words(text)
        self._catch_up()
        if self._last:
            self._learned_mean = self._mean.value
            self._learner.restore(self._last[0])
            self._learner.add([replace(self._last[1], words=words, confidence=None)])

    def _words(self, text: str) -> tuple[str, ...]:
        words = spoken_words(text, self._learner.model.lexicon, "the stream")
        check_words([("the stream", words)], self._learner.model.lexicon)
        return words

    @property
    def _model(self) -> Model:
        return self._early_warp[1] if self._early_warp else self._learner.adapted

    @property
    def _compensated(self) -> Model:
        model = self._model
        if not (self._in_room and self._in_room[0] is model and self._room_age < self._mode.room_blocks):
            self._in_room = model, self._room.compensate(model, self._front.subtract_mean * self._mean.value)
            self._room_age = 0 if self._spoken > SURE_FRAMES else self._mode.room_blocks
        return self._in_room[1]

    @property
    def _front(self) -> FrontEnd:
        return self._backlog.front

    @property
    def _pause(self) -> float:
        return self._pause_seconds * self._front.frame_rate

    def _warm_up(self) -> None:
        """Build now the tables that would otherwise hold up the first audio."""
        self._mode.warm_up(self._model)
        if self._adapt:
            self._learner.warm_up()

    def _tick(self, samples: Array) -> list[Result]:
        """Either decode a block or take one short step of learning, so that no call does both."""
        self._ticks.append(samples.copy())
        if len(self._ticks) >= self._mode.block // TICK:
            return self._listen()
        if self._updates and next(self._updates[0], self) is self:
            self._updates.popleft()
        return []

    def _listen(self) -> list[Result]:
        block = np.concatenate([np.zeros(0, np.float32), *self._ticks])
        self._ticks = []
        if not self._open:
            self._backlog.follow(self._model)
        fresh = self._backlog.feed(block)
        self._loudness.update(fresh)
        if self._model.compensates:
            self._room.update(block, fresh, self._loudness.kinds(fresh))
        self._room_age += 1
        if not (utterance := self._open):
            if np.sum(self._loudness.kinds(self._backlog.waiting) == LOUD) < ONSET:
                self._backlog.keep(LEAD)
                return []
            self._open = utterance = _Utterance(self._backlog.frame, self._mean)
            self._mode.start(self._model, utterance.start, self._front.frame_rate)
            fresh = self._backlog.waiting
        kinds = self._loudness.kinds(fresh)
        self._mean = self._mean.updated(fresh, kinds)
        loud = np.flatnonzero(kinds == LOUD)
        utterance.quiet = len(fresh) - 1 - loud[-1] if len(loud) > 1 else utterance.quiet + len(fresh)
        is_due = any(utterance.loud < count <= utterance.loud + len(loud) for count in EARLY_WARP_FRAMES)
        utterance.loud += len(loud)
        self._spoken += len(loud)
        self._decode(utterance, self._mode.pace)
        if is_due and self._wants_early_warp:
            self._updates.append(self._estimate_early_warp(self._speech(utterance)))
        if not len(self._backlog.waiting) and self._has_ended(utterance):
            return self._close(utterance)
        if (results := self._mode.news()) and results[-1].final:
            utterance.given = max(round(results[-1].words[-1].end * self._front.frame_rate - utterance.start), 0)
        return results

    @property
    def _wants_early_warp(self) -> bool:
        is_new = not self._learner.profile.report.frames
        return self._adapt and self._mode.teaches and is_new and not self._updates

    def _decode(self, utterance: _Utterance, most: int) -> None:
        static = self._backlog.take(most)
        utterance.frames += len(static)
        if self._front.silence == "fill":
            static = np.where(self._loudness.kinds(static)[:, None] == DEAD, self._mean.means[0], static)
        self._advance(utterance, self._dynamics.feed(static - self._front.subtract_mean * self._mean.value))

    def _advance(self, utterance: _Utterance, features: Array) -> None:
        utterance.features.append(features)
        model = self._compensated
        self._mode.advance(model, model.transformed(features))

    def _has_ended(self, utterance: _Utterance) -> bool:
        if utterance.frames >= LONG:
            return utterance.frames >= LONGEST or utterance.quiet >= min(self._pause, 2 * DIP)
        if utterance.quiet >= PATIENCE * self._pause:
            return True
        if self._prompt or (utterance.quiet < DIP and not self._has_faded()):
            return False
        return self._mode.has_ended(self._compensated, utterance.quiet, self._pause)

    def _has_faded(self) -> bool:
        return isinstance(self._mode, Command) and has_faded(self._backlog.samples(), self._front.rate)

    def _close(self, utterance: _Utterance) -> list[Result]:
        self._advance(utterance, self._dynamics.flush())
        results = self._mode.finish(self._compensated)
        result = results[0] if results else Result(())
        if isinstance(self._mode, Command):
            speech, start = self._command(utterance)
        else:
            speech, start = self._speech(utterance), utterance.start / self._front.frame_rate
        if utterance.is_rest and result.rejected and not is_speech(speech):
            results = []
        self._open = None
        self._backlog.release()
        is_taught = self._mode.teaches and not result.rejected
        self._updates.append(self._learn(speech, start, result if is_taught else None, utterance.mean))
        return results

    def _speech(self, utterance: _Utterance) -> Speech:
        front = self._front
        features = np.concatenate(utterance.features)
        length = max((len(features) - 1 - front.pad_end) * front.hop + front.window, 0)
        samples = self._backlog.samples(utterance.start)[:length]
        name = f"the utterance at {utterance.start / front.frame_rate:.1f} s"
        return Speech(name, front, samples, self._prompt, fixed_features=features[: front.frames(len(samples))])

    def _command(self, utterance: _Utterance) -> tuple[Speech, float]:
        """The utterance as a recording of its own, as enrolled words are, and the second at which that starts."""
        speech = self._speech(utterance)
        part = sounding(speech.samples, self._front.rate)
        start = (utterance.start * self._front.hop + part.start) / self._front.rate
        return speech.trimmed(part), start

    def _whole(self) -> tuple[Model, Array, float] | None:
        """Until the speaker's mean is known, the running one is better than a short utterance's own."""
        if not (self._open and self._model.speaker_mean):
            return None
        speech, start = self._command(self._open)
        return *in_room(self._model, speech.samples), start

    def _estimate_early_warp(self, speech: Speech) -> Iterator[None]:
        if len(speech.voiced) >= LEAST_VOICED:
            yield
            update = self._learner.preview([speech])
            self._early_warp = update.profile, update.adapted

    def _learn(self, speech: Speech, start: float, result: Result | None, old_mean: RunningMean) -> Iterator[None]:
        """Without a result, only a prompt or a correction can make it worth learning from."""
        if result is None and not speech.words:
            self._last = (self._learner.profile, speech) if self._adapt else None
            self._early_warp = None
            return
        if not is_speech(speech):  # a noise must not move the mean or use up the prompt
            self._mean = old_mean
            return
        self._learned_mean = self._mean.value
        if self._prompt is speech.words:
            self._prompt = None
        if self._adapt:
            yield
            self._last = self._learner.profile, speech
            if result and not speech.words:
                speech = with_hypothesis(speech, result, start)
            yield from self._learner.steps([speech])
            self._early_warp = None
            yield
            self._model.mixtures.score(speech.features()[:0])  # applies and packs it now, not while decoding

    def _catch_up(self) -> None:
        while self._updates:
            deque(self._updates.popleft(), maxlen=0)
