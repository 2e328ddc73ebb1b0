"""One pass of EM training.

The E step aligns each shard of the corpus and sums its statistics. The M step makes new Gaussians from the sums.
Between passes, mixtures grow by splitting.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from fastadapt.model import store
from fastadapt.model.mixtures import VARIANCE_FLOOR, Mixtures
from fastadapt.model.statistics import MapPriors, Posteriors, Statistics, reestimate
from fastadapt.model.topology import Topology
from fastadapt.search.forced import Aligner, Path
from fastadapt.search.graph import Graph, build_graph
from fastadapt.support.arrays import Array
from fastadapt.support.saving import cache_dir
from fastadapt.text.lexicon import Lexicon
from fastadapt.training.data import Batch, digest

_SHARD_FRAMES = 30_000  # A task of this size fills the kernels' vectors, and makes adding up the results cheap.
_FLOOR_SHARE = 0.02  # No variance falls below this share of the corpus's variance.
_FRAMES_PER_GAUSSIAN = 40  # A codebook grows only while it has this many frames for each Gaussian.
_SPLIT_DEVIATIONS = 0.2  # Each half of a split Gaussian moves this many standard deviations.
_PRIOR = MapPriors(means=0.01, weights=0.1)  # A Gaussian without frames keeps its old values.
_POOLED_VARIANCE_FRAMES = 10.0  # A codebook's average variance counts as this many frames of each Gaussian.


@store.stored("Graphs")
@dataclass(frozen=True, eq=False)
class _Graphs:
    """A batch's graphs end to end. Building them holds the GIL, so they are made once and cached."""

    ends: Array
    nodes: Array
    arcs: Array
    weights: Array

    @staticmethod
    def join(graphs: Sequence[Graph]) -> "_Graphs":
        ends = np.cumsum([(0, 0), *((len(graph.nodes), len(graph.arcs)) for graph in graphs)], axis=0)
        return _Graphs(
            ends, *(np.concatenate([getattr(g, name) for g in graphs]) for name in ("nodes", "arcs", "weights"))
        )

    def split(self) -> list[Graph]:
        ends = self.ends.tolist()
        return [Graph(self.nodes[a:b], self.arcs[c:d], self.weights[c:d]) for (a, c), (b, d) in pairwise(ends)]


