"""Phrases as one network of HMM states, with a way in and a way out for each."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fastadapt.model.model import Model
from fastadapt.model.topology import Topology
from fastadapt.search.filler import Filler
from fastadapt.search.graph import NO_WORD, Graph, build_graph
from fastadapt.support.arrays import Array
from fastadapt.text.lexicon import Lexicon

START = -1


@dataclass(frozen=True)
class KeywordNetwork:
    """S states for K phrases.

    Attributes:
        senones: (n,) int32, ascending: all that must be scored.
        filler, columns: the places in `senones` of the filler's states, and (S,) of these states.
        arcs: (m, 2) int32 rows of source and target. The source may be START; target S + k is phrase k's end.
        weights: (m,) float32 log probabilities.
        phones: (K,) how many each phrase has.
        graphs: each phrase for the aligner.
    """

    senones: Array
    filler: Array
    columns: Array
    arcs: Array
    weights: Array
    phones: Array
    graphs: tuple[Graph, ...]


class _Builder:
    def __init__(self, topology: Topology) -> None:
        self.topology = topology
        self.senones: list[int] = []
        self.arcs: list[tuple[int, int, float]] = []
        self.ends: list[tuple[int, int, float]] = []

    def hmm(self, unit: int) -> tuple[int, list[tuple[int, float]]]:
        """Add a unit's states. Gives the first, and those that leave it with their weights."""
        topology = self.topology
        first = len(self.senones)
        senones = [senone for senone in topology.units[unit].tolist() if senone >= 0]
        self.senones += senones
        exits = []
        for state, row in enumerate(topology.log_transitions[topology.unit_phone[unit], : len(senones)].tolist()):
            for target, weight in zip((state + topology.moves).tolist(), row, strict=True):
                if weight > -np.inf and target == len(senones):
                    exits.append((first + state, weight))
                elif weight > -np.inf and 0 <= target < len(senones):
                    self.arcs.append((first + state, first + target, weight))
        return first, exits

    def phrase(self, number: int, graph: Graph) -> None:
        """Add a transcript's graph without the silence at its ends."""
        spoken = np.flatnonzero(graph.nodes[:, 1] != NO_WORD)
        hmms = {node: self.hmm(graph.nodes[node, 0]) for node in range(spoken[0], spoken[-1] + 1)}
        for (source, target), weight in zip(graph.arcs.tolist(), graph.weights.tolist(), strict=True):
            if source == START and target in hmms:
                self.arcs.append((START, hmms[target][0], weight))
            elif source in hmms and target in hmms:
                self.arcs += [(state, hmms[target][0], leave + weight) for state, leave in hmms[source][1]]
            elif source in hmms and target == len(graph.nodes):
                self.ends += [(state, number, leave + weight) for state, leave in hmms[source][1]]


def build_network(model: Model, lexicon: Lexicon, phrases: Sequence[Sequence[str]]) -> KeywordNetwork:
    """Every word must be in the lexicon."""
    builder = _Builder(model.topology)
    graphs = tuple(build_graph(model.topology, lexicon, words) for words in phrases)
    for number, graph in enumerate(graphs):
        builder.phrase(number, graph)
    states = len(builder.senones)
    arcs = np.array(builder.arcs + [(state, states + number, weight) for state, number, weight in builder.ends])
    senones, places = np.unique(np.append(builder.senones, Filler(model).senones), return_inverse=True)
    phones = [sum(min(len(said) for said, _ in lexicon.pronunciations(word)) for word in words) for words in phrases]
    return KeywordNetwork(
        senones=senones.astype(np.int32),
        filler=places[states:],
        columns=places[:states].astype(np.int32),
        arcs=arcs[:, :2].astype(np.int32),
        weights=arcs[:, 2].astype(np.float32),
        phones=np.array(phones),
        graphs=graphs,
    )
