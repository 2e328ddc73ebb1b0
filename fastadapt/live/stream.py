"""A recogniser for live audio that can learn each voice while it listens."""

import gc
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from numbers import Real

import numpy as np

from fastadapt.adaptation.profile import Profile
from fastadapt.adaptation.recognition import hear, retimed
from fastadapt.adaptation.speaker_id import CERTAIN_LOG_ODDS, NAMED_LOG_ODDS, explain_guest
from fastadapt.adaptation.speech import Speech
from fastadapt.adaptation.supervision import with_hypothesis
from fastadapt.live.session import COMMAND_RULES, ENDPOINT_RULES, Session
from fastadapt.live.speakers import Attribution, Speaker, Speakers
from fastadapt.model.model import Model, from_template
from fastadapt.search.results import Listener, Result, Search
from fastadapt.support.arrays import Array, copy_with, require
from fastadapt.support.files import PathLike
from fastadapt.support.parallel import one_core
from fastadapt.text.dictionary import LexiconLike
from fastadapt.text.grammars.reading import Phrases
from fastadapt.text.transcript import check_words, spoken_words

CATCH_UP_FRAMES = 24  # One block searches at most this many frames, while it catches up with an utterance's start.
BREATH_SECONDS = 0.12  # After this much quiet, the speaker is identified again.
KEYWORD_HISTORY_SECONDS = 5.0  # This much of the talk is kept while listening for keywords.


