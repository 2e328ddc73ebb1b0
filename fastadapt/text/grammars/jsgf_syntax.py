"""The text of one JSGF file as a tree, after the W3C Note "JSpeech Grammar Format" of 5 June 2000."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from fastadapt.support.errors import InputError
from fastadapt.text.grammars.grammar import MAX_ARCS, MAX_DEPTH, TOO_LARGE

HEADER = re.compile(r"\s*#JSGF[ \t]+V?([^\s;]+)(?:[ \t]+([^\s;]+))?(?:[ \t]+[^\s;]+)?[ \t]*;", re.IGNORECASE)
GRAMMAR_NAME = re.compile(r"[\w$-]+(?:\.[\w$-]+)*")
_LEXEME = re.compile(
    r"""(?P<space> \s+ | //[^\n]* | /\*.*?\*/ )
      | < (?P<rule> [^\s<>]+ ) >
      | " (?P<quoted> (?: [^"\\\n] | \\. )*+ ) "
      | \{ (?P<tag> (?: [^}\\] | \\. )*+ ) }
      | / (?P<weight> [^/*\n;|]+ ) /
      | (?P<mark> [;=|*+()\[\]] )
      | (?P<word> [^\s;=|*+()\[\]<>{}"/] (?: [^\s;=|*+()\[\]<>{}"/] | /(?![/*]) )*+ )""",
    re.VERBOSE | re.DOTALL,
)
_UNFINISHED = {
    "/*": "a comment is never closed by */",
    "/": "a weight must be a number between slashes, such as /2.5/",
    "<": "a rule's name must stand between < and >, without spaces",
    '"': "a quoted token is not closed on its line",
    "{": "a tag is never closed by }",
}
_CLOSING = {"(": ")", "[": "]"}


class Words(NamedTuple):
    text: str


class Tag(NamedTuple):
    text: str


class Reference(NamedTuple):
    name: str
    line: int


class Series(NamedTuple):
    parts: "list[Expansion]"


class Choice(NamedTuple):
    options: "list[tuple[Expansion, float]]"  # each with its log probability


class Repeat(NamedTuple):
    part: "Expansion"
    optional: bool


Expansion: TypeAlias = Words | Tag | Reference | Series | Choice | Repeat


class Rule(NamedTuple):
    expansion: Expansion
    public: bool
    line: int


@dataclass
class Document:
    """One file. `source` is its name in messages."""

    source: str
    name: str = ""
    imports: list[Reference] = field(default_factory=list)
    rules: dict[str, Rule] = field(default_factory=dict)
    references: list[Reference] = field(default_factory=list)

    def error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.source}: line {line}: {cause}")


class _Lexeme(NamedTuple):
    kind: str  # a group of _LEXEME, a mark itself, or "end"
    text: str
    line: int

    def __str__(self) -> str:
        return {"end": "the end of the file", "rule": f"<{self.text[:40]}>"}.get(self.kind, repr(self.text[:40]))


def parse(text: str, source: str) -> Document:
    document = Document(source)
    line = 1 + text.count("\n", 0, len(text) - len(text.lstrip()))
    if not (header := HEADER.match(text)):
        raise document.error(line, 'a JSGF grammar must begin with "#JSGF V1.0;"')
    if header[1] not in ("1", "1.0"):
        raise document.error(line, f"JSGF has only version 1.0, not {header[1][:20]!r}")
    _Parser(document, _lexemes(document, text, header.end(), line)).statements()
    return document


def _lexemes(document: Document, text: str, at: int, line: int) -> Iterator[_Lexeme]:
    last = line
    count = 0
    while at < len(text):
        if not (found := _LEXEME.match(text, at)):
            cause = _UNFINISHED.get(text[at : at + 2]) or _UNFINISHED.get(text[at], f"{text[at]} closes nothing")
            raise document.error(line, cause)
        if (kind := str(found.lastgroup)) != "space":
            if (count := count + 1) > 2 * MAX_ARCS:
                raise document.error(line, TOO_LARGE)
            yield _Lexeme(found[0] if kind == "mark" else kind, found[kind], last := line)
        line += found[0].count("\n")
        at = found.end()
    while True:
        yield _Lexeme("end", "", last)


