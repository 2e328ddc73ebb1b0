"""A grammar as a weighted automaton over spoken words, whichever notation it came from."""

import heapq
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from fastadapt.support.arrays import require
from fastadapt.text.lexicon import Lexicon, word_key
from fastadapt.text.transcript import normalize

MAX_ARCS = 200_000  # with every rule written out wherever it is used
MAX_DEPTH = 100  # of brackets, repeats and rules within one another
TOO_LARGE = f"the grammar is too large: written out, it exceeds the limit of {MAX_ARCS:,} arcs; split it, or use --lm"
START, END = range(2)


class Skip(NamedTuple):
    """An arc without a word. It may give the result a tag, or name its rule."""

    target: int
    weight: float
    tag: str | None
    rule: str | None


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


class _Trail(NamedTuple):
    """The arcs that a path took, latest first."""

    skip: Skip
    before: "_Trail | None"
    word: str | None = None


Reached = dict[int, tuple[float, _Trail | None]]  # by state: the best weight, and its way there


class Grammar:
    """Paths lead from START to END, with natural-log weights of at most 0. A reader adds the states and arcs."""

    def __init__(self, lexicon: Lexicon | None = None) -> None:
        self.arcs: list[dict[bytes, list[tuple[int, float]]]] = [{}, {}]  # by state and word key: target, weight
        self.skips: list[list[Skip]] = [[], []]
        self.spellings: dict[bytes, str] = {}
        self.rules: dict[int, tuple[str, int]] = {}  # by a rule's first state: its name, and the state after it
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
        self.skips[source].append(Skip(target, weight, tag, rule))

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

    def closure(self, reached: Reached, spend: Callable[[int], None] = lambda _: None) -> Reached:
        """Add what skips lead to. Of equally likely ways, the one written first stays."""
        queue = [(-weight, order, state, trail) for order, (state, (weight, trail)) in enumerate(reached.items())]
        heapq.heapify(queue)
        order = len(queue)
        closed: Reached = {}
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
            following: Reached = {}
            for state, (before, trail) in reached.items():
                for target, weight in self.arcs[state].get(key, ()):
                    if target not in following or before + weight > following[target][0]:
                        following[target] = before + weight, _Trail(Skip(target, weight, None, None), trail, word)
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
        """A rule holds the words from its first state until the path reaches the state after it."""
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
