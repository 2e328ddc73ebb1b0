"""Commands: the best sentence of a grammar, whether to believe it, and what else it may have been."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fastadapt.model.model import Model
from fastadapt.search.confidence import THRESHOLD, alternatives
from fastadapt.search.decoder import Decoder, Decoding, Hypothesis
from fastadapt.search.results import Listener, Result, Search
from fastadapt.support.arrays import Array
from fastadapt.text.grammars.grammar import Grammar, Match

# A grammar has few paths, and pruning any of them may lose the sentence, so its beams are wide.
SEARCH = {"language_weight": 7.0, "beam": 200.0, "word_beam": 0.9, "max_active": 2000}
REJECTED = Result((), rejected=True, confidence=0.0)
# These two are multiples of the pause that ends a stream's utterance.
_MIN_WAIT_PAUSES = 0.4  # A stream waits this long after a command that cannot go on.
_MEAN_HESITATION_PAUSES = 0.5  # A pause within a command is this long on average.
_CUT_OFF_PROBABILITY = 0.03  # This risk of answering in the middle of a command is worth the time saved.


class _CommandSearch(Decoding):
    def _wait(self, word: int, state: int | None) -> float:
        """The likelier the grammar is to go on, the longer a pause must be to rule that out."""
        log_stop = -math.inf
        if state is not None:
            language = self.decoder.language
            going_on = language.log_prob[language.first[state] : language.first[state + 1]]
            if not len(going_on) and word != self.decoder.free_slot:
                return _MIN_WAIT_PAUSES
            # A grammar's weights are relative to its best path, so they do not sum to 1.
            log_stop = float(language.final[state] - np.logaddexp.reduce(going_on, initial=language.final[state]))
        odds = max(math.expm1(min(-log_stop, 50)), 0)
        return max(_MIN_WAIT_PAUSES + _MEAN_HESITATION_PAUSES * math.log1p(odds / _CUT_OFF_PROBABILITY), 1.0)


@dataclass(frozen=True)
class Commands(Listener):
    """A grammar with its decoder."""

    grammar: Grammar
    decoder: Decoder
    threshold: float = THRESHOLD

    judges = True

    @property
    def nothing(self) -> Result | None:
        return REJECTED if self.threshold else None

    def decode(self, model: Model, features: Array) -> Result:
        """The one command that features (T, D) hold, with its rule and tags, or a rejection."""
        decoding = Decoding(self.decoder, may_be_late=True)
        decoding.start(model)
        decoding.advance(model, features)
        best = decoding.hypothesis(final=True, meaning=self._meaning)
        words = [word.text for word in best.result.words]
        if not (words and (match := self.grammar.match(words))):
            return replace(best.result, words=(), rejected=True, confidence=0.0)
        result = replace(best.result, confidence=best.confidence, alternatives=self._alternatives(words, best))
        return judged(result, self.threshold, match)

    def search(self) -> Search:
        return _CommandSearch(self.decoder).reserved()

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
        return alternatives(" ".join(words), best.confidence, [*margins.items()])


def judged(result: Result, threshold: float, match: Match) -> Result:
    """A command with what its words mean, or without the words if its confidence is too low."""
    if (result.confidence or 0) < threshold:
        return replace(result, words=(), rejected=True)
    return replace(result, rule=match.rule, tags=match.tags, slots=match.slots, values=match.values)
