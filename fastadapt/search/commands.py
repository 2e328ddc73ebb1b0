"""Commands: the best sentence of a grammar, and whether to believe it."""

from dataclasses import dataclass, replace

from fastadapt.model.model import Model
from fastadapt.search.confidence import COMMAND_WEIGHTS, command_terms, fit_of, probability
from fastadapt.search.decoder import Decoder, Decoding
from fastadapt.search.graph import build_graph
from fastadapt.search.results import Result
from fastadapt.support.arrays import Array
from fastadapt.text.grammars.grammar import Grammar, Match

THRESHOLD = 0.3
# A grammar has few paths, and loses the sentence with any of them.
SEARCH = {"language_weight": 7.0, "beam": 200.0, "word_beam": 0.9, "max_active": 2000}


@dataclass(frozen=True)
class Commands:
    """A grammar with its decoder. Threads may share one, and it serves the model with any profile applied."""

    grammar: Grammar
    decoder: Decoder
    threshold: float = THRESHOLD

    def decode(self, model: Model, features: Array) -> Result:
        """The one command that features (T, D) hold, or a rejection."""
        return self.judged(model, features, self.best(model, features))

    def rough(self, *, draft: bool) -> "Commands":
        """As `Decoder.rough`. A grammar is quick as it is."""
        return self

    def best(self, model: Model, features: Array, start: float = 0.0) -> Result:
        """The likeliest words, timed from `start` seconds."""
        decoding = Decoding(self.decoder)
        decoding.start(model.topology)
        decoding.advance(model, features)
        rate = model.front_end.frame_rate
        return decoding.result(rate, final=True, offset=start * rate)

    def judged(self, model: Model, features: Array, best: Result) -> Result:
        """The decoder's `best` words for these features with their rule and tags, or a rejection."""
        if not (found := self.weighed(model, features, best)):
            return replace(best, words=(), rejected=True, confidence=0.0)
        match, terms = found
        if (confidence := probability(terms, COMMAND_WEIGHTS)) < self.threshold:
            return replace(best, words=(), rejected=True, confidence=confidence)
        rated = tuple(replace(word, confidence=confidence) for word in best.words)
        return replace(best, words=rated, confidence=confidence, rule=match.rule, tags=match.tags)

    def weighed(self, model: Model, features: Array, best: Result) -> tuple[Match, tuple[float, ...]] | None:
        """The match and the terms of its confidence; None unless the words are a whole sentence."""
        words = [word.text for word in best.words]
        if not (words and (match := self.grammar.match(words))):
            return None
        fit = fit_of(model, build_graph(model.topology, self.decoder.lexicon, words), features)
        return (match, command_terms(fit, match.log_probability)) if fit else None
