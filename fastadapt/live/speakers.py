"""The people whom a stream hears, each with a learner of their own."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from fastadapt.adaptation.learner import Learner
from fastadapt.adaptation.voiceprint import ANOTHER, NAMED, Voiceprint, likeliest
from fastadapt.model.profile import Profile

MOST_UNNAMED = 4  # voices are remembered, as each holds an adapted model


@dataclass(eq=False)
class Speaker:
    learner: Learner
    name: str | None = None
    _known: tuple[Profile, Voiceprint] | None = None

    @property
    def is_new(self) -> bool:
        return not self.learner.profile.report.frames

    @property
    def voiceprint(self) -> Voiceprint:
        profile = self.learner.profile
        if self._known is None or self._known[0] is not profile:
            self._known = profile, Voiceprint.of(self.learner.model, profile)
        return self._known[1]


class Speakers:
    """Attributes:
    named: the enrolled people.
    unnamed: the other voices that have been learned. The stream's `first` stays; the rest are latest last.
    """

    def __init__(
        self,
        learner_for: Callable[[Profile | None], Learner],
        first: Profile | None,
        profiles: Mapping[str, Profile],
        *,
        separates: bool,
    ) -> None:
        """Unless it `separates` them, all voices without a name share the `first` profile."""
        self._learner_for = learner_for
        self._separates = separates
        self.named = {name: Speaker(learner_for(profile), name) for name, profile in profiles.items()}
        self.unnamed = [Speaker(learner_for(first))]
        self._newcomer = self.unnamed[0]
        for speaker in (*self.named.values(), *self.unnamed):
            speaker.voiceprint  # noqa: B018  (an older profile's takes too long to make while listening)

    @property
    def has_choice(self) -> bool:
        """Whether it matters who is speaking."""
        return bool(self.named) or (self._separates and not self.unnamed[0].is_new)

    @property
    def newcomer(self) -> Speaker:
        """Someone of whom nothing is known."""
        if not self._newcomer.is_new:
            self._newcomer = Speaker(self._learner_for(None))
        return self._newcomer

    def called(self, name: str) -> Speaker:
        if name not in self.named:
            self.named[name] = Speaker(self._learner_for(None), name)
        return self.named[name]

    def choose(self, voice: Voiceprint) -> tuple[Speaker, float]:
        """Whose voice it is, and the log odds of that."""
        speaker, log_odds = likeliest({one: one.voiceprint for one in self.named.values()}, voice)
        if speaker and log_odds > NAMED:
            return speaker, log_odds
        if not self._separates:
            return self.unnamed[0], 0.0
        speaker, log_odds = likeliest({one: one.voiceprint for one in self.unnamed}, voice)
        return (speaker, log_odds) if speaker and log_odds > ANOTHER else (self.newcomer, 0.0)

    def remember(self, speaker: Speaker) -> None:
        """Keep an unnamed voice that has just been learned, in place of the one that was heard longest ago."""
        first, *rest = self.unnamed
        if speaker is not first:
            self.unnamed = [first, *[*(one for one in rest if one is not speaker), speaker][1 - MOST_UNNAMED :]]
