"""JSGF grammars, after the W3C Note "JSpeech Grammar Format" of 5 June 2000, as a tree and then an automaton."""

import codecs
import math
import re
from collections.abc import Iterable, Iterator
from itertools import groupby, repeat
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


class _Lexeme(NamedTuple):
    kind: str  # This is the name of a group of _LEXEME, a mark itself, or "end".
    text: str
    source: str  # This is its file's name in messages.
    line: int

    def __str__(self) -> str:
        return {"end": "the end of the file", "rule": f"<{self.text[:40]}>"}.get(self.kind, repr(self.text[:40]))

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.source}: line {self.line}: {cause}")


class Words(NamedTuple):
    text: str


class _Tag(NamedTuple):
    text: str


class Series(NamedTuple):
    parts: "list[Expansion]"


class Alternatives(NamedTuple):
    options: "list[tuple[Expansion, float]]"  # Each has its log probability.


class _Repeat(NamedTuple):
    part: "Expansion"
    optional: bool


Expansion: TypeAlias = Words | _Tag | _Lexeme | Series | Alternatives | _Repeat  # A lexeme refers to a rule.


class _Rule(NamedTuple):
    name: _Lexeme
    expansion: Expansion
    public: bool


def add_jsgf(grammar: Grammar, text: str, source: str, folder: Path) -> None:
    """Add every public rule. Imports are sought from `folder`."""
    main = Document(text, source)
    library = _Library(main, folder)
    if not (public := [rule for rule in main.rules.values() if rule.public]):
        raise InputError(f"{source}: no rule is public, so nothing can be said; write public before one")
    grammar.imported += [Path(name) for name in library.documents if name != source]
    for name, document in library.documents.items():
        if odd := [word for word in document.words if re.search(OTHER_NOTATION, word.text)]:
            warn(f"{name}: {listing(f'line {word.line}: {word.text[:60]!r}' for word in odd)}: {LEFT_OUT}")
    writer = _Writer(grammar, library.meanings, source)
    with naming(source):
        for rule in public:
            grammar.skip(START, writer.rule(rule, END, 0), -math.log(len(public)), rule=rule.name.text)


def add_line(grammar: Grammar, line: str, expansion: Expansion, weight: float) -> None:
    """Add a line of a list, which refers to no rule, and stands as the rule of its own matches."""
    grammar.skip(said := grammar.state(), END, rule=line)
    if isinstance(expansion, Words):
        grammar.write(START, said, expansion.text, weight)
    else:
        grammar.skip(START, _Writer(grammar, {}, "").write(expansion, said, 0), weight)


def read_grammar_text(path: PathLike) -> str:
    """The text of a grammar file, in the encoding that its JSGF header declares, if it does."""
    data = read_bytes(path, what="grammar") if Path(path).is_file() else b""  # A pipe can be read only once.
    header = _HEADER.match(data[:500].decode("latin-1"))
    # An editor may have saved it as UTF-8, and left the header.
    is_utf8 = not data.isascii() and data.decode(errors="ignore").encode() == data
    if header and header[2] and not is_utf8:
        try:
            encoding = codecs.lookup(_JAVA_ENCODINGS.get(header[2].lower(), header[2])).name
            if not encoding.startswith("utf"):
                return data.decode(encoding).replace("\r\n", "\n").replace("\r", "\n")
        except UnicodeDecodeError as error:
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(f"{path}: line {line}: this is not {header[2]}, as declared; save it as UTF-8") from None
        except (LookupError, ValueError):
            raise InputError(f"{path}: line 1: the encoding {header[2]!r} is unknown; save it as UTF-8") from None
    return read_text(path, what="grammar")


