"""A recogniser for live audio that can learn each voice while it listens."""

import gc
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from numbers import Real

import numpy as np

from fastadapt.adaptation.recognition import hear, retimed
from fastadapt.adaptation.speech import Speech
from fastadapt.adaptation.stages.supervision import with_hypothesis
from fastadapt.adaptation.voiceprint import CERTAIN, NAMED, Voiceprint
from fastadapt.audio.chunks import Chunk, Rechunker
from fastadapt.live.endpoint import RULES, may_end, must_end
from fastadapt.live.frames import LiveFrames
from fastadapt.live.speakers import Speaker, Speakers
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
EARLY_WARP_SECONDS = (0.4, 0.8, 1.6)  # of speech, at which to ask who is speaking and to judge a new voice's warp
BREATH = 0.12  # seconds of quiet after which to ask again
VOICE_SECONDS = 6.0  # of an utterance's audio tell whose it is


@dataclass
class _Utterance:
    """Times are in seconds from the start of the stream."""

    origin: float  # of the search's times
    start: float  # of the speech that no final result has covered
    verdict: Result | None = None  # on the utterance as it stood in the present pause
    wants_glance: bool = False
    spoken: float = -1.0  # the seconds of speech when the speaker was last chosen
    is_settled: bool = False  # more audio will not change that choice
    log_odds: float = np.inf  # of that choice
    keyword: float | None = None  # the seconds of speech when its latest keyword was found


