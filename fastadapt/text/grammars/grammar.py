"""A grammar as a weighted automaton over spoken words, whatever its notation, and as the decoder's language model."""

import heapq
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fastadapt.support.arrays import Array, require
from fastadapt.text.language import LanguageModel
from fastadapt.text.lexicon import Lexicon, key_array, word_key
from fastadapt.text.numerals import integer_readings
from fastadapt.text.transcript import normalize, tokenize

MAX_ARCS = 200_000  # Arcs are counted with every rule written out wherever it is used.
MAX_DEPTH = 100  # Brackets, repeats and rules may lie this deep within one another.
TOO_LARGE = f"the grammar is too large: written out, it exceeds the limit of {MAX_ARCS:,} arcs; split it, or use --lm"
MAX_RANGE_NUMBERS = 10_001  # A range may run from 0 to 10,000.
RANGE = r"(-?[0-9]+)\.\.(-?[0-9]+)(?:,([0-9]+))?"  # Rhasspy writes the first number, the last, and any step.
GARBAGE = "<GARBAGE>"  # A grammar's text has a free slot as SRGS names it.
FREE_WORD = "*"  # A free slot is this word of a result.
# These tokens can be said in several ways: a range, a free slot, and letters mixed with digits.
_SPECIAL = rf"{RANGE}|{GARBAGE}|(?=.*[A-Za-z])(?=.*[0-9])[A-Za-z0-9]+"
START, END = range(2)  # These are the first two states of every grammar.

LOG_ZERO = -1e4  # This weight forbids backing off, and ending where the grammar does not.
_MIN_LOG_WEIGHT = LOG_ZERO / 10  # Whatever the grammar allows weighs at least this, so that it beats LOG_ZERO.
MAX_DETERMINIZE_STEPS = 5 * MAX_ARCS  # A small grammar can have a huge automaton, so the work is bounded too.
# Loops that spell the same words at different weights would make new states for ever.
# Past this many with the same members, one is reused: the words stay exact, and only those weights are not.
_MAX_WEIGHTINGS = 4

Value = str | int | float
_Subset = dict[int, float]  # Each of the grammar's states has its residual weight.


@dataclass(frozen=True)
class Match:
    """How a grammar covers some words.

    Attributes:
        slots: the words that each JSGF rule matched, if it matched any. Those of a rule that recurs are joined.
        values: as `Result.values`.
        written: the words as the grammar writes them, with a range's number in digits.
    """

    rule: str | None = None
    tags: tuple[str, ...] = ()
    log_probability: float = field(default=0.0, compare=False)
    slots: Mapping[str, str] = field(default_factory=dict, compare=False)
    values: Mapping[str, list[Value]] = field(default_factory=dict, compare=False)
    written: str = field(default="", compare=False)


class _Arc(NamedTuple):
    """A step to another state. One without a word is a skip, which may give the result a tag, a rule or a number.

    The first of a text's arcs has all that is `written` there. A `decoy` lets the search find that a free slot was left
    empty, but is no part of any match.
    """

    target: int
    weight: float
    written: str = ""
    tag: str | None = None
    rule: str | None = None
    number: int | None = None
    decoy: bool = False


class _Trail(NamedTuple):
    """The arcs that a path took, latest first."""

    arc: _Arc
    before: "_Trail | None"
    word: str | None = None


_Reached = dict[int, tuple[float, _Trail | None]]  # Each state has its best weight, and the path to it.


def label_key(label: str) -> bytes:
    """The form in which labels are compared: as words are, with single spaces."""
    return word_key(" ".join(label.split()))