def _lexemes(text: str, source: str) -> Iterator[_Lexeme]:
    """What follows the header, and then "end" for ever."""
    line = 1 + text.count("\n", 0, len(text) - len(text.lstrip()))
    last = _Lexeme("header", "", source, line)
    if not (header := _HEADER.match(text)):
        raise last.error('a JSGF grammar must begin with "#JSGF V1.0;"')
    if header[1] not in ("1", "1.0"):
        raise last.error(f"JSGF has only version 1.0, not {header[1][:20]!r}")
    at = header.end()
    count = 0
    while at < len(text):
        if not (found := _LEXEME.match(text, at)):
            cause = _UNFINISHED.get(text[at : at + 2]) or _UNFINISHED.get(text[at], f"{text[at]} closes nothing")
            raise last._replace(line=line).error(cause)
        if (kind := str(found.lastgroup)) != "space":
            last = _Lexeme(found[0] if kind == "mark" else kind, found[kind], source, line)
            if (count := count + 1) > 2 * MAX_ARCS:
                raise last.error(TOO_LARGE)
            yield last
        line += found[0].count("\n")
        at = found.end()
    yield from repeat(last._replace(kind="end", text=""))


class Document:
    """One JSGF file's imports and rules, parsed by recursive descent. Its references are not yet resolved."""

    def __init__(self, text: str, source: str) -> None:
        self.source = source
        self.imports: list[_Lexeme] = []
        self.rules: dict[str, _Rule] = {}
        self.references: list[_Lexeme] = []
        self.words: list[_Lexeme] = []
        self.lexemes = _lexemes(text, source)
        self.ahead = next(self.lexemes)
        if not (self.takes("word", "grammar") and _GRAMMAR_NAME.fullmatch(self.ahead.text)):
            raise self.ahead.error('the header must be followed by the grammar\'s name, as in "grammar commands;"')
        self.name = self.expect("word", "the grammar's name").text
        self.expect(";", "; after the grammar's name")
        while self.ahead.kind != "end":
            if self.takes("word", "import"):
                self.imports.append(self.expect("rule", "<grammar.rule> or <grammar.*>"))
                self.expect(";", "; after the import")
            else:
                self.rule()

    def take(self) -> _Lexeme:
        taken = self.ahead
        self.ahead = next(self.lexemes)
        return taken

    def takes(self, kind: str, text: str | None = None) -> bool:
        return self.ahead.kind == kind and text in (None, self.ahead.text) and bool(self.take())

    def expect(self, kind: str, what: str) -> _Lexeme:
        if self.ahead.kind != kind:
            hint = "; is the ; missing after the rule before?" if self.ahead.kind == "=" else ""
            raise self.ahead.error(f"expected {what}, but found {self.ahead}{hint}")
        return self.take()

    def rule(self) -> None:
        public = self.takes("word", "public")
        name = self.expect("rule", "a rule, such as public <name> = words;")
        if name.text in ("NULL", "VOID") or "." in name.text:
            raise name.error(f"{name} cannot be defined: choose a plain name without a dot")
        if earlier := self.rules.get(name.text):
            raise name.error(f"{name} is already defined on line {earlier.name.line}")
        self.expect("=", f"= after {name}")
        self.rules[name.text] = _Rule(name, self.choice(0), public)
        self.expect(";", f"; at the end of {name}")

    def choice(self, depth: int) -> Expansion:
        if depth > MAX_DEPTH:
            raise self.ahead.error(f"brackets are nested deeper than the limit of {MAX_DEPTH}")
        start = self.ahead
        options = [(self.weight(), self.series(depth))]
        while self.takes("|"):
            options.append((self.weight(), self.series(depth)))
        weights = [weight for weight, _ in options if weight is not None] or [1.0] * len(options)
        if len(weights) < len(options):
            raise start.error("if one alternative has a weight, all of them need one")
        if not any(weights):
            raise start.error("at least one alternative needs a weight above 0")
        if len(options) == 1:
            return options[0][1]
        total = math.log(sum(weights))
        return Alternatives([(part, math.log(w) - total) for w, (_, part) in zip(weights, options, strict=True) if w])

    def weight(self) -> float | None:
        if self.ahead.kind != "weight":
            return None
        weight = float_or_nan(self.ahead.text.strip().rstrip("fFdD"))  # Java's floats may end in a letter.
        if not 0 <= weight < 1e100:
            raise self.ahead.error(f"a weight must be a number of 0 or more, not {self.ahead}")
        self.take()
        return weight

    def series(self, depth: int) -> Expansion:
        parts: list[Expansion] = []
        while not parts or self.ahead.kind in ("word", "quoted", "rule", "(", "["):
            first = self.item(depth)
            item: list[Expansion] = first.parts if isinstance(first, Series) else [first]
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
            self.references.append(self.take())
            return self.references[-1]
        if self.ahead.kind == "quoted":
            return Words(re.sub(r'\\([\\"])', r"\1", self.take().text))
        word = self.expect("word", "a word, a <rule> or a bracket")
        self.words.append(word)
        return Words(word.text)


