"""A recogniser for live audio that can learn each voice while it listens."""

import gc
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from numbers import Real

import numpy as np

from fastadapt.adaptation.profile import Profile
from fastadapt.adaptation.recognition import hear, retimed
from fastadapt.adaptation.speaker_id import CERTAIN, NAMED
from fastadapt.adaptation.speech import Speech
from fastadapt.audio.chunks import Chunk, Rechunker
from fastadapt.live.frames import LiveFrames
from fastadapt.live.session import RULES, Lessons, may_end, must_end
from fastadapt.live.speakers import Choice, Speaker, Speakers
from fastadapt.model.model import Model
from fastadapt.search.results import Listener, Result, Search
from fastadapt.support.arrays import Array, require
from fastadapt.support.files import PathLike
from fastadapt.support.parallel import one_core
from fastadapt.text.grammars.reading import Phrases
from fastadapt.text.transcript import check_words, spoken_words

TICK = 2  # frames of audio for each step of learning
BLOCK = 4  # ticks for each step of the search
PACE = 24  # frames that a step may search, while it catches up with the start of an utterance
EARLY_WARP_SECONDS = (0.4, 0.8, 1.6)  # of speech, at which to ask who is speaking and to judge a new voice's warp
BREATH = 0.12  # seconds of quiet after which to ask again


@dataclass
class _Utterance:
    """Times are in seconds from the start of the stream."""

    origin: float  # of the search's times
    start: float  # of the speech that no final result has covered
    verdict: Result | None = None  # on the utterance as it stood in the present pause
    wants_glance: bool = False
    keyword: float | None = None  # the seconds of speech when its latest keyword was found


