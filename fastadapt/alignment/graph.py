"""A transcript as a graph that holds every way to read it, and a path through it as what the reader did.

Between two tokens is a junction, which takes no time. From there a reader may say the next token, say something else
in its place, pause, say something extra, or jump to another junction. Within a word they may pause, and start again.
The graph says what is possible, and `costs.py` how likely it is.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from functools import cached_property
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from fastadapt.model.model import Model
from fastadapt.model.topology import SINGLE
from fastadapt.search.graph import NO_WORD, Builder, Exit
from fastadapt.support.arrays import Array, distinct
from fastadapt.text.guessing import Pronunciation, guess
from fastadapt.text.transcript import Token

WORD, PAUSE, EXTRA, MISREAD, JUNCTION = KINDS = range(5)  # These are the kinds of node.
# Two HMMs lie beyond the model's own. Each has one senone, numbered after the model's, that the filler model scores.
FOR_A_WORD, BETWEEN_WORDS = FILLERS = range(2)
NO_TOKEN = -1
_RARER_READING_LOG_ODDS = -2.0  # A token's other readings have these log odds against its most usual one.


class TranscriptGraph:
    """The n nodes of some tokens, for a model and all that are adapted from it.

    Attributes:
        words: what each word index stands for. A token has a word for each part of each reading.
        units: (n,) of the topology; after its last come the `FILLERS`.
        senones: (n, N) of each node's states, padded with -1.
        hmm_of: (n,) each node's phone; after the last come the `FILLERS`.
        kinds, token_of, word_of: (n,) each node's kind, its token or NO_TOKEN, and its word or NO_WORD.
        opens, closes: (n,) whether a token, a pause or extra speech may begin, or be complete, with the node.
        junctions: (J,) their nodes. There are none within an aside, which is said whole or not at all.
        ranks: (J,) how many tokens that are no aside come before each junction.
        first_arc, targets, weights: the arcs, by their source.
    """

    def __init__(self, model: Model, tokens: Sequence[Token]) -> None:
        self.topology = topology = model.topology
        self.tokens = tokens
        built = _Construction(model, tokens)
        self.words = built.words
        nodes, arcs, weights = built.builder.arrays()
        self.units, self.word_of = nodes[:, 0].copy(), nodes[:, 1].copy()
        self.junctions = np.array(built.junctions, np.int32)
        self.ranks = np.array(built.ranks, np.int32)
        starts, kinds, owners = np.array(built.runs, np.int32).T
        lengths = np.diff(starts, append=len(nodes))
        self.kinds, self.token_of = kinds.repeat(lengths), owners.repeat(lengths)

        filler = self.units - len(topology.units)
        own = np.minimum(self.units, len(topology.units) - 1)
        beyond = len(model.mixtures.codebook) + filler[:, None]
        self.senones = np.where(filler[:, None] < 0, topology.units[own], beyond).astype(np.int32)
        self.hmm_of = np.where(filler < 0, topology.unit_phone[own], len(topology.phones) + filler).astype(np.int32)

        order = np.argsort(arcs[:, 0], kind="stable")
        sources, self.targets, self.weights = arcs[order, 0], arcs[order, 1], weights[order]
        self.first_arc = sources.searchsorted(np.arange(len(nodes) + 1)).astype(np.int32)
        crossing = self.token_of[sources] != self.token_of[self.targets]
        self.opens, self.closes = self.kinds != WORD, self.kinds != WORD
        self.opens[self.targets[crossing]] = self.closes[sources[crossing]] = True

    def junction_before(self, nodes: Array | int) -> Array:
        """The index of the last junction at or before each node."""
        return self.junctions.searchsorted(nodes, "right") - 1

    @cached_property
    def restarts(self) -> Array:
        """(n,) the junction from which a word that is broken off after the node starts again, or -1."""
        return np.where(self.closes, -1, self.junction_before(np.arange(len(self.units)))).astype(np.int32)

    @cached_property
    def transitions(self) -> Array:
        """(P + 2, N, W) log probabilities of the moves within each HMM."""
        own = self.topology.log_transitions
        table = np.full((len(own) + len(FILLERS), *own.shape[1:]), -np.inf, np.float32)
        table[: len(own)] = own
        table[len(own) :, :, :2] = 0  # The filler model's scores include its own moves.
        return table

    def senones_near(self, junction: int, reach: int) -> Array:
        """The model's senones in the tokens up to `reach` junctions away, ascending."""
        first = self.junctions[max(junction - reach, 0)]
        last = self.junctions[junction + reach] if junction + reach < len(self.junctions) else len(self.units)
        return self.senones_of(np.arange(first, last))

    def senones_of(self, nodes: Array) -> Array:
        """The model's senones in some nodes, ascending. A pause within a word has none."""
        senones = self.senones[nodes[(nodes >= 0) & (self.units[nodes] < len(self.topology.units))]]
        return distinct(senones[senones >= 0]).astype(np.int32)

    def plain_nodes(self, misread: int) -> list[int]:
        """The nodes of the usual way to say, between pauses, the token that a MISREAD node stands for."""
        token = self.token_of[misread]
        paths = [[int(self.junctions[self.junction_before(misread)])]]
        while True:
            path = paths.pop()
            following = self.targets[self.first_arc[path[-1]] : self.first_arc[path[-1] + 1]]
            if len(path) > 1 and (self.kinds[following] == JUNCTION).any():
                return path[1:]
            usable = (self.kinds[following] == WORD) & (self.token_of[following] == token)
            following = following[usable & (self.word_of[following] != NO_WORD)]
            paths += [[*path, node] for node in following[::-1].tolist()]