def _with_whole_labels(parts: Iterable[Expansion], grammar: Grammar) -> list[Expansion]:
    """The parts of a series, in which the words of a label need no quotes to stay together."""
    joined: list[Expansion] = []
    for are_words, run in groupby(parts, lambda part: isinstance(part, Words)):
        own = list(run)
        text = " ".join(part.text for part in own if isinstance(part, Words))
        joined += map(Words, grammar.tokens(text)) if are_words else own
    return joined


class _Library:
    """A grammar and all that it refers to, with the rule that each reference means."""

    def __init__(self, main: Document, folder: Path) -> None:
        self.documents = {main.source: main}
        self.meanings: dict[_Lexeme, _Rule] = {}
        self._by_name = {main.name: main}
        # A grammar of the package a.b may lie in a/b/, and its imports are then named from above that.
        self._folders = [folder, *folder.resolve().parents[: main.name.count(".")][-1:]]
        self._waiting = [main]
        while self._waiting:
            self._link(self._waiting.pop())

    def _link(self, document: Document) -> None:
        offered: dict[str, dict[str, _Rule]] = {}  # Each way to write a name has the rules so named, by their files.
        for line in document.imports:
            home, _, wanted = line.text.rpartition(".")
            if not home:
                raise line.error(f"an import names a grammar too: <grammar.{wanted}> or <{wanted}.*>")
            other = self._load(home, line)
            public = [name for name, rule in other.rules.items() if rule.public]
            for name in public if wanted == "*" else [wanted]:
                for form in (name, f"{home.rpartition('.')[2]}.{name}", f"{home}.{name}"):
                    offered.setdefault(form, {})[other.source] = self._public(home, name, line)
        for reference in document.references:
            name = reference.text
            is_slot = f"<{name}>" == GARBAGE and name not in (*document.rules, *offered)
            if name not in ("NULL", "VOID") and not is_slot:
                self.meanings[reference] = self._meaning(document, reference, offered.get(name, {}))

    def _meaning(self, document: Document, reference: _Lexeme, offered: dict[str, _Rule]) -> _Rule:
        home, _, rule = reference.text.rpartition(".")
        is_local = home in ("", document.name, document.name.rpartition(".")[2])
        if is_local and rule in document.rules:
            return document.rules[rule]
        if len(offered) > 1:
            choices = " or ".join(sorted(f"<{self.documents[source].name}.{rule}>" for source in offered))
            raise reference.error(f"<{reference.text}> is ambiguous; write {choices}")
        if offered:
            return next(iter(offered.values()))
        if is_local:
            raise reference.error(f"<{reference.text}> is not defined; define it, or import it")
        imported = (line.text.rpartition(".")[0] for line in document.imports)
        return self._public(next((whole for whole in imported if whole.endswith(f".{home}")), home), rule, reference)

    def _public(self, home: str, rule: str, asking: _Lexeme) -> _Rule:
        other = self._load(home, asking)
        if rule not in other.rules or not other.rules[rule].public:
            raise asking.error(f"{other.source} has no public rule <{rule}>")
        return other.rules[rule]

    def _load(self, name: str, asking: _Lexeme) -> Document:
        if name in self._by_name:
            return self._by_name[name]
        if len(name.encode(errors="replace")) > 200 or not _GRAMMAR_NAME.fullmatch(name):
            raise asking.error(f"{name[:60]!r} is not the name of a grammar")
        stems = (name.replace(".", "/"), name, name.rpartition(".")[2])
        places = [folder / (stem + suffix) for stem in stems for folder in self._folders for suffix in _IMPORT_SUFFIXES]
        if not (path := next((str(place) for place in places if place.is_file()), None)):
            raise asking.error(f"cannot find the grammar {name}; put it in {places[0]}")
        if path not in self.documents:
            self.documents[path] = Document(read_grammar_text(path), path)
            self._waiting.append(self.documents[path])
        return self._by_name.setdefault(name, self.documents[path])


