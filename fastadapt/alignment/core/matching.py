"""A short piece of speech matched with its transcript, learning the reader's rates from the piece itself."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastadapt.alignment.core.chains import Chain
from fastadapt.alignment.core.graph import PAUSE, TranscriptGraph
from fastadapt.alignment.core.rates import Rates
from fastadapt.alignment.core.scores import Scores, score
from fastadapt.alignment.core.search import Search
from fastadapt.alignment.core.visits import Visit, in_order, visits_of
from fastadapt.model.model import Model
from fastadapt.model.posteriors import Posteriors
from fastadapt.support.arrays import Array, distinct

BELONGING_WEIGHTS = (-3.4, 7.2, 18.5)  # a logistic regression: `python -m bench.fit.alignment_priors belonging`
_SAMPLE = 24  # frames
_PLAIN_SHORTFALL = 0.3  # of the way from the best state down to the spread. Wrong words lie about 0.55 of it down.
_LEAST_FIT = -0.18  # wrong words seldom fit worse and still pass, so a lower fit speaks against the model, not the text
_CHANCE_FIT = -0.1  # is counted as one more word, so that a few prove little


@dataclass(frozen=True)
class Match:
    """The best path of a graph through T frames, and the rates that it shows."""

    graph: TranscriptGraph
    scores: Scores
    steps: Array
    visits: list[Visit]
    rates: Rates

    @cached_property
    def well_read(self) -> list[Visit]:
        """Every saying of a token that matched, repeats included."""
        return [visit for visit in self.visits if self.rates.is_well_read(visit)]

    @property
    def terms(self) -> tuple[float, ...]:
        """Its `belonging_terms`."""
        tokens = self.graph.tokens
        good = [visit for visit in in_order(self.visits).values() if self.rates.is_well_read(visit)]
        said = {visit.token for visit in good if not tokens[visit.token].aside}
        speech = np.append(0, self.scores.speech.cumsum())
        matched = sum(speech[visit.end] - speech[visit.start] for visit in good)
        fits = [self.rates.fit_of(visit) for visit in good if not tokens[visit.token].note]
        return belonging_terms(len(said) / max(self.graph.ranks[-1], 1), matched / max(speech[-1], 1), fits)

    @property
    def posteriors(self) -> Posteriors:
        """The frames of the words that were read well, and of the pauses."""
        senones = np.full(len(self.scores.filler), -1, np.int32)
        chain = Chain(self.graph, self.steps["node"], self.scores)
        if self.well_read and (states := chain.states()):
            usable = np.zeros(len(self.steps), bool)
            for visit in self.visits:
                usable[visit.first : visit.last] = visit.kind == PAUSE or self.rates.is_well_read(visit)
            senones = np.where(usable[states.links], states.senones, -1).astype(np.int32)
        frames = np.flatnonzero(senones >= 0).astype(np.int32)
        return Posteriors(frames, senones[frames], np.ones(len(frames), np.float32))


def match(
    model: Model, features: Array, graph: TranscriptGraph, activity: Array | None = None, *, exact: bool = False
) -> Match:
    """Match a graph with features (T, D) as the model sees them. `activity` (T,) is the VAD's."""
    scores = score(model, features, graph.senones_near(0, len(graph.junctions)), activity)
    return match_scores(graph, scores, model.front_end.frame_rate, Rates(), exact)


def match_scores(graph: TranscriptGraph, scores: Scores, frame_rate: float, rates: Rates, exact: bool = False) -> Match:
    """Search with the given rates, then, if the path leaves a doubt, with those that it shows."""
    rates.hear(scores, frame_rate)
    learned = rates
    for _ in range(1 if exact else 2):
        search = Search(graph, exact=exact)
        search.advance(scores, learned)
        steps = search.final_steps()
        visits = visits_of(graph, steps)
        learned = rates.copy()
        learned.count(graph, visits)
        said = [visit for visit in visits if visit.kind != PAUSE]
        is_whole = [visit.token for visit in said] == list(range(len(graph.tokens)))
        if is_whole and all(learned.fit_of(visit) > 0 and learned.is_well_read(visit) for visit in said):
            break  # every word beats the filler model outright, so no rates would change the path
    return Match(graph, scores, steps, visits, learned)


def plainly_fits(model: Model, features: Array, posteriors: Posteriors, leniency: float = 1.0) -> bool:
    """Whether a few frames of a forced alignment fit so well that `match` would only agree, at many times the cost."""
    phones = model.senone_states[0]
    spoken = posteriors.where((posteriors.weights >= 0.5) & (phones[posteriors.senones] != model.topology.silence))
    if not len(spoken.frames):
        return False
    sample = spoken.where(slice(None, None, -(-len(spoken.frames) // _SAMPLE)))
    scores = score(model, features[sample.frames], distinct(sample.senones).astype(np.int32))
    own = scores.ratios[np.arange(len(sample.frames)), scores.columns[sample.senones]]
    return bool(np.mean(scores.best - own) < leniency * _PLAIN_SHORTFALL * np.mean(scores.best + scores.spreads))


def belonging_terms(word_share: float, speech_share: float, fits: Sequence[float]) -> tuple[float, ...]:
    """Given the shares of the words and of the speech that were read well, and each such word's fit.

    Either side may lack much of the other, so the greater share counts. Words that match by chance only just fit.
    """
    share = max(word_share, speech_share)
    return 1, share, share * max((sum(fits) + _CHANCE_FIT) / (len(fits) + 1), _LEAST_FIT)


def belongs(terms: Sequence[float], odds: float = 1.0) -> bool:
    """Whether a transcript is its recording's rather than another's, by more than these odds."""
    return bool(np.dot(terms, BELONGING_WEIGHTS) > np.log(odds))
