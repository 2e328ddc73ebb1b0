"""Commands: the best sentence of a grammar, and whether to believe it."""

import math
from dataclasses import dataclass, replace

from fastadapt.model.model import Model
from fastadapt.search.confidence import COMMAND, THRESHOLD, probability, terms_of
from fastadapt.search.decoder import Decoder, Decoding
from fastadapt.search.dictation import WordSearch
from fastadapt.search.graph import build_graph
from fastadapt.search.results import Result, Search
from fastadapt.support.arrays import Array
from fastadapt.text.grammars.grammar import Grammar, Match

# A grammar has few paths, and pruning any of them may lose the sentence, so its beams are wide.
SEARCH = {"language_weight": 7.0, "beam": 200.0, "word_beam": 0.9, "max_active": 2000}
# These two are multiples of the pause that ends a stream's utterance.
_MIN_WAIT_PAUSES = 0.4  # A stream waits this long after a command that cannot go on.
_MEAN_HESITATION_PAUSES = 0.5  # A pause within a command is this long on average.
_CUT_OFF_PROBABILITY = 0.03  # This risk of answering in the middle of a command is worth the time saved.


class _CommandSearch(WordSearch):
    def _wait(self, stops: float) -> float:
        """The likelier the grammar is to go on, the longer a pause must be to rule that out."""
        odds = max(math.expm1(min(-stops, 50)), 0)
        return _MIN_WAIT_PAUSES + _MEAN_HESITATION_PAUSES * math.log1p(odds / _CUT_OFF_PROBABILITY)


@dataclass(frozen=True)
class Commands:
    """A grammar with its decoder. Threads may share one, and it serves the model with any profile applied."""

    grammar: Grammar
    decoder: Decoder
    threshold: float = THRESHOLD

    rejects = True
    judges = True
    transcribes = True

    @property
    def nothing(self) -> Result | None:
        return Result((), rejected=True, confidence=0.0) if self.threshold else None

    def decode(self, model: Model, features: Array) -> Result:
        """The one command that features (T, D) hold, or a rejection."""
        return self.judged(model, features, self.best(model, features))

    def search(self) -> Search:
        return _CommandSearch(self.decoder, sentences=False)

    def rough(self, *, draft: bool) -> "Commands":
        """The search for words to adapt on is this one, because a grammar is already quick to decode."""
        return self

    def best(self, model: Model, features: Array) -> Result:
        """The likeliest words of the grammar for features (T, D), before any rejection."""
        decoding = Decoding(self.decoder)
        decoding.start(model.topology)
        decoding.advance(model, features)
        return decoding.result(model.front_end.frame_rate, final=True)

    def judged(self, model: Model, features: Array, best: Result) -> Result:
        """The decoder's `best` words for these features with their rule and tags, or a rejection."""
        if not (found := self.weighed(model, features, best)):
            return replace(best, words=(), rejected=True, confidence=0.0)
        match, terms = found
        if (confidence := probability(terms, COMMAND)) < self.threshold:
            return replace(best, words=(), rejected=True, confidence=confidence)
        rated = tuple(replace(word, confidence=confidence) for word in best.words)
        return replace(best, words=rated, confidence=confidence, rule=match.rule, tags=match.tags, slots=match.slots)

    def weighed(self, model: Model, features: Array, best: Result) -> tuple[Match, Array] | None:
        """The match and the terms of its confidence; None unless the words are a whole sentence."""
        words = [word.text for word in best.words]
        if not (words and (match := self.grammar.match(words))):
            return None
        terms = terms_of(model, build_graph(model.topology, self.decoder.lexicon, words), features)
        return None if terms is None else (match, terms)
