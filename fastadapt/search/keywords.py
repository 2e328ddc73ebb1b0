"""Keywords: phrases that may begin at any frame, each scored against the filler.

That first pass is cheap and lenient. Only what it finds is aligned and given a confidence.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fastadapt._ext.phone_loop import spot
from fastadapt.model.model import Model
from fastadapt.model.topology import Topology
from fastadapt.search.confidence import KEYWORD, THRESHOLD, probability, terms_of
from fastadapt.search.filler import Filler
from fastadapt.search.graph import NO_WORD, Graph, build_graph
from fastadapt.search.results import Endpoint, Result, Search, Segment
from fastadapt.support.arrays import Array
from fastadapt.text.grammars.reading import Keyword
from fastadapt.text.lexicon import Lexicon

_START = -1  # An arc from this source begins a phrase.
_SETTLING_FRAMES = 16  # A find waits this long for a better end.
_MAX_OVERLAP_FRAMES = 3  # Two finds of one phrase may overlap by this much.
_MAX_PHRASE_FRAMES = 1000  # A longer find is dropped, which bounds the features that are kept.
_BLOCK_FRAMES = 256  # Scoring this many frames at a time bounds the memory.
_SLACK_NATS_PER_PHONE = 8.0  # A phrase may lose this much to the filler and still be given a confidence.
# PocketSphinx's threshold t asks for a log-likelihood ratio of offset + slope * ln t; see bench/accuracy/keywords.py.
_SPHINX_OFFSET_NATS = 47.0
_SPHINX_SLOPE = 1.25


@dataclass(frozen=True)
class KeywordNetwork:
    """The HMM states of all the phrases as one network, with S states and K phrases.

    Attributes:
        senones: (n,) int32, ascending: all that must be scored.
        filler, columns: the places in `senones` of the filler's states, and (S,) of these states.
        arcs: (m, 2) int32 rows of source and target. The source may be _START; target S + k is phrase k's end.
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


class _NetworkBuilder:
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
            if source == _START and target in hmms:
                self.arcs.append((_START, hmms[target][0], weight))
            elif source in hmms and target in hmms:
                self.arcs += [(state, hmms[target][0], leave + weight) for state, leave in hmms[source][1]]
            elif source in hmms and target == len(graph.nodes):
                self.ends += [(state, number, leave + weight) for state, leave in hmms[source][1]]


def _build_network(model: Model, graphs: tuple[Graph, ...], phones: Array) -> KeywordNetwork:
    builder = _NetworkBuilder(model.topology)
    for number, graph in enumerate(graphs):
        builder.phrase(number, graph)
    states = len(builder.senones)
    arcs = np.array(builder.arcs + [(state, states + number, weight) for state, number, weight in builder.ends])
    senones, places = np.unique(np.append(builder.senones, Filler(model).senones), return_inverse=True)
    return KeywordNetwork(
        senones=senones.astype(np.int32),
        filler=places[states:],
        columns=places[:states].astype(np.int32),
        arcs=arcs[:, :2].astype(np.int32),
        weights=arcs[:, 2].astype(np.float32),
        phones=phones,
        graphs=graphs,
    )


class Find(NamedTuple):
    """A phrase that did well in the first pass, with its log-likelihood ratio, and its start and end in frames."""

    phrase: int
    ratio: float
    start: float
    end: float


@dataclass(frozen=True)
class Keywords:
    """Phrases ready to be spotted. Threads may share one, and it serves the model with any profile applied.

    Attributes:
        least: (K,) float32: the log-likelihood ratio that each phrase needs in the first pass.
        usual: (K,) the confidence that it needs, which is 0 if its line has a threshold.
        threshold: a confidence that all need in place of that.
    """

    texts: tuple[str, ...]
    model: Model
    network: KeywordNetwork
    least: Array
    usual: Array
    threshold: float | None = None

    nothing = Result(())
    rejects = True
    judges = False
    transcribes = False

    @classmethod
    def of(cls, model: Model, lexicon: Lexicon, keywords: Sequence[Keyword]) -> "Keywords":
        """The lexicon must hold every word of the phrases."""
        phrases = [keyword.words for keyword in keywords]
        phones = [
            sum(min(len(said) for said, _ in lexicon.pronunciations(word)) for word in words) for words in phrases
        ]
        graphs = tuple(build_graph(model.topology, lexicon, words) for words in phrases)
        network = _build_network(model, graphs, np.array(phones))
        listed = np.array([keyword.log_threshold for keyword in keywords], float)  # None becomes NaN
        least = np.where(
            np.isnan(listed), -_SLACK_NATS_PER_PHONE * network.phones, _SPHINX_OFFSET_NATS + _SPHINX_SLOPE * listed
        ).astype(np.float32)
        return cls(tuple(keyword.text for keyword in keywords), model, network, least, THRESHOLD * np.isnan(listed))

    def decode(self, model: Model, features: Array) -> Result:
        """The phrases in features (T, D), each as one of the result's words."""
        spotting = Spotting(self)
        spotting.start(model)
        spotting.advance(model, features)
        found = (result.words[0] for result in spotting.results(final=True))
        return Result(tuple(sorted(found, key=lambda word: word.start)))

    def search(self) -> Search:
        return Spotting(self)

    def rough(self, *, draft: bool) -> "Keywords":
        return self


