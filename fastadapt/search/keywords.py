"""Keywords: phrases that may begin at any frame, each in a race with anything else."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fastadapt._ext.phone_loop import spot
from fastadapt.model.model import Model
from fastadapt.search.anything import AnythingElse
from fastadapt.search.keyword_network import KeywordNetwork, build_network
from fastadapt.search.results import Result, Segment
from fastadapt.support.arrays import Array
from fastadapt.text.grammars.reading import Keyword
from fastadapt.text.lexicon import Lexicon

THRESHOLD = 0.5
SETTLING = 16  # frames for which a find waits for a better end
BLOCK = 256  # frames scored at a time
WORST = 1e4
SLOPE = 0.1
PER_PHONE = 4.0
BIAS = -40.0


@dataclass(frozen=True)
class Keywords:
    """Phrases ready to be spotted. Threads may share one, and it serves the model with any profile applied.

    Attributes:
        even: (K,) the lead over anything else, in nats, at which each phrase is as likely right as wrong.
    """

    texts: tuple[str, ...]
    model: Model
    network: KeywordNetwork
    even: Array
    threshold: float = THRESHOLD

    @classmethod
    def of(cls, model: Model, lexicon: Lexicon, keywords: Sequence[Keyword]) -> "Keywords":
        network = build_network(model, lexicon, [keyword.words for keyword in keywords])
        even = -BIAS - PER_PHONE * network.phones
        return cls(tuple(keyword.text for keyword in keywords), model, network, even)

    def decode(self, model: Model, features: Array) -> Result:
        """The phrases in features (T, D), each as one of the result's words."""
        spotting = Spotting(self, model.front_end.frame_rate)
        spotting.advance(model, features)
        return Result(tuple(sorted(spotting.take(final=True), key=lambda word: word.start)))


class Spotting:
    """One search in progress, from `frame` on, for one thread."""

    def __init__(self, keywords: Keywords, frame_rate: float, frame: float = 0) -> None:
        self.keywords = keywords
        self.frame = frame
        self.rate = frame_rate
        self._anything = AnythingElse(keywords.model)
        self._tokens = np.full(len(keywords.network.columns), -np.inf, np.float32)
        self._ages = np.zeros(len(self._tokens), np.int32)
        odds = min(max(keywords.threshold, 1e-9), 1 - 1e-9)
        self._least = (keywords.even + math.log(odds / (1 - odds)) / SLOPE).astype(np.float32)
        self._rising: dict[int, tuple[float, float, float]] = {}  # by phrase: the best lead so far, its start and end
        self._taken: dict[int, float] = {}  # by phrase: the end of its last find
        self._found: list[Segment] = []

    def advance(self, model: Model, features: Array) -> None:
        """Search on through features (t, D). The Gaussians may change from call to call."""
        network = self.keywords.network
        for at in range(0, len(features), BLOCK):
            scores = model.mixtures.score(features[at : at + BLOCK], network.senones)
            others = self._anything.advance(scores[:, network.anything])
            tables = network.columns, network.arcs, network.weights
            for frame, phrase, lead, age in spot(scores, others, *tables, self._least, self._tokens, self._ages):
                self._offer(phrase, lead, self.frame + frame + 1 - age, self.frame + frame + 1)
            self.frame += len(scores)

    def take(self, final: bool) -> list[Segment]:
        """The phrases found since the last call. Unless it is `final`, the very latest may still improve."""
        for phrase, (_, _, end) in list(self._rising.items()):
            if final or end + SETTLING <= self.frame:
                self._settle(phrase)
        found = sorted(self._found, key=lambda word: word.end)
        self._found = []
        return found

    def _offer(self, phrase: int, lead: float, start: float, end: float) -> None:
        if phrase in self._rising:
            best, _, last = self._rising[phrase]
            if end > last + SETTLING or (start >= last - _OVERLAP):
                self._settle(phrase)
            elif lead <= best:
                return
        if phrase not in self._taken or start >= self._taken[phrase] - _OVERLAP:
            self._rising[phrase] = lead, start, end

    def _settle(self, phrase: int) -> None:
        lead, start, end = self._rising.pop(phrase)
        self._taken[phrase] = end
        confidence = 0.5 + 0.5 * math.tanh(SLOPE * (lead - self.keywords.even[phrase]) / 2)
        self._found.append(Segment(self.keywords.texts[phrase], start / self.rate, end / self.rate, confidence))


_OVERLAP = 3
