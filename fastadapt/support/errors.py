"""The exceptions and the warning that fastadapt raises, and names and counts as text for their messages."""

import importlib
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import ModuleType

_CONTROLS = r"\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff"  # These characters would break a line or its encoding.
# Marks of text direction could also reorder what a terminal shows.
_UNPRINTABLE = re.compile(rf"[{_CONTROLS}\u202a-\u202e\u2066-\u2069]")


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
    """The error for a recording that has fewer frames than its transcript needs."""
    return AlignmentError(
        f"{name}: {seconds:.2f} s of audio is too short for its transcript of {counted(words, 'word')};"
        " check that they belong together"
    )


def missing_extra(package: str, extra: str) -> MissingExtraError:
    """The error for a missing package, which names the extra that installs it."""
    return MissingExtraError(f'this needs the package {package}: run pip install "fastadapt[{extra}]"')


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise missing_extra(module.partition(".")[0], extra) from error


def printable(text: str) -> str:
    """Text for one line of a terminal: control characters, tabs and line ends become escapes."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)


def one_line(text: str) -> str:
    """Text for one line of a file. Unlike `printable`, it keeps the marks that right-to-left text needs."""
    return re.sub(f"[{_CONTROLS}]", lambda found: printable(found[0]), text)


def listing(names: Iterable[object], most: int = 10) -> str:
    """Names for a message: the first few, and how many more there are."""
    shown = [str(name) for name in names]
    more = f" and {len(shown) - most} more" if len(shown) > most else ""
    return printable(", ".join(name[:300] for name in shown[:most])) + more


def counted(number: int, noun: str) -> str:
    """A number with its noun, such as "1 word" or "2 words"."""
    if number == 1:
        return f"1 {noun}"
    return f"{number} {noun}" + ("es" if noun.endswith("s") else "s")
