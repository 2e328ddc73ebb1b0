"""Recognising speech."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from fastadapt.adaptation.recognition import hear
from fastadapt.adaptation.room.finding import compensating
from fastadapt.adaptation.speech import Speech
from fastadapt.adaptation.voiceprint import CERTAIN, NAMED, Voiceprint, likeliest
from fastadapt.api.households import ProfilesLike, as_profiles
from fastadapt.api.inputs import Recordings, paired, samples_of
from fastadapt.api.listeners import listener_for
from fastadapt.api.loading import LanguageLike, ModelLike, ProfileLike, as_model, as_profile, decoder_for
from fastadapt.audio.reading import Audio
from fastadapt.corpus.corpus import Utterance
from fastadapt.model.profile import Profile
from fastadapt.search.protocol import Listener
from fastadapt.search.results import Result
from fastadapt.support.arrays import require
from fastadapt.support.files import PathLike
from fastadapt.text.grammars.reading import Phrases

if TYPE_CHECKING:
    from fastadapt.adaptation.method import Method
    from fastadapt.live.stream import Stream


class Recognizer:
    """Turns speech into words. Threads may share one.

    Args:
        model: a model, or what `load_model` takes.
        lm: an ARPA or Sphinx binary file, a file of sentences or a list of them; by default the model's own.
        grammar: in place of `lm`, a JSGF or FSG file or its text, or a file or list of phrases. Other speech
            is rejected.
        keywords: in place of `lm`, a file or list of phrases to find in running speech.
        threshold: the least confidence, from 0 to 1, at which a command or a keyword is accepted.
        profile: the speaker's profile, or its path.
        profiles: in place of `profile`, several people's by name, or a folder with NAME.profile for each. An
            utterance is heard with its speaker's, and any other voice with none. It is no means of authentication.
        lexicon: a file of pronunciations to add to the model's.
        search: language_weight, word_penalty, silence_penalty, beam, word_beam, max_active or top; see
            docs/api.md.
    """

    def __init__(
        self,
        model: ModelLike = "en-us",
        *,
        lm: LanguageLike | None = None,
        grammar: Phrases | None = None,
        keywords: Phrases | None = None,
        threshold: float | None = None,
        profile: ProfileLike | None = None,
        profiles: ProfilesLike | None = None,
        lexicon: PathLike | None = None,
        **search: Any,
    ) -> None:
        require(profile is None or profiles is None, "give one person's profile or several people's, not both")
        self._model = as_model(model, lexicon)
        self._profile = as_profile(profile, self._model)
        self._profiles = {} if profiles is None else as_profiles(profiles, self._model)
        self._voiceprints = {name: Voiceprint.of(self._model, one) for name, one in self._profiles.items()}
        self._personal: dict[str | None, Recognizer] = {}
        self._threshold = threshold
        self._search = search
        self._listener = listener_for(self._model, lm, grammar, keywords, threshold, search)
        self._adapted = self._profile.apply(self._model) if self._profile else compensating(self._model)

    @property
    def profile(self) -> Profile | None:
        return self._profile

    def adapted_to(self, audio: Recordings | Sequence[Utterance]) -> "Recognizer":
        """A recogniser that has learned the voice in one speaker's recordings, from their audio alone.

        It goes on from this one's profile. This one is unchanged.
        """
        from fastadapt.adaptation.learner import Learner
        from fastadapt.adaptation.methods import method_for
        from fastadapt.api.adapting import learn

        require(
            not self._profiles, "this recogniser has several people's profiles; adapt one that has a single profile"
        )
        profile = self._profile if self._profile and self._profile.report.method != "none" else None
        learner = Learner(self._model, method_for(None, profile), self._supervisor, profile)
        spoken = paired(audio, None)  # type: ignore[arg-type]
        adapted = copy(self)
        adapted._profile = learn(learner, spoken, skipping=len(spoken) > 1)
        adapted._adapted = learner.adapted
        return adapted

    def _supervisor(self) -> Any:
        """What finds the words to learn from. Keywords leave most of the speech without any."""
        return self._listener if self._listener.transcribes else decoder_for(self._model, None)

    def decode(self, audio: Audio | Utterance, *, adapt: bool = False) -> Result:
        """The words of a recording, given as a path or (samples, rate), with their times in seconds.

        With `adapt`, the voice is first learned from this recording, and forgotten after it.
        """
        if adapt and not self._profiles:
            return self.adapted_to(audio).decode(audio)  # type: ignore[arg-type]
        name, samples = samples_of(self._adapted, audio)
        speech = Speech(name, self._adapted.front_end, samples)
        if not self._profiles:
            return hear(self._listener, self._adapted, speech)
        speaker, log_odds = likeliest(self._voiceprints, Voiceprint.heard(self._model, [speech.trimmed]))
        speaker = speaker if log_odds > NAMED and speech.has_speech else None
        own = self._for(speaker)
        result = own.decode(audio, adapt=True) if adapt else hear(self._listener, own._adapted, speech)
        if speaker and log_odds <= CERTAIN and not (result.words or self._listener.transcribes):
            result = hear(self._listener, self._adapted, speech)  # the wrong person's profile may hide a keyword
        return replace(result, speaker=speaker)

    def _for(self, speaker: str | None) -> "Recognizer":
        """This recogniser with one person's profile alone, or with none."""
        if speaker not in self._personal:
            own = copy(self)
            own._profiles = {}
            if speaker:
                own._profile = self._profiles[speaker]
                own._adapted = own._profile.apply(self._model)
            self._personal[speaker] = own
        return self._personal[speaker]

    def stream(
        self,
        *,
        adapt: bool = False,
        rate: int | None = None,
        method: "str | Method | None" = None,
        half_life: float | None = 60.0,
        pause: float = 0.5,
    ) -> "Stream":
        """Start listening to live audio. Each stream has its own profiles, and belongs to one thread.

        Args:
            adapt: learn each voice while listening, going on from the recogniser's profiles.
            rate: of the audio in Hz; by default the model's.
            method: by default "auto", or that of the profile.
            half_life: seconds of new speech after which the old counts half. None never forgets, and gives all
                voices without a name one profile.
            pause: seconds of quiet that end an utterance. An unfinished sentence gets more, and a
                whole command half.
        """
        from fastadapt.adaptation.learner import Learner
        from fastadapt.adaptation.methods import method_for
        from fastadapt.live.speakers import Speakers
        from fastadapt.live.stream import Stream

        first = None if adapt and self._profile and self._profile.report.method == "none" else self._profile

        def learner_for(profile: Profile | None) -> Learner:
            chosen = method_for(method, profile or first) if adapt or profile else method_for("none", None)
            chosen = chosen if self._listener.judges else chosen.in_stream(self._model)
            require(
                chosen.live or not adapt,
                f"{chosen.name} changes the filter bank, which a live stream cannot; use auto, or adapt=False",
            )
            model = self._model if adapt or profile else self._adapted
            return Learner(model, chosen, profile=profile, half_life=half_life, restarts=False)

        speakers = Speakers(learner_for, first, self._profiles, separates=adapt and half_life is not None)
        return Stream(speakers, self._switched, adapt=adapt, rate=rate, pause=pause)

    def _switched(
        self,
        lm: LanguageLike | None = None,
        grammar: Phrases | None = None,
        keywords: Phrases | None = None,
        threshold: float | None = None,
    ) -> Listener:
        if lm is None and grammar is None and keywords is None:
            require(threshold is None, "give the threshold together with its grammar or keywords")
            return self._listener
        threshold = self._threshold if threshold is None and lm is None else threshold
        return listener_for(self._model, lm, grammar, keywords, threshold, self._search if keywords is None else {})
