"""Lists of commands or keywords: a phrase on each line or in a JSON array, with JSGF's ( | ) and [ ]."""

import itertools
import json
import re
from collections.abc import Iterator, Sequence

from fastadapt.support.arrays import require
from fastadapt.support.errors import InputError, warn
from fastadapt.support.messages import listing
from fastadapt.text.grammars.grammar import MAX_ARCS, TOO_LARGE
from fastadapt.text.grammars.jsgf_syntax import Choice, Expansion, Series, Words, parse
from fastadapt.text.transcript import without_variant

Line = tuple[int, str]  # its number from 1, and its text

_VOSK_OTHER = "[unk]"  # Vosk's entry for any other speech, which we reject without being asked
_MARKS = re.compile(r"([()\[\]|])")
_STRAY_NUMBER = re.compile(r"^[0-9]+[.)] |(?:[\t:=,;]|  )\s*[0-9.]+$| 0?\.[0-9]+$")


def numbered_lines(text: str) -> list[Line]:
    """The lines, or the items of a JSON array, without comments and blank ones."""
    require(not re.match(r"\s*(<\?xml|<grammar|#ABNF)", text), "SRGS grammars are not supported; write it in JSGF")
    require(not re.search(r"^\\data\\", text, re.M), "this is a language model; give it as --lm")
    rows = _json_items(text) if re.search(r'(?m)^\s*[\[{]\s*["{]', text) else text.split("\n")
    bare = (re.sub(r"(?s)(?:^|\s)#.*", "", row).strip() for row in rows)
    lines = [(number, line) for number, line in enumerate(bare, 1) if line and line != _VOSK_OTHER]
    require(lines, "there are no phrases in it; write one on each line")
    require(len(lines) <= MAX_ARCS, TOO_LARGE)
    return lines


def _json_items(text: str) -> list[str]:
    try:
        items = json.loads(text)
    except (ValueError, RecursionError):
        items = None
    is_list = isinstance(items, list) and all(isinstance(item, str) for item in items)
    require(is_list, 'this is not a JSON array of phrases, such as ["lights on", "lights off"]')
    return items


def expansion_of(line: str) -> Expansion:
    """A line as a tree of words and choices."""
    require(not line.startswith(("TRANSITION ", "NUM_STATES ")), "an FSG must begin with FSG_BEGIN")
    require(
        not re.fullmatch(r"\[[^][|]*]", line),
        f"{line[:40]!r} is all optional, or a section of Rhasspy's sentences.ini, which is not read; write it in JSGF",
    )
    require(not re.search(r"\([0-9]+\.\.[0-9]+\)", line), f"{line[:40]!r} has a range; list its numbers, as (1 | 2)")
    line = " ".join(map(without_variant, line.split()))
    if not _MARKS.search(line):
        return Words(line)
    pieces = (piece for piece in _MARKS.split(line) if piece.strip())
    rule = " ".join(piece if _MARKS.match(piece) else json.dumps(piece, ensure_ascii=False) for piece in pieces)
    try:
        return parse(f"#JSGF V1.0; grammar list; public <line> = {rule};", "").rules["line"].expansion
    except InputError:
        raise InputError(f"{line[:40]!r} has an unpaired bracket or an empty choice; write (a | b), or [a]") from None


def phrases_of(expansion: Expansion, most: int) -> list[str]:
    """What a line's tree allows, up to `most` phrases."""
    found: Iterator[str]
    if isinstance(expansion, Series):
        found = map(" ".join, itertools.product(*(phrases_of(part, most) for part in expansion.parts)))
    elif isinstance(expansion, Choice):
        found = (phrase for option, _ in expansion.options for phrase in phrases_of(option, most))
    else:
        assert isinstance(expansion, Words)
        found = iter([expansion.text])
    return [" ".join(phrase.split()) for phrase in itertools.islice(found, most)]


def warn_of_odd_lines(lines: Sequence[Line], name: str) -> None:
    """Name the lines that are taken as one phrase, though they hardly are one."""
    numbers = [line for line in lines if re.fullmatch(r"[-+]?[0-9.]+", line[1])]
    stray = [line for line in lines if _STRAY_NUMBER.search(line[1])]
    if len(numbers) == 1 < len(lines):  # several are a list of numbers
        stray += numbers
    several = [line for line in lines if line not in stray and _is_several(line[1], alone=len(lines) == 1)]
    tagged = [line for line in lines if re.search(r"\{.*}|<(?!/?s>)[^\s<>]+>", line[1])]
    for odd, problem in (
        (stray, "a number is taken as words to be said; remove it if it is none"),
        (tagged, "tags and rules are left out of a list; to use them, write the grammar in JSGF"),
        (several, "this is taken as one phrase; if it is several, put each on a line of its own"),
    ):
        if odd:
            warn(f"{name}: {listing(f'line {number}: {line[:60]!r}' for number, line in odd)}: {problem}")


def _is_several(line: str, alone: bool) -> bool:
    """One comma beside a single word, as in "lights on, please", is usual in a phrase."""
    parts = [part.split() for part in re.split(r"[;\t，、]|,(?![0-9])", line) if part.strip()]
    return len(parts) > 2 or (len(parts) == 2 and (alone or "\t" in line or min(map(len, parts)) > 1))
