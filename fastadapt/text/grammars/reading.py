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
from fastadapt.text.grammars.grammar import END, MAX_ARCS, START, TOO_LARGE, Grammar
from fastadapt.text.grammars.jsgf import add_jsgf, read_declared
from fastadapt.text.lexicon import Lexicon
from fastadapt.text.transcript import normalize

Phrases: TypeAlias = PathLike | Sequence[str]

MAX_KEYWORDS = 2_000
MAX_CHARACTERS = 10_000_000
_JSGF = re.compile(r"^[ \t]*(#[ \t]?JSGF\b|grammar[ \t]+\S+[ \t]*;|(public[ \t]*)?<[^\s<>]+>[ \t]*=)", re.I | re.M)
_THRESHOLD = re.compile(r"/\s*([-+.0-9][^/\s]*)\s*/$")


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
        lines = _lines(text)
        if lines[0][1].startswith("FSG_BEGIN"):
            add_fsg(grammar, lines)
            return grammar
        for number, line in lines:
            with naming(f"line {number}"):
                require(not _THRESHOLD.search(line), "this has a keyword's threshold; give the list as --keywords")
                _check_phrase(line, grammar.spoken(line))
            grammar.say(START, said := grammar.state(), line, -math.log(len(lines)))
            grammar.skip(said, END, rule=line)
    return grammar


def read_keywords(source: Phrases, lexicon: Lexicon | None = None) -> list[Keyword]:
    """A phrase on each line, with or without a threshold such as /1e-40/ after it."""
    text = _text(source, "keyword list")
    keywords = []
    with naming(source_name(source, "keyword list")):
        require(not (_JSGF.search(text) or "FSG_BEGIN" in text), "this is a grammar; give it as --grammar")
        lines = _lines(text)
        require(len(lines) <= MAX_KEYWORDS, f"{len(lines):,} keywords exceed the limit of {MAX_KEYWORDS:,}")
        for number, line in lines:
            with naming(f"line {number}"):
                keywords.append(_keyword(line, lexicon))
    return keywords


def _keyword(line: str, lexicon: Lexicon | None) -> Keyword:
    threshold = None
    if found := _THRESHOLD.search(line):
        number = re.fullmatch(r"\+?([0-9]{1,99}\.?[0-9]{0,99}|\.[0-9]{1,99})(?:[eE]([-+]?[0-9]{1,4}))?", found[1])
        require(number and float(number[1]), f"a threshold must be a number above 0, such as /1e-20/, not {found[0]}")
        assert number
        threshold = math.log(float(number[1])) + math.log(10) * int(number[2] or 0)  # 1e-400 is no float
        line = line[: found.start()].strip()
    require(not re.search(r"/\s*[-+.0-9]*[eE][-+]?[0-9]", line), "a threshold stands between two slashes: /1e-20/")
    words = normalize(line, lexicon)
    _check_phrase(line, words)
    return Keyword(line, tuple(words), threshold)


def _check_phrase(line: str, words: Sequence[object]) -> None:
    require(words, f"{line[:40]!r} has no words; write a phrase on each line")
    require(not line.startswith(("TRANSITION ", "NUM_STATES ")), "an FSG must begin with FSG_BEGIN")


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


def _lines(text: str) -> list[tuple[int, str]]:
    """The numbered lines that are neither blank nor comments."""
    require(not re.match(r"\s*(<\?xml|<grammar|#ABNF)", text), "SRGS grammars are not supported; write it in JSGF")
    require(not re.search(r"^\\data\\", text, re.M), "this is a language model; give it as --lm")
    numbered = ((number, " ".join(line.split())) for number, line in enumerate(text.split("\n"), 1))
    lines = [(number, line) for number, line in numbered if line and not line.startswith("#")]
    require(lines, "there are no phrases in it; write one on each line")
    require(len(lines) <= MAX_ARCS, TOO_LARGE)
    return lines
