"""The states within a path's steps: their likelihood, and boundaries that are finer than a frame."""

import math
from dataclasses import dataclass

import numpy as np

from fastadapt._ext.trellis import Trellis
from fastadapt.alignment.core.graph import TranscriptGraph
from fastadapt.alignment.core.scores import Scores
from fastadapt.support.arrays import Array

ACOUSTIC_SCALE = 0.1  # Kaldi's. Frames overlap and share derivatives, so their likelihoods overstate the evidence.


@dataclass(frozen=True)
class States:
    """A state for each of T frames: its `senones`, or -1 for the filler model; its `ratios`; its `links` of a chain."""

    senones: Array
    ratios: Array
    links: Array
    log_ratio: float


class Chain:
    """Nodes that follow one another. ~node is a pause of one state, as in a word."""

    def __init__(self, graph: TranscriptGraph, nodes: Array, scores: Scores) -> None:
        self._ratios = scores.ratios
        self._columns = np.append(scores.columns, scores.pause)
        self._fillers = len(scores.columns) - 2
        self._transitions = graph.transitions
        held = nodes < 0
        self._senones = graph.senones[np.where(held, 0, nodes)]
        self._senones[held] = -1
        self._senones[held, 0] = len(scores.columns)
        self._hmms = np.where(held, len(self._transitions) - 1, graph.hmm_of[nodes * ~held]).astype(np.int32)

    def states(self, frames: slice = slice(None), *, soft: bool = False) -> States | None:
        """The Viterbi path; None if the frames are too few. If `soft`, only `log_ratio` means anything."""
        if (found := self._run(frames, 1.0, soft)) is None:
            return None
        log_ratio, at, links, senones = found[:4]
        ratios = self._ratios[frames][at, self._columns[senones]]
        return States(np.where(senones < self._fillers, senones, -1), ratios, links, log_ratio)

    def durations(self, frames: slice = slice(None)) -> Array | None:
        """(n,) each node's posterior mean duration, in frames."""
        found = self._run(frames, ACOUSTIC_SCALE, True)
        return None if found is None else np.bincount(found[2], found[4], len(self._hmms))

    def _run(self, frames: slice, scale: float, soft: bool) -> tuple[float, Array, Array, Array, Array, Array] | None:
        count = len(self._hmms)
        targets = np.arange(count + 1, dtype=np.int32)
        arcs = np.column_stack([targets - 1, targets])
        tables = self._senones, self._hmms, self._transitions, len(self._columns)
        trellis = Trellis(
            targets[:-1], arcs, np.zeros(count + 1, np.float32), *tables, soft, math.inf, self._senones.size
        )
        trellis.advance(self._ratios[frames].take(self._columns[trellis.senones], axis=1) * np.float32(scale))
        return trellis.finish()
