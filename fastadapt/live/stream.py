"""A recogniser for live audio that can learn the voice while it listens."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from fastadapt.adaptation.learner import Learner
from fastadapt.adaptation.recognition import hear, retimed
from fastadapt.adaptation.speech import Speech
from fastadapt.adaptation.stages.supervision import with_hypothesis
from fastadapt.audio.chunks import Chunk, Rechunker
from fastadapt.live.endpoint import RULES, may_end, must_end
from fastadapt.live.frames import LiveFrames
from fastadapt.model.model import Model
from fastadapt.model.profile import Profile
from fastadapt.search.protocol import Listener, Search
from fastadapt.search.results import Result
from fastadapt.support.arrays import Array, require
from fastadapt.support.files import PathLike
from fastadapt.text.grammars.reading import Phrases
from fastadapt.text.transcript import check_words, spoken_words

TICK = 2  # frames of audio for each step of learning
BLOCK = 4  # ticks for each step of the search
PACE = 24  # frames that a step may search, while it catches up with the start of an utterance
EARLY_WARP_SECONDS = (0.4, 0.8, 1.6)  # of speech, at which a new voice's warp is judged


@dataclass
class _Utterance:
    """Times are in seconds from the start of the stream."""

    origin: float  # of the search's times
    start: float  # of the speech that no final result has covered
    verdict: Result | None = None  # on the utterance as it stood in the present pause


class Stream:
    """Get one from `Recognizer.stream`. Times are in seconds from the start of the stream."""

    def __init__(
        self, learner: Learner, listener: Callable[..., Listener], *, adapt: bool, rate: int | None, pause: float
    ) -> None:
        require(isinstance(pause, Real) and 0.05 <= pause <= 5, f"pause must be from 0.05 to 5 seconds, not {pause!r}")
        require(
            learner.method.live or not adapt,
            f"{learner.method.name} changes the filter bank, which a live stream cannot; use auto, or adapt=False",
        )
        front = learner.model.front_end
        self._learner = learner
        self._adapt = adapt
        self._pause = pause
        self._chunks = Rechunker(front.rate if rate is None else rate, front.rate, TICK * front.hop)
        self._frames = LiveFrames(learner.adapted)
        self._ticks: list[Array] = []
        self._open: _Utterance | None = None
        self._prompt: tuple[str, ...] | None = None
        self._updates: deque[Iterator[None]] = deque()
        self._last: tuple[Profile, Speech] | None = None  # the last utterance, and the profile before it
        self._early_warp: tuple[Profile, Model] | None = None
        self._listener_for = listener
        self._listener = listener()
        self._search = self._warm_search()
        if adapt:
            learner.warm_up()

    @property
    def profile(self) -> Profile:
        """What has been learned so far. It can be saved at any time, and a later stream can go on from it."""
        return self._early_warp[0] if self._early_warp else self._learner.profile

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
            results += self._close(self._open)
        self._catch_up()
        return results

    def listen_for(
        self,
        *,
        lm: PathLike | Sequence[str] | None = None,
        grammar: Phrases | None = None,
        keywords: Phrases | None = None,
        threshold: float | None = None,
    ) -> None:
        """Switch to a language model, a grammar or keywords, or with none, back to the recogniser's own.

        The profile stays. The switch holds for all speech since the last final result, so a command may follow a
        keyword in one breath.
        """
        self._listener = self._listener_for(lm, grammar, keywords, threshold)
        self._search = self._warm_search()
        if self._open:
            self._frames.rewind(self._open.start)
            self._begin()

    def prompt(self, text: str | None) -> None:
        """Say what the utterance in progress, or else the next, will be, so that it is learned from that."""
        self._prompt = None if text is None else self._words(text)

    def correct(self, text: str) -> None:
        """Say what the last finished utterance was. It is learned again, from these words."""
        words = self._words(text)
        self._catch_up()
        if self._last:
            self._learner.restore(self._last[0])
            self._learner.add([replace(self._last[1], words=words)])

    def _words(self, text: str) -> tuple[str, ...]:
        words = spoken_words(text, self._learner.model.lexicon, "the stream")
        check_words([("the stream", words)], self._learner.model.lexicon)
        return words

    @property
    def _model(self) -> Model:
        return self._early_warp[1] if self._early_warp else self._learner.adapted

    def _warm_search(self) -> Search:
        """Build now the tables that would otherwise hold up the first audio."""
        search = self._listener.search()
        search.start(self._model)
        search.advance(self._model, np.zeros((1, self._model.front_end.dims), np.float32))
        return search

    def _tick(self, samples: Array) -> list[Result]:
        """Either search a block or take one short step of learning, so that no call does both."""
        self._ticks.append(samples.copy())
        if len(self._ticks) >= BLOCK:
            return self._listen()
        if self._updates and next(self._updates[0], self) is self:
            self._updates.popleft()
        return []

    def _listen(self) -> list[Result]:
        frames = self._frames
        spoken = frames.spoken
        frames.feed(np.concatenate([np.zeros(0, np.float32), *self._ticks]))
        self._ticks = []
        if not self._open and frames.idle(self._model):
            return []
        utterance = self._open or self._begin()
        self._search.advance(*frames.take(self._model, PACE))
        if frames.spoken > spoken:
            utterance.verdict = None
        if any(spoken < seconds <= frames.spoken for seconds in EARLY_WARP_SECONDS) and self._wants_early_warp:
            self._updates.append(self._estimate_early_warp(self._speech(utterance)))
        if not frames.waiting and self._has_ended(utterance):
            return self._close(utterance)
        results = self._results(utterance, final=False)
        if results and results[-1].final:
            utterance.start = results[-1].words[-1].end
        return results

    def _begin(self) -> _Utterance:
        self._open = _Utterance(self._frames.time, self._frames.time)
        self._search.start(replace(self._model, front_end=self._frames.front))
        return self._open

    def _results(self, utterance: _Utterance, *, final: bool) -> list[Result]:
        return [retimed(one, lambda times: times + utterance.origin) for one in self._search.results(final=final)]

    def _has_ended(self, utterance: _Utterance) -> bool:
        frames = self._frames
        if not self._listener.transcribes:  # a keyword may lie anywhere, so talk is never cut, only let go of
            utterance.start = max(utterance.start, frames.time - RULES[1].seconds / 2)
            frames.drop_before(utterance.start)
        if must_end(frames.time - utterance.start, frames.quiet, self._pause):
            utterance.verdict = None
            return True
        if self._prompt or not frames.quiet or not may_end(self._search.endpoint(), frames.quiet, self._pause):
            return False
        if not self._listener.judges:
            return True
        # Other speech also looks like silence to a grammar. Cut into pieces, it would have many tries at a match.
        utterance.verdict = utterance.verdict or hear(self._listener, self._model, self._speech(utterance))
        return not utterance.verdict.rejected

    def _close(self, utterance: _Utterance) -> list[Result]:
        speech = self._speech(utterance)
        self._search.advance(*self._frames.take(self._model))
        results = self._results(utterance, final=True)
        self._open = None
        self._frames.release()
        if not speech.has_speech:  # heard as a whole, it was a noise after all
            self._updates.append(self._drop_early_warp())
            return [Result(())] if results and self._listener.transcribes and not self._listener.judges else []
        if self._listener.judges:
            verdict = utterance.verdict or hear(self._listener, self._model, speech)
            results = [retimed(verdict, lambda times: times + utterance.start)]
        heard = results[0] if results and self._listener.transcribes and not results[0].rejected else None
        self._updates.append(self._learn(speech, heard and retimed(heard, lambda times: times - utterance.start)))
        self._prompt = None
        return results

    def _speech(self, utterance: _Utterance) -> Speech:
        name = f"the utterance at {utterance.start:.1f} s"
        return Speech(name, self._learner.model.front_end, self._frames.samples(utterance.start), self._prompt)

    @property
    def _wants_early_warp(self) -> bool:
        is_new = not self._learner.profile.report.frames
        return self._adapt and self._listener.transcribes and is_new and not self._updates

    def _estimate_early_warp(self, speech: Speech) -> Iterator[None]:
        if len(speech.voiced):
            yield
            update = self._learner.preview([speech], self._learner.method.in_stream(self._learner.model))
            self._early_warp = update.profile, update.adapted

    def _drop_early_warp(self) -> Iterator[None]:
        self._early_warp = None
        yield

    def _learn(self, speech: Speech, heard: Result | None) -> Iterator[None]:
        """Without words that were `heard`, only a prompt or a correction can make it worth learning from."""
        if not self._adapt:
            return
        self._last = self._learner.profile, speech
        if heard and not speech.words:
            speech = with_hypothesis(speech, heard)
        if speech.words is not None:
            yield from self._learner.steps([speech])
        yield from self._drop_early_warp()
        self._model.mixtures.score(np.zeros((0, speech.front.dims), np.float32))  # packs it now, not while decoding

    def _catch_up(self) -> None:
        while self._updates:
            deque(self._updates.popleft(), maxlen=0)
