"""The search of a transcript's graph: a block of frames at a time, or a short piece of speech at once."""

import math
from copy import copy
from dataclasses import dataclass

import numpy as np

from fastadapt._ext.transcript import TranscriptSearch
from fastadapt._ext.trellis import Trellis
from fastadapt.alignment.costs import Rates, Scores, Scoring, score
from fastadapt.alignment.graph import EXTRA, MISREAD, PAUSE, WORD, TranscriptGraph, Visit, in_order, visits_of
from fastadapt.model.model import Model
from fastadapt.model.statistics import Posteriors
from fastadapt.search.filler import Filler
from fastadapt.support.arrays import Array, distinct

# Beams are in units of log probability, as the rates weigh them.
BEAM = 19.0  # The usual beam is wide enough to jump a few hundred words.
FIRST_BEAM = 12.0  # This admits any one departure from the text, which is enough to show whether there is one.
LOST_BEAM = 26.0  # While the best path is not in the text, the beam is wide enough to jump anywhere.
EXACT_BEAM = 200.0  # An exact search needs a far wider beam, as no jump can mend a mistake.
MOST_HMMS = 3000
BLOCK_FRAMES = 100  # This many frames are scored at a time.
REACH_TOKENS = 24  # This many tokens on each side of the best path are scored in their own senones.
_UNSAID_ASIDE_LOG_PROBABILITY = math.log(0.5)


class ReadingSearch:
    """One pass from the junction `start` on. If `exact`, every token is said once, and nothing else is."""

    def __init__(self, graph: TranscriptGraph, *, exact: bool = False, start: int = 0, beam: float = BEAM) -> None:
        self.graph = graph
        self._exact = exact
        self._usual_beam = beam
        nodes = graph.senones, graph.hmm_of, graph.kinds, graph.restarts
        arcs = graph.first_arc, graph.targets, graph.weights
        moves = graph.topology.moves.astype(np.int32)
        self._kernel = TranscriptSearch(*nodes, *arcs, graph.junctions, graph.ranks, moves, MOST_HMMS, start)
        self._first_node = int(graph.junctions[start])
        self._lengths = np.maximum(np.arange(len(graph.ranks), dtype=np.float32), 1)
        self._scoring: Scoring | None = None
        self._scored_at = 0  # The senones that are scored lie around this junction.
        self._weighed: tuple[Rates | None, int] = None, 0  # The arcs got these rates' weights at this frame.
        self.settled_steps = self._kernel.settled_steps
        self.best_steps = self._kernel.best_steps

    @property
    def frames(self) -> int:
        return self._kernel.frames

    @property
    def node(self) -> int:
        """Where the best path is now."""
        return max(self._kernel.node, 0) if self.frames else self._first_node

    def feed(self, model: Model, features: Array, rates: Rates, filler: Filler, activity: Array | None = None) -> None:
        """Score the next features (T, D) and advance through them. `activity` (T,) is the VAD's."""
        for start in range(0, len(features), BLOCK_FRAMES):
            junction = int(self.graph.junction_before(self.node))
            if not self._scoring or abs(junction - self._scored_at) > REACH_TOKENS // 4:
                self._scoring = Scoring(model, self.graph.senones_near(junction, REACH_TOKENS), filler)
                self._scored_at = junction
            part = slice(start, start + BLOCK_FRAMES)
            scores = self._scoring.score(model, features[part], filler, None if activity is None else activity[part])
            rates.hear(scores, model.front_end.frame_rate)
            self.advance(scores, rates)

    def advance(self, scores: Scores, rates: Rates) -> None:
        if rates is not self._weighed[0] or self.frames - self._weighed[1] >= BLOCK_FRAMES:
            self._weigh(rates)
            self._weighed = rates, self.frames
        rates.fill(scores)
        speech = scores.speech.view(np.uint8)
        self._kernel.advance(
            scores.ratios, scores.columns, scores.pause, speech, scores.best, self._beam * rates.weight
        )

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
        return LOST_BEAM if self.graph.kinds[self.node] in (EXTRA, MISREAD) else self._usual_beam

    def _weigh(self, rates: Rates) -> None:
        entries = rates.entries()
        durations = rates.durations()
        ahead, back = rates.jumps(self._lengths)
        pause = rates.nats(rates.priors.pause)
        if self._exact:
            entries[WORD] = durations[:] = 0
            entries[[EXTRA, MISREAD]] = ahead[:] = back[:] = pause = -math.inf
        ahead[0] = _UNSAID_ASIDE_LOG_PROBABILITY
        self._kernel.weigh(
            self.graph.transitions, entries, durations, ahead, back, pause, rates.nats(rates.priors.restart)
        )


ACOUSTIC_SCALE = 0.1  # Overlapping frames overstate the evidence, so their scores are scaled down, as in Kaldi.


@dataclass(frozen=True)
class StatePath:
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

    def states(self, frames: slice = slice(None), *, soft: bool = False) -> StatePath | None:
        """The Viterbi path; None if the frames are too few. If `soft`, only `log_ratio` means anything."""
        if (found := self._run(frames, 1.0, soft)) is None:
            return None
        log_ratio, at, links, senones = found[:4]
        ratios = self._ratios[frames][at, self._columns[senones]]
        return StatePath(np.where(senones < self._fillers, senones, -1), ratios, links, log_ratio)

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