@dataclass(frozen=True)
class PassSetup:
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
        def make() -> _Graphs:
            return _Graphs.join([build_graph(self.topology, self.lexicon, words, merge=merge) for words in batch.words])

        return store.cached(
            cache_dir() / "training" / self.run / digest(batch.key, self._structure, merge), _Graphs, make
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
    setup: PassSetup,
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


def expect(setup: PassSetup, shard: Sequence[Batch]) -> Accumulators:
    """The E step on one shard."""
    features = [batch.features() for batch in shard]
    paths = [path for batch, x in zip(shard, features, strict=True) for path in setup.align(batch, x)]
    return summed(setup, setup.mixtures, shard, [x for part in features for x in part], paths)


def shards(batches: Iterable[tuple[Batch, int]]) -> list[tuple[Batch, ...]]:
    """Group batches, given with their frame counts, into the tasks of a pass."""
    batches = list(batches)
    left = total = sum(frames for _, frames in batches)
    groups: list[list[Batch]] = []
    room = 0.0
    for batch, frames in batches:
        if room <= 0:  # Tasks shrink toward the end, so that the workers finish together.
            groups.append([])
            room = min(_SHARD_FRAMES, total / 16, left / 8)
        groups[-1].append(batch)
        room -= frames
        left -= frames
    return [tuple(group) for group in groups]


def variance_floor(variances: Array) -> Array:
    """The floor (D,) of a model's variances, given those of the whole corpus."""
    return np.maximum(_FLOOR_SHARE * variances, 2 * VARIANCE_FLOOR)


def mean_and_variance(sums: Array, floor: Array | float) -> tuple[Array, Array]:
    """The Gaussians (..., D) of `sums` (..., 1 + 2 D), which hold a count, a sum and a sum of squares."""
    mean, square = np.split(sums[..., 1:] / np.maximum(sums[..., :1], 1e-9), 2, axis=-1)
    return mean, np.maximum(square - mean**2, floor)


def _smoothed_variances(counts: Array, scatter: Array, old: Array, floor: Array) -> Array:
    """Variances (m, K, D) from frame counts and scatter.

    Each is drawn toward its codebook's average, so that a Gaussian with few frames does not collapse.
    """
    pooled = (scatter.sum(axis=1, keepdims=True) + old.mean(axis=1, keepdims=True)) / (
        counts.sum(axis=1, keepdims=True) + 1
    )
    return np.maximum((scatter + _POOLED_VARIANCE_FRAMES * pooled) / (counts + _POOLED_VARIANCE_FRAMES), floor)


def maximize(mixtures: Mixtures, stats: Statistics, floor: Array) -> Mixtures:
    """The M step. `floor` (D,) bounds the variances."""
    moved = reestimate(mixtures, stats, _PRIOR)
    rows = stats.codebooks
    counts = mixtures.per_dimension(stats.counts)
    variances = mixtures.variances.copy()
    means = moved.means[rows].astype(np.float64)
    scatter = stats.squares - means * (2 * stats.sums - counts * means)
    variances[rows] = _smoothed_variances(counts, scatter, variances[rows], floor)
    # No Gaussian in use may die out: another speaker may need it.
    weights = np.maximum(moved.weights, 1e-5 * (mixtures.usage > 0)[mixtures.codebook])
    return replace(moved, variances=variances, weights=weights / weights.sum(axis=2, keepdims=True))


def flat_start(topology: Topology, quiet: Array, loud: Array) -> Mixtures:
    """One Gaussian a state. `quiet` and `loud` are (mean, variance) of silence and of everything else."""
    senones = topology.senones
    silent = (topology.senone_states(senones)[0] == topology.silence)[:, None, None]
    means, variances = (np.where(silent, a, b) for a, b in zip(quiet, loud, strict=True))
    return Mixtures(means, variances, np.ones((senones, 1, 1)), np.arange(senones), (means.shape[2],))


def grow(mixtures: Mixtures, occupancy: Array, most: int) -> Mixtures:
    """Split the heaviest Gaussians, toward `most` a codebook or as many as `occupancy` (S,) frames support."""
    counts = mixtures.by_codebook(mixtures.weights[:, 0] * occupancy[:, None].astype(np.float32))
    sizes = np.count_nonzero(mixtures.usage[:, 0], axis=1)
    extra = np.clip(np.minimum(counts.sum(axis=1) // _FRAMES_PER_GAUSSIAN, most) - sizes, 0, sizes).astype(np.int64)
    room = max((sizes + extra).max() - counts.shape[1], 0)
    means, variances = (np.pad(a, ((0, 0), (0, room), (0, 0)), "edge") for a in (mixtures.means, mixtures.variances))
    weights = np.pad(mixtures.weights, ((0, 0), (0, 0), (0, room)))

    book, rank = np.nonzero(np.arange(counts.shape[1]) < extra[:, None])
    old = np.argsort(-counts, axis=1, kind="stable")[book, rank]
    new = sizes[book] + rank
    signs = np.random.default_rng(most).choice([-1, 1], means.shape)[book, new]
    step = _SPLIT_DEVIATIONS * signs * np.sqrt(variances[book, old])
    means[book, new] = means[book, old] + step
    variances[book, new] = variances[book, old]
    means[book, old] -= step
    senone, split = np.nonzero(mixtures.codebook[:, None] == book)
    weights[senone, 0, old[split]] /= 2
    weights[senone, 0, new[split]] = weights[senone, 0, old[split]]
    return replace(mixtures, means=means, variances=variances, weights=weights)


def tie_by_phone(mixtures: Mixtures, senone_phone: Array, phones: int) -> Mixtures:
    """Pool the Gaussians of each phone's states into one codebook that all its senones weigh."""
    senone, density = np.nonzero(mixtures.weights[:, 0] > 0)
    phone = senone_phone[senone]  # Ascending, as monophone senones are.
    place = np.arange(len(phone)) - np.searchsorted(phone, phone)
    shape = (phones, place.max() + 1, mixtures.means.shape[2])
    means = np.zeros(shape)
    variances = np.ones(shape)
    weights = np.zeros((len(senone_phone), 1, shape[1]))
    means[phone, place] = mixtures.means[senone, density]
    variances[phone, place] = mixtures.variances[senone, density]
    weights[senone, 0, place] = mixtures.weights[senone, 0, density]
    weights += 0.1 * (place.max() + 1.0) ** -1 * (np.arange(shape[1]) < np.bincount(phone)[senone_phone, None, None])
    return Mixtures(means, variances, weights / weights.sum(axis=2, keepdims=True), senone_phone, mixtures.streams)
