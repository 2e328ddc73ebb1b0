"""From text as people write it to the words that were spoken."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from fastadapt.support.errors import InputError, warn
from fastadapt.support.messages import counted, listing
from fastadapt.text.guessing import guessed_phones, unaccented
from fastadapt.text.lexicon import Lexicon, plain, word_key
from fastadapt.text.markup import require_string, running_text
from fastadapt.text.numerals import number_readings

# Sentence marks (with the id that Sphinx puts after them), noise tags and colour codes. Round brackets hold speech.
_TAG = re.compile(
    r"</[sS]>\s*\([^()]*\)\s*\Z|<[^<>\s][^<>\n]{0,60}>|\[[^][\n]{0,60}]|\{[^{}\n]{0,60}}"
    r"|\+\+[^+\s]{1,60}\+\+|(?<!\S)!(?i:sil)\b|\x1b\[[0-9;]*m"
)
_PUNCTUATION = ".,;:!?\"'()“”«»"
_OPENING = "([«“‘¿¡"


@dataclass(frozen=True)
class Token:
    """A word as the user wrote it.

    Attributes:
        readings: the ways to say it, the most usual first. Each is words in the lexicon's spelling if it has them.
        caption: `text` with any punctuation that stands apart beside it.
        aside: 0 for a word that should be said. Text that may be a label or a remark is optional: its tokens are
            neighbours that share a number above 0, and the audio decides whether all of them were said, or none.
        note: it names a sound, such as [laughter], which the filler model stands for. It has no pronunciation.
        cuts: in a script without spaces, the pieces of `text` that the words of each reading are.
        joined: no space parts it from the token before.
    """

    text: str
    readings: tuple[tuple[str, ...], ...]
    caption: str
    aside: int = 0
    note: bool = False
    cuts: tuple[tuple[str, ...], ...] = ()
    joined: bool = False


def without_variant(word: str) -> str:
    """WORD for Sphinx's WORD(2)."""
    return re.sub(r"(?<=.)\([0-9]+\)$", "", word) if word.endswith(")") else word


def tokenize(text: str, lexicon: Lexicon | None = None) -> list[Token]:
    """What stands between the spaces of a transcript, if it can be said."""
    require_string(text)
    written = _TAG.sub(" ", text).split()
    forms = ["", *(without_variant(plain(word)) for word in written), ""]
    tokens: list[Token] = []
    waiting = ""
    for word, before, form, after in zip(written, forms, forms[1:], forms[2:], strict=False):
        if readings := _readings(form, before, after, lexicon):
            tokens.append(Token(word, readings, waiting + word))
            waiting = ""
        elif tokens and not waiting and word[0] not in _OPENING:
            tokens[-1] = replace(tokens[-1], caption=f"{tokens[-1].caption} {word}")
        else:
            waiting += f"{word} "
    return tokens


def normalize(text: str, lexicon: Lexicon | None = None) -> list[str]:
    """The spoken words of a transcript: in the lexicon's spelling if it has them, else as written."""
    return [word for token in tokenize(text, lexicon) for word in token.readings[0]]


def _readings(token: str, before: str, after: str, lexicon: Lexicon | None) -> tuple[tuple[str, ...], ...]:
    numbers = number_readings(token, before, after, lexicon)
    if not numbers:
        readings = [_spoken(token, lexicon)]
        letters = token.strip(_PUNCTUATION)
        if lexicon is not None and letters.isupper() and 1 < len(letters) <= 5 and letters not in lexicon:
            readings.append(_lookup(list(letters), lexicon))  # an abbreviation
    elif lexicon is None:
        named = re.match(r"\W*[^\W\d_].*[0-9]", token)  # B12 may be a word of some lexicon
        readings = [_spoken(token, None) if named else _pieces(numbers[0])]
    else:
        listed = _lookup([token], lexicon) or _lookup([token.strip(_PUNCTUATION)], lexicon)
        said = [_lookup(_pieces(reading), lexicon) or _compounds(reading, lexicon) for reading in numbers]
        is_unit = not re.search(r"[0-9&]", token)
        readings = [*said, listed] if is_unit else [listed, *said]
        if not any(readings):
            readings = [_partly_known(token, numbers[0], lexicon)]
    return tuple(dict.fromkeys(tuple(reading) for reading in readings if reading))


