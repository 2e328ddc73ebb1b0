"""Aligning speech with its transcript."""

from fastadapt.api.inputs import samples_of
from fastadapt.api.loading import ModelLike, ProfileLike, as_model, as_profile
from fastadapt.audio.reading import Audio
from fastadapt.search.alignment import Alignment
from fastadapt.search.segments import align_words
from fastadapt.support.errors import too_short
from fastadapt.support.files import PathLike
from fastadapt.text.transcript import check_words, spoken_words


def align(
    model: ModelLike,
    audio: Audio,
    text: str,
    *,
    profile: ProfileLike | None = None,
    lexicon: PathLike | None = None,
    soft: bool = False,
) -> Alignment:
    """Place the words and phones of `text` on a recording, by Viterbi or, if `soft`, by forward-backward.

    A segment's confidence, from 0 to 1, says how well its sound fits it against any other phones.
    """
    model = as_model(model, lexicon)
    if loaded := as_profile(profile, model):
        model = loaded.apply(model)
    name, samples = samples_of(model, audio)
    words = spoken_words(text, model.lexicon, name)
    check_words([(name, words)], model.lexicon)
    duration = len(samples) / model.front_end.rate
    if (alignment := align_words(model, model.features(samples), words, duration, soft=soft)) is None:
        raise too_short(name, duration, len(words))
    return alignment
