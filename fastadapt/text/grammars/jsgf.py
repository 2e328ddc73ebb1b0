"""JSGF grammars: their encodings, imports and names, and their rules written out as an automaton."""

import codecs
import math
from contextlib import suppress
from pathlib import Path

from fastadapt.support.errors import InputError, naming
from fastadapt.support.files import PathLike, read_bytes, read_text
from fastadapt.text.grammars.grammar import END, MAX_DEPTH, START, Grammar
from fastadapt.text.grammars.jsgf_syntax import (
    GRAMMAR_NAME,
    HEADER,
    Choice,
    Document,
    Expansion,
    Reference,
    Repeat,
    Series,
    Tag,
    Words,
    parse,
)

_SUFFIXES = (".gram", ".jsgf", ".jsg")
_JAVA_ENCODINGS = {"jis": "iso2022_jp", "ms1252": "cp1252", "unicode": "utf-16", "macroman": "mac_roman"}

_Name = tuple[str, str]  # of a file, and of a rule in it


def read_declared(path: PathLike) -> str:
    """The text of a grammar file, in the encoding that its JSGF header declares, if it does."""
    if not Path(path).is_file():  # a pipe can be read only once
        return read_text(path, what="grammar")
    data = read_bytes(path, what="grammar")
    header = HEADER.match(data[:500].decode("latin-1"))
    if not (header and header[2]):
        return read_text(path, what="grammar")
    with suppress(UnicodeDecodeError):  # an editor has saved it again, and left the header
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


def add_jsgf(grammar: Grammar, text: str, source: str, folder: Path) -> None:
    """Add every public rule. Imports are sought from `folder`."""
    main = parse(text, source)
    library = _Library(main, folder)
    if not (public := [name for name, rule in main.rules.items() if rule.public]):
        raise InputError(f"{source}: no rule is public, so nothing can be said; write public before one")
    writer = _Writer(grammar, library)
    with naming(source):
        for name in public:
            first = writer.rule((source, name), END, 0, main.rules[name].line)
            grammar.skip(START, first, -math.log(len(public)), rule=name)


def add_line(grammar: Grammar, line: str, expansion: Expansion, weight: float) -> None:
    """Add a line of a list, which refers to no rule, and stands as the rule of its own matches."""
    grammar.skip(said := grammar.state(), END, rule=line)
    if isinstance(expansion, Words):
        grammar.say(START, said, expansion.text, weight)
    else:
        writer = _Writer(grammar, _Library(Document(""), Path()))
        grammar.skip(START, writer.write(expansion, "", said, 0), weight)


class _Library:
    """A grammar and all that it refers to, with every reference resolved."""

    def __init__(self, main: Document, folder: Path) -> None:
        self.documents = {main.source: main}
        self.meanings: dict[_Name, _Name] = {}
        self._by_name = {main.name: main}
        # A grammar of the package a.b may lie in a/b/, and its imports are then named from above that.
        self._folders = [folder, *folder.resolve().parents[: main.name.count(".")][-1:]]
        self._waiting = [main]
        while self._waiting:
            self._link(self._waiting.pop())

    def _link(self, document: Document) -> None:
        offered: dict[str, set[_Name]] = {}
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
            if reference.name not in ("NULL", "VOID"):
                self.meanings[document.source, reference.name] = self._meaning(document, reference, offered)

    def _meaning(self, document: Document, reference: Reference, offered: dict[str, set[_Name]]) -> _Name:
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

    def _public(self, other: Document, rule: str, asking: Document, line: int) -> _Name:
        if rule not in other.rules or not other.rules[rule].public:
            raise asking.error(line, f"{other.source} has no public rule <{rule}>")
        return other.source, rule

    def _load(self, name: str, asking: Document, line: int) -> Document:
        if name in self._by_name:
            return self._by_name[name]
        if len(name.encode(errors="replace")) > 200 or not GRAMMAR_NAME.fullmatch(name):
            raise asking.error(line, f"{name[:60]!r} is not the name of a grammar")
        stems = (name.replace(".", "/"), name, name.rpartition(".")[2])
        places = [folder / (stem + suffix) for stem in stems for folder in self._folders for suffix in _SUFFIXES]
        if not (path := next((place for place in places if place.is_file()), None)):
            raise asking.error(line, f"cannot find the grammar {name}; put it in {places[0]}")
        if str(path) not in self.documents:
            self.documents[str(path)] = parse(read_declared(path), str(path))
            self._waiting.append(self.documents[str(path)])
        return self._by_name.setdefault(name, self.documents[str(path)])


class _Writer:
    """Writes an expansion before the state that follows it, and gives its first state.

    A rule is written once for each state that follows it, so right recursion closes into a loop.
    """

    def __init__(self, grammar: Grammar, library: _Library) -> None:
        self.grammar = grammar
        self.library = library
        self.written: dict[tuple[_Name, int], int] = {}
        self.open: dict[_Name, int] = {}  # the rules being written, and what follows each
        self.tags: dict[int, tuple[str, int]] = {}  # states that only give a tag, and what follows each
        self.line = 0

    def error(self, source: str, cause: str) -> InputError:
        place = "" if source == next(iter(self.library.documents)) else f"{source}: "
        return InputError(f"{place}line {self.line}: {cause}")

    def rule(self, name: _Name, after: int, depth: int, line: int) -> int:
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

    def reference(self, reference: Reference, source: str, after: int, depth: int) -> int:
        if reference.name in ("NULL", "VOID"):
            return after if reference.name == "NULL" else self.grammar.state()
        name = self.library.meanings[source, reference.name]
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
        for tag in reversed(tags):  # a loop cannot remember them, so they come before the rest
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
            case Reference():
                return self.reference(expansion, source, after, depth)
            case Tag(text):
                return self.tagged(text, after)
            case Series(parts):
                for part in reversed(parts):
                    after = self.write(part, source, after, depth)
                return after
        first = grammar.state()
        match expansion:
            case Words(text):
                grammar.say(first, after, text)
            case Choice(options):
                for option, weight in options:
                    if isinstance(option, Words):
                        grammar.say(first, after, option.text, weight)
                    else:
                        grammar.skip(first, self.write(option, source, after, depth + 1), weight)
            case Repeat(part, optional):
                grammar.skip(first, body := self.write(part, source, first, depth + 1))
                grammar.skip(first, after)
                return first if optional else body
        return first
