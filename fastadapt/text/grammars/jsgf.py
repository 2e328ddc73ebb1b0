"""JSGF grammars, after the W3C Note "JSpeech Grammar Format" of 5 June 2000, as a tree and then an automaton."""

import codecs
import math
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from typing import NamedTuple, TypeAlias

from fastadapt.support.errors import InputError, listing, naming, warn
from fastadapt.support.files import PathLike, float_or_nan, read_bytes, read_text
from fastadapt.text.grammars.grammar import END, GARBAGE, MAX_ARCS, MAX_DEPTH, START, TOO_LARGE, Grammar

_HEADER = re.compile(r"\s*#JSGF[ \t]+V?([^\s;]+)(?:[ \t]+([^\s;]+))?(?:[ \t]+[^\s;]+)?[ \t]*;", re.IGNORECASE)
_GRAMMAR_NAME = re.compile(r"[\w$-]+(?:\.[\w$-]+)*")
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
# Text that is no lexeme is explained by how it starts.
_UNFINISHED = {
    "/*": "a comment is never closed by */",
    "/": "a weight must be a number between slashes, such as /2.5/",
    "<": "a rule's name must stand between < and >, without spaces",
    '"': "a quoted token is not closed on its line",
    "{": "a tag is never closed by }",
}
# Rhasspy's slots, substitutions and converters, and a range with spaces or fractions, are read as mere words.
OTHER_NOTATION = (
    r"\$[^\W\d]|(?<![0-9]):[^\W/]|\w![a-z]|(?:^|\s)\.\.(?!\.)|(?<!\.)\.\.(?:\s|$)|\.[0-9]+\.\.|\.\.[0-9]+\."
)
LEFT_OUT = "this notation is not read, so only its words count; see the manual for what a grammar can hold"
_CLOSING = {"(": ")", "[": "]"}

_IMPORT_SUFFIXES = (".gram", ".jsgf", ".jsg")
# Headers use Java's names for encodings, and Python lacks these.
_JAVA_ENCODINGS = {"jis": "iso2022_jp", "ms1252": "cp1252", "unicode": "utf-16", "macroman": "mac_roman"}

_RuleKey = tuple[str, str]  # A rule is known by the name of its file, and its own.


class Words(NamedTuple):
    text: str


class _Tag(NamedTuple):
    text: str


class _Reference(NamedTuple):
    name: str
    line: int


class Series(NamedTuple):
    parts: "list[Expansion]"


class Alternatives(NamedTuple):
    options: "list[tuple[Expansion, float]]"  # Each has its log probability.


class _Repeat(NamedTuple):
    part: "Expansion"
    optional: bool


Expansion: TypeAlias = Words | _Tag | _Reference | Series | Alternatives | _Repeat


class _RuleDefinition(NamedTuple):
    expansion: Expansion
    public: bool
    line: int


@dataclass
class _Document:
    """The imports and rules of one JSGF file. `source` is the file's name in messages."""

    source: str
    name: str = ""
    imports: list[_Reference] = field(default_factory=list)
    rules: dict[str, _RuleDefinition] = field(default_factory=dict)
    references: list[_Reference] = field(default_factory=list)
    words: list[_Reference] = field(default_factory=list)

    def error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.source}: line {line}: {cause}")


def add_jsgf(grammar: Grammar, text: str, source: str, folder: Path) -> None:
    """Add every public rule. Imports are sought from `folder`."""
    main = parse_jsgf(text, source)
    library = _Library(main, folder)
    if not (public := [name for name, rule in main.rules.items() if rule.public]):
        raise InputError(f"{source}: no rule is public, so nothing can be said; write public before one")
    grammar.imported += [Path(name) for name in library.documents if name != source]
    for document in library.documents.values():
        if odd := [f"line {line}: {word[:60]!r}" for word, line in document.words if re.search(OTHER_NOTATION, word)]:
            warn(f"{document.source}: {listing(odd)}: {LEFT_OUT}")
    writer = _Writer(grammar, library)
    with naming(source):
        for name in public:
            first = writer.rule((source, name), END, 0, main.rules[name].line)
            grammar.skip(START, first, -math.log(len(public)), rule=name)


