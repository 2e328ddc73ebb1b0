"""The lexicon's words for one written word."""

import re
import unicodedata

from fastadapt.text.guessing import unaccented
from fastadapt.text.lexicon import Lexicon
from fastadapt.text.numerals import number_readings
from fastadapt.text.roman import roman_readings

PUNCTUATION = ".,;:!?\"'()“”«»"


def readings_of(token: str, before: str, after: str, lexicon: Lexicon | None) -> tuple[tuple[str, ...], ...]:
    """The ways to say a token between its neighbours, the most usual first."""
    numbers = number_readings(token, before, after, lexicon)
    if not numbers:
        readings = [spoken_as(token, lexicon)]
        letters = token.strip(PUNCTUATION)
        if lexicon is not None and letters.isupper() and 1 < len(letters) <= 5 and letters not in lexicon:
            readings.append(looked_up(list(letters), lexicon))  # an abbreviation
        if lexicon is not None:
            numerals, likely = roman_readings(token, before, lexicon)
            said = [looked_up(_pieces(reading), lexicon) for reading in numerals]
            readings = said + readings if likely else readings + said
    elif lexicon is None:
        named = re.match(r"\W*[^\W\d_].*[0-9]", token)  # B12 may be a word of some lexicon
        readings = [spoken_as(token, None) if named else _pieces(numbers[0])]
    else:
        listed = looked_up([token], lexicon) or looked_up([token.strip(PUNCTUATION)], lexicon)
        said = [looked_up(_pieces(reading), lexicon) or _compounds(reading, lexicon) for reading in numbers]
        is_unit = not re.search(r"[0-9&]", token)
        readings = [*said, listed] if is_unit else [listed, *said]
        if not any(readings):
            readings = [_partly_known(token, numbers[0], lexicon)]
    return tuple(dict.fromkeys(tuple(reading) for reading in readings if reading))


def _compounds(reading: str, lexicon: Lexicon) -> list[str]:
    """For a lexicon that lists quatre-vingts whole."""
    return looked_up([word for piece in reading.split() if (word := piece.strip(PUNCTUATION))], lexicon)


def _partly_known(token: str, reading: str, lexicon: Lexicon) -> list[str]:
    """A name with a number in it is said in parts. A number that the lexicon cannot say is reported whole."""
    words = [word for piece in _pieces(reading) for word in spoken_as(piece, lexicon)]
    return words if all(word in lexicon or word in token for word in words) else spoken_as(token, lexicon)


def spoken_as(token: str, lexicon: Lexicon | None) -> list[str]:
    """The words in a token, without its punctuation."""
    if known := looked_up([token], lexicon):
        return known
    inside = [at for at, letter in enumerate(token) if _is_letter(letter)]
    if not inside:
        return []
    low = inside[0]
    high = inside[-1] + 1
    core = token[low:high]
    # An apostrophe or a full stop at the edge may belong to the word: 'em, dogs', a.m.
    before = "'" if token[:low].endswith("'") else ""
    after = token[high : high + 1] if token[high : high + 1] in ("'", ".") else ""
    quoted = before and "'" in token[high:]
    for form in (core, before + core) if quoted else (before + core + after, before + core, core):
        if known := looked_up([form], lexicon):
            return known
    pieces = _pieces(core)
    if len(pieces) == 1:
        head, apostrophe, rest = core.partition("'")
        if len(rest) > 1 and len(core) < 100 and (elided := looked_up([head + apostrophe], lexicon)):  # d'un
            return elided + spoken_as(rest, lexicon)
        return looked_up([unaccented(core)], lexicon) or pieces
    if not any(map(str.isalpha, pieces)) and re.search("[0-9]", core):
        return [core]
    return (
        looked_up(pieces, lexicon)
        or looked_up(["".join(pieces)], lexicon)  # e-mail
        or [word for piece in pieces for word in spoken_as(piece, lexicon)]
    )


def looked_up(words: list[str], lexicon: Lexicon | None) -> list[str]:
    """The lexicon's spellings if it has all of the words, else nothing."""
    if lexicon is None or -1 in (ids := [lexicon.index(word) for word in words]):
        return []
    return [lexicon.spelling(id) for id in ids]


def _is_letter(character: str) -> bool:
    return unicodedata.category(character)[0] in "LMN"  # marks are the vowels of many scripts


def _pieces(token: str) -> list[str]:
    """Split at punctuation, except inside words such as it's and new_york."""
    spaced = "".join(c if _is_letter(c) or c in "'_\u200c\u200d" else " " for c in token)
    return [word for piece in spaced.split() if (word := piece.strip("'_"))]
