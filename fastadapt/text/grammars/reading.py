"""Grammars and keyword lists, from files or as the caller wrote them: lists of phrases, Sphinx's FSGs, or JSGF."""

import itertools
import json
import math
import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

from fastadapt.support.arrays import require
from fastadapt.support.errors import InputError, listing, naming, warn
from fastadapt.support.files import PathLike, float_or_nan, json_or_none, read_text
from fastadapt.text.grammars.grammar import END, GARBAGE, MAX_ARCS, RANGE, START, TOO_LARGE, Grammar
from fastadapt.text.grammars.jsgf import (
    LEFT_OUT,
    OTHER_NOTATION,
    Alternatives,
    Document,
    Expansion,
    Series,
    Words,
    add_jsgf,
    add_line,
    read_grammar_text,
)
from fastadapt.text.lexicon import Lexicon, word_key
from fastadapt.text.transcript import without_variant

Phrases: TypeAlias = PathLike | Sequence[str]
_Line = tuple[int, str]  # A line has its number from 1, and its text.

_MAX_KEYWORDS = 2_000
_MAX_CHARACTERS = 10_000_000
_JSGF_LINE = re.compile(r"^[ \t]*(#[ \t]?JSGF\b|grammar[ \t]+\S+[ \t]*;|(public[ \t]*)?<[^\s<>]+>[ \t]*=)", re.I | re.M)
_THRESHOLD = re.compile(r"/\s*([-+.0-9][^/\s]*)\s*/$")
_BARE_THRESHOLD = re.compile(r"/\s*[-+.0-9]*[eE][-+]?[0-9]|(?<!\w)[0-9][.0-9]*[eE][-+][0-9]")

_NO_WORDS = "has no words; write a phrase on each line"
_VOSK_OTHER = "[unk]"  # Vosk lists this for any other speech, which we reject without being asked.
_CHOICE_MARKS = re.compile(r"([()\[\]|])")
_LONE_STAR = re.compile(r"(?<=[\s(\[|])\*(?=[\s)\]|]|$)")
_UNREAD = rf"{OTHER_NOTATION}|^\W*\w.*(\*|[)\]]\+)"  # Lists have no repetition, but a star may be a bullet.
_STRAY_NUMBER = re.compile(r"^[0-9]+[.)] |(?:[\t:=,;]|  )\s*[0-9.]+$| 0?\.[0-9]+$")

# An FSG may shorten its keywords to one letter.
_FSG_KEYWORDS = {"N": "NUM_STATES", "S": "START_STATE", "F": "FINAL_STATE", "T": "TRANSITION"}


@dataclass(frozen=True)
class Keyword:
    """A phrase as written, its spoken words, and the natural log of its PocketSphinx threshold if it has one."""

    text: str
    words: tuple[str, ...]
    log_threshold: float | None = None


def read_grammar(source: Phrases, lexicon: Lexicon | None = None, labels: Sequence[str] = ()) -> Grammar:
    """Read JSGF, an FSG or a phrase on each line, told apart by their content."""
    name = source_name(source, "grammar")
    text = _source_text(source, "grammar")
    grammar = Grammar(lexicon, labels)
    if _JSGF_LINE.search(text) and not re.search(r"^[ \t]*FSG_BEGIN", text, re.M):
        add_jsgf(grammar, text, name, Path(name).parent if is_path(source) else Path())
        return grammar
    with naming(name):
        lines = _numbered_lines(text)
        if lines[0][1].startswith("FSG_BEGIN"):
            _add_fsg(grammar, lines)
        else:
            _add_list(grammar, lines)
            _warn_of_odd_lines(lines, name, has_slots=True)
    return grammar


def read_keywords(source: Phrases, lexicon: Lexicon | None = None, labels: Sequence[str] = ()) -> list[Keyword]:
    """Read a phrase on each line, with or without a threshold such as /1e-40/. Of repeats, the first counts."""
    text = _source_text(source, "keyword list")
    name = source_name(source, "keyword list")
    reader = Grammar(lexicon, labels)
    keywords: dict[tuple[bytes, ...], Keyword] = {}
    with naming(name):
        require(not (_JSGF_LINE.search(text) or "FSG_BEGIN" in text), "this is a grammar; give it as --grammar")
        lines = []
        for number, line in _numbered_lines(text):
            with naming(f"line {number}"):
                line, threshold = _without_threshold(line)
                require(not re.search(rf"\({RANGE}\)", line), f"{line[:40]!r} has a range; give the list as --grammar")
                phrases = _phrases_of(_expansion_of(line), _MAX_KEYWORDS + 1)
                require(reader.spoken(phrases[0]), f"{line[:40]!r} {_NO_WORDS}")
            for phrase in phrases:
                if words := tuple(reader.spellings[key] for key in reader.spoken(phrase)):
                    keywords.setdefault(tuple(map(word_key, words)), Keyword(phrase, words, threshold))
            count = max(len(keywords), len(phrases))
            require(count <= _MAX_KEYWORDS, f"the keywords exceed the limit of {_MAX_KEYWORDS:,}")
            lines.append((number, line))
    _warn_of_odd_lines(lines, name, has_slots=False)
    return list(keywords.values())


