"""The dictionary and the language model that come with another toolkit's model."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from fastadapt.support.errors import InputError, warn
from fastadapt.support.files import named_encoding, text_encoding
from fastadapt.text.language import LanguageModel
from fastadapt.text.lexicon import Lexicon

_DICTIONARIES = (".dic", ".dict", "dict.txt")
_OTHERS = re.compile(r"-phone\.lm|^noisedict")
_LANGUAGE_MODELS = (".lm", ".lm.bin", ".lm.gz", ".arpa", ".arpa.gz", ".dmp")


class LanguageFile:
    """Reads a language model when first called, once for a model and all its adapted copies."""

    def __init__(self, read: Callable[[Path], LanguageModel], path: Path, encoding: str | None = None) -> None:
        self.read = read
        self.path = path
        self.encoding = encoding
        self._loaded: LanguageModel | None = None

    def __call__(self) -> LanguageModel:
        with text_encoding(self.encoding or named_encoding.get()):
            self._loaded = self._loaded or self.read(self.path)
        return self._loaded

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.read, self.path, self.encoding)


def optional_lexicon(path: Path | None, phones: tuple[str, ...]) -> Lexicon | None:
    """A dictionary that was found near a model, on the model's phones."""
    from fastadapt.text.dictionary import read_lexicon

    if path:
        try:
            return read_lexicon(path).for_phones(phones, name=str(path))
        except InputError as error:  # nobody asked for this file, so it must not stop the model from loading
            warn(f"the dictionary beside the model was not used: {error}")
    return None


def find_language(*places: Path) -> LanguageFile | None:
    """The one language model in the first of these folders that has any."""
    from fastadapt.formats.arpa import read_language_model

    path = _only(_LANGUAGE_MODELS, *places)
    return LanguageFile(read_language_model, path, named_encoding.get()) if path else None


def find_dictionary(folder: Path) -> Path | None:
    """The one dictionary in or near a Sphinx model folder."""
    return _only(_DICTIONARIES, folder, folder.parent, folder.parent / "lm")


def _only(endings: tuple[str, ...], *places: Path) -> Path | None:
    """The file with such an ending in the first place that has any, unless it has several."""
    for place in places:
        found = [
            path
            for path in place.glob("[!.]*")
            if path.name.lower().endswith(endings) and not _OTHERS.search(path.name) and path.is_file()
        ]
        if found:
            return found[0] if len(found) == 1 else None
    return None
