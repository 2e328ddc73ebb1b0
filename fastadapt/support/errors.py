"""The exceptions and the warning that fastadapt raises."""

import importlib
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

from fastadapt.support.messages import counted


class FastAdaptError(Exception):
    """The root of every error that fastadapt raises on purpose."""


class InputError(FastAdaptError, ValueError):
    """A file or argument cannot be used. The message names it, the cause and the remedy."""


class AlignmentError(InputError):
    """A transcript does not fit its audio."""


class MissingExtraError(FastAdaptError, ImportError):
    """An optional dependency is not installed."""


class FastAdaptWarning(UserWarning):
    """The work went on, but part of the input was skipped or looks wrong."""


def warn(message: str) -> None:
    warnings.warn(message, FastAdaptWarning, stacklevel=3)


@contextmanager
def naming(name: object) -> Iterator[None]:
    """Put a file's name before any InputError of the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def too_short(name: str, seconds: float, words: int) -> AlignmentError:
    return AlignmentError(
        f"{name}: {seconds:.2f} s of audio is too short for its transcript of {counted(words, 'word')};"
        " check that they belong together"
    )


def missing_extra(package: str, extra: str) -> MissingExtraError:
    return MissingExtraError(f'this needs the package {package}: run pip install "fastadapt[{extra}]"')


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise missing_extra(module.partition(".")[0], extra) from error
