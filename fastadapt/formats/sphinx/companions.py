"""The dictionary and the language model that come with a Sphinx model folder."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from fastadapt.support.errors import InputError, warn
from fastadapt.text.language import LanguageModel
from fastadapt.text.lexicon import Lexicon

_DICTIONARIES = (".dic", ".dict")
_LANGUAGE_MODELS = (".lm", ".lm.bin", ".lm.gz", ".arpa", ".arpa.gz")


class LanguageFile:
    """Reads a language model when first called, once for a model and all its adapted copies."""

    def __init__(self, read: Callable[[Path], LanguageModel], path: Path) -> None:
        self.read = read
        self.path = path
        self._loaded: LanguageModel | None = None

    def __call__(self) -> LanguageModel:
        self._loaded = self._loaded or self.read(self.path)
        return self._loaded

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.read, self.path)


def find_lexicon(folder: Path, phones: tuple[str, ...]) -> Lexicon | None:
    """The one dictionary near a model folder, on the model's phones."""
    from fastadapt.text.dictionary import read_lexicon

    if path := _dictionary(folder):
        try:
            return read_lexicon(path).for_phones(phones, name=str(path))
        except InputError as error:  # nobody asked for this file, so it must not stop the model from loading
            warn(f"the dictionary beside the model was not used: {error}")
    return None


def find_language(folder: Path) -> LanguageFile | None:
    """The one language model in a model folder, or else beside its one dictionary."""
    from fastadapt.formats.arpa import read_language_model

    dictionary = _dictionary(folder)
    path = _only(_LANGUAGE_MODELS, folder, dictionary.parent if dictionary else folder)
    return LanguageFile(read_language_model, path) if path else None


def _dictionary(folder: Path) -> Path | None:
    return _only(_DICTIONARIES, folder, folder.parent, folder.parent / "lm")


def _only(endings: tuple[str, ...], *places: Path) -> Path | None:
    """The file with such an ending in the first place that has any, unless it has several."""
    for place in places:
        found = [
            path
            for path in place.glob("[!.]*")
            if path.name.lower().endswith(endings) and "-phone.lm" not in path.name and path.is_file()
        ]
        if found:
            return found[0] if len(found) == 1 else None
    return None