def add_line(grammar: Grammar, line: str, expansion: Expansion, weight: float) -> None:
    """Add a line of a list, which refers to no rule, and stands as the rule of its own matches."""
    grammar.skip(said := grammar.state(), END, rule=line)
    if isinstance(expansion, Words):
        grammar.write(START, said, expansion.text, weight)
    else:
        writer = _Writer(grammar, _Library(_Document(""), Path()))
        grammar.skip(START, writer.write(expansion, "", said, 0), weight)


def read_grammar_text(path: PathLike) -> str:
    """The text of a grammar file, in the encoding that its JSGF header declares, if it does."""
    data = read_bytes(path, what="grammar") if Path(path).is_file() else b""  # A pipe can be read only once.
    header = _HEADER.match(data[:500].decode("latin-1"))
    if not (header and header[2]):
        return read_text(path, what="grammar")
    with suppress(UnicodeDecodeError):  # An editor may have saved it as UTF-8, and left the header.
        if not data.decode().isascii():
            return read_text(path, what="grammar")
    try:
        encoding = codecs.lookup(_JAVA_ENCODINGS.get(header[2].lower(), header[2])).name
        text = read_text(path, what="grammar") if encoding.startswith("utf") else data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line}: this is not {header[2]}, as declared; save it as UTF-8") from None
    except InputError:
        raise
    except (LookupError, ValueError):
        raise InputError(f"{path}: line 1: the encoding {header[2]!r} is unknown; save it as UTF-8") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def parse_jsgf(text: str, source: str) -> _Document:
    """The rules of one grammar as trees, with their references not yet resolved."""
    document = _Document(source)
    line = 1 + text.count("\n", 0, len(text) - len(text.lstrip()))
    if not (header := _HEADER.match(text)):
        raise document.error(line, 'a JSGF grammar must begin with "#JSGF V1.0;"')
    if header[1] not in ("1", "1.0"):
        raise document.error(line, f"JSGF has only version 1.0, not {header[1][:20]!r}")
    _Parser(document, _lexemes(document, text, header.end(), line)).statements()
    return document


class _Lexeme(NamedTuple):
    kind: str  # This is the name of a group of _LEXEME, a mark itself, or "end".
    text: str
    line: int

    def __str__(self) -> str:
        return {"end": "the end of the file", "rule": f"<{self.text[:40]}>"}.get(self.kind, repr(self.text[:40]))


def _lexemes(document: _Document, text: str, at: int, line: int) -> Iterator[_Lexeme]:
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
    """Fills a document by recursive descent, looking one lexeme ahead."""

    def __init__(self, document: _Document, lexemes: Iterator[_Lexeme]) -> None:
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
        if not (self.takes("word", "grammar") and _GRAMMAR_NAME.fullmatch(self.ahead.text)):
            raise self.error('the header must be followed by the grammar\'s name, as in "grammar commands;"')
        self.document.name = self.expect("word", "the grammar's name").text
        self.expect(";", "; after the grammar's name")
        while self.ahead.kind != "end":
            if self.takes("word", "import"):
                name = self.expect("rule", "<grammar.rule> or <grammar.*>")
                self.document.imports.append(_Reference(name.text, name.line))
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
        self.document.rules[name.text] = _RuleDefinition(self.choice(0), public, name.line)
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
        return Alternatives([(part, math.log(w) - total) for w, (_, part) in zip(weights, options, strict=True) if w])

    def weight(self) -> float | None:
        if self.ahead.kind != "weight":
            return None
        weight = float_or_nan(self.ahead.text.strip().rstrip("fFdD"))  # Java's floats may end in a letter.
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
                    item.append(_Tag(re.sub(r"\\([\\{}])", r"\1", operator.text).strip()))
                else:
                    item = [_Repeat(Series(item), operator.kind == "*")]
            parts += item
        return parts[0] if len(parts) == 1 else Series(parts)

    def item(self, depth: int) -> Expansion:
        if self.ahead.kind in _CLOSING:
            opening = self.take()
            inside = self.choice(depth + 1)
            closing = _CLOSING[opening.kind]
            self.expect(closing, f"{closing} to close the {opening.kind} of line {opening.line}")
            return inside if closing == ")" else Alternatives([(inside, 0.0), (Series([]), 0.0)])
        if self.ahead.kind == "rule":
            name = self.take()
            self.document.references.append(_Reference(name.text, name.line))
            return self.document.references[-1]
        if self.ahead.kind == "quoted":
            return Words(re.sub(r'\\([\\"])', r"\1", self.take().text))
        word = self.expect("word", "a word, a <rule> or a bracket")
        self.document.words.append(_Reference(word.text, word.line))
        return Words(word.text)


