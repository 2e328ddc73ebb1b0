"""The map step of a training pass: align a share of the corpus and sum its statistics."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from fastadapt.model import store
from fastadapt.model.mixtures import Mixtures
from fastadapt.model.posteriors import Posteriors
from fastadapt.model.statistics import Statistics
from fastadapt.model.topology import Topology
from fastadapt.search.align import Aligner, Path
from fastadapt.search.graph import Graph, build_graph
from fastadapt.support.arrays import Array
from fastadapt.support.saving import cache_dir
from fastadapt.text.lexicon import Lexicon
from fastadapt.training.data import Batch, digest

SHARD_FRAMES = 30_000  # enough to fill the kernels' vectors and to make adding up the shards cheap


@store.stored("Graphs")
@dataclass(frozen=True, eq=False)
class Graphs:
    """A batch's graphs end to end. Building them holds the GIL, so they are made once and cached."""

    ends: Array
    nodes: Array
    arcs: Array
    weights: Array

    @staticmethod
    def join(graphs: Sequence[Graph]) -> "Graphs":
        ends = np.cumsum([(0, 0), *((len(graph.nodes), len(graph.arcs)) for graph in graphs)], axis=0)
        return Graphs(
            ends, *(np.concatenate([getattr(g, name) for g in graphs]) for name in ("nodes", "arcs", "weights"))
        )

    def split(self) -> list[Graph]:
        ends = self.ends.tolist()
        return [Graph(self.nodes[a:b], self.arcs[c:d], self.weights[c:d]) for (a, c), (b, d) in pairwise(ends)]


@dataclass(frozen=True)
class Setup:
    """What every worker needs in a pass. `run` names the cache folder of this training run."""

    run: str
    topology: Topology
    mixtures: Mixtures
    lexicon: Lexicon
    soft: bool

    @cached_property
    def _structure(self) -> str:
        return digest(self.topology.context.tobytes(), self.topology.units.tobytes())

    def graphs(self, batch: Batch, *, merge: bool = True) -> list[Graph]:
        def make() -> Graphs:
            return Graphs.join([build_graph(self.topology, self.lexicon, words, merge=merge) for words in batch.words])

        return store.cached(
            cache_dir() / "training" / self.run / digest(batch.key, self._structure, merge), Graphs, make
        ).split()

    def align(self, batch: Batch, features: Sequence[Array], mixtures: Mixtures | None = None) -> list[Path | None]:
        return Aligner(self.topology, mixtures or self.mixtures).align_all(self.graphs(batch), features, soft=self.soft)


@dataclass(frozen=True)
class Accumulators:
    """The statistics of some speech, its log-likelihood, and the ids of utterances that did not align."""

    statistics: Statistics
    log_likelihood: float
    failed: tuple[str, ...]

    def __add__(self, other: "Accumulators") -> "Accumulators":
        return Accumulators(
            self.statistics + other.statistics, self.log_likelihood + other.log_likelihood, self.failed + other.failed
        )


def summed(
    setup: Setup,
    mixtures: Mixtures,
    batches: Sequence[Batch],
    features: Sequence[Array],
    paths: Sequence[Path | None],
    *,
    observed: Sequence[Array] | None = None,
    moments: bool = False,
) -> Accumulators:
    """The accumulators of aligned utterances. See Statistics.accumulate for `observed` and `moments`."""
    utterances = [utterance for batch in batches for utterance in batch.utterances]
    failed = tuple(u.id for u, x, path in zip(utterances, features, paths, strict=True) if len(x) and path is None)
    good = {i: path for i, path in enumerate(paths) if path is not None}
    stats = Statistics.empty(mixtures)
    if good:
        posteriors = Posteriors.join([path.posteriors for path in good.values()], [len(features[i]) for i in good])
        seen = None if observed is None else np.concatenate([observed[i] for i in good])
        stats = Statistics.accumulate(
            mixtures, np.concatenate([features[i] for i in good]), posteriors, observed=seen, moments=moments
        )
    moves = sum((path.transitions for path in good.values()), np.zeros(setup.topology.transitions.shape))
    return Accumulators(replace(stats, transitions=moves), sum(path.log_likelihood for path in good.values()), failed)


def expect(setup: Setup, shard: Sequence[Batch]) -> Accumulators:
    """The E step on one shard."""
    features = [batch.features() for batch in shard]
    paths = [path for batch, x in zip(shard, features, strict=True) for path in setup.align(batch, x)]
    return summed(setup, setup.mixtures, shard, [x for part in features for x in part], paths)


def shards(batches: Iterable[tuple[Batch, int]]) -> list[tuple[Batch, ...]]:
    """Group batches, given with their frame counts, into tasks."""
    batches = list(batches)
    left = total = sum(frames for _, frames in batches)
    groups: list[list[Batch]] = []
    room = 0.0
    for batch, frames in batches:
        if room <= 0:  # tasks shrink toward the end, so that the workers finish together
            groups.append([])
            room = min(SHARD_FRAMES, total / 16, left / 8)
        groups[-1].append(batch)
        room = room - frames
        left = left - frames
    return [tuple(group) for group in groups]
