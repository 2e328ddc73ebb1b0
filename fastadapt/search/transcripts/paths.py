"""The best path of some tokens through some frames."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fastadapt._ext.trellis import Trellis
from fastadapt.model.model import Model
from fastadapt.search.filler import Filler
from fastadapt.search.transcripts.graphs import Costs, TokenGraph, token_graph, trellis_for
from fastadapt.support.arrays import Array
from fastadapt.text.transcript import Token

BEAM = 100.0  # nats, for a transcript that is taken to be exact
BREATHLESS_FRAMES = 1000  # nobody speaks this long without a pause
UNSCORED = -1e4  # of a senone that lay outside the beam


@dataclass(frozen=True)
class TokenPath:
    """A node and a senone for each of T frames, from frame `start` on.

    Attributes:
        scores: (T, n) log-likelihoods in the senones `columns` (n,), which ascend.
        log_likelihood: of the whole search that this path is, or is a part of.
    """

    graph: TokenGraph
    start: int
    nodes: Array
    senones: Array
    scores: Array
    columns: Array
    log_likelihood: float

    @property
    def end(self) -> int:
        return self.start + len(self.nodes)

    @cached_property
    def tokens(self) -> Array:
        """(T,) the token of each frame, or NO_WORD."""
        return self.graph.token_of(self.nodes)

    @cached_property
    def own_scores(self) -> Array:
        """(T,) each frame's log-likelihood in its senone."""
        return self.scores[np.arange(len(self.nodes)), self.columns.searchsorted(self.senones)]

    def between(self, start: int, end: int) -> "TokenPath":
        part = slice(start - self.start, end - self.start)
        return replace(self, start=start, nodes=self.nodes[part], senones=self.senones[part], scores=self.scores[part])


@dataclass(frozen=True)
class Background:
    """For each frame (T,): the log-likelihood of anything else and of the best state, and whether that is speech."""

    anything: Array
    best: Array
    speech: Array

    @property
    def is_breathless(self) -> bool:
        """Whether the model cannot even hear the pauses, and so is no judge of single words."""
        return len(self.speech) > BREATHLESS_FRAMES and bool(self.speech.mean() > 0.99)


def runs(values: Array) -> tuple[Array, Array]:
    """Where each run of equal values starts and ends."""
    changes = np.flatnonzero(values[1:] != values[:-1]) + 1
    edges = np.concatenate([[0], changes, [len(values)]]) if len(values) else changes
    return edges[:-1], edges[1:]


def exact_path(model: Model, features: Array, tokens: Sequence[Token], beam: float = BEAM) -> TokenPath | None:
    """None if no path within the beam holds every token, or if a token has no pronunciation."""
    graph = token_graph(model, tokens)
    if graph.graph.nodes[:, 0].max() >= len(model.topology.units):
        return None
    trellis = trellis_for(model, graph.graph, beam=beam)
    scores = np.full((len(features), len(trellis.senones)), UNSCORED, np.float32)
    trellis.search(features, model.mixtures.scorer, scores)
    return _finished(graph, trellis, scores)


def loose_path(
    model: Model, features: Array, tokens: Sequence[Token], costs: Costs | None, frame_cost: float
) -> tuple[TokenPath | None, Background]:
    """Search with nothing pruned. Speech that is no known word pays `frame_cost` against anything else.

    So does speech in a pause, as silence may fit a strange voice better than its words do.
    """
    graph = token_graph(model, tokens, costs)
    trellis = trellis_for(model, graph.graph, beam=math.inf)
    count = len(model.mixtures.codebook)
    real, added = np.split(trellis.senones, [trellis.senones.searchsorted(count)])
    loop = Filler(model)
    order = np.argsort(both := np.concatenate([real, loop.senones]), kind="stable")  # so that codebooks are shared
    scored = model.mixtures.score(features, both[order])
    own, others = (scored.take(columns, axis=1) for columns in np.split(np.argsort(order), [len(real)]))
    spoken = ~np.isin(model.senone_states[0][loop.senones], model.topology.fillers)
    background = Background(loop.advance(others), others.max(axis=1), _mostly(spoken[others.argmax(axis=1)]))
    unknown = background.anything - np.float32(frame_cost)
    if not background.is_breathless:
        pauses = np.ix_(background.speech, model.senone_states[0][real] == model.topology.silence)
        own[pauses] = np.minimum(own[pauses], unknown[background.speech, None])
    extra = np.where(background.speech, unknown, background.anything - np.float32(0.5))
    scores = np.concatenate([own, np.column_stack([unknown, extra, extra])[:, added - count]], axis=1)
    trellis.advance(scores)
    return _finished(graph, trellis, scores), background


def _mostly(flags: Array, reach: int = 3) -> Array:
    """Whether most of the flags near each are set."""
    return np.convolve(flags, np.ones(2 * reach + 1))[reach:-reach] > reach


def _finished(graph: TokenGraph, trellis: Trellis, scores: Array) -> TokenPath | None:
    if (found := trellis.finish()) is None:
        return None
    return TokenPath(graph, 0, found[2], found[3], scores, trellis.senones, found[0])
