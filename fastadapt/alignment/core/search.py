"""The search of a transcript's graph, a block of frames at a time: for a file, or for a reader as they speak."""

import math

import numpy as np

from fastadapt._ext.transcript import TranscriptSearch
from fastadapt.alignment.core.graph import EXTRA, MISREAD, PAUSE, WORD, TranscriptGraph
from fastadapt.alignment.core.rates import Rates
from fastadapt.alignment.core.scores import Scores, Scoring
from fastadapt.model.model import Model
from fastadapt.search.filler import Filler
from fastadapt.support.arrays import Array

# Beams are in units of log probability, as the rates weigh them.
BEAM = 19.0  # wide enough to jump a few hundred words
LOST_BEAM = 26.0  # and to anywhere, while the best path is not in the text
EXACT_BEAM = 200.0  # as no jump can mend a mistake
MOST_HMMS = 3000
BLOCK = 100  # frames scored at a time
REACH = 24  # tokens on each side of the best path that are scored in their own senones
_UNSAID_ASIDE = math.log(0.5)


class Search:
    """One pass through a recording or a stream. If `exact`, every token is said once, and nothing else is."""

    def __init__(self, graph: TranscriptGraph, *, exact: bool = False) -> None:
        self.graph = graph
        self._exact = exact
        nodes = graph.senones, graph.hmm_of, graph.kinds, graph.restarts
        arcs = graph.first_arc, graph.targets, graph.weights
        moves = graph.topology.moves.astype(np.int32)
        self._kernel = TranscriptSearch(*nodes, *arcs, graph.junctions, graph.ranks, moves, MOST_HMMS)
        self._lengths = np.maximum(np.arange(len(graph.ranks), dtype=np.float32), 1)
        self._scoring: Scoring | None = None
        self._scored_at = 0  # the junction that its senones lie around
        self._weighed: tuple[Rates | None, int] = None, 0  # with which rates, and at which frame
        self.settled_steps = self._kernel.settled_steps
        self.best_steps = self._kernel.best_steps

    @property
    def frames(self) -> int:
        return self._kernel.frames

    @property
    def node(self) -> int:
        """Where the best path is now."""
        return max(self._kernel.node, 0)

    def feed(self, model: Model, features: Array, rates: Rates, filler: Filler, activity: Array | None = None) -> None:
        """Score the next features (T, D) and advance through them. `activity` (T,) is the VAD's."""
        for start in range(0, len(features), BLOCK):
            junction = int(self.graph.junction_before(self.node))
            if not self._scoring or abs(junction - self._scored_at) > REACH // 4:
                self._scoring = Scoring(model, self.graph.senones_near(junction, REACH), filler)
                self._scored_at = junction
            part = slice(start, start + BLOCK)
            scores = self._scoring.score(model, features[part], filler, None if activity is None else activity[part])
            rates.hear(scores, model.front_end.frame_rate)
            self.advance(scores, rates)

    def advance(self, scores: Scores, rates: Rates) -> None:
        if rates is not self._weighed[0] or self.frames - self._weighed[1] >= BLOCK:
            self._weigh(rates)
            self._weighed = rates, self.frames
        rates.fill(scores)
        speech = scores.speech.view(np.uint8)
        self._kernel.advance(scores.ratios, scores.columns, scores.pause, speech, self._beam * rates.weight)

    def commit(self) -> None:
        """Settle the best path so far, if it is between words. Rivals can wait there for ever, as through long talk."""
        if not self._exact and self.graph.kinds[self.node] in (PAUSE, EXTRA):
            self._kernel.commit()

    def final_steps(self, *, open_end: bool = False) -> Array:
        """The steps after the settled ones, now that the audio is over. An `open_end` leaves the rest unread freely."""
        found = self._kernel.final_steps(open_end) if self.frames else None
        return found[0] if found else self.best_steps()

    @property
    def _beam(self) -> float:
        if self._exact:
            return math.inf if len(self.graph.units) <= MOST_HMMS else EXACT_BEAM
        return LOST_BEAM if self.graph.kinds[self.node] in (EXTRA, MISREAD) else BEAM

    def _weigh(self, rates: Rates) -> None:
        entries = rates.entries()
        durations = rates.durations()
        ahead, back = rates.jumps(self._lengths)
        pause = rates.nats(rates.priors.pause)
        if self._exact:
            entries[WORD] = durations[:] = 0
            entries[[EXTRA, MISREAD]] = ahead[:] = back[:] = pause = -math.inf
        ahead[0] = _UNSAID_ASIDE
        self._kernel.weigh(
            self.graph.transitions, entries, durations, ahead, back, pause, rates.nats(rates.priors.restart)
        )
