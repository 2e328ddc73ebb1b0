"""Names and counts as text for messages."""

import re
from collections.abc import Iterable

_CONTROLS = r"\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff"
_UNPRINTABLE = re.compile(rf"[{_CONTROLS}\u202a-\u202e\u2066-\u2069]")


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
    if number == 1:
        return f"1 {noun}"
    return f"{number} {noun}" + ("es" if noun.endswith("s") else "s")
