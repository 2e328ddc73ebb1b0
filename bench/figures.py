"""A figure as counts for each speaker, from which its chance variation follows."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from fastadapt.evaluation.scoring import Errors

HALVES = {"tuning": slice(0, None, 2), "others": slice(1, None, 2)}
FILE_GROUPS = 24  # Files without speakers are dealt into this many groups, which keeps a stored run small.
STANDARD_ERRORS = 2  # Chance stays within this many standard errors 19 times in 20.


@dataclass(frozen=True)
class Figure:
    """The ratio of two sums over independent groups, such as errors over words for each speaker.

    Attributes:
        amounts, bases: (groups,) each group's part of the numerator and of the denominator.
    """

    amounts: np.ndarray
    bases: np.ndarray

    @staticmethod
    def of_errors(groups: Iterable[Errors]) -> "Figure":
        """The word error rate in percent."""
        return Figure(*np.array([(100 * errors.total, errors.words) for errors in groups], float).T)

    @staticmethod
    def of_groups(groups: Iterable[Iterable[float]], scale: float = 1.0) -> "Figure":
        """The mean of values that come in groups."""
        lists = [list(group) for group in groups]
        return Figure(*np.array([(scale * sum(values), len(values)) for values in lists], float).T)

    @staticmethod
    def mean(values: Iterable[float], scale: float = 1.0) -> "Figure":
        """The mean of a value for each file."""
        each = list(values)
        return Figure.of_groups((each[start::FILE_GROUPS] for start in range(min(FILE_GROUPS, len(each)))), scale)

    @staticmethod
    def percent(truths: Iterable[object]) -> "Figure":
        return Figure.mean(map(bool, truths), 100)

    @staticmethod
    def total(values: Iterable[float]) -> "Figure":
        each = list(values)
        return Figure.mean(each, len(each))

    @property
    def value(self) -> float:
        return float(self.amounts.sum() / self.bases.sum())

    @property
    def chance(self) -> float:
        """How far the value may lie from that of other speakers of the same kind."""
        return STANDARD_ERRORS * float(np.linalg.norm(self._deviations()))

    def chance_of_change(self, earlier: "Figure") -> float:
        """How far the value may move from an earlier run's on the same groups, with no real change.

        It is the spread of the difference when each group's two results are swapped at random.
        """
        if len(self.amounts) != len(earlier.amounts):
            return float(np.hypot(self.chance, earlier.chance))
        changes = self.amounts / self.bases.sum() - earlier.amounts / earlier.bases.sum()
        return STANDARD_ERRORS * float(np.linalg.norm(changes))

    def __add__(self, other: "Figure") -> "Figure":
        """The figure of both sets of groups together."""
        return Figure(np.append(self.amounts, other.amounts), np.append(self.bases, other.bases))

    def _deviations(self) -> np.ndarray:
        groups = len(self.amounts)
        return (self.amounts - self.value * self.bases) / self.bases.sum() * np.sqrt(groups / max(groups - 1, 1))