class _Writer:
    """Writes an expansion before the state that follows it, and gives its first state.

    A rule is written once for each state that follows it, so right recursion closes into a loop.
    """

    def __init__(self, grammar: Grammar, meanings: dict[_Lexeme, _Rule], source: str) -> None:
        self.grammar = grammar
        self.meanings = meanings
        self.source = source
        self.written: dict[tuple[_Lexeme, int], int] = {}
        self.open: dict[_Lexeme, int] = {}  # Each rule that is being written maps to the state after it.
        self.tags: dict[int, tuple[str, int]] = {}  # A state that only gives a tag maps to it and the next state.

    def error(self, at: _Lexeme, cause: str) -> InputError:
        """The caller names the main file, so only an imported one is named here."""
        return InputError(f"line {at.line}: {cause}") if at.source == self.source else at.error(cause)

    def rule(self, rule: _Rule, after: int, depth: int) -> int:
        if (rule.name, after) not in self.written:
            self.written[rule.name, after] = first = self.grammar.state()
            self.grammar.rules[first] = rule.name.text, after
            self.open[rule.name] = after
            self.grammar.skip(first, self.write(rule.expansion, after, depth + 1))
            del self.open[rule.name]
        return self.written[rule.name, after]

    def reference(self, reference: _Lexeme, after: int, depth: int) -> int:
        if reference.text in ("NULL", "VOID"):
            return after if reference.text == "NULL" else self.grammar.state()
        if not (rule := self.meanings.get(reference)):
            return self.write(Words(GARBAGE), after, depth)
        if rule.name not in self.open:
            return self.rule(rule, after, depth)
        tags = []
        while after != self.open[rule.name] and after in self.tags:
            tag, after = self.tags[after]
            tags.append(tag)
        if after != self.open[rule.name]:
            raise self.error(reference, f"{rule.name} may refer to itself only at its very end; use * or + to repeat")
        first = self.written[rule.name, after]
        for tag in reversed(tags):  # A loop cannot remember tags, so they come before the rest.
            first = self.tagged(tag, first)
        return first

    def tagged(self, tag: str, after: int) -> int:
        self.grammar.skip(first := self.grammar.state(), after, tag=tag)
        self.tags[first] = tag, after
        return first

    def write(self, expansion: Expansion, after: int, depth: int) -> int:
        grammar = self.grammar
        if depth > MAX_DEPTH:
            cause = f"rules and brackets are nested deeper than the limit of {MAX_DEPTH}"
            raise self.error([*self.open][-1], cause) if self.open else InputError(cause)
        match expansion:
            case _Lexeme():
                return self.reference(expansion, after, depth)
            case _Tag(text):
                return self.tagged(text, after)
            case Series(parts):
                for part in reversed(_with_whole_labels(parts, grammar) if grammar.labels else parts):
                    after = self.write(part, after, depth)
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
                        grammar.skip(first, self.write(option, after, depth + 1), weight)
            case _Repeat(part, optional):
                grammar.skip(first, body := self.write(part, first, depth + 1))
                grammar.skip(first, after)
                return first if optional else body
        return first