def _compounds(reading: str, lexicon: Lexicon) -> list[str]:
    """For a lexicon that lists quatre-vingts whole."""
    return _lookup([word for piece in reading.split() if (word := piece.strip(_PUNCTUATION))], lexicon)


def _partly_known(token: str, reading: str, lexicon: Lexicon) -> list[str]:
    """A name with a number in it is said in parts. A number that the lexicon cannot say is reported whole."""
    words = [word for piece in _pieces(reading) for word in _spoken(piece, lexicon)]
    return words if all(word in lexicon or word in token for word in words) else _spoken(token, lexicon)


def _spoken(token: str, lexicon: Lexicon | None) -> list[str]:
    if known := _lookup([token], lexicon):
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
        if known := _lookup([form], lexicon):
            return known
    pieces = _pieces(core)
    if len(pieces) == 1:
        head, apostrophe, rest = core.partition("'")
        if len(rest) > 1 and len(core) < 100 and (elided := _lookup([head + apostrophe], lexicon)):  # d'un
            return elided + _spoken(rest, lexicon)
        return _lookup([unaccented(core)], lexicon) or pieces
    if not any(map(str.isalpha, pieces)) and re.search("[0-9]", core):
        return [core]
    return (
        _lookup(pieces, lexicon)
        or _lookup(["".join(pieces)], lexicon)  # e-mail
        or [word for piece in pieces for word in _spoken(piece, lexicon)]
    )


def _lookup(words: list[str], lexicon: Lexicon | None) -> list[str]:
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


def unknown_words(words: Iterable[str], lexicon: Lexicon) -> list[str]:
    """The words that the lexicon lacks, once each, in order of appearance."""
    unknown: dict[bytes, str] = {}
    for word in dict.fromkeys(words):
        if word not in lexicon:
            unknown.setdefault(word_key(word), word)
    return list(unknown.values())


def unknown_message(unknown: Sequence[str], name: str) -> str:
    """List the unknown words of the transcript or corpus `name`, and say how to add them."""
    count = "1 word is" if len(unknown) == 1 else f"{len(unknown)} words are"
    digits = any(character.isdigit() for word in unknown for character in word)
    return (
        f"{name}: {count} not in the lexicon: {listing(unknown, len(unknown))}. "
        + "Write digits out as words. " * digits
        + 'To add words, put a line "WORD PHONE PHONE ..." for each in a file, '
        "and give it as --lexicon (lexicon= in Python)"
    )


def spoken_words(text: str, lexicon: Lexicon, name: str) -> tuple[str, ...]:
    """The words of the transcript of the recording `name`, which must have some."""
    if not (words := tuple(normalize(running_text(text), lexicon))):
        raise InputError(f"{name}: its transcript has no words; give what was said")
    return words


def guesses_message(guessed: Mapping[str, str], name: str) -> str:
    """List the guessed pronunciations in the transcript or corpus `name`, and say how to correct them."""
    lines = listing((f"{word} {phones}" for word, phones in guessed.items()), 40)
    return (
        f"{name}: guessed how to say {counted(len(guessed), 'word')} that the lexicon lacks: {lines}. "
        "To correct one, put its line in a file, and give that as --lexicon (lexicon= in Python)"
    )


def check_words(transcripts: Sequence[tuple[str, Sequence[str]]], lexicon: Lexicon) -> None:
    """Warn of all the guessed and unknown words of some named transcripts at once. No usable word is an error."""
    words = [word for _, said in transcripts for word in said]
    if not (lacking := unknown_words(words, lexicon)):
        return
    names = listing({name: 0 for name, said in transcripts if unknown_words(said, lexicon)})
    if guessed := guessed_phones(lexicon, lacking):
        warn(guesses_message(guessed, names))
    if unknown := [word for word in lacking if word not in guessed]:
        if not guessed and not any(word in lexicon for word in words):
            raise InputError(unknown_message(unknown, names))
        warn(f"{unknown_message(unknown, names)}. The speech around them is still used")
