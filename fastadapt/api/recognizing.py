"""Recognising speech."""

from typing import TYPE_CHECKING, Any

from fastadapt.api.inputs import samples_of
from fastadapt.api.loading import LanguageLike, ModelLike, ProfileLike, as_model, as_profile, required_decoder
from fastadapt.audio.reading import Audio
from fastadapt.corpus.corpus import Utterance
from fastadapt.search.results import Result
from fastadapt.support.files import PathLike

if TYPE_CHECKING:
    from fastadapt.live.stream import Stream


class Recognizer:
    """Turns speech into words. Threads may share one.

    Args:
        model: a model, or what `load_model` takes.
        lm: an ARPA or Sphinx binary file, a file of sentences or a list of them; by default the model's own.
        profile: the speaker's profile, or its path.
        lexicon: a file of pronunciations to add to the model's.
        search: language_weight, word_penalty, silence_penalty, beam, word_beam, max_active or top; see
            docs/api.md.
    """

    def __init__(
        self,
        model: ModelLike = "en-us",
        *,
        lm: LanguageLike | None = None,
        profile: ProfileLike | None = None,
        lexicon: PathLike | None = None,
        **search: Any,
    ) -> None:
        self._model = as_model(model, lexicon)
        self._profile = as_profile(profile, self._model)
        self._decoder = required_decoder(self._model, lm, **search)
        self._adapted = self._profile.apply(self._model) if self._profile else self._model

    def decode(self, audio: Audio | Utterance) -> Result:
        """The words of a recording, given as a path or (samples, rate), with their times in seconds."""
        return self._decoder.decode(self._adapted, self._adapted.features(samples_of(self._model, audio)[1]))

    def stream(
        self,
        *,
        adapt: bool = False,
        rate: int | None = None,
        method: str | None = None,
        half_life: float | None = 60.0,
        pause: float = 0.5,
    ) -> "Stream":
        """Start listening to live audio. Each stream has its own profile, and belongs to one thread.

        Args:
            adapt: learn the voice while listening, going on from the recogniser's profile if it has one.
            rate: of the audio in Hz; by default the model's.
            method: by default "auto", or that of the profile.
            half_life: seconds of new speech after which the old counts half; None never forgets.
            pause: seconds of quiet that end an utterance. An unfinished sentence gets more.
        """
        from fastadapt.adaptation.learner import Learner
        from fastadapt.adaptation.methods import method_for
        from fastadapt.live.stream import Stream

        profile = None if adapt and self._profile and self._profile.report.method == "none" else self._profile
        chosen = method_for(method, profile) if adapt or profile else method_for("none", None)
        learner = Learner(self._model, chosen, profile=profile, half_life=half_life)
        return Stream(learner, self._decoder, adapt=adapt, rate=rate, pause=pause)