class _Parser:
    def __init__(self, document: Document, lexemes: Iterator[_Lexeme]) -> None:
        self.document = document
        self.lexemes = lexemes
        self.ahead = next(lexemes)

    def take(self) -> _Lexeme:
        taken = self.ahead
        self.ahead = next(self.lexemes)
        return taken

    def takes(self, kind: str, text: str | None = None) -> bool:
        return self.ahead.kind == kind and text in (None, self.ahead.text) and bool(self.take())

    def expect(self, kind: str, what: str) -> _Lexeme:
        if self.ahead.kind != kind:
            hint = "; is the ; missing after the rule before?" if self.ahead.kind == "=" else ""
            raise self.error(f"expected {what}, but found {self.ahead}{hint}")
        return self.take()

    def error(self, cause: str) -> InputError:
        return self.document.error(self.ahead.line, cause)

    def statements(self) -> None:
        if not (self.takes("word", "grammar") and GRAMMAR_NAME.fullmatch(self.ahead.text)):
            raise self.error('the header must be followed by the grammar\'s name, as in "grammar commands;"')
        self.document.name = self.expect("word", "the grammar's name").text
        self.expect(";", "; after the grammar's name")
        while self.ahead.kind != "end":
            if self.takes("word", "import"):
                name = self.expect("rule", "<grammar.rule> or <grammar.*>")
                self.document.imports.append(Reference(name.text, name.line))
                self.expect(";", "; after the import")
            else:
                self.rule()

    def rule(self) -> None:
        public = self.takes("word", "public")
        name = self.expect("rule", "a rule, such as public <name> = words;")
        if name.text in ("NULL", "VOID") or "." in name.text:
            raise self.document.error(name.line, f"{name} cannot be defined: choose a plain name without a dot")
        if earlier := self.document.rules.get(name.text):
            raise self.document.error(name.line, f"{name} is already defined on line {earlier.line}")
        self.expect("=", f"= after {name}")
        self.document.rules[name.text] = Rule(self.choice(0), public, name.line)
        self.expect(";", f"; at the end of {name}")

    def choice(self, depth: int) -> Expansion:
        if depth > MAX_DEPTH:
            raise self.error(f"brackets are nested deeper than the limit of {MAX_DEPTH}")
        line = self.ahead.line
        options = [(self.weight(), self.series(depth))]
        while self.takes("|"):
            options.append((self.weight(), self.series(depth)))
        weights = [weight for weight, _ in options if weight is not None] or [1.0] * len(options)
        if len(weights) < len(options):
            raise self.document.error(line, "if one alternative has a weight, all of them need one")
        if not any(weights):
            raise self.document.error(line, "at least one alternative needs a weight above 0")
        if len(options) == 1:
            return options[0][1]
        total = math.log(sum(weights))
        return Choice([(part, math.log(w) - total) for w, (_, part) in zip(weights, options, strict=True) if w])

    def weight(self) -> float | None:
        if self.ahead.kind != "weight":
            return None
        try:
            weight = float(self.ahead.text.strip().rstrip("fFdD"))  # Java's floats may end in a letter
        except ValueError:
            weight = math.nan
        if not 0 <= weight < 1e100:
            raise self.error(f"a weight must be a number of 0 or more, not {self.ahead}")
        self.take()
        return weight

    def series(self, depth: int) -> Expansion:
        parts: list[Expansion] = []
        while not parts or self.ahead.kind in ("word", "quoted", "rule", "(", "["):
            item = _parts(self.item(depth))
            while self.ahead.kind in ("*", "+", "tag"):
                if (operator := self.take()).kind == "tag":
                    item.append(Tag(re.sub(r"\\([\\{}])", r"\1", operator.text).strip()))
                else:
                    item = [Repeat(Series(item), operator.kind == "*")]
            parts += item
        return parts[0] if len(parts) == 1 else Series(parts)

    def item(self, depth: int) -> Expansion:
        if self.ahead.kind in _CLOSING:
            opening = self.take()
            inside = self.choice(depth + 1)
            closing = _CLOSING[opening.kind]
            self.expect(closing, f"{closing} to close the {opening.kind} of line {opening.line}")
            return inside if closing == ")" else Choice([(inside, 0.0), (Series([]), 0.0)])
        if self.ahead.kind == "rule":
            name = self.take()
            self.document.references.append(Reference(name.text, name.line))
            return self.document.references[-1]
        if self.ahead.kind == "quoted":
            return Words(re.sub(r'\\([\\"])', r"\1", self.take().text))
        return Words(self.expect("word", "a word, a <rule> or a bracket").text)


def _parts(expansion: Expansion) -> list[Expansion]:
    return expansion.parts if isinstance(expansion, Series) else [expansion]
