"""The US English model of the pocketsphinx package, converted once and cached."""

import hashlib
import importlib.util
import logging
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from fastadapt.model import store
from fastadapt.model.model import Model
from fastadapt.support.errors import InputError, missing_extra
from fastadapt.support.saving import cache_dir
from fastadapt.text.language import Deferred, LanguageModel

T = TypeVar("T")

_REVISION = 5  # It is part of the cache's key. Raise it when the same files come to convert differently.
# With a task's language model, these Gaussians insert words, above all for slow speakers.
_WORD_PENALTY_NATS = 15.0


def load_en_us() -> Model:
    """The model with its dictionary. Its general trigram is loaded on first use."""
    spec = importlib.util.find_spec("pocketsphinx")  # Only its files are needed, so it is not imported.
    if spec is None or spec.origin is None:
        raise missing_extra("pocketsphinx", "en-us")
    root = Path(spec.origin).absolute().parent / "model" / "en-us"
    folder = root / "en-us"
    dictionary = root / "cmudict-en-us.dict"

    def convert() -> Model:
        from fastadapt.adaptation.references import expected_G, with_references
        from fastadapt.formats.sphinx.folder import read_acoustics
        from fastadapt.text.dictionary import read_lexicon

        model = read_acoustics(folder)
        lexicon = read_lexicon(dictionary).for_phones(model.topology.phones, name=str(dictionary))
        model = with_references(replace(model, lexicon=lexicon))
        return replace(model, priors={"gaussians": expected_G(model, "gaussians")})

    model = _cached(Model, [dictionary, *sorted(folder.glob("*"))], convert)
    return replace(model, word_penalty=_WORD_PENALTY_NATS, language=Deferred(_read_trigram, root / "en-us.lm.bin"))


def _read_trigram(path: Path) -> LanguageModel:
    def convert() -> LanguageModel:
        from fastadapt.formats.sphinx.language import read_sphinx_lm

        logging.getLogger(__name__).info(
            "preparing en-us's general language model, which takes a few seconds; later runs find it in %s", cache_dir()
        )
        return read_sphinx_lm(path)

    return _cached(LanguageModel, [path], convert)


def _cached(kind: type[T], sources: list[Path], convert: Callable[[], T]) -> T:
    """What `convert` makes of the source files. Writes are atomic, so processes may race here."""
    try:
        identity = [(str(path), (stat := path.stat()).st_size, stat.st_mtime_ns) for path in sources]
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}; reinstall the package pocketsphinx") from None
    key = hashlib.blake2b(ascii((store.VERSION, _REVISION, identity)).encode(), digest_size=8).hexdigest()
    return store.cached(cache_dir() / f"en-us-{key}.{kind.__name__.lower()}", kind, convert, copy=False)
