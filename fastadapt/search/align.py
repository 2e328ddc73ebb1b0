"""Forced alignment, by Viterbi or forward-backward."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastadapt._ext.trellis import Trellis
from fastadapt.arrays import Array
from fastadapt.model.mixtures import Mixtures
from fastadapt.model.statistics import Visits
from fastadapt.model.topology import Topology
from fastadapt.search.graph import Graph

BLOCK = 1024  # frames scored at a time
EXHAUSTIVE_CELLS = 30_000_000  # up to this many frames times states, nothing is pruned
BEAM, WIDTH = 3000.0, 1500  # beyond it: nats below the best state, and states alive
UNKNOWN_COST = 3.0  # nats a frame that an unknown word pays against the best of all phones


@dataclass(frozen=True)
class Path:
    """An aligned utterance. Each row of `frames`, `nodes`, `senones` and `weights` is one visit to a state.

    Rows are in time order, and a Viterbi path has one a frame. In an unknown word the senone is -1.
    """

    log_likelihood: float
    frames: Array
    nodes: Array
    senones: Array
    weights: Array
    transitions: Array

    @property
    def visits(self) -> Visits:
        known = self.senones >= 0
        if known.all():
            return Visits(self.frames, self.senones, self.weights)
        return Visits(self.frames[known], self.senones[known], self.weights[known])


@dataclass(frozen=True)
class Aligner:
    topology: Topology
    mixtures: Mixtures

    @cached_property
    def _with_unknown(self) -> tuple[Array, Array, Array]:
        """The HMM tables with one more phone, unit and senone, for unknown words."""
        topology = self.topology
        states = topology.units.shape[1]
        moves = np.broadcast_to(np.array([np.log(0.9), np.log(0.1), -np.inf], np.float32), (1, states, 3))
        return (
            np.vstack([topology.units, np.full((1, states), len(self.mixtures.codebook), np.int32)]),
            np.append(topology.unit_phone, np.int32(len(topology.phones))),
            np.concatenate([topology.log_transitions, moves]),
        )

    def _scores(self, features: Array, senones: Array) -> Array:
        if senones[-1] < len(self.mixtures.codebook):
            return self.mixtures.score(features, senones)
        any_phone = self.mixtures.score(features, self.topology.plain_senones).max(axis=1) - np.float32(UNKNOWN_COST)
        return np.column_stack([self.mixtures.score(features, senones[:-1]), any_phone])

    def align(self, graph: Graph, features: Array, *, soft: bool = False) -> Path | None:
        """Align features (T, D), by forward-backward if `soft`. None if they are too few for the graph."""
        topology, count = self.topology, len(self.mixtures.codebook)
        units = np.ascontiguousarray(graph.nodes[:, 0])
        unknown = units.max() == len(topology.units)
        tables = self._with_unknown if unknown else (topology.units, topology.unit_phone, topology.log_transitions)
        states = len(units) * topology.units.shape[1]
        beam, width = (np.inf, states) if states * len(features) <= EXHAUSTIVE_CELLS else (BEAM, WIDTH)
        trellis = Trellis(units, graph.arcs, graph.weights, *tables, count + 1, soft, beam, width)
        for start in range(0, len(features), BLOCK):
            trellis.advance(self._scores(features[start : start + BLOCK], trellis.senones))
        if (found := trellis.finish()) is None:
            return None
        log_likelihood, frames, nodes, senones, weights, transitions = found
        if unknown:
            senones[senones == count] = -1
        transitions = transitions[: topology.transitions.size].reshape(topology.transitions.shape)
        return Path(log_likelihood, frames, nodes, senones, weights, transitions)
