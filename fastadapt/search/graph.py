"""A transcript as a graph of phone HMMs, with alternative pronunciations and optional silence."""

import math
from array import array
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from fastadapt.model.topology import BEGIN, END, INTERNAL, SINGLE, Topology
from fastadapt.support.arrays import Array
from fastadapt.text.guessing import Pronunciation
from fastadapt.text.lexicon import Lexicon

NO_WORD = -1
_PAUSE_LOG_PROB = math.log(0.5)  # A word is as likely to be followed by silence as not.


@dataclass(frozen=True)
class Graph:
    """Nodes in an order that all arcs follow.

    Attributes:
        nodes: (n, 5) int32 rows of unit, word index or NO_WORD, position in the word, left and right phone.
            The unit after the topology's last stands for an unknown word. Where several contexts share a
            unit, the row names one of them.
        arcs: (m, 2) int32 rows of source and target, sorted by target; -1 is the start and n the end.
        weights: (m,) float32 log probabilities.
    """

    nodes: Array
    arcs: Array
    weights: Array


# An exit is one way to reach a word boundary: a node, its last phone, the next phones that it allows
# (None for any), and a log weight.
Exit = tuple[int, int, Sequence[int] | None, float]


class Builder:
    """Adds nodes a word at a time. Each step takes the exits of what came before, and returns its own."""

    def __init__(self, topology: Topology, merge: bool) -> None:
        self.silence = topology.silence
        self.outer = topology.outer
        self.context = topology.full_context
        self.unit = self.context.item
        self.unknown = len(topology.units)
        self.merge = merge
        self.count = 0  # The nodes added so far.
        # These are packed arrays, because a book has a million nodes.
        self._nodes = array("i")
        self._arcs = array("i")
        self._weights = array("f")

    def link(self, source: int, target: int, weight: float) -> None:
        self._arcs.extend((source, target))
        self._weights.append(weight)

    def add(self, node: tuple[int, int, int, int, int], sources: Iterable[tuple[int, float]]) -> int:
        """Add a row of `Graph.nodes`, with an arc from each (node, weight) of `sources`. Returns its index."""
        for source, weight in sources:
            self._arcs.extend((source, self.count))
            self._weights.append(weight)
        self._nodes.extend(node)
        self.count += 1
        return self.count - 1

    def arrays(self) -> tuple[Array, Array, Array]:
        """The nodes, arcs and weights so far, as a `Graph` has them."""
        nodes = np.array(self._nodes, np.int32).reshape(-1, 5)
        return nodes, np.array(self._arcs, np.int32).reshape(-1, 2), np.array(self._weights, np.float32)

    def _alike(self, contexts: Iterable[int], units: Array | Mapping[int, bytes]) -> Iterable[list[int]]:
        """Group the context phones that choose the same unit, `units[context]`, so that they share a node."""
        groups = defaultdict(list)
        for context in contexts:
            groups[units[context] if self.merge else context].append(context)
        return groups.values()

    def _sources(self, exits: list[Exit], phone: int, weight: float) -> dict[int, list[tuple[int, float]]]:
        """The (node, weight) of each exit that may precede `phone`, by its last phone."""
        found = defaultdict(list)
        for node, last, allowed, cost in exits:
            if allowed is None or phone in allowed:
                found[last].append((node, cost + weight))
        return found

    def filler(self, unit: int, word: int, exits: list[Exit], weight: float) -> Exit:
        """Add one node that its neighbours take for silence: a pause or an unknown word."""
        sources = chain(*self._sources(exits, self.silence, weight).values())
        return self.add((unit, word, SINGLE, self.silence, self.silence), sources), self.silence, None, 0.0

    def pause(self, exits: list[Exit]) -> list[Exit]:
        """Add an optional silence."""
        unit = self.unit(SINGLE, self.silence, self.silence, self.silence)
        bypasses = [(*way[:3], way[3] + _PAUSE_LOG_PROB) for way in exits]
        return [*bypasses, self.filler(unit, NO_WORD, exits, _PAUSE_LOG_PROB)]

    def _single_phone(self, index: int, phone: int, weight: float, exits: list[Exit], rights: list[int]) -> list[Exit]:
        """Add a word of one phone, whose unit depends on the words at both sides."""
        lefts = self._sources(exits, phone + self.outer, weight)
        units = self.context[SINGLE, phone]
        ends: list[Exit] = []
        for same in self._alike(lefts, {left: units[left, rights].tobytes() for left in lefts}):
            sources = [source for left in same for source in lefts[left]]
            for after in self._alike(rights, units[same[0]]):
                node = self.add((units[same[0], after[0]], index, SINGLE, same[0], after[0]), sources)
                ends.append((node, phone + self.outer, after, 0.0))
        return ends

    def _word(
        self, index: int, phones: Sequence[int], weight: float, exits: list[Exit], rights: list[int]
    ) -> list[Exit]:
        """Add one pronunciation of word `index`, which any phone of `rights` may follow."""
        if len(phones) == 1:
            return self._single_phone(index, phones[0], weight, exits, rights)
        first, *inner, last = phones
        near = [first + self.outer, *inner, last + self.outer]  # The phones as their neighbours in the word see them.

        lefts = self._sources(exits, first, weight)
        units = self.context[BEGIN, first, :, near[1]]
        sources = []
        for same in self._alike(lefts, units):
            entries = [source for left in same for source in lefts[left]]
            sources.append((self.add((units[same[0]], index, BEGIN, same[0], near[1]), entries), 0.0))

        for left, phone, right in zip(near, inner, near[2:], strict=False):
            unit = self.context[INTERNAL, phone, left, right]
            sources = [(self.add((unit, index, INTERNAL, left, right), sources), 0.0)]

        units = self.context[END, last, near[-2]]
        return [
            (self.add((units[after[0]], index, END, near[-2], after[0]), sources), last, after, 0.0)
            for after in self._alike(rights, units)
        ]

    def variants(
        self, index: int, options: Sequence[Pronunciation], exits: list[Exit], following: Iterable[Pronunciation]
    ) -> list[Exit]:
        """Add a word's pronunciations, before silence or any of `following`. A word with none is unknown."""
        rights = sorted({self.silence, *[phones[0] + self.outer * (len(phones) == 1) for phones, _ in following]})
        ends = [way for phones, weight in options for way in self._word(index, phones, weight, exits, rights)]
        return ends or [self.filler(self.unknown, index, exits, 0.0)]


def build_graph(topology: Topology, lexicon: Lexicon, words: Sequence[str], *, merge: bool = True) -> Graph:
    """The graph of `words`, with contexts across word boundaries.

    Without `merge`, contexts that share a unit keep their own nodes, as state tying needs.
    """
    builder = Builder(topology, merge)
    choices = [lexicon.pronunciations(word) for word in words]
    exits = builder.pause([(-1, topology.silence, None, 0.0)])
    for index, (options, following) in enumerate(zip(choices, [*choices[1:], []], strict=False)):
        exits = builder.pause(builder.variants(index, options, exits, following))
    builder.filler(0, NO_WORD, [way for way in exits if way[0] >= 0], 0.0)  # This is the end: only its arcs are kept.
    nodes, arcs, weights = builder.arrays()
    return Graph(nodes[:-1], arcs, weights)
