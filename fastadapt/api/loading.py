"""Models, profiles, lexicons, language models and corpora from whatever the caller gave."""

from __future__ import annotations

import os
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

from fastadapt.adaptation.profile import Profile
from fastadapt.corpus.corpus import Corpus
from fastadapt.formats.toolkits import toolkit_of
from fastadapt.model import store
from fastadapt.model.model import Model
from fastadapt.support.arrays import require
from fastadapt.support.errors import InputError, listing, naming, warn
from fastadapt.support.files import PathLike, named_encoding
from fastadapt.text.language import LanguageModel
from fastadapt.text.transcript import normalize, unknown_message

if TYPE_CHECKING:  # adapting with a transcript never loads the decoder
    from fastadapt.search.decoder import Decoder

ModelLike: TypeAlias = Model | PathLike
ProfileLike: TypeAlias = Profile | PathLike
LanguageLike: TypeAlias = PathLike | Sequence[str]

_REMEMBERED = 4

T = TypeVar("T")


class ConfiguredPath(str):
    """A model's path with its `mfcc_conf`, as the command line hands them to functions that take only a model."""

    mfcc_conf: str


def load_model(
    source: PathLike = "en-us", *, lexicon: PathLike | None = None, mfcc_conf: PathLike | None = None
) -> Model:
    """Load a model file, a Sphinx or Kaldi model folder, an MFA archive, or "en-us" of the pocketsphinx package.

    The words of `lexicon` are added to the model's, and replace its pronunciations of them. They also join
    its own language model. `mfcc_conf` names a Kaldi model's MFCC options, if they lie elsewhere.
    """
    _require_path(source, "a model")
    mfcc_conf = mfcc_conf or getattr(source, "mfcc_conf", None)
    toolkit = None if source == "en-us" else toolkit_of(source)
    require(mfcc_conf is None or toolkit == "kaldi", f"{source}: only a Kaldi model folder takes MFCC options")
    if source == "en-us":
        from fastadapt.formats.sphinx.en_us import load_en_us

        model = load_en_us()
    elif toolkit == "kaldi":
        from fastadapt.formats.kaldi.folder import read_kaldi_model

        model = read_kaldi_model(source, mfcc_conf)
    elif toolkit == "mfa":
        from fastadapt.formats.kaldi.mfa import read_mfa_model

        model = read_mfa_model(source)
    elif toolkit == "sphinx":
        from fastadapt.formats.sphinx.folder import read_sphinx_model

        model = read_sphinx_model(source)
    else:
        foreign = os.path.basename(source) in ("mdef", "means") or str(source).endswith((".mdl", ".alimdl"))
        require(
            not foreign or store.is_stored(source),
            f"{source}: this is one file of another toolkit's model; give the folder that holds it",
        )
        model = store.read(source, Model)
        model = replace(model, info={**model.info, "name": os.path.basename(source)})
    return as_model(model, lexicon)


def load_profile(path: PathLike) -> Profile:
    """Load a profile that `Profile.save` wrote."""
    _require_path(path, "a profile")
    return store.read(path, Profile)


def _require_path(value: object, what: str) -> None:
    require(isinstance(value, str | os.PathLike), f"{what} must be given by its path, not as {type(value).__name__}")


def remembered(recent: dict[Any, T], key: Hashable, make: Callable[[], T], most: int = _REMEMBERED) -> T:
    """Calls that repeat their arguments stay fast, without holding on to all that was ever asked for."""
    value = recent.pop(key, None)
    recent[key] = value = make() if value is None else value
    for stale in list(recent)[:-most]:
        recent.pop(stale, None)
    return value


def _remembered(model: Model, key: Hashable, make: Callable[[], T]) -> T:
    return remembered(model.derived("recent", dict), key, make)


def _identity(path: PathLike) -> Hashable:
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return object()  # the reader will say what is wrong
    return os.path.abspath(path), status.st_size, status.st_mtime_ns, status.st_ctime_ns, named_encoding.get()


def as_model(model: ModelLike, lexicon: PathLike | None = None) -> Model:
    loaded = model if isinstance(model, Model) else load_model(model)
    if lexicon is None:
        return loaded
    _require_path(lexicon, "a lexicon")

    def extend() -> Model:
        from fastadapt.text.dictionary import read_lexicon
        from fastadapt.text.language import AddedWords

        added = read_lexicon(lexicon).for_phones(loaded.topology.phones, name=str(lexicon))
        language = loaded.language and AddedWords(loaded.language, added.keys)
        return replace(loaded, lexicon=loaded.lexicon.updated(added), language=language)

    return _remembered(loaded, ("lexicon", _identity(lexicon)), extend)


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

    _require_path(corpus, "a corpus")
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

    key = lm and (_identity(lm) if isinstance(lm, str | os.PathLike) else tuple(map(str, lm)))
    return _remembered(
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
