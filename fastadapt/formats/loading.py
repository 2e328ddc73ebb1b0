"""A model from whatever the caller gave: en-us, a file of ours, or another toolkit's folder or archive."""

import importlib.util
import os
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias, TypeVar

from fastadapt.formats.toolkits import toolkit_of
from fastadapt.model import store
from fastadapt.model.bank import Template
from fastadapt.model.model import Model
from fastadapt.support.arrays import remembered, require
from fastadapt.support.files import PathLike, named_encoding
from fastadapt.support.parallel import one_core
from fastadapt.text.dictionary import LexiconLike, read_lexicon
from fastadapt.text.language import Deferred, with_words

ModelLike: TypeAlias = Model | PathLike
T = TypeVar("T")

TEMPLATES = Path(__file__).with_name("templates")
EN_US_TEMPLATES = ("children", "learners")  # Profiles name these, so a released one never changes.
_EN_US_FINGERPRINT = "633cb5f6256d0509"
_recent_models: dict[Hashable, Model] = {}


class ConfiguredPath(str):
    """A model's path with its `mfcc_conf`, as the command line hands them to functions that take only a model."""

    mfcc_conf: str


@one_core
def load_model(
    source: PathLike = "en-us", *, lexicon: LexiconLike | None = None, mfcc_conf: PathLike | None = None
) -> Model:
    """Load a model file, a Sphinx, Kaldi or MFA model folder, an MFA archive, or "en-us" of the pocketsphinx package.

    The words of `lexicon`, a file or a dict, are added to the model's, and replace its pronunciations of them.
    They also join its own language model. `mfcc_conf` names a Kaldi model's MFCC options, if they lie elsewhere.
    """
    require_path(source, "a model")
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
    if model.fingerprint == _EN_US_FINGERPRINT:  # However en-us was come by, it opens the same profiles.
        shipped = {name: store.read(TEMPLATES / f"{name}.template", Template) for name in EN_US_TEMPLATES}
        model = replace(model, templates={**shipped, **model.templates})
    return as_model(model, lexicon)


def require_path(value: object, what: str) -> None:
    require(isinstance(value, str | os.PathLike), f"{what} must be given by its path, not as {type(value).__name__}")


def remembered_with(model: Model, key: Hashable, make: Callable[[], T]) -> T:
    """`remembered` for as long as the model lives."""
    return remembered(model.derived("recent", dict), key, make)


def file_identity(path: PathLike) -> Hashable:
    """A key that changes whenever the file, or the way to read it, does."""
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return object()  # The reader will say what is wrong.
    return os.path.abspath(path), status.st_size, status.st_mtime_ns, status.st_ctime_ns, named_encoding.get()


def as_model(model: ModelLike, lexicon: LexiconLike | None = None) -> Model:
    """A model as the caller gave it. One that was named before is not loaded again, unless its file has changed."""
    if isinstance(model, Model):
        loaded = model
    elif model == "en-us":
        loaded = remembered(_recent_models, model, load_model)
    elif isinstance(model, str | os.PathLike) and store.is_stored(model):
        loaded = remembered(_recent_models, file_identity(model), lambda: load_model(model))
    else:  # Another toolkit's model is many files, any of which may have changed.
        loaded = load_model(model)
    if lexicon is None or (isinstance(lexicon, Mapping) and not lexicon):
        return loaded
    identity: Hashable
    if isinstance(lexicon, Mapping):
        name, identity = "the lexicon", repr(dict(lexicon))
    else:
        require_path(lexicon, "a lexicon that is no dict")
        name, identity = str(lexicon), file_identity(lexicon)

    def extend() -> Model:
        added = read_lexicon(lexicon).for_phones(loaded.topology.phones, name=name)
        language = loaded.language and Deferred(with_words, loaded.language, added.keys)
        return replace(loaded, lexicon=loaded.lexicon.updated(added), language=language)

    return remembered_with(loaded, ("lexicon", identity), extend)


def installed_english() -> Model | None:
    return as_model("en-us") if importlib.util.find_spec("pocketsphinx") else None
