"""PocketSphinx's acoustic models and binary language models."""

from fastadapt.formats.sphinx.en_us import load_en_us
from fastadapt.formats.sphinx.folder import read_sphinx_model
from fastadapt.formats.sphinx.language import is_sphinx_lm, read_sphinx_lm

__all__ = ["is_sphinx_lm", "load_en_us", "read_sphinx_lm", "read_sphinx_model"]