class Grammar:
    """An automaton that a reader builds. Paths lead from START to END, with natural-log weights of at most 0."""

    def __init__(self, lexicon: Lexicon | None = None, labels: Sequence[str] = ()) -> None:
        """Each of the `labels` is one word wherever it is written, even if it has spaces."""
        self.labels = {label_key(label): label for label in labels}
        self._longest_label = max((len(label.split()) for label in labels), default=0)
        self.arcs: list[dict[bytes, list[_Arc]]] = [{}, {}]  # Each state's arcs lie under the keys of their words.
        self.skips: list[list[_Arc]] = [[], []]
        self.spellings: dict[bytes, str] = {}
        self.rules: dict[int, tuple[str, int]] = {}  # A rule's first state gives its name, and the state after it.
        self.imported: list[Path] = []
        self.has_synonyms = False  # Some of its text can be said in different words.
        self._lexicon = lexicon
        self._spoken: dict[str, list[bytes]] = {}
        self._size = 0

    def state(self) -> int:
        self.arcs.append({})
        self.skips.append([])
        return len(self.arcs) - 1

    def skip(self, source: int, target: int, weight: float = 0.0, **marks: Any) -> None:
        self._add(self.skips[source], _Arc(target, weight, **marks))

    def say(self, source: int, target: int, text: str, weight: float = 0.0) -> None:
        """Join two states by the words in which `text` is usually spoken."""
        self._chain(source, target, self.spoken(text), weight, text)

    def write(self, source: int, target: int, text: str, weight: float = 0.0) -> None:
        """As `say`, with the text's ranges and free slots, and every way to say a token such as 4K."""
        pieces: list[tuple[bool, str]] = []
        for is_special, group in groupby(self.tokens(text), self._is_special):
            tokens = list(group)
            pieces += [(True, token) for token in tokens] if is_special else [(False, " ".join(tokens))]
        for left, (is_special, piece) in enumerate(pieces or [(False, "")], 1 - len(pieces)):
            following = self.state() if left < 0 else target
            if not is_special:
                self.say(source, following, piece, weight)
            elif piece == GARBAGE:
                self._chain(source, following, [FREE_WORD.encode()], weight, FREE_WORD)
                self.skip(source, following, weight, decoy=True)
            elif numbers := re.fullmatch(RANGE, piece):
                self._count_through(source, following, _numbers_of(numbers), weight)
            else:
                for reading in tokenize(piece, self._lexicon)[0].readings:
                    self._chain(source, following, self._keys(reading), weight, piece)
                self.has_synonyms = True
            source, weight = following, 0.0

    def tokens(self, text: str) -> list[str]:
        """What lies between the spaces of a text, except that a label is whole, and spelled as it was given."""
        tokens = text.split()
        at = 0
        while self.labels and at < len(tokens):
            for end in range(min(at + self._longest_label, len(tokens)), at, -1):
                if label := self.labels.get(word_key(" ".join(tokens[at:end]))):
                    tokens[at:end] = [label]
                    break
            at += 1
        return tokens

    def _is_label(self, token: str) -> bool:
        return label_key(token) in self.labels

    def _is_special(self, token: str) -> bool:
        return bool(re.fullmatch(_SPECIAL, token)) and not self._is_label(token)

    @property
    def texts(self) -> Iterable[str]:
        """All that was written to be said."""
        return {arc.written for own in self.arcs for arcs in own.values() for arc in arcs}

    def _chain(self, source: int, target: int, keys: Sequence[bytes], weight: float, written: str) -> None:
        if not keys:
            self.skip(source, target, weight)
        for left, key in zip(range(len(keys), 0, -1), keys, strict=True):
            following = target if left == 1 else self.state()
            self._add(self.arcs[source].setdefault(key, []), _Arc(following, weight, written))
            source, weight, written = following, 0.0, ""

    def _count_through(self, source: int, target: int, numbers: range, weight: float) -> None:
        """Join two states by equally likely numbers. Readings that begin alike share their arcs."""
        self.has_synonyms = True
        self.skip(source, root := self.state(), weight - math.log(len(numbers)))
        for number in numbers:
            for reading in integer_readings(number, self._lexicon):
                state = root
                for key in (key for word in reading.split() for key in self.spoken(word)):
                    if key not in self.arcs[state]:
                        self._chain(state, self.state(), [key], 0.0, "")
                    state = self.arcs[state][key][0].target
                self.skip(state, target, written=str(number), number=number)

    def spoken(self, text: str) -> list[bytes]:
        """The keys of the words of `text`."""
        if text not in self._spoken:
            runs = groupby(self.tokens(text), self._is_label) if self.labels else [(False, [text])]
            said = (run if whole else normalize(" ".join(run), self._lexicon) for whole, run in runs)
            self._spoken[text] = self._keys([word for words in said for word in words])
        return self._spoken[text]

    def _keys(self, words: Sequence[str]) -> list[bytes]:
        keys = [word_key(word) for word in words]
        self.spellings.update(zip(keys, words, strict=True))
        return keys

    def _add(self, arcs: list[_Arc], arc: _Arc) -> None:
        arcs.append(arc)
        self._size += 1
        require(self._size <= MAX_ARCS, TOO_LARGE)

    def closure(self, reached: _Reached, *, decoys: bool = False) -> _Reached:
        """Add what skips lead to. Of equally likely ways, the one written first stays."""
        queue = [(-weight, order, state, trail) for order, (state, (weight, trail)) in enumerate(reached.items())]
        heapq.heapify(queue)
        order = len(queue)
        closed: _Reached = {}
        while queue:
            cost, _, state, trail = heapq.heappop(queue)
            if state not in closed:
                closed[state] = -cost, trail
                for skip in self.skips[state]:
                    if decoys or not skip.decoy:
                        order += 1
                        heapq.heappush(queue, (cost - skip.weight, order, skip.target, _Trail(skip, trail)))
        return closed

    def match(self, words: Sequence[str]) -> Match | None:
        """The rule, tags and slots of the likeliest path with these words, or None if there is no such path."""
        reached = self.closure({START: (0.0, None)})
        for word in words:
            key = word_key(word)
            following: _Reached = {}
            for state, (before, trail) in reached.items():
                for arc in self.arcs[state].get(key, ()):
                    if arc.target not in following or before + arc.weight > following[arc.target][0]:
                        following[arc.target] = before + arc.weight, _Trail(arc, trail, word)
            reached = self.closure(following)
        if END not in reached:
            return None
        path = []
        weight, trail = reached[END]
        while trail:
            path.append(trail)
            trail = trail.before
        path.reverse()
        rule = next((step.arc.rule for step in path if step.arc.rule is not None), None)
        tags = tuple(step.arc.tag for step in path if step.arc.tag is not None)
        slots: dict[str, list[str]] = {}
        values: dict[str, list[Value]] = {}
        named = set()  # These steps give a number that is the value of some rule.
        for name, use in self._uses(path):
            if words := [step.word for step in use if step.word is not None]:
                slots.setdefault(name, []).extend(words)
                values.setdefault(name, []).append(value := self._value_of(use))
                named |= {id(step) for step in use if step.arc.number == value}
        if loose := [step.arc.number for step in path if step.arc.number is not None and id(step) not in named]:
            values.setdefault("number", [*loose])
        return Match(rule, tags, weight, {name: " ".join(own) for name, own in slots.items()}, values, _written(path))

    def _value_of(self, use: Sequence[_Trail]) -> Value:
        """A use of a rule stands for what is written there, or for its one tag, if that covers all its words."""
        text = _written(use)
        said = [at for at, step in enumerate(use) if step.word is not None]
        tags = [(at, step.arc.tag) for at, step in enumerate(use) if step.arc.tag is not None]
        has_parts = any(step.arc.target in self.rules or step.arc.number is not None for step in use[said[0] : -1])
        if len(tags) == 1 and tags[0][0] > said[-1] and not has_parts:
            text = tags[0][1]
        number = re.fullmatch(r"-?(?:0|[1-9][0-9]{0,30})(\.[0-9]+)?", text)
        return text if not number else float(text) if number[1] else int(text)

    def _uses(self, path: Sequence[_Trail]) -> list[tuple[str, list[_Trail]]]:
        """The steps of each use of a rule: those from its first state until the path reaches the state after it."""
        uses: list[tuple[str, list[_Trail]]] = []
        inside: dict[str, tuple[int, list[_Trail]]] = {}
        for step in path:
            for _, use in inside.values():
                use.append(step)
            inside = {name: own for name, own in inside.items() if own[0] != step.arc.target}
            if (rule := self.rules.get(step.arc.target)) and rule[0] not in inside:
                uses.append((rule[0], []))
                inside[rule[0]] = rule[1], uses[-1][1]
        return uses


