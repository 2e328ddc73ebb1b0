"""What one pass of the beam search leaves behind: its best path, and the rivals that nearly took its place.

The search records every word and pause that ends inside its beam, with the best way there. Where a word or a pause of
the best path ends, any other that ends in the same frame could stand in for it. So a rival is the way to that other
word end, followed by the rest of the best path, as far as the language model allows that.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

from fastadapt._ext.beam import Search
from fastadapt.search.confidence import MAX_MARGIN, Kind, Ratios, joint_margin
from fastadapt.support.arrays import Array
from fastadapt.text.language import LanguageModel

_LEAST_MARGIN_UNIT_NATS = 7.0  # A lower language weight than a grammar's usual one makes the audio no surer.


class WordEnd(NamedTuple):
    """A word of the language model, or for `word` -1 - i a pause in filler unit i, that ends before frame `end`.

    Attributes:
        previous: the index of the word end before it, or -1.
        state: the language model's, from here on.
        score: the path's nats so far, less the filler model's.
        ceiling: the same for the best senone of each frame.
    """

    word: int
    end: int
    previous: int
    state: int
    score: float
    ceiling: float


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


@dataclass(frozen=True)
class Lattice:
    """A search's word ends, until it advances again.

    Attributes:
        weight, penalty: of the language model and for each word. pause_costs: (fillers,) for each kind of pause.
        sentences: a sentence may end and another begin in a pause.
    """

    search: Search
    language: LanguageModel
    weight: float
    penalty: float
    pause_costs: Array
    sentences: bool

    def path(self, last: int) -> dict[int, WordEnd]:
        """By index and in order, the word ends that lead to the `last`."""
        return dict(reversed(list(self._back_from(last))))

    def links(self, path: dict[int, WordEnd]) -> list[Link]:
        """The words and pauses of a path, with what the audio alone gave each."""
        links = []
        before = WordEnd(0, 0, -1, self.language.start, 0.0, 0.0)
        for one in path.values():
            paid = self._step(before.state, one.word, after_pause=before.word < 0)[0]
            ratio = one.score - before.score - paid
            links.append(Link(one.word, before.end, one.end, ratio, one.ceiling - before.ceiling - ratio))
            before = one
        return links

    def rivals(self, path: dict[int, WordEnd], most: int, *, is_whole: bool) -> list[Rival]:
        """The other sentences near a path, the nearest first. If it `is_whole`, they must be whole too.

        At each of its word ends, at `most` so many others are tried.
        """
        steps = [one.word for one in path.values()]
        words = [word for word in steps if word >= 0]
        spoken = {-1: 0}  # Each word end of the path has so many words up to it.
        margins: dict[tuple[int, int, tuple[int, ...]], float] = {}
        for place, (index, own) in enumerate(path.items()):
            spoken[index] = spoken[own.previous] + (own.word >= 0)
            beside = self.search.ending(own.end, own.end, own.score - MAX_MARGIN * self._unit)
            for at in [at for at in sorted(beside, key=beside.__getitem__, reverse=True) if at != index][:most]:
                other = WordEnd(*self.search.word_end(at))
                lead = self._lead(own, other, islice(steps, place + 1, None), is_whole)
                if (margin := (own.score - other.score + lead) / self._unit) < MAX_MARGIN:
                    said, fork = self._words_since(spoken, at)
                    change = _difference(words, spoken[fork], spoken[index], said)
                    margins[change] = min(margin, margins.get(change, math.inf))
        rivals = (Rival(*change, margin) for change, margin in margins.items())
        return sorted((one for one in rivals if one.words or one.first < one.last), key=lambda one: one.margin)

    @property
    def _unit(self) -> float:
        """The nats in one unit of margin."""
        return max(self.weight, _LEAST_MARGIN_UNIT_NATS)

    def _back_from(self, index: int) -> Iterator[tuple[int, WordEnd]]:
        while index >= 0:
            yield index, (one := WordEnd(*self.search.word_end(index)))
            index = one.previous

    def _words_since(self, known: dict[int, int], last: int) -> tuple[list[int], int]:
        """The words on the way to a word end, from the latest one that is `known`; and the index of that."""
        words: list[int] = []
        for index, one in self._back_from(last):
            if index in known:
                return words[::-1], index
            words += [one.word] * (one.word >= 0)
        return words[::-1], -1

    def _lead(self, own: WordEnd, other: WordEnd, rest: Iterable[int], is_whole: bool) -> float:
        """The nats that the language model gives the rest of a path after its own word end, more than after another."""
        states = own.state, other.state
        paused = own.word < 0, other.word < 0
        lead = 0.0
        for word in rest:
            if states[0] == states[1] or lead > MAX_MARGIN * self._unit:
                return lead
            given, first = self._step(states[0], word, after_pause=paused[0])
            taken, second = self._step(states[1], word, after_pause=paused[1])
            lead += given - taken
            states = first, second
            paused = word < 0, word < 0
        final = self.language.final
        return lead + is_whole * self.weight * float(final[states[0]] - final[states[1]])

    def _step(self, state: int, word: int, *, after_pause: bool) -> tuple[float, int]:
        """The nats that the search adds for a word or a pause, apart from its audio, and the next state."""
        if word < 0:
            return -float(self.pause_costs[-1 - word]), state
        language = self.language
        log_prob, target = language.step(state, word)
        if self.sentences and after_pause:
            afresh, other = language.step(language.start, word)
            log_prob, target = max((log_prob, target), (afresh + min(float(language.final[state]), 0), other))
        return self.weight * max(log_prob, -1e6) - self.penalty, target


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