def is_path(source: Phrases) -> bool:
    """Whether it names a file, as a string does unless it is itself a JSGF or FSG grammar."""
    return isinstance(source, os.PathLike) or (
        isinstance(source, str) and not source.lstrip().startswith(("#JSGF", "FSG_BEGIN"))
    )


def source_name(source: Phrases, what: str) -> str:
    """What messages call a grammar or a keyword list."""
    return str(source) if is_path(source) else f"the {what}"


def _source_text(source: Phrases, what: str) -> str:
    if isinstance(source, str | os.PathLike):
        read = read_grammar_text if what == "grammar" else lambda path: read_text(path, what=what)
        text = read(source) if is_path(source) else str(source)
    else:
        require(_is_list(source), f"a {what} must be a path or a list of phrases, not {source!r:.60}")
        text = "\n".join(source)
    require(len(text) <= _MAX_CHARACTERS, f"{source_name(source, what)}: it exceeds {_MAX_CHARACTERS:,} characters")
    return text


def _is_list(phrases: object) -> bool:
    return isinstance(phrases, list | tuple) and all(isinstance(phrase, str) for phrase in phrases)


def _numbered_lines(text: str) -> list[_Line]:
    """The lines, or the items of a JSON array, without comments and blank ones."""
    require(not re.match(r"\s*(<\?xml|<grammar|#ABNF)", text), "SRGS grammars are not supported; write it in JSGF")
    require(not re.search(r"^\\data\\", text, re.M), "this is a language model; give it as --lm")
    rows = json_or_none(text) if re.search(r'(?m)^\s*[\[{]\s*["{]', text) else text.split("\n")
    require(_is_list(rows), 'this is not a JSON array of phrases, such as ["lights on", "lights off"]')
    bare = (re.sub(r"(?s)(?:^|\s)#.*", "", row).strip() for row in rows)
    lines = [(number, line) for number, line in enumerate(bare, 1) if line and line != _VOSK_OTHER]
    require(lines, "there are no phrases in it; write one on each line")
    require(len(lines) <= MAX_ARCS, TOO_LARGE)
    return lines


def _add_list(grammar: Grammar, lines: Sequence[_Line]) -> None:
    """Add each distinct line as an equally likely sentence."""
    distinct: dict[object, tuple[int, str, Expansion]] = {}
    for number, line in lines:
        with naming(f"line {number}"):
            require(
                not (_THRESHOLD.search(line) or _BARE_THRESHOLD.search(line)),
                "this has a keyword's threshold; give the list as --keywords",
            )
            expansion = _expansion_of(_with_slots(line, GARBAGE))
            require(grammar.spoken(re.sub(RANGE, r"\1", _phrases_of(expansion, 1)[0])), f"{line[:40]!r} {_NO_WORDS}")
        is_plain = isinstance(expansion, Words) and not re.search(f"{GARBAGE}|{RANGE}", expansion.text)
        key = tuple(grammar.spoken(line)) if is_plain else line.casefold()
        distinct.setdefault(key, (number, " ".join(line.split()), expansion))
    for number, line, expansion in distinct.values():
        with naming(f"line {number}"):
            add_line(grammar, line, expansion, -math.log(len(distinct)))


def _with_slots(line: str, slot: str) -> str:
    """A line with `slot` for each star that stands alone after its first word."""
    first = re.search(r"[^\W\d_]|[0-9](?![0-9]*[.)] )", line)
    return line[: first.start()] + _LONE_STAR.sub(slot, line[first.start() :]) if first else line


def _expansion_of(line: str) -> Expansion:
    """A line as a tree of words and choices."""
    require(not line.startswith(("TRANSITION ", "NUM_STATES ")), "an FSG must begin with FSG_BEGIN")
    require(
        not re.fullmatch(r"\[[^][|]*]", line),
        f"{line[:40]!r} is all optional, or a section of Rhasspy's sentences.ini, which is not read; write it in JSGF",
    )
    line = " ".join(map(without_variant, line.split()))
    if not _CHOICE_MARKS.search(line):
        return Words(line)
    pieces = (piece for piece in _CHOICE_MARKS.split(line) if piece.strip())
    rule = " ".join(piece if _CHOICE_MARKS.match(piece) else json.dumps(piece, ensure_ascii=False) for piece in pieces)
    try:
        return Document(f"#JSGF V1.0; grammar list; public <line> = {rule};", "").rules["line"].expansion
    except InputError:
        raise InputError(f"{line[:40]!r} has an unpaired bracket or an empty choice; write (a | b), or [a]") from None