def _with_whole_labels(parts: Iterable[Expansion], grammar: Grammar) -> list[Expansion]:
    """The parts of a series, in which the words of a label need no quotes to stay together."""
    joined: list[Expansion] = []
    for are_words, run in groupby(parts, lambda part: isinstance(part, Words)):
        own = list(run)
        text = " ".join(part.text for part in own if isinstance(part, Words))
        joined += map(Words, grammar.tokens(text)) if are_words else own
    return joined


def _parts(expansion: Expansion) -> list[Expansion]:
    return expansion.parts if isinstance(expansion, Series) else [expansion]


class _Library:
    """A grammar and all that it refers to, with every reference resolved."""

    def __init__(self, main: _Document, folder: Path) -> None:
        self.documents = {main.source: main}
        self.meanings: dict[_RuleKey, _RuleKey] = {}
        self._by_name = {main.name: main}
        # A grammar of the package a.b may lie in a/b/, and its imports are then named from above that.
        self._folders = [folder, *folder.resolve().parents[: main.name.count(".")][-1:]]
        self._waiting = [main]
        while self._waiting:
            self._link(self._waiting.pop())

    def _link(self, document: _Document) -> None:
        offered: dict[str, set[_RuleKey]] = {}
        for name, line in document.imports:
            home, _, wanted = name.rpartition(".")
            if not home:
                raise document.error(line, f"an import names a grammar too: <grammar.{name}> or <{name}.*>")
            other = self._load(home, document, line)
            public = [rule for rule in other.rules if other.rules[rule].public]
            for rule in public if wanted == "*" else [self._public(other, wanted, document, line)[1]]:
                for form in (rule, f"{home.rpartition('.')[2]}.{rule}", f"{home}.{rule}"):
                    offered.setdefault(form, set()).add((other.source, rule))
        for reference in document.references:
            is_slot = f"<{reference.name}>" == GARBAGE and reference.name not in (*document.rules, *offered)
            if reference.name not in ("NULL", "VOID") and not is_slot:
                self.meanings[document.source, reference.name] = self._meaning(document, reference, offered)

    def _meaning(self, document: _Document, reference: _Reference, offered: dict[str, set[_RuleKey]]) -> _RuleKey:
        name, line = reference
        home, _, rule = name.rpartition(".")
        is_local = home in ("", document.name, document.name.rpartition(".")[2])
        if is_local and rule in document.rules:
            return document.source, rule
        if len(found := offered.get(name, set())) > 1:
            choices = " or ".join(sorted(f"<{self.documents[source].name}.{rule}>" for source, _ in found))
            raise document.error(line, f"<{name}> is ambiguous; write {choices}")
        if found:
            return min(found)
        if is_local:
            raise document.error(line, f"<{name}> is not defined; define it, or import it")
        imported = (given.rpartition(".")[0] for given, _ in document.imports)
        home = next((whole for whole in imported if whole.endswith(f".{home}")), home)
        return self._public(self._load(home, document, line), rule, document, line)

    def _public(self, other: _Document, rule: str, asking: _Document, line: int) -> _RuleKey:
        if rule not in other.rules or not other.rules[rule].public:
            raise asking.error(line, f"{other.source} has no public rule <{rule}>")
        return other.source, rule

    def _load(self, name: str, asking: _Document, line: int) -> _Document:
        if name in self._by_name:
            return self._by_name[name]
        if len(name.encode(errors="replace")) > 200 or not _GRAMMAR_NAME.fullmatch(name):
            raise asking.error(line, f"{name[:60]!r} is not the name of a grammar")
        stems = (name.replace(".", "/"), name, name.rpartition(".")[2])
        places = [folder / (stem + suffix) for stem in stems for folder in self._folders for suffix in _IMPORT_SUFFIXES]
        if not (path := next((place for place in places if place.is_file()), None)):
            raise asking.error(line, f"cannot find the grammar {name}; put it in {places[0]}")
        if str(path) not in self.documents:
            self.documents[str(path)] = parse_jsgf(read_grammar_text(path), str(path))
            self._waiting.append(self.documents[str(path)])
        return self._by_name.setdefault(name, self.documents[str(path)])


