"""Word errors, and whether a difference in them is more than chance."""

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from operator import add

import numpy as np
from numpy.typing import ArrayLike

from fastadapt.support.arrays import Array, require
from fastadapt.text.lexicon import word_key

_BOOTSTRAP_RESAMPLES = 2000
_MAX_EXACT_SPEAKERS = 14  # Every way to swap this many is tried; more speakers get as many ways, drawn at random.


@dataclass(frozen=True)
class Errors:
    """Counts over `words` reference words. They add with `+`; `Errors()` is zero."""

    words: int = 0
    substitutions: int = 0
    deletions: int = 0
    insertions: int = 0

    def __add__(self, other: "Errors") -> "Errors":
        return Errors(*map(add, astuple(self), astuple(other)))

    @property
    def total(self) -> int:
        return self.substitutions + self.deletions + self.insertions

    @property
    def rate(self) -> float:
        """The word error rate in percent."""
        if not self.words:
            return math.inf if self.total else 0.0
        return 100 * self.total / self.words


def count_errors(reference: Sequence[str], hypothesis: Sequence[str]) -> Errors:
    """The fewest edits between two lists of words, ignoring case; of those, the fewest substitutions.

    sclite minimises 4 a substitution and 3 an insertion or deletion instead. Its total is never lower,
    and whenever it is the same, so are all three counts.
    """
    from rapidfuzz.distance import Levenshtein

    ids: dict[bytes, int] = {}
    said, found = ([ids.setdefault(word_key(w), len(ids)) for w in words] for words in (reference, hypothesis))
    # A substitution costs one more than an edit, so the distance holds both counts.
    edit = len(said) + 1
    total, substitutions = divmod(Levenshtein.distance(said, found, weights=(edit, edit, edit + 1)), edit)
    deletions = (total - substitutions + len(said) - len(found)) // 2
    return Errors(len(said), substitutions, deletions, total - substitutions - deletions)


def _differences(errors_a: ArrayLike, errors_b: ArrayLike, unit: str) -> Array:
    """The first system's errors less the second's, for each utterance or speaker."""
    a = np.asarray(errors_a, float)
    b = np.asarray(errors_b, float)
    require(a.ndim == 1 and a.shape == b.shape, f"both systems need one error count for each {unit}")
    return a - b


def matched_pairs(errors_a: ArrayLike, errors_b: ArrayLike) -> float:
    """The two-sided p of Gillick and Cox's matched-pairs test, from two systems' errors per utterance.

    It takes the mean difference to be normal, which needs some 50 utterances.
    """
    difference = _differences(errors_a, errors_b, "utterance")
    if len(difference) < 2 or not difference.any():
        return 1.0
    if not (variance := difference.var(ddof=1)):
        return 0.5 ** (len(difference) - 1)  # No spread to test against: the sign test's answer.
    return math.erfc(abs(difference.mean()) / math.sqrt(2 * variance / len(difference)))


def paired_speakers(errors_a: ArrayLike, errors_b: ArrayLike) -> float:
    """The two-sided p of a randomisation test, from two systems' errors per speaker.

    A speaker's utterances rise and fall together, so whole speakers are swapped between the systems. With n
    speakers p is at least 2 / 2^n, and it is never below 6e-5.
    """
    difference = _differences(errors_a, errors_b, "speaker")
    difference = difference[difference != 0]
    count = len(difference)
    if count <= _MAX_EXACT_SPEAKERS:
        swapped = np.arange(2**count)[:, None] >> np.arange(count) & 1
    else:
        swapped = np.random.default_rng(0).integers(2, size=(2**_MAX_EXACT_SPEAKERS, count), dtype=np.int8)
        swapped[0] = 0  # What was seen is one of the ways.
    totals = np.abs(difference.sum() - 2 * (swapped @ difference))
    return float(np.mean(totals >= totals[0] - 1e-9))


def bootstrap_interval(
    errors: ArrayLike, words: ArrayLike, groups: Sequence[object] | None = None
) -> tuple[float, float]:
    """A 95% interval of the error rate in percent, from errors and reference words per utterance.

    With `groups`, each utterance's speaker, whole speakers are resampled: their errors go together.
    """
    wrong = np.asarray(errors, float)
    said = np.asarray(words, float)
    require(
        wrong.ndim == 1 and wrong.shape == said.shape and (groups is None or len(groups) == len(said)),
        "errors, words and groups need one value for each utterance",
    )
    require(said.sum() > 0, "there are no reference words to score")
    if groups is not None:
        group = np.unique(np.asarray(groups), return_inverse=True)[1]
        wrong = np.bincount(group, wrong)
        said = np.bincount(group, said)
    random = np.random.default_rng(0)
    draws = (random.integers(len(said), size=len(said)) for _ in range(_BOOTSTRAP_RESAMPLES))
    rates = [100 * wrong[draw].sum() / max(said[draw].sum(), 1) for draw in draws]
    low, high = np.percentile(rates, [2.5, 97.5])
    return float(low), float(high)