def _phrases_of(expansion: Expansion, most: int) -> list[str]:
    """What a line's tree allows, up to `most` phrases."""
    found: Iterator[str]
    match expansion:
        case Series(parts):
            found = map(" ".join, itertools.product(*(_phrases_of(part, most) for part in parts)))
        case Alternatives(options):
            found = (phrase for option, _ in options for phrase in _phrases_of(option, most))
        case Words(text):
            found = iter([text])
    return [" ".join(phrase.split()) for phrase in itertools.islice(found, most)]


def _without_threshold(line: str) -> tuple[str, float | None]:
    """The phrase, and the natural log of its threshold."""
    threshold = None
    if found := _THRESHOLD.search(line):
        number = re.fullmatch(r"\+?([0-9]{1,99}\.?[0-9]{0,99}|\.[0-9]{1,99})(?:[eE]([-+]?[0-9]{1,4}))?", found[1])
        if not (number and float(number[1])):
            raise InputError(f"a threshold must be a number above 0, such as /1e-20/, not {found[0]}")
        threshold = math.log(float(number[1])) + math.log(10) * int(number[2] or 0)  # 1e-400 would underflow a float.
        line = line[: found.start()].strip()
    require(not _BARE_THRESHOLD.search(line), "a threshold stands between two slashes: /1e-20/")
    return line, threshold


def _warn_of_odd_lines(lines: Sequence[_Line], name: str, *, has_slots: bool) -> None:
    """Name the lines that are hardly one phrase, and those with notation that is not read."""
    numbers = [line for line in lines if re.fullmatch(r"[-+]?[0-9.]+", line[1])]
    stray = [line for line in lines if _STRAY_NUMBER.search(line[1])]
    if len(numbers) == 1 < len(lines):  # Several such lines are a list of numbers, and not stray.
        stray += numbers
    several = [line for line in lines if line not in stray and _is_several(line[1], alone=len(lines) == 1)]
    tagged = [line for line in lines if re.search(r"\{.*}|<(?!/?s>)[^\s<>]+>", line[1])]
    notation = [line for line in lines if re.search(_UNREAD, _with_slots(line[1], "") if has_slots else line[1])]
    for odd, problem in (
        ([line for line in notation if line not in tagged], LEFT_OUT),
        (stray, "a number is taken as words to be said; remove it if it is none"),
        (tagged, "tags and rules are left out of a list; to use them, write the grammar in JSGF"),
        (several, "this is taken as one phrase; if it is several, put each on a line of its own"),
    ):
        if odd:
            warn(f"{name}: {listing(f'line {number}: {line[:60]!r}' for number, line in odd)}: {problem}")


def _is_several(line: str, alone: bool) -> bool:
    """Whether a line looks like several phrases.

    One comma beside a single word, as in "lights on, please", is usual in one phrase.
    """
    parts = [part.split() for part in re.split(r"[;\t，、]|,(?![0-9])", line) if part.strip()]
    return len(parts) > 2 or (len(parts) == 2 and (alone or "\t" in line or min(map(len, parts)) > 1))


def _add_fsg(grammar: Grammar, lines: list[_Line]) -> None:
    """Add the numbered lines from FSG_BEGIN on. The FSG's name is the rule."""
    name = " ".join(lines[0][1].removeprefix("FSG_BEGIN").split()) or None
    states: dict[int, int] = defaultdict(grammar.state)
    given: dict[str, int] = {}

    def state(text: str) -> int:
        require("NUM_STATES" in given, "NUM_STATES must come first")
        count = given["NUM_STATES"]
        require(_whole_number(text) < count, f"there is no state {text}: NUM_STATES is {count}")
        return states[int(text)]

    for number, line in lines[1:]:
        keyword, *fields = line.split()
        keyword = _FSG_KEYWORDS.get(keyword, keyword)
        with naming(f"line {number}"):
            if keyword == "FSG_END":
                for needed in ("START_STATE", "FINAL_STATE"):
                    require(needed in given, f"{needed} is missing")
                grammar.skip(START, given["START_STATE"], rule=name)
                grammar.skip(given["FINAL_STATE"], END)
                return
            if keyword == "TRANSITION":
                require(len(fields) in (3, 4), "a transition needs two states, a probability and at most one word")
                source, target = map(state, fields[:2])
                chance = float_or_nan(fields[2])
                require(0 < chance <= 1, f"a probability must be above 0 and at most 1, not {fields[2][:40]!r}")
                grammar.say(source, target, "".join(fields[3:]), math.log(chance))
                continue
            require(
                keyword in _FSG_KEYWORDS.values(),
                f"expected {', '.join(_FSG_KEYWORDS.values())} or FSG_END, not {keyword[:40]!r}",
            )
            require(len(fields) == 1 and keyword not in given, f"{keyword} must stand once, with one number")
            given[keyword] = _whole_number(fields[0]) if keyword == "NUM_STATES" else state(fields[0])
    raise InputError(f"line {lines[-1][0]}: FSG_END is missing; the file may be cut short")


def _whole_number(text: str) -> int:
    require(text.isdecimal() and len(text) < 10, f"expected a whole number, not {text[:40]!r}")
    return int(text)
