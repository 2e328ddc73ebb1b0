"""Commands: the best sentence of a grammar, whether to believe it, and what else it may have been."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fastadapt.model.model import Model
from fastadapt.search.confidence import THRESHOLD, rival_confidences
from fastadapt.search.decoder import Decoder, Decoding, Ending, Hypothesis
from fastadapt.search.dictation import WordSearch
from fastadapt.search.results import Result, Search, alternatives
from fastadapt.support.arrays import Array
from fastadapt.text.grammars.grammar import Grammar

# A grammar has few paths, and pruning any of them may lose the sentence, so its beams are wide.
SEARCH = {"language_weight": 7.0, "beam": 200.0, "word_beam": 0.9, "max_active": 2000}
# These two are multiples of the pause that ends a stream's utterance.
_MIN_WAIT_PAUSES = 0.4  # A stream waits this long after a command that cannot go on.
_MEAN_HESITATION_PAUSES = 0.5  # A pause within a command is this long on average.
_CUT_OFF_PROBABILITY = 0.03  # This risk of answering in the middle of a command is worth the time saved.


class _CommandSearch(WordSearch):
    def _wait(self, ending: Ending) -> float:
        """The likelier the grammar is to go on, the longer a pause must be to rule that out."""
        if not ending.may_go_on:
            return _MIN_WAIT_PAUSES
        odds = max(math.expm1(min(-ending.stops, 50)), 0)
        return max(_MIN_WAIT_PAUSES + _MEAN_HESITATION_PAUSES * math.log1p(odds / _CUT_OFF_PROBABILITY), 1.0)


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
        """The one command that features (T, D) hold, with its rule and tags, or a rejection."""
        decoding = Decoding(self.decoder)
        decoding.start(model.topology)
        decoding.advance(model, features, may_be_late=True)
        best = decoding.hypothesis(model.front_end.frame_rate, final=True, meaning=self._meaning)
        words = [word.text for word in best.result.words]
        if not (words and (match := self.grammar.match(words))):
            return replace(best.result, words=(), rejected=True, confidence=0.0)
        result = replace(best.result, confidence=best.confidence, alternatives=self._alternatives(words, best))
        if best.confidence < self.threshold:
            return replace(result, words=(), rejected=True)
        return replace(result, rule=match.rule, tags=match.tags, slots=match.slots, values=match.values)

    def search(self) -> Search:
        return _CommandSearch(self.decoder, sentences=False)

    def rough(self, *, draft: bool) -> "Commands":
        """The search for words to adapt on is this one, because a grammar is already quick to decode."""
        return self

    def _meaning(self, words: Sequence[int]) -> str | None:
        """The words as they are written, so that "a hundred" is no rival of "one hundred"."""
        match = self.grammar.has_synonyms and self.grammar.match([*map(self.decoder.spelling, words)])
        return match.written if match else None

    def _alternatives(self, words: list[str], best: Hypothesis) -> tuple[tuple[str, float], ...]:
        margins = {}
        for rival in reversed(best.rivals):  # Of two ways to one sentence, the nearer stays.
            said = [*words[: rival.first], *map(self.decoder.spelling, rival.words), *words[rival.last :]]
            if self.decoder.free_slot is None or self.grammar.match(said):  # An empty slot is no command.
                margins[" ".join(said)] = rival.margin
        confidences = rival_confidences(best.confidence, np.array([*margins.values()])).tolist()
        return alternatives((" ".join(words), best.confidence), zip(margins, confidences, strict=True))
