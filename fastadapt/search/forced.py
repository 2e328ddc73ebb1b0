"""Forced alignment, by Viterbi or forward-backward."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastadapt._ext.trellis import Trellis, run_all
from fastadapt.model.mixtures import Mixtures
from fastadapt.model.statistics import Posteriors
from fastadapt.model.topology import Topology
from fastadapt.search.filler import unknown_word_scores
from fastadapt.search.graph import Graph
from fastadapt.support.arrays import Array

BLOCK_FRAMES = 1024  # Scoring this many frames at a time bounds the memory.
EXHAUSTIVE_CELLS = 30_000_000  # A trellis of up to this many frames times states is not pruned.
BEAM_NATS = 3000.0  # A larger trellis drops the states that are this far below the best.
MAX_ACTIVE_STATES = 1500  # A larger trellis keeps at most this many states in a frame.


@dataclass(frozen=True)
class Path:
    """An aligned utterance. Each row of `frames`, `nodes`, `senones` and `weights` is one state at one frame.

    Rows are in time order, and a Viterbi path has one a frame. In an unknown word the senone is -1.
    """

    log_likelihood: float
    frames: Array
    nodes: Array
    senones: Array
    weights: Array
    transitions: Array

    @property
    def posteriors(self) -> Posteriors:
        found, known = Posteriors(self.frames, self.senones, self.weights), self.senones >= 0
        return found if known.all() else found.where(known)


@dataclass(frozen=True)
class Aligner:
    """Aligns features with the graphs of their transcripts, under one set of Gaussians."""

    topology: Topology
    mixtures: Mixtures

    @cached_property
    def _with_unknown(self) -> tuple[Array, Array, Array]:
        """The HMM tables with one more phone, unit and senone, for unknown words."""
        topology = self.topology
        states = topology.units.shape[1]
        moves = np.full_like(topology.log_transitions[:1], -np.inf)
        moves[..., :2] = np.log([0.9, 0.1])
        return (
            np.vstack([topology.units, np.full((1, states), len(self.mixtures.codebook), np.int32)]),
            np.append(topology.unit_phone, np.int32(len(topology.phones))),
            np.concatenate([topology.log_transitions, moves]),
        )

    def _trellis(self, graph: Graph, frames: int, soft: bool, unknown: bool) -> Trellis:
        topology = self.topology
        count = len(self.mixtures.codebook)
        tables = self._with_unknown if unknown else (topology.units, topology.unit_phone, topology.log_transitions)
        states = len(graph.nodes) * topology.units.shape[1]
        beam, width = (np.inf, states) if states * frames <= EXHAUSTIVE_CELLS else (BEAM_NATS, MAX_ACTIVE_STATES)
        return Trellis(graph.nodes[:, 0].copy(), graph.arcs, graph.weights, *tables, count + 1, soft, beam, width)

    def _path(self, trellis: Trellis) -> Path | None:
        if (found := trellis.finish()) is None:
            return None
        transitions = self.topology.transitions  # The counts of an unknown word's HMM come last, and are dropped.
        return Path(*found[:5], found[5][: transitions.size].reshape(transitions.shape))

    def _around_unknown(self, graph: Graph, features: Array, soft: bool) -> Path | None:
        """Align a graph that has unknown words, whose frames the filler scores."""
        trellis = self._trellis(graph, len(features), soft, unknown=True)
        score = self.mixtures.score
        for start in range(0, len(features), BLOCK_FRAMES):
            block = features[start : start + BLOCK_FRAMES]
            filler = unknown_word_scores(self.topology, self.mixtures, block)
            trellis.advance(np.column_stack([score(block, trellis.senones[:-1]), filler]))
        if path := self._path(trellis):
            path.senones[path.senones == len(self.mixtures.codebook)] = -1
        return path

    def align_all(self, graphs: Sequence[Graph], features: Sequence[Array], *, soft: bool = False) -> list[Path | None]:
        """Align each utterance's features (T, D), by forward-backward if `soft`. None where they are too few."""
        known = {
            index: self._trellis(graph, len(features[index]), soft, unknown=False)
            for index, graph in enumerate(graphs)
            if graph.nodes[:, 0].max() < len(self.topology.units)
        }
        run_all(tuple(known.values()), [features[index] for index in known], self.mixtures.scorer, BLOCK_FRAMES)
        return [
            self._path(known[index]) if index in known else self._around_unknown(graph, features[index], soft)
            for index, graph in enumerate(graphs)
        ]

    def align(self, graph: Graph, features: Array, *, soft: bool = False) -> Path | None:
        return self.align_all([graph], [features], soft=soft)[0]
