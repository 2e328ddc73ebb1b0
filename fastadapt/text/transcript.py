"""From text as people write it to the words that were spoken."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence

from fastadapt.support.errors import InputError, warn
from fastadapt.support.messages import counted, listing
from fastadapt.text.guessing import guessed_phones
from fastadapt.text.lexicon import Lexicon, plain, word_key
from fastadapt.text.numerals import spelled_out

# Sentence marks (with the id that Sphinx puts after them), noise tags and colour codes. Round brackets hold speech.
_TAG = re.compile(
    r"</[sS]>\s*\([^()]*\)\s*\Z|<[^<>\s][^<>\n]{0,60}>|\[[^][\n]{0,60}]|\{[^{}\n]{0,60}}"
    r"|\+\+[^+\s]{1,60}\+\+|(?<!\S)!(?i:sil)\b|\x1b\[[0-9;]*m"
)
_SIGNS = {"&": " and ", "%": " percent ", "+": " plus ", "=": " equals ", "@": " at "}


def without_variant(word: str) -> str:
    """WORD for Sphinx's WORD(2)."""
    return re.sub(r"(?<=.)\([0-9]+\)$", "", word) if word.endswith(")") else word


def normalize(text: str, lexicon: Lexicon | None = None) -> list[str]:
    """The spoken words of a transcript: in the lexicon's spelling if it has them, else as written."""
    if not isinstance(text, str):
        raise InputError(f"a transcript must be a string of words, not {type(text).__name__}")
    tokens = _TAG.sub(" ", plain(text)).split()
    return [word for token in tokens for word in _spoken(without_variant(token), lexicon)]


def _spoken(token: str, lexicon: Lexicon | None) -> list[str]:
    if known := _lookup([token], lexicon):
        return known
    if token.isalpha():
        return [token]
    inside = [at for at, letter in enumerate(token) if _is_letter(letter)]
    if not inside:
        signs = _SIGNS.get(token, "").split()
        return signs if lexicon is None else _lookup(signs, lexicon)
    low = inside[0]
    high = inside[-1] + 1
    core = token[low:high]
    has_digits = bool(re.search("[0-9]", core))
    if not has_digits:
        # An apostrophe or a full stop at the edge may belong to the word: 'em, dogs', a.m.
        before = "'" if token[:low].endswith("'") else ""
        after = token[high : high + 1] if token[high : high + 1] in ("'", ".") else ""
        quoted = before and "'" in token[high:]
        for form in (core, before + core) if quoted else (before + core + after, before + core, core):
            if known := _lookup([form], lexicon):
                return known
    if has_digits or "&" in core:
        signed = re.sub("[&%+=@]", lambda sign: _SIGNS[sign[0]], token)
        spelled = _pieces(spelled_out(signed))
        if lexicon is None and not (has_digits and core[0].isalpha()):  # B12 may be a word of some lexicon
            return spelled
        bare = token.strip(".,;:!?\"'()“”")  # but with its sign, as in $5 or 5%
        if known := _lookup([bare], lexicon) or _lookup(spelled, lexicon):
            return known
    pieces = _pieces(core)
    if len(pieces) == 1:
        return pieces
    if has_digits and not any(map(str.isalpha, pieces)):
        return [core]  # a number that this lexicon cannot say is reported whole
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
    if not (words := tuple(normalize(text, lexicon))):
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
