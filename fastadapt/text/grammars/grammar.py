"""A grammar as a weighted automaton over spoken words, whatever its notation, and as the decoder's language model."""

import heapq
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fastadapt.support.arrays import Array, require
from fastadapt.text.language import LanguageModel
from fastadapt.text.lexicon import Lexicon, key_array, word_key
from fastadapt.text.transcript import normalize

MAX_ARCS = 200_000  # Arcs are counted with every rule written out wherever it is used.
MAX_DEPTH = 100  # Brackets, repeats and rules may lie this deep within one another.
TOO_LARGE = f"the grammar is too large: written out, it exceeds the limit of {MAX_ARCS:,} arcs; split it, or use --lm"
START, END = range(2)  # These are the first two states of every grammar.

LOG_ZERO = -1e4  # This weight forbids backing off, and ending where the grammar does not.
_MIN_LOG_WEIGHT = LOG_ZERO / 10  # Whatever the grammar allows weighs at least this, so that it beats LOG_ZERO.
MAX_DETERMINIZE_STEPS = 5 * MAX_ARCS  # A small grammar can have a huge automaton, so the work is bounded too.
# Loops that spell the same words at different weights would make new states for ever.
# Past this many with the same members, one is reused: the words stay exact, and only those weights are not.
_MAX_WEIGHTINGS = 4

_Subset = dict[int, float]  # Each of the grammar's states has its residual weight.


@dataclass(frozen=True)
class Match:
    """How a grammar covers some words.

    Attributes:
        slots: the words that each JSGF rule matched, if it matched any. Those of a rule that recurs are joined.
    """

    rule: str | None = None
    tags: tuple[str, ...] = ()
    log_probability: float = field(default=0.0, compare=False)
    slots: Mapping[str, str] = field(default_factory=dict, compare=False)


class _Skip(NamedTuple):
    """An arc without a word. It may give the result a tag, or name its rule."""

    target: int
    weight: float
    tag: str | None
    rule: str | None


class _Trail(NamedTuple):
    """The arcs that a path took, latest first."""

    skip: _Skip
    before: "_Trail | None"
    word: str | None = None


_Reached = dict[int, tuple[float, _Trail | None]]  # Each state has its best weight, and the path to it.


