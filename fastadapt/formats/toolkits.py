"""Which toolkit a model belongs to, the dictionary and language model that lie near it, and writing its files.

Every model is loaded through here, so the readers are imported only when there is something for them to read.
"""

import os
import re
from dataclasses import replace
from pathlib import Path

from fastadapt.model.model import Model
from fastadapt.support.errors import InputError, warn
from fastadapt.support.files import PathLike, first_bytes, named_encoding, text_encoding
from fastadapt.support.saving import atomic_path
from fastadapt.text.language import Deferred, LanguageModel

KALDI_FILES = (
    *("final.mdl", "final.alimdl", "final.mat", "final.occs", "tree", "phones.txt"),
    *("splice_opts", "cmvn_opts", "delta_opts", "mfcc.conf"),
)
KALDI_NEURAL_FILES = ("final.raw", "final.nnet", "am/final.mdl")
MFA_METAS = ("meta.json", "meta.yaml")
MFA_ACOUSTIC = "acoustic"  # Since MFA 3.4 a model is a folder, with Kaldi's files and the metadata in this one.

_DICTIONARY_ENDINGS = (".dic", ".dict", "dict.txt")
_LANGUAGE_MODEL_ENDINGS = (".lm", ".lm.bin", ".lm.gz", ".arpa", ".arpa.gz", ".dmp")
_NOT_OF_WORDS = re.compile(r"-phone\.lm|^noisedict")  # Sphinx ships these for phones and noises.


def toolkit_of(path: PathLike) -> str | None:
    """One of "sphinx", "kaldi" and "mfa", or None. Any folder that is not the others' counts as Sphinx's."""

    def holds(*names: str) -> bool:
        return any(os.path.lexists(Path(path, name)) for name in names)

    if not os.path.isdir(path):
        return "mfa" if first_bytes(path, 4) in (b"PK\3\4", b"PK\5\6") else None
    if holds("mdef"):
        return "sphinx"
    if holds("final.mdl", "final.alimdl", "tree", *KALDI_NEURAL_FILES):
        return "mfa" if holds(*MFA_METAS) else "kaldi"
    return "mfa" if holds(f"{MFA_ACOUSTIC}/meta.json") else "sphinx"


def find_dictionary(folder: Path) -> Path | None:
    """The one dictionary in or near a Sphinx model folder."""
    return _only_file(_DICTIONARY_ENDINGS, folder, folder.parent, folder.parent / "lm")


def with_dictionary(model: Model, path: Path | None) -> Model:
    """The model with a dictionary that was found near it."""
    from fastadapt.text.dictionary import read_lexicon

    if path:
        try:
            return replace(model, lexicon=read_lexicon(path).for_phones(model.topology.phones, name=str(path)))
        except InputError as error:  # Nobody asked for this file, so it must not stop the model from loading.
            warn(f"the dictionary beside the model was not used: {error}")
    return model


def find_language(*places: Path) -> Deferred | None:
    """The one language model in the first of these folders that has any."""
    path = _only_file(_LANGUAGE_MODEL_ENDINGS, *places)
    return Deferred(_read_language, path, named_encoding.get()) if path else None


def _read_language(path: Path, encoding: str | None) -> LanguageModel:
    from fastadapt.formats.arpa import read_language_model

    with text_encoding(encoding or named_encoding.get()):
        return read_language_model(path)


def _only_file(endings: tuple[str, ...], *places: Path) -> Path | None:
    """The file with such an ending in the first place that has any, unless it has several."""
    for place in places:
        found = [
            path
            for path in place.glob("[!.]*")
            if path.name.lower().endswith(endings) and not _NOT_OF_WORDS.search(path.name) and path.is_file()
        ]
        if found:
            return found[0] if len(found) == 1 else None
    return None


def write_export(path: PathLike, content: bytes | dict[str, bytes]) -> None:
    """Write one file, or a folder of files by name, atomically."""
    with atomic_path(path) as temporary:
        if isinstance(content, bytes):
            temporary.write_bytes(content)
            return
        temporary.mkdir()
        for name, data in content.items():
            (temporary / name).write_bytes(data)
