"""The people whom a stream hears, each with a learner of their own."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from fastadapt.adaptation.learner import Learner
from fastadapt.adaptation.profile import Profile
from fastadapt.adaptation.speaker_id import (
    ANOTHER_LOG_ODDS,
    CERTAIN_LOG_ODDS,
    MOST_READY,
    NAMED_LOG_ODDS,
    Voiceprint,
    likeliest,
)
from fastadapt.adaptation.speech import Speech

MOST_UNNAMED = 4  # Only this many voices without a name are remembered, as each holds an adapted model.
VOICE_SECONDS = 6.0  # This much of an utterance tells whose it is.


@dataclass(eq=False)
class Speaker:
    learner: Learner
    name: str | None = None
    _known: tuple[Profile, Voiceprint] | None = None

    @property
    def voiceprint(self) -> Voiceprint:
        profile = self.learner.profile
        if self._known is None or self._known[0] is not profile:
            self._known = profile, Voiceprint.of(self.learner.model, profile)
        return self._known[1]

    def prepare(self) -> None:
        """Pack the Gaussians and make the voiceprint now, and not while listening."""
        model = self.learner.adapted
        model.mixtures.score(np.zeros((0, model.front_end.dims), np.float32))
        self.voiceprint  # noqa: B018


@dataclass(frozen=True)
class Attribution:
    """Whose an utterance is taken to be.

    Attributes:
        log_odds: that it is; infinite if there was nothing to attribute.
        spoken: the seconds of speech that the utterance had then.
        is_settled: more audio will not change it.
    """

    speaker: Speaker
    log_odds: float = np.inf
    spoken: float = -1.0
    is_settled: bool = False

    @property
    def teaches(self) -> bool:
        return self.speaker.name is None or self.log_odds > CERTAIN_LOG_ODDS

    def doubts_profile(self, least: float) -> bool:
        """Whether a profile is in use whose log odds are at most these."""
        return not self.speaker.learner.is_new and self.log_odds <= least


class Speakers:
    """Unless it `separates` them, all voices without a name share the `first` profile.

    Attributes:
        named: the enrolled people.
        unnamed: the other voices that have been learned. The `first` stays; the rest are latest last.
        guest: the one of those who was learned last.
        enrolling: whose all speech is, for the time being.
    """

    def __init__(
        self,
        learner_for: Callable[[Profile | None], Learner],
        first: Profile | None,
        profiles: Mapping[str, Profile],
        *,
        separates: bool,
    ) -> None:
        self._learner_for = learner_for
        self._separates = separates
        self.named = {name: Speaker(learner_for(profile), name) for name, profile in profiles.items()}
        self.unnamed = [Speaker(learner_for(first))]
        self.guest = self._newcomer = self.unnamed[0]
        self.enrolling: Speaker | None = None
        self._ready = list(self.named.values())[:MOST_READY]  # The latest to speak is last.
        for speaker in (*self._ready, self.guest):
            speaker.prepare()
        for speaker in self.named.values():
            speaker.voiceprint  # noqa: B018

    @property
    def has_choice(self) -> bool:
        """Whether it matters who is speaking."""
        return bool(self.named) or (self._separates and not self.unnamed[0].learner.is_new)

    @property
    def newcomer(self) -> Speaker:
        """Someone of whom nothing is known."""
        if not self._newcomer.learner.is_new:
            self._newcomer = Speaker(self._learner_for(None))
        return self._newcomer

    def called(self, name: str) -> Speaker:
        if name not in self.named:
            self.named[name] = Speaker(self._learner_for(None), name)
        return self.named[name]

    def attribute(self, speech: Speech, spoken: float) -> Attribution:
        """Whose an utterance is, now that it has these seconds of speech."""
        if self.enrolling or not self.has_choice:
            return Attribution(self.enrolling or self.guest, spoken=spoken)
        most = round(VOICE_SECONDS * speech.front.rate)
        voice = Voiceprint.heard(self.guest.learner.model, [Speech.of(speech.front, speech.samples[:most])])
        speaker, log_odds = self._likeliest(voice)
        if speaker.name:
            self._ready = [*(one for one in self._ready if one is not speaker), speaker]
        if len(self._ready) > MOST_READY:
            learner = self._ready.pop(0).learner
            learner.restore(learner.profile)  # This lets go of its adapted model.
        return Attribution(speaker, log_odds, spoken, len(speech.samples) >= most)

    def _likeliest(self, voice: Voiceprint) -> tuple[Speaker, float]:
        speaker, log_odds = likeliest({one: one.voiceprint for one in self.named.values()}, voice)
        if speaker and log_odds > NAMED_LOG_ODDS:
            return speaker, log_odds
        if not self._separates:
            return self.unnamed[0], 0.0
        speaker, log_odds = likeliest({one: one.voiceprint for one in self.unnamed}, voice)
        return (speaker, log_odds) if speaker and log_odds > ANOTHER_LOG_ODDS else (self.newcomer, 0.0)

    def teaching(self, speaker: Speaker, speech: Speech) -> Iterator[None]:
        """The steps that learn from speech. An unnamed voice then takes the place of the one heard longest ago."""
        yield from speaker.learner.steps([speech])
        speaker.prepare()
        if speaker.name or speaker.learner.is_new:
            return
        self.guest = speaker
        first, *rest = self.unnamed
        if speaker is not first:
            self.unnamed = [first, *[*(one for one in rest if one is not speaker), speaker][1 - MOST_UNNAMED :]]
