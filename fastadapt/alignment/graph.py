"""A transcript as a graph that holds every way to read it.

Between two tokens is a junction, which takes no time. From there a reader may say the next token, say something else
in its place, pause, say something extra, or jump to another junction. Within a word they may pause, and start again.
The graph says what is possible, and `rates.py` how likely it is.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import groupby

import numpy as np

from fastadapt.model.model import Model
from fastadapt.model.topology import SINGLE
from fastadapt.search.graph import NO_WORD, Builder, Exit
from fastadapt.support.arrays import Array, distinct
from fastadapt.text.guessing import Pronunciation, guess
from fastadapt.text.transcript import Token

WORD, PAUSE, EXTRA, MISREAD, JUNCTION = KINDS = range(5)  # of nodes
# HMMs beyond the model's own. Each has one senone, numbered after the model's, that the filler model scores.
FOR_A_WORD, BETWEEN_WORDS = FILLERS = range(2)
NO_TOKEN = -1
_RARER_READING = -2.0  # log odds against a token's most usual reading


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
        self.senones = np.where(
            filler[:, None] < 0, topology.units[own], len(model.mixtures.codebook) + filler[:, None]
        )
        self.senones = self.senones.astype(np.int32)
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
        table[len(own) :, :, :2] = 0  # the filler model has paid for its own moves
        return table

    def senones_near(self, junction: int, reach: int) -> Array:
        """The model's senones in the tokens up to `reach` junctions away, ascending."""
        first = self.junctions[max(junction - reach, 0)]
        last = self.junctions[junction + reach] if junction + reach < len(self.junctions) else None
        senones = self.senones[first:last][self.units[first:last] < len(self.topology.units)]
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
            ways = [(*way[:3], way[3] + _RARER_READING) for way in exits] if rank else exits
            for word, after in zip(reading, [*reading[1:], None], strict=True):
                then = openings if after is None else self.ways(token, after)
                ways = builder.variants(len(self.words), self.ways(token, word), ways, then)
                ways = ways if after is None else builder.pause(ways)
                self.words.append(word)
            ends += ways
        return ends
