"""A prompted word against its rivals, which are the same word with one phone changed; and what was said instead."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

import numpy as np

from fastadapt._ext import rivals
from fastadapt.alignment.graph import EXTRA, MISREAD, TranscriptGraph, Visit
from fastadapt.model.model import Model
from fastadapt.model.topology import Topology
from fastadapt.search.graph import NO_WORD
from fastadapt.support.arrays import Array

LONGEST_ATTEMPT_SECONDS = 1.5  # Longer speech in a word's place is other talk.
_NONE = -1  # This stands for no phone, and for no unit.
_BESIDE_FRAMES = 20  # A rival may move the word's edges this far into the sounds beside it.
_VOWEL_WEIGHT = 0.7  # Accents differ most in their vowels, so a vowel's rivals count for this much less.
_MOST_LEAD_NATS = 500.0  # A rival that is further behind, or does not fit the frames, counts as this far.
_CHANGE_NATS = 35.0  # Each phone costs this, and each change after the first, as an accent gains a little anywhere.
_MOST_CHANGES = 8


@lru_cache(maxsize=256)
def _changes(topology: Topology, count: int, *, swaps_only: bool) -> tuple[Array, Array]:
    """Slices (R, 2) of a word of `count` phones, and the phones (R,) to put for them, which may lengthen or cut it."""
    choices = np.flatnonzero(~topology.is_filler)
    if count > 1 and not swaps_only:
        choices = np.append(choices, _NONE)
    slots = np.arange(1, 2 * count, 2) if swaps_only else np.arange(2 * count + 1)
    places = np.column_stack([slots // 2, (slots + 1) // 2]).repeat(len(choices), axis=0)
    return places.astype(np.int32), np.tile(choices, len(slots)).astype(np.int32)


class Said(NamedTuple):
    """A word's `phones` in `features` (T, D). These begin and end in the units `beside` it, where those are known."""

    model: Model
    features: Array
    phones: Sequence[int]
    beside: tuple[int, int]

    def leads(self, places: Array, others: Array) -> Array:
        """The nats (R,) by which it beats itself with one of the `others` (R,) for each slice in `places` (R, 2)."""
        topology, mixtures = self.model.topology, self.model.mixtures
        count = len(self.phones)
        outside = (topology.silence if unit == _NONE else topology.unit_phone[unit] for unit in self.beside)
        left, right = (topology.silence if topology.is_filler[phone] else phone for phone in outside)
        near = np.array([left, *self.phones, right], np.int32)
        own = np.array([(at, at + 1) for at in range(count)], np.int32)
        changes = np.concatenate([own, places]), np.concatenate([near[1:-1], others])
        tables = topology.full_context, topology.units, topology.outer
        senones, columns = rivals.layout(*tables, near, *changes, *self.beside, len(mixtures.codebook))
        chain = columns[[0, *range(2, 2 + count), 1]]
        scores = mixtures.score(self.features, senones)
        # A model that skips states can say a word in fewer frames than the kernel needs.
        if (repeats := -(-np.count_nonzero(chain >= 0) // len(scores))) > 1:
            scores = scores.repeat(repeats, axis=0) / np.float32(repeats)
        return np.minimum(rivals.leads(scores, chain, columns[2 + count :], places + 1), _MOST_LEAD_NATS)

    def phone_leads(self) -> Array:
        """The nats (n,) by which each of its phones beats all the others that could stand there."""
        places, others = _changes(self.model.topology, len(self.phones), swaps_only=True)
        behind = self.leads(places, others)
        behind[others == np.array(self.phones)[places[:, 0]]] = _MOST_LEAD_NATS
        return behind.reshape(len(self.phones), -1).min(axis=1)

    def heard(self) -> Sequence[int]:
        """The phones that fit best, reached by changing, adding or leaving out one at a time."""
        phones = list(self.phones)
        for turn in range(_MOST_CHANGES):
            places, others = _changes(self.model.topology, len(phones), swaps_only=False)
            lengthening = (others != _NONE) - np.diff(places)[:, 0]
            behind = self._replace(phones=phones).leads(places, others) + _CHANGE_NATS * lengthening
            best = int(behind.argmin())
            if behind[best] > -_CHANGE_NATS * (turn > 0) - 0.01:
                break
            phones[slice(*places[best])] = [int(others[best])] * int(others[best] != _NONE)
        return phones


class Hearing:
    """The `nodes` of a path from its step `first` on, between the frames `edges` (n + 1,) of `features` (T, D)."""

    def __init__(
        self, graph: TranscriptGraph, model: Model, features: Array, nodes: Array, first: int, edges: Array
    ) -> None:
        topology = graph.topology
        self._graph = graph
        self._model = model
        self._features = features
        self._nodes = nodes
        self._first = first
        self._edges = edges.tolist()
        is_held = nodes < 0
        own = nodes * ~is_held
        units = np.where(is_held, topology.plain_units[topology.silence], graph.units[own])
        is_known = units < len(topology.units)  # The filler model scores the others.
        self._units = [*np.where(is_known & (edges[1:] > 0), units, _NONE).tolist(), _NONE]
        self._word_of = np.where(is_known & ~is_held, graph.word_of[own], NO_WORD).tolist()
        self._phones = graph.hmm_of[own].tolist()

    def compared(self, visit: Visit) -> Visit:
        """With its `leads`, if all of it lies in these features."""
        if not visit.has_phones or self._edges[visit.first - self._first] < 0:
            return visit
        leads = []
        for steps in self._words(visit):
            said = self._said(steps, [self._phones[at] for at in steps])
            for at, phone, lead in zip(steps, said.phones, said.phone_leads().tolist(), strict=True):
                weight = _VOWEL_WEIGHT if self._graph.topology.is_vowel[phone] else 1.0
                # Neighbouring frames say much the same, so a long phone's lead is not that much surer.
                leads.append(weight * lead / (self._edges[at + 1] - self._edges[at]) ** 0.5)
        return visit._replace(leads=tuple(leads))

    def heard(self, visit: Visit) -> Visit:
        """A judged visit with what was `heard`. Speech that is not the text may be an attempt at a word too."""
        graph, first = self._graph, visit.first - self._first
        is_here = self._edges[first + 1] > 0
        words: list[Sequence[int]] = []
        if visit.kind == MISREAD and is_here:
            own = graph.hmm_of[graph.plain_nodes(int(self._nodes[first]))]
            words = [self._said([first], own[own < len(graph.topology.phones)][:_MOST_CHANGES].tolist()).heard()]
        elif visit.kind == EXTRA and is_here:
            if visit.frames < LONGEST_ATTEMPT_SECONDS * self._model.front_end.frame_rate:
                words = [self._said([first], []).heard()]
        else:
            for steps in self._words(visit):
                phones = [self._phones[at] for at in steps]
                words.append(self._said(steps, phones).heard() if visit.leads and not visit.is_well_read else phones)
        return visit._replace(heard=tuple(" ".join(graph.topology.phones[at] for at in word) for word in words))

    def _words(self, visit: Visit) -> list[list[int]]:
        """The steps of each word of the lexicon that a visit says, without the pauses within it."""
        own = (at for at in range(visit.first - self._first, visit.last - self._first) if self._word_of[at] != NO_WORD)
        return [list(steps) for _, steps in groupby(own, self._word_of.__getitem__)]

    def _said(self, steps: Sequence[int], phones: Sequence[int]) -> Said:
        """Some steps as some phones. For none, any phone will do to start from."""
        edges = self._edges
        before, after = steps[0] - 1, steps[-1] + 1  # Beyond either end of the path, these index the last unit, _NONE.
        spans = [(edges[at], edges[at + 1]) for at in steps]
        if self._units[before] != _NONE:
            spans.insert(0, (max(edges[before], edges[before + 1] - _BESIDE_FRAMES), edges[before + 1]))
        if self._units[after] != _NONE:
            spans.append((edges[after], min(edges[after + 1], edges[after] + _BESIDE_FRAMES)))
        features = np.concatenate([self._features[max(start, 0) : end] for start, end in spans])
        phones = phones or [int(self._graph.topology.is_filler.argmin())]
        return Said(self._model, features, phones, (self._units[before], self._units[after]))