class _Construction:
    """Adds the nodes. Each of `runs` is a first node, and the kind and the token of the nodes from there on."""

    def __init__(self, model: Model, tokens: Sequence[Token]) -> None:
        self.builder = builder = Builder(model.topology, True)
        self.silence = builder.unit(SINGLE, builder.silence, builder.silence, builder.silence)
        self.tokens = tokens
        self.words: list[str] = []
        self.junctions: list[int] = []
        self.ranks: list[int] = []
        self.runs: list[tuple[int, int, int]] = []
        said = {word for token in tokens if not token.note for reading in token.readings for word in reading}
        self.said = {word: model.lexicon.pronunciations(word) or guess(model.lexicon, word) for word in said}
        rank = 0
        exits: list[Exit] = []
        junction = self.junction(exits, rank)
        for _, group in groupby(range(len(tokens)), lambda at: (tokens[at].aside, 0 if tokens[at].aside else at)):
            first, *others = group
            exits = self.token(first, [*exits, junction])
            for index in others:
                self.runs.append((builder.count, PAUSE, NO_TOKEN))
                exits = self.token(index, builder.pause(exits))
            instead = []
            if not tokens[first].aside:
                rank += 1
                instead.append(self.node(MISREAD, first, builder.unknown + FOR_A_WORD, [junction]))
            junction = self.junction(exits + instead, rank)

    def node(self, kind: int, token: int, unit: int, exits: list[Exit]) -> Exit:
        self.runs.append((self.builder.count, kind, token))
        return self.builder.filler(unit, NO_WORD, exits, 0.0)

    def junction(self, exits: list[Exit], rank: int) -> Exit:
        builder = self.builder
        junction = self.node(JUNCTION, NO_TOKEN, self.silence, exits)
        for kind, unit in (PAUSE, self.silence), (EXTRA, builder.unknown + BETWEEN_WORDS):
            self.runs.append((builder.count, kind, NO_TOKEN))
            builder.link(builder.add((unit, NO_WORD, SINGLE, 0, 0), [(junction[0], 0.0)]), junction[0], 0.0)
        self.junctions.append(junction[0])
        self.ranks.append(rank)
        return junction

    def ways(self, token: Token, word: str) -> Sequence[Pronunciation]:
        return () if token.note else self.said[word]

    def token(self, index: int, exits: list[Exit]) -> list[Exit]:
        builder = self.builder
        token = self.tokens[index]
        self.runs.append((builder.count, WORD, index))
        following = self.tokens[index + 1 : index + 2]
        openings = [way for one in following for reading in one.readings for way in self.ways(one, reading[0])]
        ends = []
        for rank, reading in enumerate(token.readings):
            ways = [(*way[:3], way[3] + _RARER_READING_LOG_ODDS) for way in exits] if rank else exits
            for word, after in zip(reading, [*reading[1:], None], strict=True):
                then = openings if after is None else self.ways(token, after)
                ways = builder.variants(len(self.words), self.ways(token, word), ways, then)
                ways = ways if after is None else builder.pause(ways)
                self.words.append(word)
            ends += ways
        return ends