def _numbers_of(written: re.Match[str]) -> range:
    require(len(written[0]) < 40, f"the range {written[0][:40]}... is too long")
    first, last, step = (int(part or 1) for part in written.groups())
    require(step, f"the range {written[0]} has a step of 0; write 1 or more")
    require(
        abs(last - first) // step < MAX_RANGE_NUMBERS,
        f"the range {written[0]} exceeds the limit of {MAX_RANGE_NUMBERS:,} numbers; give it a step, or use digits",
    )
    return range(first, last + 1, step) if first <= last else range(first, last - 1, -step)


def _written(steps: Sequence[_Trail]) -> str:
    return " ".join(step.arc.written for step in steps if step.arc.written)


def determinize(grammar: Grammar) -> LanguageModel:
    """The automaton of just the grammar's sentences, by the subset construction with best-path weights."""
    useful = _leading_to_end(grammar)
    subsets: list[_Subset] = []  # These become the automaton's states from 1, as 0 is the empty history.
    numbers: dict[frozenset[int], dict[tuple[float, ...], int]] = defaultdict(dict)

    def number(subset: _Subset) -> int:
        alike = numbers[frozenset(subset)]
        weights = tuple(round(subset[state], 2) for state in sorted(subset))
        if weights not in alike and len(alike) < _MAX_WEIGHTINGS:
            subsets.append(subset)
            alike[weights] = len(subsets)
        return alike.get(weights) or max(alike.values())

    number({START: 0.0})
    arcs: list[tuple[int, bytes, float, int]] = []
    final = [LOG_ZERO]
    steps = 0
    for source, subset in enumerate(subsets, 1):  # The list grows as new subsets are found.
        reached = grammar.closure({state: (weight, None) for state, weight in subset.items()}, decoys=True)
        final.append(max(reached[END][0], _MIN_LOG_WEIGHT) if END in reached else LOG_ZERO)
        following: dict[bytes, _Subset] = defaultdict(dict)
        steps += len(subset)
        for state, (before, _) in reached.items():
            steps += len(grammar.skips[state])
            for key, ways in grammar.arcs[state].items():
                steps += len(ways)
                for arc in ways:
                    if arc.target in useful:
                        following[key][arc.target] = max(before + arc.weight, following[key].get(arc.target, -np.inf))
        for key, targets in sorted(following.items()):
            best = max(targets.values())
            target = number({state: weight - best for state, weight in targets.items()})
            arcs.append((source, key, max(best, _MIN_LOG_WEIGHT), target))
        require(len(arcs) <= MAX_ARCS and steps <= MAX_DETERMINIZE_STEPS, TOO_LARGE)
    require(arcs, "the grammar allows no words to be said; give it a phrase that can be completed")
    final[1] = LOG_ZERO  # Saying nothing is no command.
    sources, keys, weights, ends = zip(*arcs, strict=True)
    ahead = _best_to_end(arcs, final)
    words, word = np.unique(key_array(key.decode() for key in keys), return_inverse=True)
    return LanguageModel(
        words=words,
        first=np.searchsorted(sources, np.arange(len(final) + 1)),
        word=word,
        log_prob=np.maximum(weights + ahead[list(ends)] - ahead[list(sources)], _MIN_LOG_WEIGHT),
        target=np.array(ends),
        backoff=np.full(len(final), LOG_ZERO),
        parent=np.append(-1, np.zeros(len(final) - 1, np.int32)),
        final=np.where(np.equal(final, LOG_ZERO), LOG_ZERO, np.maximum(final - ahead, _MIN_LOG_WEIGHT)),
        start=1,
        order=2,
    )


