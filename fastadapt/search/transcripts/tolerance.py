"""How badly a word may fit before it counts as not said. That depends on the speaker's other words.

A shortfall is how far the aligned state scores below the best state of any phone, in nats a frame.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np

from fastadapt.search.transcripts.graphs import Costs

DISTANCE = (0.6, 1.4)  # the typical shortfall of a speaker whom the model knows, and of a child or a learner
PACE = (0.095, 0.12)  # seconds a phone: of fluent speech, and of careful reading
_TYPICAL = 0.35  # the quantile of words that stands for those that were really said
_LEAST_WORDS = 3
_RECENT_WORDS = 100
_SURE_RUN = 5  # words in a row, which seldom match by chance


class WordFit(NamedTuple):
    shortfall: float
    seconds: float
    phones: int


@dataclass(frozen=True)
class Tolerance:
    """For a speaker with this typical `shortfall`, who takes `pace` seconds for a phone.

    The true sentences of a speaker who is distant from the model fit little better than anything else.
    A fluent speaker slurs short words, and in `hurried` speech they take less time than their HMMs allow.
    Where the words are known to beat a decoy, `chance_lag` is the decoy's lag, and they may lag nearly as far.
    """

    shortfall: float = DISTANCE[1]
    pace: float = PACE[1]
    hurried: bool = False
    chance_lag: float = 0.0

    @staticmethod
    def of(words: Sequence[WordFit]) -> "Tolerance":
        if len(recent := sorted(words[-_RECENT_WORDS:])) < _LEAST_WORDS:
            return Tolerance()
        pace = sum(word.seconds for word in recent) / sum(word.phones for word in recent)
        return Tolerance(recent[int(_TYPICAL * len(recent))].shortfall, pace)

    def _by_distance(self, close: float, distant: float) -> float:
        return float(np.interp(self.shortfall, DISTANCE, (close, distant)))

    def _by_pace(self, fluent: float, careful: float) -> float:
        return float(np.interp(self.pace, PACE, (fluent, careful)))

    def searches_like(self, other: "Tolerance") -> bool:
        return abs(self._by_pace(0, 1) - other._by_pace(0, 1)) < 0.5 and self.frame_cost > other.frame_cost - 0.3

    @property
    def costs(self) -> Costs:
        skip = 150.0 if self.hurried else self._by_pace(30, 3)
        return Costs(skip=skip, each=0.5, extra=self._by_pace(110, 160), instead=100.0)

    @property
    def frame_cost(self) -> float:
        """Nats against anything else, for each frame of speech that is not a known word."""
        return max(self._by_distance(1.5, 2.2), self.chance_lag)

    @property
    def stretch_lag(self) -> float:
        """Nats a frame: if several words in a row lag further behind anything else, all are doubtful."""
        return max(self._by_distance(0.7, 1.6), 0.8 * self.chance_lag)

    @property
    def doubt(self) -> tuple[float, float]:
        """The shortfall that makes a word doubtful: nats in all, plus nats for each frame."""
        return 80.0 if self.hurried else self._by_pace(30, 8), self._by_pace(4.5, 3 + min(self.shortfall, 2.5))

    @property
    def suspicion(self) -> tuple[float, float] | None:
        """The same, for a sample of a word's frames to call for a closer look. None if no sample will do."""
        return (15.0, 4.0) if self.shortfall < 1.2 and self.pace < np.mean(PACE) else None


def is_chance(matched: int, words: int, matched_time: float, speech_time: float) -> bool:
    """Whether so little of both the words and the speech matches that any transcript would have done as well."""
    share = 0.25 + 0.7 / math.sqrt(max(words, 4))
    return matched < share * words and matched_time <= (share + 0.1) * speech_time


def is_scattered(matched: Sequence[bool]) -> bool:
    """Whether many words are unmatched and the rest lie in short runs, as a distant speaker's chance matches do."""
    lengths = [len(list(run)) for good, run in groupby(matched) if good]
    in_runs = sum(length for length in lengths if length >= _SURE_RUN)
    return len(matched) >= 4 * _SURE_RUN and sum(lengths) < 0.6 * len(matched) and in_runs < 0.4 * sum(lengths)
