"""A transcript's tokens as a graph: exact, or loose enough for unread words and untranscribed speech."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fastadapt._ext.trellis import Trellis
from fastadapt.model.model import Model
from fastadapt.search.graph import NO_WORD, Builder, Exit, Graph
from fastadapt.support.arrays import Array
from fastadapt.text.guessing import guess
from fastadapt.text.transcript import Token

# Units after the topology's last, each with its own senone after the model's last.
UNKNOWN, EXTRA, BRIDGE = ADDED = range(3)
_STATES = (3, 1, 1)
_MOVES = ((math.log(0.9), math.log(0.1)), (0.0, 0.0), (-math.inf, 0.0))  # stay and leave
_STRIDES = (1, 2, 3, 8, 32)  # tokens that a bridge passes in a frame
_RARER = -2.0  # a reading other than the most usual


@dataclass(frozen=True)
class Costs:
    """Nats to `skip` some tokens and for `each` of them, to begin `extra` speech, and for that after a skip."""

    skip: float
    each: float
    extra: float
    instead: float


@dataclass(frozen=True)
class TokenGraph:
    """A graph whose word indices point into `words`, which says what each is and `tokens` whose it is."""

    graph: Graph
    words: list[str]
    tokens: Array

    def token_of(self, nodes: Array) -> Array:
        """The token of each node, or NO_WORD."""
        return np.append(self.tokens, NO_WORD)[self.graph.nodes[nodes, 1]]

    def part(self, first: int) -> "TokenGraph":
        """The same, for tokens that are numbered from `first`."""
        return TokenGraph(self.graph, self.words, self.tokens + first)


def token_graph(model: Model, tokens: Sequence[Token], costs: Costs | None = None) -> TokenGraph:
    """With `costs`, any run of tokens may be left out, and any speech may come between two."""
    builder = Builder(model.topology, True)
    lexicon = model.lexicon
    distinct = {word for token in tokens for reading in token.readings for word in reading}
    said = {word: lexicon.pronunciations(word) or guess(lexicon, word) for word in distinct}
    openings = [[way for reading in token.readings for way in said[reading[0]]] for token in tokens]
    words: list[str] = []
    owners = []
    detours = _Detours(builder, costs)
    exits = detours.around(builder.start())
    for index, (token, following) in enumerate(zip(tokens, [*openings[1:], []], strict=False)):
        ends = []
        for rank, reading in enumerate(token.readings):
            ways = [(*way[:3], way[3] + _RARER) for way in exits] if rank else exits
            for word, after in zip(reading, [*reading[1:], None], strict=True):
                ways = builder.variants(len(words), said[word], ways, said[after] if after else following)
                ways = builder.pause(ways) if after else ways
                words.append(word)
                owners.append(index)
            ends += ways
        exits = detours.around(builder.pause(ends))
    return TokenGraph(builder.finish(exits), words, np.array(owners, np.int64))


class _Detours:
    """The trellis has no empty arcs, so a skip crosses bridges of one frame each, in long strides."""

    def __init__(self, builder: Builder, costs: Costs | None) -> None:
        self.builder = builder
        self.costs = costs
        self.before: list[Exit] = []
        self.bridges: list[Exit] = []

    def around(self, exits: list[Exit]) -> list[Exit]:
        """The ways to the next token, given those from the last."""
        if (costs := self.costs) is None:
            return exits
        builder = self.builder
        bridge = []
        if self.before:
            ways = _paying(self.before, costs.skip + costs.each)
            for stride in _STRIDES:
                ways += _paying(self.bridges[-stride:][: stride <= len(self.bridges)], stride * costs.each)
            bridge = [builder.filler(builder.unknown + BRIDGE, NO_WORD, ways, 0.0)]
            self.bridges += bridge
        self.before = exits
        ways = _paying(exits, costs.extra) + _paying(bridge, costs.instead)
        extra = builder.filler(builder.unknown + EXTRA, NO_WORD, ways, 0.0)
        return [*exits, *bridge, extra]


def _paying(exits: list[Exit], nats: float) -> list[Exit]:
    return [(*way[:3], way[3] - nats) for way in exits]


def trellis_for(model: Model, graph: Graph, *, soft: bool = False, beam: float = math.inf) -> Trellis:
    """A search of a graph that may hold the added units."""
    topology = model.topology
    count = len(model.mixtures.codebook)
    unit = graph.nodes[:, 0]
    added = unit - len(topology.units)
    real = np.minimum(unit, len(topology.units) - 1)
    units = topology.units[real]
    phones = np.where(added < 0, topology.unit_phone[real], len(topology.phones) + added).astype(np.int32)
    moves = np.full((len(_MOVES), *topology.transitions.shape[1:]), -np.inf, np.float32)
    moves[..., :2] = np.array(_MOVES)[:, None]
    kinds = added[added >= 0, None]
    units[added >= 0] = np.where(np.arange(units.shape[1]) < np.take(_STATES, kinds), count + kinds, -1)
    tables = units, phones, np.concatenate([topology.log_transitions, moves])
    nodes = np.arange(len(units), dtype=np.int32)
    return Trellis(nodes, graph.arcs, graph.weights, *tables, count + len(ADDED), soft, beam, units.size)


def chain(nodes: Array) -> Graph:
    """The graph that passes through these rows of `Graph.nodes`, one after another."""
    targets = np.arange(len(nodes) + 1, dtype=np.int32)
    return Graph(nodes, np.column_stack([targets - 1, targets]), np.zeros(len(targets), np.float32))
