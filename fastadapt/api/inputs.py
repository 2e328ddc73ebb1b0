"""Recordings, transcripts, profiles, corpora and language models from whatever the caller gave, checked."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any, TypeAlias

from fastadapt.adaptation.profile import Profile
from fastadapt.adaptation.speech import Speech
from fastadapt.audio.reading import Audio, audio_name, load_audio
from fastadapt.corpus.corpus import Corpus, CorpusEntry
from fastadapt.formats.loading import file_identity, remembered_with, require_path
from fastadapt.frontend.spectrum import bandwidth_warning
from fastadapt.model import store
from fastadapt.model.model import Model
from fastadapt.support.arrays import copy_with, require
from fastadapt.support.errors import InputError, counted, listing, naming, warn
from fastadapt.support.files import PathLike
from fastadapt.text.language import LanguageModel
from fastadapt.text.transcript import normalize, spoken_words, unknown_message

if TYPE_CHECKING:  # Adapting with a transcript never loads the decoder.
    from fastadapt.search.decoder import Decoder

ProfileLike: TypeAlias = Profile | PathLike
LanguageLike: TypeAlias = PathLike | Sequence[str]
Recordings: TypeAlias = Audio | Sequence[Audio]
Texts: TypeAlias = str | Sequence[str | None] | None


def speech_in(model: Model, audio: Audio | CorpusEntry, compensated: bool = False) -> Speech:
    """A recording at the model's rate, named for messages. A narrow band gets a warning unless it is `compensated`."""
    front = model.front_end
    if isinstance(audio, CorpusEntry):
        speech = Speech.of(front, audio.load(front.rate), audio.id if audio.speaker else str(audio.audio))
    else:
        speech = Speech.of(front, load_audio(audio, front.rate), audio_name(audio))
    if not (compensated or model.compensates):
        bandwidth_warning(speech.utterance.band, front, speech.name)
    return speech


def paired(audio: Recordings, text: Texts) -> list[tuple[Audio, str | None]]:
    """One recording or several, each with its transcript or None."""
    several = isinstance(audio, Sequence) and not isinstance(audio, str | bytes | os.PathLike)
    if several and len(audio) == 2 and isinstance(audio[1], Real):  # type: ignore[arg-type,index]
        several = False
    recordings: list[Audio] = list(audio) if several else [audio]  # type: ignore[arg-type,list-item]
    require(recordings, "there is no audio; give at least one recording")
    if text is None or isinstance(text, str):
        texts = [text] * (len(recordings) if text is None else 1)
    elif isinstance(text, Sequence):
        texts = list(text)
    else:
        raise InputError(f"text must be a string or a list of them, not {type(text).__name__}")
    counts = f"{counted(len(recordings), 'recording')} and {counted(len(texts), 'transcript')}"
    require(
        len(texts) == len(recordings), f"there are {counts}; give one transcript for each recording, in order, or none"
    )
    return list(zip(recordings, texts, strict=True))


def speech_of(
    model: Model, spoken: Iterable[tuple[Audio | CorpusEntry, str | None]], skipping: bool, compensated: bool = False
) -> Iterator[Speech]:
    """Load recordings with their transcripts. With `skipping`, an unreadable one is only an error if all are."""
    loaded = False
    for number, (audio, text) in enumerate(spoken, 1):
        try:
            speech = speech_in(model, audio, compensated)
        except InputError as error:
            if not skipping:
                raise
            warn(f"skipped {error}")
            continue
        loaded = True
        name = f"audio array {number}" if isinstance(audio, tuple | list) else speech.name
        yield copy_with(speech, name=name, words=None if text is None else spoken_words(text, model.lexicon, name))
    require(loaded, "none of the speaker's recordings can be read")


def load_profile(path: PathLike) -> Profile:
    """Load a profile that `Profile.save` wrote."""
    require_path(path, "a profile")
    return store.read(path, Profile)


def as_profile(profile: ProfileLike | None, model: Model) -> Profile | None:
    if profile is None:
        return None
    loaded = profile if isinstance(profile, Profile) else load_profile(profile)
    loaded.check(model, "the profile" if loaded is profile else str(profile))
    return loaded


def as_corpus(corpus: Corpus | PathLike, run_commands: bool = False, tiers: Sequence[str] | None = None) -> Corpus:
    if isinstance(corpus, Corpus):
        require(not tiers, f"{corpus.name}: its tiers were chosen when it was read; give its folder")
        return corpus
    from fastadapt.corpus.layouts import read_corpus

    require_path(corpus, "a corpus")
    loaded = read_corpus(corpus, run_commands=run_commands, tiers=tiers)
    for problem in loaded.problems:
        warn(problem)
    return loaded


def decoder_for(model: Model, lm: LanguageLike | None, **search: Any) -> Decoder | None:
    """The decoder for `lm`, or for the model's own language model; None if there is neither."""
    if lm is None and model.language is None:
        return None
    search = {name: value for name, value in search.items() if value is not None}
    is_path = isinstance(lm, str | os.PathLike)
    require(lm is None or is_path or isinstance(lm, list | tuple), "lm must be a path or a list of sentences")

    def build() -> Decoder:
        from fastadapt.search.decoder import Decoder, SearchOptions

        language = model.language_model() if lm is None else _read_language(lm, model)
        assert language is not None
        name = str(lm) if is_path else "the language model"
        options = SearchOptions.for_language(language, model, **search)
        with naming(name):
            decoder = Decoder(model, language, options)
        if lm is not None and len(lacking := language.words[decoder.tree.entries < 0]):
            words = [word.decode(errors="replace") for word in lacking[:200]]
            shown = (
                unknown_message(words, name)
                if len(lacking) == len(words)
                else f"{name}: {len(lacking)} words are not in the lexicon: {listing(words)}"
            )
            warn(f"{shown}. They cannot be recognised")
        return decoder

    key = lm and (file_identity(lm) if isinstance(lm, str | os.PathLike) else tuple(map(str, lm)))
    return remembered_with(model, ("decoder", key or repr(lm), repr(sorted(search.items()))), build)


def required_decoder(model: Model, lm: LanguageLike | None, **search: Any) -> Decoder:
    if (decoder := decoder_for(model, lm, **search)) is None:
        raise InputError(f"{model.name} has no language model; give an ARPA file or sentences as --lm (lm= in Python)")
    return decoder


def _read_language(lm: LanguageLike, model: Model) -> LanguageModel:
    from fastadapt.formats.arpa import read_language_model

    if not isinstance(lm, str | os.PathLike):
        return LanguageModel.from_sentences([normalize(sentence, model.lexicon) for sentence in lm])
    return read_language_model(lm)
