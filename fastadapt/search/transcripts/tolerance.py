"""How badly a word may fit before it counts as not said. That depends on how well the speaker's other words fit.

A shortfall is how far the aligned state scores below the best state of any phone, in nats a frame.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fastadapt.search.transcripts.graphs import Costs

CLOSE = 0.6  # the shortfall of a typical good word, from a speaker whom the model knows
DISTANT = 1.4  # and from a child or a learner of the language
_TYPICAL = 0.35  # the quantile of words that stands for those that were really said
_LEAST_WORDS = 3
_RECENT_WORDS = 100


@dataclass(frozen=True)
class Tolerance:
    """For a speaker at a `distance` from the model, between 0 and 1.

    A close speaker's true sentences stand out clearly from false ones, but the short words in them are often slurred.
    A distant speaker's true sentences fit little better than anything else.
    In `hurried` speech a word may be said in less time than its HMMs allow.
    """

    distance: float = 1.0
    hurried: bool = False

    @staticmethod
    def of(shortfalls: Sequence[float]) -> "Tolerance":
        """From the mean shortfall of each word so far."""
        if len(recent := sorted(shortfalls[-_RECENT_WORDS:])) < _LEAST_WORDS:
            return Tolerance()
        return Tolerance(float(np.clip((recent[int(_TYPICAL * len(recent))] - CLOSE) / (DISTANT - CLOSE), 0, 1)))

    def _between(self, close: float, distant: float) -> float:
        return close + self.distance * (distant - close)

    @property
    def costs(self) -> Costs:
        return Costs(skip=150.0 if self.hurried else self._between(30, 10), each=0.5, extra=110.0, instead=100.0)

    @property
    def frame_cost(self) -> float:
        """Nats against anything else, for each frame of speech that is not a known word."""
        return self._between(1.5, 2.2)

    @property
    def stretch_lag(self) -> float:
        """Nats a frame: if several words in a row lag further behind anything else, all are doubtful."""
        return self._between(0.7, 1.6)

    @property
    def doubt(self) -> tuple[float, float]:
        """The shortfall that makes a word doubtful: nats in all, plus nats for each frame."""
        return 80.0 if self.hurried else self._between(30, 10), 4.5

    @property
    def suspicion(self) -> tuple[float, float]:
        """The same, for a sample of a word's frames to call for a closer look."""
        return self._between(20, 5), 4.0

    @property
    def trusts_a_sample(self) -> bool:
        return self.distance < 0.75


def is_chance(matched: int, words: int, matched_time: float, speech_time: float) -> bool:
    """Whether so little of both the words and the speech matches that any transcript would have done as well."""
    share = 0.25 + 0.7 / math.sqrt(max(words, 4))
    return matched < share * words and matched_time <= (share + 0.1) * speech_time