def _best_to_end(arcs: list[tuple[int, bytes, float, int]], final: list[float]) -> Array:
    """Each state's best weight from there on.

    Taking it out makes the likeliest sentence free, so that silence does not prune a long list of phrases.
    """
    arriving = defaultdict(list)
    for source, _, weight, target in arcs:
        arriving[target].append((source, weight))
    costs: dict[int, float] = {}
    queue = sorted((-weight, state) for state, weight in enumerate(final) if weight > LOG_ZERO)
    while queue:
        cost, state = heapq.heappop(queue)
        if state not in costs:
            costs[state] = cost
            for source, weight in arriving[state]:
                heapq.heappush(queue, (cost - weight, source))
    return -np.array([costs.get(state, 0.0) for state in range(len(final))])


def _leading_to_end(grammar: Grammar) -> set[int]:
    """The states from which some path reaches END."""
    sources = defaultdict(list)
    for state, (arcs, skips) in enumerate(zip(grammar.arcs, grammar.skips, strict=True)):
        for way in (*skips, *(way for ways in arcs.values() for way in ways)):
            sources[way[0]].append(state)
    found = {END}
    waiting = [END]
    while waiting:
        fresh = set(sources[waiting.pop()]) - found
        found |= fresh
        waiting += fresh
    return found
