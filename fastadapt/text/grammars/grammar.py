"""A grammar as a weighted automaton over spoken words, whichever notation it came from."""

import heapq
from collections.abc import Callable, Sequence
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
    """How a grammar covers some words."""

    rule: str | None = None
    tags: tuple[str, ...] = ()
    log_probability: float = field(default=0.0, compare=False)


class _Trail(NamedTuple):
    """The skips that a path took, latest first."""

    skip: Skip
    before: "_Trail | None"


Reached = dict[int, tuple[float, _Trail | None]]  # by state: the best weight, and its way there


class Grammar:
    """Paths lead from START to END, with natural-log weights of at most 0. A reader adds the states and arcs."""

    def __init__(self, lexicon: Lexicon | None = None) -> None:
        self.arcs: list[dict[bytes, list[tuple[int, float]]]] = [{}, {}]  # by state and word key: target, weight
        self.skips: list[list[Skip]] = [[], []]
        self.spellings: dict[bytes, str] = {}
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
        """The rule and tags of the likeliest path with these words, or None if there is no such path."""
        reached = self.closure({START: (0.0, None)})
        for key in map(word_key, words):
            following: Reached = {}
            for state, (before, trail) in reached.items():
                for target, weight in self.arcs[state].get(key, ()):
                    if target not in following or before + weight > following[target][0]:
                        following[target] = before + weight, trail
            reached = self.closure(following)
        if END not in reached:
            return None
        skips = []
        weight, trail = reached[END]
        while trail:
            skips.append(trail.skip)
            trail = trail.before
        rule = next((skip.rule for skip in skips if skip.rule is not None), None)
        return Match(rule, tuple(skip.tag for skip in reversed(skips) if skip.tag is not None), weight)
