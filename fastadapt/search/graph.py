"""A transcript as a graph of phone HMMs, with alternative pronunciations and optional silence."""

import math
from array import array
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from fastadapt.model.topology import BEGIN, END, INTERNAL, SINGLE, Topology
from fastadapt.support.arrays import Array
from fastadapt.text.guessing import Pronunciation
from fastadapt.text.lexicon import Lexicon

NO_WORD = -1
_PAUSE = math.log(0.5)  # a word is as likely to be followed by silence as not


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


# A way to reach a word boundary: the node, its last phone, the next phones that it allows, a log weight.
Exit = tuple[int, int, Sequence[int] | None, float]


class Builder:
    def __init__(self, topology: Topology, merge: bool) -> None:
        self.silence = topology.silence
        self.outer = topology.outer
        self.unit = topology.full_context.item
        self.unknown = len(topology.units)
        self.merge = merge
        self.count = 0  # of nodes
        # Packed, as a book has a million nodes.
        self._nodes = array("i")
        self._arcs = array("i")
        self._weights = array("f")

    def link(self, source: int, target: int, weight: float) -> None:
        self._arcs.extend((source, target))
        self._weights.append(weight)

    def add(self, node: tuple[int, int, int, int, int], sources: Iterable[tuple[int, float]]) -> int:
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

    def alike(self, contexts: Iterable[int], units: Iterable[object]) -> Iterable[list[int]]:
        """The contexts grouped by the units that they choose."""
        groups: dict[object, list[int]] = {}
        for context, unit in zip(contexts, units, strict=True):
            groups.setdefault(unit if self.merge else context, []).append(context)
        return groups.values()

    def before(self, exits: list[Exit], phone: int, weight: float = 0.0) -> dict[int, list[tuple[int, float]]]:
        """The exits that may precede `phone`, by their last phone."""
        found: dict[int, list[tuple[int, float]]] = {}
        for node, last, allowed, cost in exits:
            if allowed is None or phone in allowed:
                found.setdefault(last, []).append((node, cost + weight))
        return found

    def filler(self, unit: int, word: int, exits: list[Exit], weight: float) -> Exit:
        sources = [source for group in self.before(exits, self.silence, weight).values() for source in group]
        return self.add((unit, word, SINGLE, self.silence, self.silence), sources), self.silence, None, 0.0

    def pause(self, exits: list[Exit]) -> list[Exit]:
        unit = self.unit(SINGLE, self.silence, self.silence, self.silence)
        return [(*way[:3], way[3] + _PAUSE) for way in exits] + [self.filler(unit, NO_WORD, exits, _PAUSE)]

    def word(
        self, index: int, phones: Sequence[int], weight: float, exits: list[Exit], rights: list[int]
    ) -> list[Exit]:
        unit = self.unit
        outer = self.outer
        lefts = self.before(exits, phones[0] + outer * (len(phones) == 1), weight)
        last = phones[-1]
        if len(phones) == 1:
            result: list[Exit] = []
            for same in self.alike(lefts, (tuple(unit(SINGLE, last, left, r) for r in rights) for left in lefts)):
                sources = [source for left in same for source in lefts[left]]
                for after in self.alike(rights, (unit(SINGLE, last, same[0], right) for right in rights)):
                    node = (unit(SINGLE, last, same[0], after[0]), index, SINGLE, same[0], after[0])
                    result.append((self.add(node, sources), last + outer, after, 0.0))
            return result
        sources = []
        near = [phones[0] + outer, *phones[1:-1], last + outer]  # the phones as their neighbours in the word see them
        for same in self.alike(lefts, (unit(BEGIN, phones[0], left, near[1]) for left in lefts)):
            node = (unit(BEGIN, phones[0], same[0], near[1]), index, BEGIN, same[0], near[1])
            sources.append((self.add(node, (source for left in same for source in lefts[left])), 0.0))
        for left, phone, right in zip(near, phones[1:], near[2:], strict=False):
            sources = [(self.add((unit(INTERNAL, phone, left, right), index, INTERNAL, left, right), sources), 0.0)]
        left = near[-2]
        return [
            (self.add((unit(END, last, left, after[0]), index, END, left, after[0]), sources), last, after, 0.0)
            for after in self.alike(rights, (unit(END, last, left, right) for right in rights))
        ]

    def variants(
        self, index: int, options: Sequence[Pronunciation], exits: list[Exit], following: Iterable[Pronunciation]
    ) -> list[Exit]:
        """A word in each of its pronunciations, before silence or any of `following`. With none, it is unknown."""
        rights = sorted({self.silence, *(phones[0] + self.outer * (len(phones) == 1) for phones, _ in following)})
        ends = [way for phones, weight in options for way in self.word(index, phones, weight, exits, rights)]
        return ends or [self.filler(self.unknown, index, exits, 0.0)]

    def start(self) -> list[Exit]:
        return self.pause([(-1, self.silence, None, 0.0)])

    def finish(self, exits: list[Exit]) -> Graph:
        self.filler(0, NO_WORD, [way for way in exits if way[0] >= 0], 0.0)  # the end: only its arcs are kept
        nodes, arcs, weights = self.arrays()
        return Graph(nodes[:-1], arcs, weights)


def build_graph(topology: Topology, lexicon: Lexicon, words: Sequence[str], *, merge: bool = True) -> Graph:
    """The graph of `words`, with contexts across word boundaries.

    Without `merge`, contexts that share a unit keep their own nodes, as state tying needs.
    """
    builder = Builder(topology, merge)
    choices = [lexicon.pronunciations(word) for word in words]
    exits = builder.start()
    for index, (options, following) in enumerate(zip(choices, [*choices[1:], []], strict=False)):
        exits = builder.pause(builder.variants(index, options, exits, following))
    return builder.finish(exits)