class Stream:
    """Get one from `Recognizer.stream`. Times are in seconds from the start of the stream."""

    def __init__(
        self, speakers: Speakers, listener: Callable[..., Listener], *, adapt: bool, rate: int | None, pause: float
    ) -> None:
        require(isinstance(pause, Real) and 0.05 <= pause <= 5, f"pause must be from 0.05 to 5 seconds, not {pause!r}")
        self._speakers = speakers
        self._lessons = Lessons(speakers)
        self._choice = Choice(speakers.guest)
        self._unadapted = self._speaker.learner.model
        front = self._unadapted.front_end
        self._adapt = adapt
        self._pause = pause
        self._chunks = Rechunker(front.rate if rate is None else rate, front.rate, TICK * front.hop)
        self._ticks: list[Array] = []
        self._open: _Utterance | None = None
        self._prompt: tuple[str, ...] | None = None
        self._frames = LiveFrames(self._model)
        self._listener_for = listener
        self._listener = listener()
        self._search = self._warm_search()
        if adapt:
            self._speaker.learner.warm_up()
        _collect_once()

    @property
    def profile(self) -> Profile:
        """What has been learned of the latest voice without a name. A later stream can go on from it."""
        early = self._speaker.is_new and self._speaker.name is None and self._lessons.early_warp
        return early[0] if early else self._speakers.guest.learner.profile

    @property
    def profiles(self) -> dict[str, Profile]:
        """Each enrolled person's profile as it now stands."""
        return {name: one.learner.profile for name, one in self._speakers.named.items() if not one.is_new}

    @property
    def unnamed(self) -> list[Profile]:
        """The profiles of the voices without a name: the one that the stream began with, then the latest three."""
        return [one.learner.profile for one in self._speakers.unnamed if not one.is_new]

    @one_core
    def feed(self, chunk: Chunk) -> list[Result]:
        """Listen to more audio: int16 or float samples, (n,) or (n, channels), or little-endian 16-bit bytes.

        Returns a partial result each time that the words change, and a final one when an utterance ends.
        Each keyword is a final result of its own, as soon as it is found.
        """
        return [result for tick in self._chunks.feed(chunk) for result in self._tick(tick)]

    @one_core
    def flush(self) -> list[Result]:
        """End the utterance now and finish learning from it, as at the end of the audio. Feeding may go on."""
        results = [result for tick in self._chunks.flush() for result in self._tick(tick)] + self._listen()
        if self._open:
            self._identify(self._open)
            results += self._spot_unadapted(self._open) + self._close(self._open)
        self._lessons.finish()
        return results

    @one_core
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
            self._rewind(self._open)

    @one_core
    def enrol(self, name: str | None) -> None:
        """Take all speech for this person's, from the utterance in progress on, until the name is None.

        A new name joins `profiles` with its first utterance that is learned. Give the words with `prompt`.
        """
        require(name is None or (isinstance(name, str) and name), f"a name must be some text, not {name!r}")
        require(name is None or self._adapt, "only a stream that learns can enrol; make it with adapt=True")
        self._speakers.enrolling = None if name is None else self._speakers.called(name)
        self._turn_to(Choice(self._speakers.enrolling or self._speaker))

    def prompt(self, text: str | None) -> None:
        """Say what the utterance in progress, or else the next, will be, so that it is learned from that."""
        self._prompt = None if text is None else self._words(text)

    @one_core
    def correct(self, text: str) -> None:
        """Say what the last finished utterance was. It is learned again, from these words."""
        self._lessons.correct(self._words(text))

    def _words(self, text: str) -> tuple[str, ...]:
        words = spoken_words(text, self._unadapted.lexicon, "the stream")
        check_words([("the stream", words)], self._unadapted.lexicon)
        return words

    @property
    def _speaker(self) -> Speaker:
        return self._choice.speaker

    @property
    def _model(self) -> Model:
        early = self._speaker.is_new and self._lessons.early_warp
        return early[1] if early else self._speaker.learner.adapted

    def _warm_search(self) -> Search:
        """Build now the tables that would otherwise hold up the first audio."""
        search = self._listener.search()
        search.start(self._model)
        search.advance(self._model, np.zeros((1, self._model.front_end.dims), np.float32))
        return search

    def _tick(self, samples: Array) -> list[Result]:
        """Search a block, judge the voice or take one short step of learning, so that no call does two."""
        self._ticks.append(samples.copy())
        if len(self._ticks) >= BLOCK:
            return self._listen()
        if self._open and self._open.wants_glance:
            self._glance(self._open)
        else:
            self._lessons.step()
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
            utterance.wants_glance = any(spoken < seconds <= frames.spoken for seconds in EARLY_WARP_SECONDS)
        elif frames.quiet >= BREATH and frames.spoken > self._choice.spoken and self._speakers.has_choice:
            utterance.wants_glance = True
        if not frames.waiting and self._has_ended(utterance):
            return self._spot_unadapted(utterance) or self._close(utterance)
        results = self._results(utterance, final=False)
        return self._spotted(utterance, results) if results and results[-1].final else self._named(results)

    def _begin(self) -> _Utterance:
        self._choice = Choice(self._speaker)
        self._open = _Utterance(self._frames.time, self._frames.time)
        self._search.start(replace(self._model, front_end=self._frames.front))
        return self._open

    def _rewind(self, utterance: _Utterance) -> None:
        self._frames.rewind(utterance.start, self._model)
        utterance.origin = utterance.start = self._frames.time
        utterance.verdict = None
        self._search.start(self._model)

    def _glance(self, utterance: _Utterance) -> None:
        utterance.wants_glance = False
        self._identify(utterance)
        if self._adapt and self._listener.transcribes:
            self._lessons.preview(self._speaker, self._speech(utterance))

    def _identify(self, utterance: _Utterance) -> None:
        """Choose the speaker, if there has been speech since that was last done."""
        if not self._choice.is_settled and self._frames.spoken > self._choice.spoken:
            self._turn_to(self._speakers.choose(self._speech(utterance), self._frames.spoken))

    def _turn_to(self, choice: Choice) -> None:
        before, self._choice = self._speaker, choice
        if self._open and choice.speaker is not before:
            self._rewind(self._open)

    def _named(self, results: list[Result]) -> list[Result]:
        return [replace(result, speaker=self._speaker.name) for result in results]

    def _spotted(self, utterance: _Utterance, keywords: list[Result]) -> list[Result]:
        """Name the speaker of some keywords. What follows them may be somebody else's."""
        choice = self._speakers.choose(self._speech(utterance), self._frames.spoken)
        utterance.start = keywords[-1].words[-1].end
        utterance.keyword = self._frames.spoken
        self._turn_to(replace(choice, is_settled=False))
        return self._named(keywords)

    def _spot_unadapted(self, utterance: _Utterance) -> list[Result]:
        """Look again for keywords that the wrong person's profile may have hidden, so that nobody is locked out."""
        if self._listener.transcribes or utterance.keyword is not None or not self._choice.doubts_profile(CERTAIN):
            return []
        found = hear(self._listener, self._speakers.newcomer.learner.adapted, self._speech(utterance))
        if not (words := retimed(found, lambda times: times + utterance.start).words):
            return []
        keywords = [Result((word,), confidence=word.confidence, rule=word.text) for word in words]
        keywords = self._spotted(utterance, sorted(keywords, key=lambda result: result.words[0].end))
        self._rewind(utterance)
        return keywords

    def _results(self, utterance: _Utterance, *, final: bool) -> list[Result]:
        return [retimed(one, lambda times: times + utterance.origin) for one in self._search.results(final=final)]

    def _has_ended(self, utterance: _Utterance) -> bool:
        frames = self._frames
        if not self._listener.transcribes:  # a keyword may lie anywhere, so talk is never cut, only let go of
            utterance.start = max(utterance.start, frames.time - RULES[1].seconds / 2)
            frames.drop_before(utterance.start)
        if must_end(frames.time - utterance.start, frames.quiet, self._pause):
            utterance.verdict = None
            self._identify(utterance)
            return True
        if self._prompt or not frames.quiet or not may_end(self._search.endpoint(), frames.quiet, self._pause):
            return False
        self._identify(utterance)
        if not self._listener.judges:
            return not frames.waiting
        # Other speech also looks like silence to a grammar. Cut into pieces, it would have many tries at a match.
        utterance.verdict = utterance.verdict or hear(self._listener, self._model, self._speech(utterance))
        return not utterance.verdict.rejected

    def _close(self, utterance: _Utterance) -> list[Result]:
        speech = self._speech(utterance)
        self._search.advance(*self._frames.take(self._model))
        results = self._results(utterance, final=True)
        is_tail = utterance.keyword is not None and self._frames.spoken - utterance.keyword < BREATH
        self._open = None
        self._frames.release()
        if not speech.has_speech:  # heard as a whole, it was a noise after all
            self._lessons.skip()
            return [Result(())] if results and self._listener.transcribes and not self._listener.judges else []
        if self._listener.judges:
            results = [retimed(self._judged(utterance, speech), lambda times: times + utterance.start)]
            if is_tail and results[0].rejected and not speech.words:  # the end of a wake phrase is no try at a command
                return []
        heard = results[0] if results and self._listener.transcribes and not results[0].rejected else None
        heard = heard and retimed(heard, lambda times: times - utterance.start)
        self._lessons.add(self._speaker if self._adapt and self._choice.teaches else None, speech, heard)
        self._prompt = None
        return self._named(results)

    def _judged(self, utterance: _Utterance, speech: Speech) -> Result:
        """A command that fails with a doubtful profile and passes without one is a newcomer's."""
        verdict = utterance.verdict or hear(self._listener, self._model, speech)
        if not verdict.rejected or speech.words or not self._choice.doubts_profile(NAMED):
            return verdict
        newcomer = self._speakers.newcomer
        if (unadapted := hear(self._listener, newcomer.learner.adapted, speech)).rejected:
            return verdict
        self._choice = Choice(newcomer)
        return unadapted

    def _speech(self, utterance: _Utterance) -> Speech:
        name = f"the utterance at {utterance.start:.1f} s"
        return Speech.of(self._unadapted.front_end, self._frames.samples(utterance.start), name, self._prompt)


@cache
def _collect_once() -> None:
    """Imports and loading leave a full garbage collection due, which would otherwise stall the first minutes' audio."""
    gc.collect()