class Spotting:
    """One search in progress. Each phrase that it finds is a final result of its own."""

    def __init__(self, keywords: Keywords) -> None:
        self.keywords = keywords

    def start(self, model: Model) -> None:
        keywords = self.keywords
        if model.topology is not keywords.model.topology:  # A profile from the speaker bank has its own transitions.
            network = _build_network(model, keywords.network.graphs, keywords.network.phones)
            self.keywords = keywords = replace(keywords, model=model, network=network)
        self.frame = 0
        self.rate = model.front_end.frame_rate
        self._model = model
        self._filler = Filler(keywords.model)
        self._tokens = np.full(len(keywords.network.columns), -np.inf, np.float32)
        self._ages = np.zeros(len(self._tokens), np.int32)
        self._recent: deque[Array] = deque()  # The features up to `frame`.
        self._held = 0  # The number of frames in `_recent`.
        self._rising: dict[int, Find] = {}  # Each phrase's best find that may still improve.
        self._taken: dict[int, float] = {}  # The frame at which each phrase's last accepted find ended.
        self._found: list[Segment] = []

    def advance(self, model: Model, features: Array) -> None:
        """Search on through features (t, D). The Gaussians may change from call to call."""
        network = self.keywords.network
        tables = network.columns, network.arcs, network.weights, self.keywords.least
        self._model = model
        for at in range(0, len(features), _BLOCK_FRAMES):
            block = features[at : at + _BLOCK_FRAMES]
            scores = model.mixtures.score(block, network.senones)
            others = self._filler.advance(scores[:, network.filler])
            first = self.frame + 1
            self._remember(block)
            for frame, phrase, ratio, age in spot(scores, others, *tables, self._tokens, self._ages):
                if age <= _MAX_PHRASE_FRAMES:
                    self._offer(Find(phrase, ratio, first + frame - age, first + frame))
            self._settle_until(self.frame - _SETTLING_FRAMES)

    def results(self, *, final: bool) -> list[Result]:
        """Unless it is `final`, the very latest finds are held back, as they may still improve."""
        if final:
            self._settle_until(np.inf)
        found = sorted(self._found, key=lambda word: word.end)
        self._found = []
        return [Result((word,), confidence=word.confidence, rule=word.text) for word in found]

    def endpoint(self) -> Endpoint:
        return Endpoint(0.0, 1.0)

    def terms(self, find: Find) -> Array | None:
        """The inputs of a find's confidence, from aligning its phrase with its frames."""
        start, end = (self._held - round(self.frame - frame) for frame in (find.start, find.end))
        features = np.concatenate(self._recent)[start:end]
        return terms_of(self._model, self.keywords.network.graphs[find.phrase], features, find.ratio)

    def _remember(self, block: Array) -> None:
        while self._recent and self._held - len(self._recent[0]) > _MAX_PHRASE_FRAMES + _SETTLING_FRAMES:
            self._held -= len(self._recent.popleft())
        self._recent.append(block)
        self._held += len(block)
        self.frame += len(block)

    def _offer(self, find: Find) -> None:
        """Keep the better of two overlapping finds of a phrase, and settle the earlier of two separate ones."""
        if rising := self._rising.get(find.phrase):
            if find.end > rising.end + _SETTLING_FRAMES or find.start >= rising.end - _MAX_OVERLAP_FRAMES:
                self._settle(rising)
            elif find.ratio <= rising.ratio:
                return
        if find.start >= self._taken.get(find.phrase, -np.inf) - _MAX_OVERLAP_FRAMES:
            self._rising[find.phrase] = find

    def _settle_until(self, frame: float) -> None:
        for find in [find for find in self._rising.values() if find.end <= frame]:
            self._settle(find)

    def _settle(self, find: Find) -> None:
        """Give a find its confidence, and accept it if that reaches the threshold."""
        keywords = self.keywords
        del self._rising[find.phrase]
        terms = self.terms(find)
        confidence = 0.0 if terms is None else probability(terms, KEYWORD)
        if confidence >= (keywords.usual[find.phrase] if keywords.threshold is None else keywords.threshold):
            self._taken[find.phrase] = find.end
            times = find.start / self.rate, find.end / self.rate
            self._found.append(Segment(keywords.texts[find.phrase], *times, confidence))