WELL_READ_CONFIDENCE = 0.5


class Visit(NamedTuple):
    """The steps of a path from `first` to before `last`, which take the frames from `start` to before `end`.

    Attributes:
        kind, token: as its nodes have them.
        junction: the index of the one that it set out from.
        whole: False for a word that was broken off, or is still being said.
        ratio, frames: the log-likelihood ratio against the filler model, and its frames, without the `pauses` within.
        shortfall: the nats by which those frames lie below the best senones. Each phone has an equal share of them,
            so that a long vowel cannot hide a wrong consonant. It is infinite where the filler model stands in.
        leads: for each phone, the nats by which it beats the others that could stand there, as they are weighed.
            There are none until it is compared with its rivals.
        heard: the phones that were said for each of its words in the lexicon, with spaces between them.
        confidence: the probability that its token was said as written, which `Rates.judged` finds.
        credit: the probability that it is no chance match: that it or a near rival was said, and would be known alone.
    """

    kind: int
    token: int
    junction: int
    whole: bool
    first: int
    last: int
    start: int
    end: int
    ratio: float
    frames: int
    pauses: int
    shortfall: float
    leads: tuple[float, ...] = ()
    heard: tuple[str, ...] = ()
    confidence: float = 0.0
    credit: float = 0.0

    @property
    def phones(self) -> int:
        return self.last - self.first - self.pauses

    @property
    def has_phones(self) -> bool:
        """Whether it is a whole token, matched with its own phones."""
        return self.kind == WORD and self.whole and self.shortfall < math.inf

    @property
    def is_well_read(self) -> bool:
        return self.confidence >= WELL_READ_CONFIDENCE

    @property
    def is_reading(self) -> bool:
        """Whether it stands for its token, said well or not."""
        return self.kind in (WORD, MISREAD) and self.whole


def visits_of(graph: TranscriptGraph, steps: Array, start: int = 0, first: int = 0) -> list[Visit]:
    """The visits of a path's `STEP`s from its `first` on, which begins at frame `start`."""
    if not len(steps):
        return []
    held = steps["node"] < 0
    nodes = np.where(held, ~steps["node"], steps["node"])
    opens = graph.opens[nodes] & ~held
    opens[0] = True
    firsts = np.flatnonzero(opens)
    lasts = np.append(firsts[1:], len(steps))
    edges = np.append(start, steps["end"])
    lengths = edges[1:] - edges[:-1]
    behind = np.where(graph.units[nodes] < len(graph.topology.units), steps["shortfall"] / lengths, np.inf)
    ratios, frames, pauses, rates = (
        np.add.reduceat(values, firsts)
        for values in (steps["ratio"] * ~held, lengths * ~held, held.astype(np.int64), behind)
    )
    heads = nodes[firsts]
    whole = graph.closes[nodes[lasts - 1]]
    columns: tuple[Array, ...] = graph.kinds[heads], graph.token_of[heads], graph.junction_before(heads), whole
    columns += first + firsts, first + lasts, edges[firsts], edges[lasts], ratios, frames, pauses
    columns += (rates * np.maximum(frames, 1) / np.maximum(lasts - firsts - pauses, 1),)
    return [Visit(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]


def in_order(visits: Sequence[Visit]) -> dict[int, Visit]:
    """By token, the readings that count: as many as follow the transcript's order, and of repeats the last.

    A word that was only ever broken off stands for its token too.
    """
    readings = [visit for visit in visits if visit.kind in (WORD, MISREAD)]
    # Each row is the last token, the merit and the last reading of a chain. Only those that no other beats on both
    # token and merit are kept, so the rows rise in both.
    chains = [(-1, 0, -1)]
    before = []
    for index, visit in enumerate(readings):
        at = bisect_left(chains, (visit.token,))
        _, merit, previous = chains[at - 1]
        before.append(previous)
        merit += 1 if not visit.whole else 4 if visit.kind == WORD else 2
        if at == len(chains) or chains[at][0] > visit.token or chains[at][1] <= merit:
            chains[at : bisect_right(chains, merit, key=itemgetter(1))] = [(visit.token, merit, index)]
    chosen = []
    index = chains[-1][2]
    while index >= 0:
        chosen.append(readings[index])
        index = before[index]
    return {visit.token: visit for visit in reversed(chosen)}
