"""What one pass of the beam search leaves behind: its best path, and the rivals that nearly took its place.

The search records every word and pause that ends inside its beam, with the best way there. Where a word or a pause of
the best path ends, any other that ends in the same frame could stand in for it. So a rival is the way to that other
word end, followed by the rest of the best path, as far as the language model allows that.
"""

from collections.abc import Sequence
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from fastadapt._ext.beam import Search
from fastadapt.search.confidence import MAX_MARGIN, Kind, Ratios, joint_margin

_LEAST_MARGIN_UNIT_NATS = 7.0  # A lower language weight than a grammar's usual one makes the audio no surer.


class Link(NamedTuple):
    """A word or a pause of a path, in frames, with its nats above the filler model and below the best senones."""

    word: int
    start: int
    end: int
    ratio: float
    shortfall: float


class Rival(NamedTuple):
    """A sentence that has `words` in place of the best one's from `first` to before `last`.

    Its `margin` is how far it is behind, as a log probability of the language model.
    """

    first: int
    last: int
    words: tuple[int, ...]
    margin: float


def links_to(search: Search, last: int) -> list[Link]:
    """The words and pauses that lead to a word end, with what the audio alone gave each."""
    return [*map(Link._make, search.links(last))]


def rivals_of(search: Search, last: int, words: Sequence[int], most: int, weight: float, is_whole: bool) -> list[Rival]:
    """The other sentences near the `words` that lead to a word end, the nearest first; see `Search.rivals`."""
    unit = max(weight, _LEAST_MARGIN_UNIT_NATS)  # The language `weight` turns nats into a margin.
    margins: dict[tuple[int, int, tuple[int, ...]], float] = {}
    for first, stop, said, nats in sorted(search.rivals(last, most, MAX_MARGIN * unit, is_whole), key=itemgetter(3)):
        margins.setdefault(_difference(words, first, stop, said), nats / unit)
    return [Rival(*change, margin) for change, margin in margins.items() if change[2] or change[0] < change[1]]


def ratios_of(kind: Kind, links: Sequence[Link], phones: Sequence[int], rivals: Sequence[Rival]) -> Ratios:
    """What the confidence of a path rests on, given how many `phones` each of its words has."""
    _, starts, ends, gains, shortfalls = np.array([link for link in links if link.word >= 0]).T
    margins = np.array([rival.margin for rival in rivals])
    against = np.full((len(phones), len(rivals)), np.inf)
    for column, (first, last, _, margin) in enumerate(rivals):
        # A rival that only adds a word puts the two beside it in doubt.
        against[slice(first, last) if first < last else slice(max(first - 1, 0), first + 1), column] = margin
    outside = sum(max(-link.ratio, 0) for link in links if link.word < 0)
    joint = joint_margin(against), float(joint_margin(margins))
    return Ratios(kind, ends - starts, np.array(phones), gains, shortfalls, *joint, outside)


def _difference(words: Sequence[int], first: int, last: int, said: list[int]) -> tuple[int, int, tuple[int, ...]]:
    """What changes if `said` replaces the words from `first` to before `last`, without what the two share."""
    changed = [*said, *words[last : last + len(said) + last - first]]  # Of repeated words, the last is the one to go.
    last += len(changed) - len(said)
    while changed and first < last and changed[0] == words[first]:
        first += 1
        del changed[0]
    while changed and first < last and changed[-1] == words[last - 1]:
        last -= 1
        del changed[-1]
    return first, last, tuple(changed)
