"""Pronunciation dictionaries in the notations of CMUdict, Sphinx, Kaldi, HTK and the Montreal aligner."""

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import TypeAlias

from fastadapt.support.arrays import require
from fastadapt.support.errors import InputError, listing, naming, warn
from fastadapt.support.files import PathLike, read_text
from fastadapt.text.lexicon import Lexicon, visible
from fastadapt.text.transcript import without_variant

LexiconLike: TypeAlias = PathLike | Mapping[str, str | Sequence[str]]

_NOT_WORDS = {"<s>", "</s>", "<sil>", "<eps>"}
_COMMENT = re.compile(r"\s(?:#|;;|//)")
_NUMBER = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?")
_MAX_NUMBER_COLUMNS = 4  # The Montreal aligner follows the probability with up to three numbers about silence.
_DIGIT_PHONES = frozenset("23456789")  # SAMPA writes some phones as these digits.
_MIN_PROBABILITY = 1e-6  # Tools round the probability of a rare pronunciation to zero, which would forbid it.


def read_lexicon(path: LexiconLike) -> Lexicon:
    """Read lines of `WORD [probability] PHONE...`, or a mapping. Phones keep their spelling, stress marks included."""
    if isinstance(path, Mapping):
        with naming("the lexicon"):
            return Lexicon.from_entries(_entries_of(path))
    lines = _entry_lines(visible(read_text(path, what="lexicon")))
    columns = _number_columns(lines)
    bare = []

    def usable() -> Iterator[tuple[str, list[str], float]]:
        """One entry at a time, as a large dictionary's would fill a hundred megabytes."""
        for number, line in lines.items():
            word, phones, probability = _entry(number, line.split(), columns)
            if not phones:
                bare.append(word)
            elif word.lower() not in _NOT_WORDS:
                yield word, phones, probability

    entries = usable()
    with naming(path):
        head = list(itertools.islice(entries, 100))
        require(head, "no pronunciations in it; each line needs a word and its phones: CAT K AE T")
        require(
            2 * sum(bool(re.search(r'\w"?[,;|]"?\w', entry[0])) for entry in head) <= len(head),
            "its columns seem to be separated by commas, semicolons or bars; use spaces or tabs",
        )
        lexicon = Lexicon.from_entries(itertools.chain(head, entries))
    if bare:
        warn(f"{path}: skipped words that have no phones: {listing(bare)}")
    return lexicon


def _entries_of(words: Mapping[str, str | Sequence[str]]) -> Iterator[tuple[str, list[str], float]]:
    for word, given in words.items():
        ways = [given] if isinstance(given, str) else given
        is_text = isinstance(ways, list | tuple) and ways and all(isinstance(one, str) for one in (word, *ways))
        require(is_text, f'give each word its phones as "K AE T", or a list of such, not {word!r:.40}: {given!r:.40}')
        require(len(word.split()) == 1, f"{word[:40]!r} is not one word; give each word its own entry")
        require(len(ways) < 3 or any(" " in way for way in ways), f"{word[:40]!r}: join its phones with spaces")
        yield from ((word.strip(), way.split(), 1.0) for way in ways)


def _entry_lines(text: str) -> dict[int, str]:
    """By number, each line that is not a comment, with spaces between its fields."""
    lines = text.split("\n")
    tabbed = 2 * len(re.findall(r"(?m)^\S+\t", text)) > sum(map(bool, lines))
    kept = {}
    for number, line in enumerate(lines, 1):
        fields = _COMMENT.split(line, maxsplit=1)[0].split()
        if tabbed and len(fields) > 2 and fields[0][0].isalnum():
            phrase, tab, _ = line.strip().partition("\t")
            if tab and 1 < (count := len(phrase.split())) < len(fields) and not _NUMBER.fullmatch(fields[1]):
                fields[:count] = ["_".join(fields[:count])]  # Otherwise YORK would be a phone of NEW.
        if fields and fields[0].strip("#;") and not fields[0].startswith((";;", "##", "//")):
            kept[number] = " ".join(fields)
    if doubtful := {number: line.split()[1:] for number, line in kept.items() if line[0] in "#;"}:
        # CMUdict has words such as #HASH-MARK: unlike a comment, they go on in phones.
        phones = {phone for line in kept.values() if line[0] not in "#;" for phone in line.split()[1:]}
        for number, rest in doubtful.items():
            if not (rest and phones.issuperset(rest)):
                del kept[number]
    return kept


def _number_columns(lines: dict[int, str]) -> int:
    """How many columns after the word are numbers on every line. Elsewhere a bare digit can be a phone, as in SAMPA."""
    for column in range(1, _MAX_NUMBER_COLUMNS + 1):
        values = (fields[column] for fields in map(str.split, lines.values()) if len(fields) > column + 1)
        if not all(_NUMBER.fullmatch(value) and (column == 1 or value not in _DIGIT_PHONES) for value in values):
            return column - 1
    return _MAX_NUMBER_COLUMNS


def _entry(number: int, fields: list[str], columns: int) -> tuple[str, list[str], float]:
    """The word, phones and probability on line `number`, in a file with `columns` columns of numbers."""
    word = without_variant(fields[0])
    phones = fields[1:]
    probability = 1.0
    if len(phones) > 1 and phones[0][0] == "[" and phones[0][-1] == "]":
        del phones[0]  # This is HTK's output symbol, not a phone.
    if phones and _NUMBER.fullmatch(phones[0]) and (columns or not phones[0].isdigit() or phones[0] == "1"):
        probability = float(phones[0].replace(",", "."))
        require(0 <= probability <= 1, f"line {number}: the probability {phones[0]} is not from 0 to 1")
        numbers = itertools.takewhile(_NUMBER.fullmatch, phones[1:-1][: _MAX_NUMBER_COLUMNS - 1])
        sure = (count for count, value in enumerate(numbers, 2) if count <= columns or value not in _DIGIT_PHONES)
        del phones[: max(sure, default=1)]
    if phones and phones[0][0] == "/" == phones[-1][-1]:
        raise InputError(f"line {number}: write the phones without slashes, and with spaces between them")
    return word, phones, max(probability, _MIN_PROBABILITY)
