"""Profiles, corpora and language models from whatever the caller gave."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

from fastadapt.adaptation.profile import Profile
from fastadapt.corpus.corpus import Corpus
from fastadapt.formats.loading import file_identity, remembered_with, require_path
from fastadapt.model import store
from fastadapt.model.model import Model
from fastadapt.support.arrays import require
from fastadapt.support.errors import InputError, listing, naming, warn
from fastadapt.support.files import PathLike
from fastadapt.text.language import LanguageModel
from fastadapt.text.transcript import normalize, unknown_message

if TYPE_CHECKING:  # adapting with a transcript never loads the decoder
    from fastadapt.search.decoder import Decoder

ProfileLike: TypeAlias = Profile | PathLike
LanguageLike: TypeAlias = PathLike | Sequence[str]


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
    is_path = isinstance(lm, str | os.PathLike)
    require(lm is None or is_path or isinstance(lm, list | tuple), "lm must be a path or a list of sentences")

    def build() -> Decoder:
        from fastadapt.search.decoder import Decoder, SearchOptions

        language = model.language_model() if lm is None else _read_language(lm, model)
        assert language is not None
        name = str(lm) if is_path else "the language model"
        options = SearchOptions.for_model(model, language, **search)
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
    return remembered_with(
        model, ("decoder", key or repr(lm), repr(sorted((k, v) for k, v in search.items() if v is not None))), build
    )


def required_decoder(model: Model, lm: LanguageLike | None, **search: Any) -> Decoder:
    if (decoder := decoder_for(model, lm, **search)) is None:
        raise InputError(f"{model.name} has no language model; give an ARPA file or sentences as --lm (lm= in Python)")
    return decoder


def _read_language(lm: LanguageLike, model: Model) -> LanguageModel:
    from fastadapt.formats.arpa import read_language_model

    if not isinstance(lm, str | os.PathLike):
        return LanguageModel.from_sentences([normalize(sentence, model.lexicon) for sentence in lm])
    return read_language_model(lm)
