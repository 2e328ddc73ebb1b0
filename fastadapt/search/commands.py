"""Commands: the best sentence of a grammar, and whether to believe it."""

from dataclasses import dataclass, replace

from fastadapt.model.model import Model
from fastadapt.search.confidence import command_confidence
from fastadapt.search.decoder import Decoder, Decoding
from fastadapt.search.results import Result
from fastadapt.support.arrays import Array
from fastadapt.text.grammars.grammar import Grammar

THRESHOLD = 0.5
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
        decoding = Decoding(self.decoder)
        decoding.start(model.topology)
        decoding.advance(model, features)
        return self.judged(model, features, decoding.result(model.front_end.frame_rate, final=True))

    def judged(self, model: Model, features: Array, best: Result) -> Result:
        """The decoder's `best` words for these features with their rule and tags, or a rejection."""
        words = [word.text for word in best.words]
        if not (words and (match := self.grammar.match(words))):
            return replace(best, words=(), rejected=True, confidence=0.0)
        confidence = command_confidence(model, self.decoder.lexicon, features, best.words)
        if confidence < self.threshold:
            return replace(best, words=(), rejected=True, confidence=confidence)
        rated = tuple(replace(word, confidence=confidence) for word in best.words)
        return replace(best, words=rated, confidence=confidence, rule=match.rule, tags=match.tags)