_CHANCE_SHARE = 0.36  # Another recording's long transcript seldom gets credit for this share.
_FEW_WORDS = 7  # A transcript of this many words needs half that share, as a few words prove little against it.
_SAMPLE_FRAMES = 24  # This many frames show whether a forced alignment plainly fits.
# Frames fit plainly if they lie within this share of the way from the best state down to the spread.
# Wrong words lie about 0.55 of the way down.
_PLAIN_SHORTFALL = 0.3


@dataclass(frozen=True)
class TranscriptMatch:
    """The best path of a graph through T frames, with its visits judged by the rates that it shows."""

    graph: TranscriptGraph
    scores: Scores
    steps: Array
    visits: list[Visit]
    rates: Rates

    def belongs(self, *, strict: bool = False) -> bool:
        chosen = in_order(self.visits).values()
        speech = np.append(0, self.scores.speech.cumsum())
        words = sum(visit.credit for visit in chosen if not self.graph.tokens[visit.token].aside)
        frames = sum(visit.credit * (speech[visit.end] - speech[visit.start]) for visit in chosen)
        return belongs(words, self.graph.ranks[-1], frames, speech[-1], strict=strict)

    @property
    def posteriors(self) -> Posteriors:
        """The frames of the words that were read well, and of the pauses."""
        senones = np.full(len(self.scores.filler), -1, np.int32)
        chain = Chain(self.graph, self.steps["node"], self.scores)
        if any(visit.is_well_read for visit in self.visits) and (states := chain.states()):
            usable = np.zeros(len(self.steps), bool)
            for visit in self.visits:
                usable[visit.first : visit.last] = visit.kind == PAUSE or visit.is_well_read
            senones = np.where(usable[states.links], states.senones, -1).astype(np.int32)
        frames = np.flatnonzero(senones >= 0).astype(np.int32)
        return Posteriors(frames, senones[frames], np.ones(len(frames), np.float32))


def match(
    model: Model, features: Array, graph: TranscriptGraph, activity: Array | None = None, *, exact: bool = False
) -> TranscriptMatch:
    """Match a graph with features (T, D) as the model sees them. `activity` (T,) is the VAD's."""
    scores = score(model, features, graph.senones_near(0, len(graph.junctions)), activity)
    return match_scores(graph, scores, model.front_end.frame_rate, Rates(), exact)


def match_scores(
    graph: TranscriptGraph, scores: Scores, frame_rate: float, rates: Rates, exact: bool = False
) -> TranscriptMatch:
    """Search narrowly with the given rates, then, if the path leaves a doubt, with those that it shows."""
    rates.hear(scores, frame_rate)
    learned = rates
    for beam in (BEAM,) if exact else (FIRST_BEAM, BEAM):
        search = ReadingSearch(graph, exact=exact, beam=beam)
        search.advance(scores, learned)
        steps = search.final_steps()
        visits = visits_of(graph, steps)
        learned = copy(rates)
        learned.count(graph, visits, 0, frame_rate)
        visits = learned.judged(visits)
        said = [visit for visit in visits if visit.kind != PAUSE]
        is_whole = [visit.token for visit in said] == list(range(len(graph.tokens)))
        if is_whole and all(visit.ratio > 0 and visit.is_well_read for visit in said):
            break  # Every word beats the filler model outright, so no rates would change the path.
    return TranscriptMatch(graph, scores, steps, visits, learned)


def plainly_fits(model: Model, features: Array, posteriors: Posteriors, leniency: float = 1.0) -> bool:
    """Whether a few frames of a forced alignment fit so well that `match` would only agree, at many times the cost."""
    phones = model.senone_states[0]
    spoken = posteriors.where((posteriors.weights >= 0.5) & (phones[posteriors.senones] != model.topology.silence))
    if not len(spoken.frames):
        return False
    sample = spoken.where(slice(None, None, -(-len(spoken.frames) // _SAMPLE_FRAMES)))
    scores = score(model, features[sample.frames], distinct(sample.senones).astype(np.int32))
    own = scores.ratios[np.arange(len(sample.frames)), scores.columns[sample.senones]]
    best = scores.ratios[:, scores.columns[Filler(model).senones]].max(axis=1)
    return bool(np.mean(best - own) < leniency * _PLAIN_SHORTFALL * np.mean(best + scores.spreads))


def belongs(words_read: float, words: int, speech_read: float, speech: float, *, strict: bool = False) -> bool:
    """Whether more was read than of another recording's transcript. Each word counts as read by its `Visit.credit`.

    Either side may lack much of the other, so the greater share counts. If `strict`, a few words get no benefit of
    the doubt.
    """
    share = max(words_read / max(words, 1), speech_read / max(speech, 1e-9))
    return bool(share > _CHANCE_SHARE * (1 if strict else words / (words + _FEW_WORDS)))