class _Writer:
    """Writes an expansion before the state that follows it, and gives its first state.

    A rule is written once for each state that follows it, so right recursion closes into a loop.
    """

    def __init__(self, grammar: Grammar, library: _Library) -> None:
        self.grammar = grammar
        self.library = library
        self.written: dict[tuple[_RuleKey, int], int] = {}
        self.open: dict[_RuleKey, int] = {}  # Each rule that is being written maps to the state after it.
        self.tags: dict[int, tuple[str, int]] = {}  # A state that only gives a tag maps to it and the next state.
        self.line = 0

    def error(self, source: str, cause: str) -> InputError:
        place = "" if source == next(iter(self.library.documents)) else f"{source}: "
        return InputError(f"{place}line {self.line}: {cause}")

    def rule(self, name: _RuleKey, after: int, depth: int, line: int) -> int:
        self.line = line
        if (name, after) not in self.written:
            self.written[name, after] = first = self.grammar.state()
            self.grammar.rules[first] = name[1], after
            self.open[name] = after
            rule = self.library.documents[name[0]].rules[name[1]]
            self.line = rule.line
            self.grammar.skip(first, self.write(rule.expansion, name[0], after, depth + 1))
            del self.open[name]
        return self.written[name, after]

    def reference(self, reference: _Reference, source: str, after: int, depth: int) -> int:
        if reference.name in ("NULL", "VOID"):
            return after if reference.name == "NULL" else self.grammar.state()
        if not (name := self.library.meanings.get((source, reference.name))):
            return self.write(Words(GARBAGE), source, after, depth)
        if name not in self.open:
            return self.rule(name, after, depth, reference.line)
        tags = []
        while after != self.open[name] and after in self.tags:
            tag, after = self.tags[after]
            tags.append(tag)
        if after != self.open[name]:
            self.line = reference.line
            raise self.error(source, f"<{name[1]}> may refer to itself only at its very end; use * or + to repeat")
        first = self.written[name, after]
        for tag in reversed(tags):  # A loop cannot remember tags, so they come before the rest.
            first = self.tagged(tag, first)
        return first

    def tagged(self, tag: str, after: int) -> int:
        self.grammar.skip(first := self.grammar.state(), after, tag=tag)
        self.tags[first] = tag, after
        return first

    def write(self, expansion: Expansion, source: str, after: int, depth: int) -> int:
        grammar = self.grammar
        if depth > MAX_DEPTH:
            raise self.error(source, f"rules and brackets are nested deeper than the limit of {MAX_DEPTH}")
        match expansion:
            case _Reference():
                return self.reference(expansion, source, after, depth)
            case _Tag(text):
                return self.tagged(text, after)
            case Series(parts):
                for part in reversed(_with_whole_labels(parts, grammar) if grammar.labels else parts):
                    after = self.write(part, source, after, depth)
                return after
        first = grammar.state()
        match expansion:
            case Words(text):
                grammar.write(first, after, text)
            case Alternatives(options):
                for option, weight in options:
                    if isinstance(option, Words):
                        grammar.write(first, after, option.text, weight)
                    else:
                        grammar.skip(first, self.write(option, source, after, depth + 1), weight)
            case _Repeat(part, optional):
                grammar.skip(first, body := self.write(part, source, first, depth + 1))
                grammar.skip(first, after)
                return first if optional else body
        return first