class Grammar:
    """An automaton that a reader builds. Paths lead from START to END, with natural-log weights of at most 0."""

    def __init__(self, lexicon: Lexicon | None = None) -> None:
        # Each state maps the key of a word to the targets and weights of its arcs.
        self.arcs: list[dict[bytes, list[tuple[int, float]]]] = [{}, {}]
        self.skips: list[list[_Skip]] = [[], []]
        self.spellings: dict[bytes, str] = {}
        self.rules: dict[int, tuple[str, int]] = {}  # A rule's first state gives its name, and the state after it.
        self._lexicon = lexicon
        self._spoken: dict[str, list[bytes]] = {}
        self._size = 0

    def state(self) -> int:
        self.arcs.append({})
        self.skips.append([])
        return len(self.arcs) - 1

    def skip(
        self, source: int, target: int, weight: float = 0.0, *, tag: str | None = None, rule: str | None = None
    ) -> None:
        self._count()
        self.skips[source].append(_Skip(target, weight, tag, rule))

    def say(self, source: int, target: int, text: str, weight: float = 0.0) -> None:
        """Join two states by the words in which `text` is spoken."""
        if not (keys := self.spoken(text)):
            self.skip(source, target, weight)
        for left, key in zip(range(len(keys), 0, -1), keys, strict=True):
            self._count()
            following = target if left == 1 else self.state()
            self.arcs[source].setdefault(key, []).append((following, weight))
            source = following
            weight = 0.0

    def spoken(self, text: str) -> list[bytes]:
        """The keys of the words of `text`."""
        if text not in self._spoken:
            words = normalize(text, self._lexicon)
            self._spoken[text] = keys = [word_key(word) for word in words]
            self.spellings.update(zip(keys, words, strict=True))
        return self._spoken[text]

    def _count(self) -> None:
        self._size += 1
        require(self._size <= MAX_ARCS, TOO_LARGE)

    def closure(self, reached: _Reached, spend: Callable[[int], None] = lambda _: None) -> _Reached:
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
                    order += 1
                    heapq.heappush(queue, (cost - skip.weight, order, skip.target, _Trail(skip, trail)))
        spend(order)
        return closed

    def match(self, words: Sequence[str]) -> Match | None:
        """The rule, tags and slots of the likeliest path with these words, or None if there is no such path."""
        reached = self.closure({START: (0.0, None)})
        for word in words:
            key = word_key(word)
            following: _Reached = {}
            for state, (before, trail) in reached.items():
                for target, weight in self.arcs[state].get(key, ()):
                    if target not in following or before + weight > following[target][0]:
                        following[target] = before + weight, _Trail(_Skip(target, weight, None, None), trail, word)
            reached = self.closure(following)
        if END not in reached:
            return None
        path = []
        weight, trail = reached[END]
        while trail:
            path.append(trail)
            trail = trail.before
        path.reverse()
        rule = next((step.skip.rule for step in path if step.skip.rule is not None), None)
        tags = tuple(step.skip.tag for step in path if step.skip.tag is not None)
        return Match(rule, tags, weight, self._slots(path))

    def _slots(self, path: Sequence[_Trail]) -> dict[str, str]:
        """The words of each rule on a path: those from its first state until the path reaches the state after it."""
        said: dict[str, list[str]] = {}
        inside: dict[str, int] = {}
        for step in path:
            state = step.skip.target
            if step.word is not None:
                for name in inside:
                    said.setdefault(name, []).append(step.word)
            inside = {name: after for name, after in inside.items() if after != state}
            if state in self.rules:
                inside.setdefault(*self.rules[state])
        return {name: " ".join(words) for name, words in said.items()}


def determinize(grammar: Grammar) -> LanguageModel:
    """The automaton of just the grammar's sentences, by the subset construction with best-path weights."""
    useful = _leading_to_end(grammar)
    subsets = _Subsets()
    subsets.number({START: 0.0})
    arcs: list[tuple[int, bytes, float, int]] = []
    final = [LOG_ZERO]
    for source, subset in enumerate(subsets.found, 1):  # The list grows as new subsets are found.
        reached = grammar.closure({state: (weight, None) for state, weight in subset.items()}, subsets.spend)
        final.append(max(reached[END][0], _MIN_LOG_WEIGHT) if END in reached else LOG_ZERO)
        following: dict[bytes, _Subset] = defaultdict(dict)
        for state, (before, _) in reached.items():
            for key, ways in grammar.arcs[state].items():
                subsets.spend(len(ways))
                for target, weight in ways:
                    if target in useful:
                        following[key][target] = max(before + weight, following[key].get(target, -np.inf))
        for key, targets in sorted(following.items()):
            best = max(targets.values())
            target = subsets.number({state: weight - best for state, weight in targets.items()})
            arcs.append((source, key, max(best, _MIN_LOG_WEIGHT), target))
        require(len(arcs) <= MAX_ARCS, TOO_LARGE)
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


class _Subsets:
    """Numbers the sets of grammar states that become the automaton's states, from 1, as 0 is the empty history."""

    def __init__(self) -> None:
        self.found: list[_Subset] = []
        self._numbers: dict[frozenset[int], dict[tuple[float, ...], int]] = defaultdict(dict)
        self._steps = 0

    def number(self, subset: _Subset) -> int:
        alike = self._numbers[frozenset(subset)]
        weights = tuple(round(subset[state], 2) for state in sorted(subset))
        if weights not in alike and len(alike) < _MAX_WEIGHTINGS:
            self.found.append(subset)
            alike[weights] = len(self.found)
        return alike.get(weights) or max(alike.values())

    def spend(self, steps: int) -> None:
        self._steps += steps
        require(self._steps <= MAX_DETERMINIZE_STEPS, TOO_LARGE)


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
