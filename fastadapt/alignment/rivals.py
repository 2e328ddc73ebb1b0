"""A prompted word against its rivals, which are the same word with one phone changed; and what was said instead."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from fastadapt._ext import rivals
from fastadapt.alignment.graph import EXTRA, MISREAD, TranscriptGraph, Visit
from fastadapt.model.model import Model
from fastadapt.model.topology import BEGIN, END
from fastadapt.search.graph import NO_WORD
from fastadapt.support.arrays import Array

LONGEST_ATTEMPT_SECONDS = 1.5  # Longer speech in a word's place is other talk.
_NO_PHONE = -1
_BESIDE_FRAMES = 20  # A rival may move the word's edges this far into the sounds beside it.
_VOWEL_WEIGHT = 0.7  # Accents differ most in their vowels, so a vowel's rivals count for this much less.
_MOST_LEAD_NATS = 500.0  # A rival that is further behind, or does not fit the frames, counts as this far.
_CHANGE_NATS = 35.0  # Each phone costs this, and each change after the first, as an accent gains a little anywhere.
_MOST_CHANGES = 8


class Said(NamedTuple):
    """A word's `phones` in `features` (T, D). These begin and end in the units `beside` it, where those are known."""

    model: Model
    features: Array
    phones: Sequence[int]
    beside: Sequence[int | None]

    def leads(self, places: Array, others: Array) -> Array:
        """The nats (R,) by which it beats itself with one of the `others` (R,) for each slice in `places` (R, 2)."""
        topology = self.model.topology
        count = len(self.phones)
        first, last = np.vstack([np.arange(count)[:, None] + np.arange(2), places]).T
        outside = [topology.silence if unit is None else topology.unit_phone[unit] for unit in self.beside]
        left, right = np.where(topology.is_filler[outside], topology.silence, outside)
        near = np.array([left, *self.phones, right])
        lefts = near[first] + topology.outer * (first == 1)
        rights = near[last + 1] + topology.outer * (last == count - 1)
        positions = BEGIN * (first == 0) + END * (last == count)
        units = topology.full_context[positions, np.append(self.phones, others), lefts, rights]
        chain = [unit for unit in (self.beside[0], *units[:count], self.beside[1]) if unit is not None]
        table = topology.units[np.append(chain, units[count:])]
        table[len(chain) :][others == _NO_PHONE] = -1

        senones, columns = np.unique(table, return_inverse=True)
        columns = columns.reshape(table.shape).astype(np.int32) - (senones[0] < 0)
        scores = self.model.mixtures.score(self.features, senones[senones >= 0])
        # A model that skips states can say a word in fewer frames than the kernel needs.
        if (repeats := -(-np.count_nonzero(table[: len(chain)] >= 0) // len(scores))) > 1:
            scores = scores.repeat(repeats, axis=0) / np.float32(repeats)
        shifted = (places + (self.beside[0] is not None)).astype(np.int32)
        return np.minimum(rivals.leads(scores, columns[: len(chain)], columns[len(chain) :], shifted), _MOST_LEAD_NATS)

    def phone_leads(self) -> Array:
        """The nats (n,) by which each of its phones beats all the others that could stand there."""
        spoken = np.flatnonzero(~self.model.topology.is_filler)
        places = np.arange(len(self.phones)).repeat(len(spoken))[:, None] + np.arange(2)
        behind = self.leads(places, np.tile(spoken, len(self.phones))).reshape(len(self.phones), -1)
        behind[np.equal.outer(self.phones, spoken)] = _MOST_LEAD_NATS
        return behind.min(axis=1)

    def heard(self) -> Sequence[int]:
        """The phones that fit best, reached by changing, adding or leaving out one at a time."""
        choices = np.append(np.flatnonzero(~self.model.topology.is_filler), _NO_PHONE)
        phones = list(self.phones)
        for turn in range(_MOST_CHANGES):
            slots = np.arange(2 * len(phones) + 1)
            usable = choices[: None if len(phones) > 1 else -1]
            places = np.column_stack([slots // 2, (slots + 1) // 2]).repeat(len(usable), axis=0)
            others = np.tile(usable, len(slots))
            lengthening = (others != _NO_PHONE) - np.diff(places)[:, 0]
            behind = self._replace(phones=phones).leads(places, others) + _CHANGE_NATS * lengthening
            best = int(behind.argmin())
            if behind[best] > -_CHANGE_NATS * (turn > 0) - 0.01:
                break
            phones[slice(*places[best])] = [int(others[best])] * int(others[best] != _NO_PHONE)
        return phones


class Hearing(NamedTuple):
    """A path's `steps` from its `first` on, with the frames (n + 1,) of `features` (T, D) that they lie between."""

    graph: TranscriptGraph
    model: Model
    features: Array
    steps: Array
    first: int
    edges: Array

    def compared(self, visit: Visit) -> Visit:
        """With its `leads`, if all of it lies in these features."""
        if not visit.has_phones or self.edges[visit.first - self.first] < 0:
            return visit
        words = list(self._words(visit))
        steps = np.concatenate(words)
        # Neighbouring frames say much the same, so a long phone's lead is not that much surer.
        found = np.concatenate([self._said(own).phone_leads() for own in words]) / np.sqrt(np.diff(self.edges)[steps])
        found[self.graph.topology.is_vowel[self.graph.hmm_of[self.steps["node"][steps]]]] *= _VOWEL_WEIGHT
        return visit._replace(leads=tuple(found.tolist()))

    def heard(self, visit: Visit) -> Visit:
        """A judged visit with what was `heard`. Speech that is not the text may be an attempt at a word too."""
        graph, at = self.graph, visit.first - self.first
        is_here = self.edges[at + 1] > 0
        words: list[Sequence[int]] = []
        if visit.kind == MISREAD and is_here:
            own = graph.hmm_of[graph.plain_nodes(int(self.steps["node"][at]))]
            words = [self._said([at], own[own < len(graph.topology.phones)][:_MOST_CHANGES].tolist()).heard()]
        elif visit.kind == EXTRA and is_here:
            if visit.frames < LONGEST_ATTEMPT_SECONDS * self.model.front_end.frame_rate:
                words = [self._said([at], []).heard()]
        else:
            is_doubted = bool(visit.leads) and not visit.is_well_read
            words = [said.heard() if is_doubted else said.phones for said in map(self._said, self._words(visit))]
        return visit._replace(heard=tuple(" ".join(graph.topology.phones[at] for at in word) for word in words))

    def _words(self, visit: Visit) -> Iterator[list[int]]:
        """The steps of each word of the lexicon that a visit says, without the pauses within it."""
        graph, nodes = self.graph, self.steps["node"]
        own = [at for at in range(visit.first - self.first, visit.last - self.first) if self._unit(at) is not None]
        for word, steps in groupby((at for at in own if nodes[at] >= 0), lambda at: graph.word_of[nodes[at]]):
            if word != NO_WORD:
                yield list(steps)

    def _said(self, own: Sequence[int], phones: Sequence[int] | None = None) -> Said:
        """Some steps, as their own phones or as others. For none, any phone will do to start from."""
        topology = self.graph.topology
        if phones is None:
            phones = self.graph.hmm_of[self.steps["node"][own]].tolist()
        edges = self.edges.clip(0)
        before, after = own[0] - 1, own[-1] + 1
        beside = [None if self._unit(at) is None or not edges[at + 1] else self._unit(at) for at in (before, after)]
        spans = [(edges[at], edges[at + 1]) for at in own]
        if beside[0] is not None:
            spans.insert(0, (max(edges[before], edges[before + 1] - _BESIDE_FRAMES), edges[before + 1]))
        if beside[1] is not None:
            spans.append((edges[after], min(edges[after + 1], edges[after] + _BESIDE_FRAMES)))
        features = np.concatenate([self.features[start:end] for start, end in spans])
        return Said(self.model, features, phones or [int(topology.is_filler.argmin())], beside)

    def _unit(self, at: int) -> int | None:
        """Of a step; None if there is no such step, or the filler model scores it."""
        topology = self.graph.topology
        if not 0 <= at < len(self.steps):
            return None
        node = self.steps["node"][at]
        unit = int(topology.plain_units[topology.silence] if node < 0 else self.graph.units[node])
        return unit if unit < len(topology.units) else None
