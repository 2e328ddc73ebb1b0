"""PocketSphinx's acoustic models and binary language models."""

from fastadapt.files import PathLike
from fastadapt.formats.sphinx.en_us import load_en_us
from fastadapt.formats.sphinx.language import is_sphinx_lm, read_sphinx_lm
from fastadapt.model.lexicon import Lexicon
from fastadapt.model.model import Model

__all__ = ["is_sphinx_lm", "load_en_us", "read_sphinx_lm", "read_sphinx_model"]


def read_sphinx_model(folder: PathLike, *, lexicon: Lexicon | None = None) -> Model:
    """Read a continuous, phonetically tied or semi-continuous model.

    Without `lexicon`, a dictionary in or beside the folder serves if it is the only one; else the lexicon is
    empty. A language model is found likewise, and read on first use.
    """
    from fastadapt.formats.sphinx.folder import read_with_companions  # a cached en-us needs no parser

    return read_with_companions(folder, lexicon)