class Stream:
    """Get one from `Recognizer.stream`. Times are in seconds from the start of the stream."""

    def __init__(
        self, speakers: Speakers, listener: Callable[..., Listener], *, adapt: bool, rate: int | None, pause: float
    ) -> None:
        require(isinstance(pause, Real) and 0.05 <= pause <= 5, f"pause must be from 0.05 to 5 seconds, not {pause!r}")
        self._speakers = speakers
        self._speaker = self._guest = speakers.unnamed[0]  # whose profile is in use; the unnamed one last learned
        self._enrolling: Speaker | None = None
        self._unadapted = self._speaker.learner.model
        front = self._unadapted.front_end
        self._adapt = adapt
        self._pause = pause
        self._chunks = Rechunker(front.rate if rate is None else rate, front.rate, TICK * front.hop)
        self._ticks: list[Array] = []
        self._open: _Utterance | None = None
        self._prompt: tuple[str, ...] | None = None
        self._updates: deque[Iterator[None]] = deque()
        self._last: tuple[Speaker, Profile, Speech] | None = None  # the last utterance, and the profile before it
        self._early_warp: tuple[Profile, Model] | None = None
        self._frames = LiveFrames(self._model)
        self._listener_for = listener
        self._listener = listener()
        self._search = self._warm_search()
        for speaker in (*speakers.named.values(), self._speaker):
            _prepare(speaker)
        if adapt:
            self._speaker.learner.warm_up()
        _collect_once()

    @property
    def profile(self) -> Profile:
        """What has been learned of the latest voice without a name. A later stream can go on from it."""
        is_early = self._speaker.is_new and self._speaker.name is None
        return self._early_warp[0] if self._early_warp and is_early else self._guest.learner.profile

    @property
    def profiles(self) -> dict[str, Profile]:
        """Each enrolled person's profile as it now stands."""
        return {name: one.learner.profile for name, one in self._speakers.named.items() if not one.is_new}

    @property
    def unnamed(self) -> list[Profile]:
        """The profiles of the voices without a name: the one that the stream began with, then the latest three."""
        return [one.learner.profile for one in self._speakers.unnamed if not one.is_new]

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
            self._identify(self._open)
            results += self._spot_unadapted(self._open) + self._close(self._open)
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
            self._rewind(self._open)

    def enrol(self, name: str | None) -> None:
        """Take all speech for this person's, from the utterance in progress on, until the name is None.

        A new name joins `profiles` with its first utterance that is learned. Give the words with `prompt`.
        """
        require(name is None or (isinstance(name, str) and name), f"a name must be some text, not {name!r}")
        require(name is None or self._adapt, "only a stream that learns can enrol; make it with adapt=True")
        self._enrolling = None if name is None else self._speakers.called(name)
        if self._open:
            self._open.spoken, self._open.is_settled = -1.0, False
        self._turn_to(self._enrolling or self._speaker)

    def prompt(self, text: str | None) -> None:
        """Say what the utterance in progress, or else the next, will be, so that it is learned from that."""
        self._prompt = None if text is None else self._words(text)

    def correct(self, text: str) -> None:
        """Say what the last finished utterance was. It is learned again, from these words."""
        words = self._words(text)
        self._catch_up()
        if self._last:
            speaker, before, speech = self._last
            speaker.learner.restore(before)
            deque(self._teach(speaker, replace(speech, words=words)), maxlen=0)

    def _words(self, text: str) -> tuple[str, ...]:
        words = spoken_words(text, self._unadapted.lexicon, "the stream")
        check_words([("the stream", words)], self._unadapted.lexicon)
        return words

    @property
    def _model(self) -> Model:
        return self._early_warp[1] if self._early_warp and self._speaker.is_new else self._speaker.learner.adapted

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
        elif self._updates and next(self._updates[0], self) is self:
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
            utterance.wants_glance = any(spoken < seconds <= frames.spoken for seconds in EARLY_WARP_SECONDS)
        elif frames.quiet >= BREATH and frames.spoken > utterance.spoken and self._speakers.has_choice:
            utterance.wants_glance = True
        if not frames.waiting and self._has_ended(utterance):
            return self._spot_unadapted(utterance) or self._close(utterance)
        results = self._results(utterance, final=False)
        return self._spotted(utterance, results) if results and results[-1].final else self._named(results)

    def _begin(self) -> _Utterance:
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
        if self._adapt and self._listener.transcribes and self._speaker.is_new and not self._updates:
            self._updates.append(self._estimate_early_warp(self._speaker, self._speech(utterance)))

    def _identify(self, utterance: _Utterance) -> None:
        """Choose the speaker, if there has been speech since that was last done."""
        if not utterance.is_settled and self._frames.spoken > utterance.spoken:
            self._turn_to(self._choose(utterance))

    def _choose(self, utterance: _Utterance) -> Speaker:
        utterance.spoken = self._frames.spoken
        if self._enrolling or not self._speakers.has_choice:
            utterance.log_odds = np.inf
            return self._enrolling or self._speaker
        speech = self._speech(utterance, VOICE_SECONDS)
        utterance.is_settled = len(speech.samples) >= VOICE_SECONDS * speech.front.rate
        speaker, utterance.log_odds = self._speakers.choose(Voiceprint.heard(self._unadapted, [speech]))
        return speaker

    def _turn_to(self, speaker: Speaker) -> None:
        if speaker is not self._speaker:
            self._speaker = speaker
            if self._open:
                self._rewind(self._open)

    def _named(self, results: list[Result]) -> list[Result]:
        return [replace(result, speaker=self._speaker.name) for result in results]

    def _spotted(self, utterance: _Utterance, keywords: list[Result]) -> list[Result]:
        """Name the speaker of some keywords. What follows them may be somebody else's."""
        speaker = self._choose(utterance)
        utterance.start = keywords[-1].words[-1].end
        utterance.keyword = self._frames.spoken
        utterance.is_settled = False
        self._turn_to(speaker)
        return self._named(keywords)

    def _spot_unadapted(self, utterance: _Utterance) -> list[Result]:
        """Look again for keywords that the wrong person's profile may have hidden, so that nobody is locked out."""
        is_doubtful = not self._speaker.is_new and utterance.log_odds <= CERTAIN
        if self._listener.transcribes or utterance.keyword is not None or not is_doubtful:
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
            self._updates.append(self._drop_early_warp())
            return [Result(())] if results and self._listener.transcribes and not self._listener.judges else []
        if self._listener.judges:
            results = [retimed(self._judged(utterance, speech), lambda times: times + utterance.start)]
            if is_tail and results[0].rejected and not speech.words:  # the end of a wake phrase is no try at a command
                return []
        heard = results[0] if results and self._listener.transcribes and not results[0].rejected else None
        is_sure = self._speaker.name is None or utterance.log_odds > CERTAIN
        heard = heard and retimed(heard, lambda times: times - utterance.start)
        self._updates.append(self._learn(self._speaker if self._adapt and is_sure else None, speech, heard))
        self._prompt = None
        return self._named(results)

    def _judged(self, utterance: _Utterance, speech: Speech) -> Result:
        """A command that fails with a doubtful profile and passes without one is a newcomer's."""
        verdict = utterance.verdict or hear(self._listener, self._model, speech)
        if not verdict.rejected or self._speaker.is_new or utterance.log_odds > NAMED or speech.words:
            return verdict
        newcomer = self._speakers.newcomer
        if (unadapted := hear(self._listener, newcomer.learner.adapted, speech)).rejected:
            return verdict
        self._speaker = newcomer
        return unadapted

    def _speech(self, utterance: _Utterance, seconds: float | None = None) -> Speech:
        front = self._unadapted.front_end
        samples = self._frames.samples(utterance.start)[: seconds and round(seconds * front.rate)]
        return Speech(f"the utterance at {utterance.start:.1f} s", front, samples, self._prompt)

    def _estimate_early_warp(self, speaker: Speaker, speech: Speech) -> Iterator[None]:
        if len(speech.voiced):
            yield
            update = speaker.learner.preview([speech], speaker.learner.method.in_stream(self._unadapted))
            self._early_warp = update.profile, update.adapted

    def _drop_early_warp(self) -> Iterator[None]:
        self._early_warp = None
        yield

    def _learn(self, speaker: Speaker | None, speech: Speech, heard: Result | None) -> Iterator[None]:
        """Without words that were `heard`, only a prompt or a correction can make it worth learning from."""
        self._last = (speaker, speaker.learner.profile, speech) if speaker else None
        if heard and not speech.words:
            speech = with_hypothesis(speech, heard)
        if speaker and speech.words is not None:
            yield from self._teach(speaker, speech)
        yield from self._drop_early_warp()

    def _teach(self, speaker: Speaker, speech: Speech) -> Iterator[None]:
        yield from speaker.learner.steps([speech])
        if speaker.name is None and not speaker.is_new:
            self._guest = speaker
            self._speakers.remember(speaker)
        _prepare(speaker)

    def _catch_up(self) -> None:
        while self._updates:
            deque(self._updates.popleft(), maxlen=0)


@cache
def _collect_once() -> None:
    """Imports and loading leave a full garbage collection due, which would otherwise stall the first minutes' audio."""
    gc.collect()


def _prepare(speaker: Speaker) -> None:
    """Pack a speaker's Gaussians now, and not while decoding."""
    model = speaker.learner.adapted
    model.mixtures.score(np.zeros((0, model.front_end.dims), np.float32))