class Stream(Session[Result]):
    """Get one from `Recognizer.stream`. Times are in seconds from the start of the stream."""

    def __init__(
        self, speakers: Speakers, listener: Callable[..., Listener], *, adapt: bool, rate: int | None, pause: float
    ) -> None:
        require(isinstance(pause, Real) and 0.05 <= pause <= 5, f"pause must be from 0.05 to 5 seconds, not {pause!r}")
        super().__init__(speakers.guest.learner, adapt=adapt, rate=rate, pause=pause, most_frames=CATCH_UP_FRAMES)
        self._speakers = speakers
        self._attribution = Attribution(speakers.guest)
        self._prompt: tuple[str, ...] | None = None
        self._origin = 0.0  # The search's times count from these seconds.
        self._verdicts: dict[float, Result] = {}  # The latest verdict is kept by the seconds of speech that it heard.
        self._spoken_at_keyword: float | None = None  # It had these seconds of speech at its latest keyword.
        self._last: tuple[Speaker, Profile, Speech] | None = None  # `correct` goes back to this profile.
        self._lapse: tuple[float, Listener] | None = None  # At these seconds, it goes back to this listener.
        self._listener_for = listener
        self._listener = listener()
        self._search = self._warm_search()
        _collect_once()

    @property
    def profile(self) -> Profile:
        """What has been learned of the latest voice without a name. A later stream can go on from it."""
        early = self._learner.is_new and self._speaker.name is None and self._early_warp
        return early.profile if early else self._speakers.guest.learner.profile

    @property
    def profiles(self) -> dict[str, Profile]:
        """Each enrolled person's profile as it now stands."""
        return {name: one.learner.profile for name, one in self._speakers.named.items() if not one.learner.is_new}

    @property
    def unnamed(self) -> list[Profile]:
        """The profiles of the voices without a name: the one that the stream began with, then the latest three."""
        return [one.learner.profile for one in self._speakers.unnamed if not one.learner.is_new]

    @one_core
    def listen_for(
        self,
        *,
        lm: PathLike | Sequence[str] | None = None,
        grammar: Phrases | None = None,
        keywords: Phrases | None = None,
        threshold: float | None = None,
        lexicon: LexiconLike | None = None,
        timeout: float | None = None,
    ) -> None:
        """Switch to a language model, a grammar or keywords, or with none, back to the recogniser's own.

        The profile stays. The switch holds for all speech since the last final result, so a command may follow a
        keyword in one breath. `lexicon` adds pronunciations for it. After `timeout` seconds of audio, and the end of
        any utterance that began within them, the stream goes back to what it last listened for without a timeout.
        """
        is_usable = timeout is None or (isinstance(timeout, Real) and timeout > 0)
        require(is_usable, f"timeout must be above 0 seconds, or None, not {timeout!r}")
        listener = self._listener_for(lm, grammar, keywords, threshold, lexicon)
        lasting = self._lapse[1] if self._lapse else self._listener
        self._lapse = None if timeout is None else (self._frames.duration + timeout, lasting)
        self._switch(listener)

    def _switch(self, listener: Listener) -> None:
        self._listener = listener
        del self._search  # A search that is let go of lends its network to the next.
        self._search = self._warm_search()
        if self._is_open:
            self._rewind()

    def _listen(self) -> list[Result]:
        is_answering = self._is_open and self._listener.transcribes
        if self._lapse and self._frames.duration >= self._lapse[0] and not is_answering:
            (_, listener), self._lapse = self._lapse, None
            self._switch(listener)
        return super()._listen()

    @one_core
    def enrol(self, name: str | None) -> None:
        """Take all speech for this person's, from the utterance in progress on, until the name is None.

        A new name joins `profiles` with its first utterance that is learned. Give the words with `prompt`.
        """
        require(name is None or (isinstance(name, str) and name), f"a name must be some text, not {name!r}")
        require(name is None or self._adapt, "only a stream that learns can enrol; make it with adapt=True")
        self._speakers.enrolling = None if name is None else self._speakers.called(name)
        self._turn_to(Attribution(self._speakers.enrolling or self._speaker))

    def prompt(self, text: str | None) -> None:
        """Say what the utterance in progress, or else the next, will be, so that it is learned from that."""
        self._prompt = None if text is None else self._words(text)

    @one_core
    def correct(self, text: str) -> None:
        """Say what the last finished utterance was. It is learned again, from these words."""
        words = self._words(text)
        self._finish_learning()
        if self._last:
            speaker, before, speech = self._last
            speaker.learner.restore(before)
            self._pending.append(self._speakers.teaching(speaker, copy_with(speech, words=words)))
            self._finish_learning()

    def _words(self, text: str) -> tuple[str, ...]:
        words = spoken_words(text, self._learner.model.lexicon, "the stream")
        check_words([("the stream", words)], self._learner.model.lexicon)
        return words

    @property
    def _speaker(self) -> Speaker:
        return self._attribution.speaker

    def _warm_search(self) -> Search:
        """Build now the tables that would otherwise hold up the first audio."""
        search = self._listener.search()
        model = self._learner.model
        may_start_from = model.templates if self._adapt and self._learner.method.takes_template else ()
        for each in (*(from_template(model, name) for name in may_start_from), self._model):
            search.start(each)
            search.advance(each, np.zeros((1, each.front_end.dims), np.float32))
        return search

    def _begin(self) -> None:
        self._attribution = Attribution(self._speaker)
        self._origin = self._start
        self._verdicts, self._spoken_at_keyword = {}, None
        self._search.start(copy_with(self._model, front_end=self._frames.front))

    def _advance(self, model: Model, features: Array) -> None:
        self._search.advance(model, features)

    def _events(self) -> list[Result]:
        frames = self._frames
        if frames.quiet >= BREATH_SECONDS and frames.spoken > self._attribution.spoken and self._speakers.has_choice:
            self._is_voice_due = True
        results = self._results(final=False)
        return self._spotted(results) if results and results[-1].final else self._named(results)

    def _has_ended(self) -> bool:
        frames = self._frames
        if not self._listener.transcribes:  # A keyword may lie anywhere, so talk is never cut, only let go of.
            self._start = max(self._start, frames.time - KEYWORD_HISTORY_SECONDS)
            frames.drop_before(self._start)
        if self._is_over(COMMAND_RULES if self._listener.judges else ENDPOINT_RULES):
            return True
        if self._prompt or not frames.quiet:
            return False
        silence, wait = self._search.endpoint()  # The search knows better than the VAD where the last word ended.
        if max(frames.quiet, silence) / self._pause < wait:
            return False
        self._identify()
        if not self._listener.judges:
            return not frames.waiting
        # Other speech also looks like silence to a grammar. Cut into pieces, it would have many tries at a match.
        if frames.spoken not in self._verdicts:
            self._verdicts = {frames.spoken: hear(self._listener, self._model, self._speech())}
        return not self._verdicts[frames.spoken].rejected

    def _end(self) -> list[Result]:
        self._identify()
        if keywords := self._spot_unadapted():
            return keywords
        is_tail = self._spoken_at_keyword is not None and self._frames.spoken - self._spoken_at_keyword < BREATH_SECONDS
        verdict = self._verdicts.get(self._frames.spoken)
        speech = copy_with(self._close(), words=self._prompt)
        results = self._results(final=True)
        if not speech.has_speech:  # Heard as a whole, it was a noise after all.
            self._learn()
            return [Result(())] if results and self._listener.transcribes and not self._listener.judges else []
        if self._speaker.name is None:
            explain_guest(self.profiles.items(), speech)
        if self._listener.judges:
            results = [retimed(self._judged(speech, verdict), lambda times: times + self._start)]
            if results[0].words:
                self._format = None  # Audio that holds a command was read rightly.
            if is_tail and results[0].rejected and not speech.words:  # A wake phrase's end is no try at a command.
                return []
        heard = results[0] if results and self._listener.teaches(results[0]) else None
        heard = heard and retimed(heard, lambda times: times - self._start)
        self._learn(self._learning(self._speaker if self._adapt and self._attribution.teaches else None, speech, heard))
        self._prompt = None
        return self._named(results)

    def _learning(self, speaker: Speaker | None, speech: Speech, heard: Result | None) -> Iterator[None]:
        """Without words that were `heard`, only a prompt or a correction makes an utterance worth learning from."""
        self._last = (speaker, speaker.learner.profile, speech) if speaker else None
        if heard and not speech.words:
            speech = with_hypothesis(speech, heard)
        if speaker and speech.words is not None:
            yield from self._speakers.teaching(speaker, speech)

    def _results(self, *, final: bool) -> list[Result]:
        return [retimed(one, lambda times: times + self._origin) for one in self._search.results(final=final)]

    def _named(self, results: list[Result]) -> list[Result]:
        return [replace(result, speaker=self._speaker.name) for result in results]

    def _judge_voice(self) -> None:
        self._identify()
        if self._listener.transcribes:
            super()._judge_voice()

    def _identify(self) -> None:
        """Choose the speaker, if there has been speech since that was last done."""
        if not self._attribution.is_settled and self._frames.spoken > self._attribution.spoken:
            self._turn_to(self._speakers.attribute(self._speech(), self._frames.spoken))

    def _turn_to(self, attribution: Attribution) -> None:
        before, self._attribution, self._learner = self._speaker, attribution, attribution.speaker.learner
        if self._is_open and attribution.speaker is not before:
            self._rewind()

    def _rewind(self) -> None:
        """Search again all the speech that no final result has covered."""
        self._frames.rewind(self._start, self._model)
        self._origin = self._start = self._frames.time
        self._verdicts = {}
        self._search.start(self._model)

    def _spotted(self, keywords: list[Result]) -> list[Result]:
        """Name the speaker of some keywords. What follows them may be somebody else's."""
        attribution = self._speakers.attribute(self._speech(), self._frames.spoken)
        self._start = keywords[-1].words[-1].end
        self._spoken_at_keyword = self._frames.spoken
        self._turn_to(replace(attribution, is_settled=False))
        return self._named(keywords)

    def _spot_unadapted(self) -> list[Result]:
        """Look again for keywords that the wrong person's profile may have hidden, so that nobody is locked out."""
        is_missed = not self._listener.transcribes and self._spoken_at_keyword is None
        if not (is_missed and self._attribution.doubts_profile(CERTAIN_LOG_ODDS)):
            return []
        found = hear(self._listener, self._speakers.newcomer.learner.adapted, self._speech())
        if not (words := retimed(found, lambda times: times + self._start).words):
            return []
        keywords = [Result((word,), confidence=word.confidence, rule=word.text) for word in words]
        keywords = self._spotted(sorted(keywords, key=lambda result: result.words[0].end))
        self._rewind()
        return keywords

    def _judged(self, speech: Speech, verdict: Result | None) -> Result:
        """A command that fails with a doubtful profile and passes without one is a newcomer's."""
        verdict = verdict or hear(self._listener, self._model, speech)
        if not verdict.rejected or speech.words or not self._attribution.doubts_profile(NAMED_LOG_ODDS):
            return verdict
        newcomer = self._speakers.newcomer
        if (unadapted := hear(self._listener, newcomer.learner.adapted, speech)).rejected:
            return verdict
        self._turn_to(Attribution(newcomer))
        return unadapted


@cache
def _collect_once() -> None:
    """Imports and loading leave a full garbage collection due, which would otherwise stall the first minutes' audio."""
    gc.collect()
