"""Word errors."""

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from operator import add

from fastadapt.text.lexicon import word_key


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
