"""Grammars and keyword lists, from files or as the caller wrote them."""

import math
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

from fastadapt.support.arrays import require
from fastadapt.support.errors import naming
from fastadapt.support.files import PathLike, read_text
from fastadapt.text.grammars.fsg import add_fsg
from fastadapt.text.grammars.grammar import Grammar
from fastadapt.text.grammars.jsgf import add_jsgf, add_line, read_declared
from fastadapt.text.grammars.jsgf_syntax import Expansion, Words
from fastadapt.text.grammars.lists import Line, expansion_of, numbered_lines, phrases_of, warn_of_odd_lines
from fastadapt.text.lexicon import Lexicon, word_key
from fastadapt.text.transcript import normalize

Phrases: TypeAlias = PathLike | Sequence[str]

MAX_KEYWORDS = 2_000
MAX_CHARACTERS = 10_000_000
_JSGF = re.compile(r"^[ \t]*(#[ \t]?JSGF\b|grammar[ \t]+\S+[ \t]*;|(public[ \t]*)?<[^\s<>]+>[ \t]*=)", re.I | re.M)
_THRESHOLD = re.compile(r"/\s*([-+.0-9][^/\s]*)\s*/$")
_BARE_THRESHOLD = re.compile(r"/\s*[-+.0-9]*[eE][-+]?[0-9]|(?<!\w)[0-9][.0-9]*[eE][-+][0-9]")


@dataclass(frozen=True)
class Keyword:
    """A phrase as written, its spoken words, and the natural log of its PocketSphinx threshold if it has one."""

    text: str
    words: tuple[str, ...]
    log_threshold: float | None = None


def is_path(source: Phrases) -> bool:
    """Whether it names a file, as a string does unless it is itself a JSGF or FSG grammar."""
    return isinstance(source, os.PathLike) or (
        isinstance(source, str) and not source.lstrip().startswith(("#JSGF", "FSG_BEGIN"))
    )


def source_name(source: Phrases, what: str) -> str:
    return str(source) if is_path(source) else f"the {what}"


def read_grammar(source: Phrases, lexicon: Lexicon | None = None) -> Grammar:
    """JSGF, an FSG or a phrase on each line, told apart by their content."""
    name = source_name(source, "grammar")
    text = _text(source, "grammar")
    grammar = Grammar(lexicon)
    if _JSGF.search(text) and not re.search(r"^[ \t]*FSG_BEGIN", text, re.M):
        add_jsgf(grammar, text, name, Path(name).parent if is_path(source) else Path())
        return grammar
    with naming(name):
        lines = numbered_lines(text)
        if lines[0][1].startswith("FSG_BEGIN"):
            add_fsg(grammar, [(number, " ".join(line.split())) for number, line in lines])
        else:
            _add_list(grammar, lines)
            warn_of_odd_lines(lines, name)
    return grammar


def _add_list(grammar: Grammar, lines: Sequence[Line]) -> None:
    distinct: dict[object, tuple[str, Expansion]] = {}
    for number, line in lines:
        with naming(f"line {number}"):
            require(
                not (_THRESHOLD.search(line) or _BARE_THRESHOLD.search(line)),
                "this has a keyword's threshold; give the list as --keywords",
            )
            expansion = expansion_of(line)
            _require_words(line, grammar.spoken(phrases_of(expansion, 1)[0]))
        key = tuple(grammar.spoken(expansion.text)) if isinstance(expansion, Words) else line.casefold()
        distinct.setdefault(key, (" ".join(line.split()), expansion))
    for line, expansion in distinct.values():
        add_line(grammar, line, expansion, -math.log(len(distinct)))


def read_keywords(source: Phrases, lexicon: Lexicon | None = None) -> list[Keyword]:
    """A phrase on each line, with or without a threshold such as /1e-40/ after it. The first of its repeats counts."""
    text = _text(source, "keyword list")
    name = source_name(source, "keyword list")
    keywords: dict[tuple[bytes, ...], Keyword] = {}
    with naming(name):
        require(not (_JSGF.search(text) or "FSG_BEGIN" in text), "this is a grammar; give it as --grammar")
        lines = []
        for number, line in numbered_lines(text):
            with naming(f"line {number}"):
                line, threshold = _without_threshold(line)
                phrases = phrases_of(expansion_of(line), MAX_KEYWORDS + 1)
                _require_words(line, normalize(phrases[0], lexicon))
            for phrase in phrases:
                if words := tuple(normalize(phrase, lexicon)):
                    keywords.setdefault(tuple(map(word_key, words)), Keyword(phrase, words, threshold))
            require(
                max(len(keywords), len(phrases)) <= MAX_KEYWORDS, f"the keywords exceed the limit of {MAX_KEYWORDS:,}"
            )
            lines.append((number, line))
    warn_of_odd_lines(lines, name)
    return list(keywords.values())


def _without_threshold(line: str) -> tuple[str, float | None]:
    """The phrase, and the natural log of its threshold."""
    threshold = None
    if found := _THRESHOLD.search(line):
        number = re.fullmatch(r"\+?([0-9]{1,99}\.?[0-9]{0,99}|\.[0-9]{1,99})(?:[eE]([-+]?[0-9]{1,4}))?", found[1])
        require(number and float(number[1]), f"a threshold must be a number above 0, such as /1e-20/, not {found[0]}")
        assert number
        threshold = math.log(float(number[1])) + math.log(10) * int(number[2] or 0)  # 1e-400 is no float
        line = line[: found.start()].strip()
    require(not _BARE_THRESHOLD.search(line), "a threshold stands between two slashes: /1e-20/")
    return line, threshold


def _require_words(line: str, words: Sequence[object]) -> None:
    require(words, f"{line[:40]!r} has no words; write a phrase on each line")


def _text(source: Phrases, what: str) -> str:
    if isinstance(source, str | os.PathLike):
        read = read_declared if what == "grammar" else lambda path: read_text(path, what=what)
        text = read(source) if is_path(source) else str(source)
    else:
        is_list = isinstance(source, list | tuple) and all(isinstance(phrase, str) for phrase in source)
        require(is_list, f"a {what} must be a path or a list of phrases, not {source!r:.60}")
        text = "\n".join(source)
    require(len(text) <= MAX_CHARACTERS, f"{source_name(source, what)}: it exceeds {MAX_CHARACTERS:,} characters")
    return text
