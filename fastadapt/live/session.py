"""A live session: audio in, endpoints, and learning between chunks."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from fastadapt.adaptation.profile import Profile
from fastadapt.adaptation.speech import Speech
from fastadapt.adaptation.supervision import with_hypothesis
from fastadapt.live.speakers import Speaker, Speakers
from fastadapt.model.model import Model
from fastadapt.search.results import Endpoint, Result


class Rule(NamedTuple):
    seconds: float  # that the utterance has lasted
    pauses: float  # of silence at its end, in units of the stream's `pause`

    def holds(self, seconds: float, pauses: float) -> bool:
        return seconds >= self.seconds and pauses >= self.pauses


# These hold whatever was said: a long pause; any breath in a long utterance; and the longest that a stream holds.
RULES = (Rule(0, 2.5), Rule(10, 0.3), Rule(15, 0))


def must_end(seconds: float, quiet: float, pause: float) -> bool:
    """Whether an utterance of these seconds is over, after `quiet` seconds in which the VAD heard no speech."""
    return any(rule.holds(seconds, quiet / pause) for rule in RULES)


def may_end(endpoint: Endpoint, quiet: float, pause: float) -> bool:
    """Whether the search's own rule holds. It knows better than the VAD where the last word ended."""
    return Rule(0, endpoint.wait).holds(0, max(quiet, endpoint.silence) / pause)


class Lessons:
    """Attributes:
    pending: what has yet to be learned, oldest first.
    early_warp: a first profile of a new voice, and its model, until its utterance has been learned.
    """

    def __init__(self, speakers: Speakers) -> None:
        self.pending: deque[Iterator[None]] = deque()
        self.early_warp: tuple[Profile, Model] | None = None
        self._speakers = speakers
        self._last: tuple[Speaker, Profile, Speech] | None = None  # the last utterance, and the profile before it

    def step(self) -> None:
        if self.pending and next(self.pending[0], self) is self:
            self.pending.popleft()

    def finish(self) -> None:
        while self.pending:
            self.step()

    def preview(self, speaker: Speaker, speech: Speech) -> None:
        """Judge a new voice's warp from the start of an utterance, if there is nothing else to do."""
        if speaker.is_new and not self.pending:
            self.pending.append(self._previewing(speaker, speech))

    def add(self, speaker: Speaker | None, speech: Speech, heard: Result | None) -> None:
        """Without words that were `heard`, only a prompt or a correction makes it worth learning from."""
        self.pending.append(self._learning(speaker, speech, heard))

    def skip(self) -> None:
        """The utterance was a noise after all."""
        self.pending.append(self._dropping_preview())

    def correct(self, words: tuple[str, ...]) -> None:
        """Learn the last utterance again, from these words."""
        self.finish()
        if self._last:
            speaker, before, speech = self._last
            speaker.learner.restore(before)
            deque(self._teaching(speaker, replace(speech, words=words)), maxlen=0)

    def _previewing(self, speaker: Speaker, speech: Speech) -> Iterator[None]:
        if len(speech.voiced):
            yield
            learner = speaker.learner
            update = learner.preview([speech], learner.method.in_stream(learner.model))
            self.early_warp = update.profile, update.adapted

    def _dropping_preview(self) -> Iterator[None]:
        self.early_warp = None
        yield

    def _learning(self, speaker: Speaker | None, speech: Speech, heard: Result | None) -> Iterator[None]:
        self._last = (speaker, speaker.learner.profile, speech) if speaker else None
        if heard and not speech.words:
            speech = with_hypothesis(speech, heard)
        if speaker and speech.words is not None:
            yield from self._teaching(speaker, speech)
        yield from self._dropping_preview()

    def _teaching(self, speaker: Speaker, speech: Speech) -> Iterator[None]:
        yield from speaker.learner.steps([speech])
        self._speakers.remember(speaker)
        speaker.prepare()
