"""One pass of EM training.

The E step aligns each shard of the corpus and sums its statistics. The M step makes new Gaussians from the sums.
Between passes, mixtures grow by splitting.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from fastadapt.model import store
from fastadapt.model.mixtures import VARIANCE_FLOOR, Mixtures
from fastadapt.model.model import Model
from fastadapt.model.statistics import MapPriors, Posteriors, Statistics, reestimate
from fastadapt.search.forced import Aligner, Path
from fastadapt.search.graph import Graph, build_graph
from fastadapt.support.arrays import Array, copy_with
from fastadapt.support.saving import cache_dir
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
    """What every worker needs in a pass. `run` names the cache folder of this run, and `structure` the model's HMMs."""

    run: str
    structure: str
    model: Model
    soft: bool

    def changed(self, **parts: Mixtures | Array) -> "PassSetup":
        """The setup with other Gaussians, or another feature transform, in its model."""
        return replace(self, model=copy_with(self.model, **parts))

    def graphs(self, batch: Batch, *, merge: bool = True) -> list[Graph]:
        def make() -> _Graphs:
            return _Graphs.join([build_graph(model.topology, model.lexicon, said, merge=merge) for said in batch.words])

        model = self.model
        name = digest(batch.key, self.structure, merge)
        return store.cached(cache_dir() / "training" / self.run / name, _Graphs, make).split()

    def align(self, batch: Batch, features: Sequence[Array]) -> list[Path | None]:
        aligner = Aligner(self.model.topology, self.model.mixtures)
        return aligner.align_all(self.graphs(batch), features, soft=self.soft)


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


def expect(setup: PassSetup, shard: Sequence[Batch], *, moments: bool = False) -> Accumulators:
    """The E step on one shard. With `moments`, the sums are fMLLR's, of the features before the model's transform."""
    model = setup.model
    aligned = []
    failed = []
    for batch in shard:
        raw = batch.features()
        seen = [model.transformed(x) for x in raw]
        for utterance, o, x, path in zip(batch.utterances, raw, seen, setup.align(batch, seen), strict=True):
            if path is not None:
                aligned.append((o, x, path))
            elif len(x):
                failed.append(utterance.id)
    stats = Statistics.empty(model.mixtures)
    paths = [path for _, _, path in aligned]
    if aligned:
        posteriors = Posteriors.join([path.posteriors for path in paths], [len(x) for _, x, _ in aligned])
        features = np.concatenate([x for _, x, _ in aligned])
        observed = np.concatenate([o for o, _, _ in aligned]) if moments else None
        stats = Statistics.accumulate(model.mixtures, features, posteriors, observed=observed, moments=moments)
    moves = sum((path.transitions for path in paths), np.zeros(model.topology.transitions.shape))
    return Accumulators(replace(stats, transitions=moves), sum(path.log_likelihood for path in paths), tuple(failed))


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


def maximize(mixtures: Mixtures, stats: Statistics, floor: Array) -> Mixtures:
    """The M step. `floor` (D,) bounds the variances."""
    moved = reestimate(mixtures, stats, _PRIOR)
    rows = stats.codebooks
    counts = mixtures.per_dimension(stats.counts)
    variances = mixtures.variances.copy()
    means = moved.means[rows].astype(np.float64)
    scatter = stats.squares - means * (2 * stats.sums - counts * means)
    # Each variance is drawn toward its codebook's average, so that a Gaussian with few frames does not collapse.
    pooled = (scatter.sum(axis=1) + variances[rows].mean(axis=1)) / (counts.sum(axis=1) + 1)
    smoothed = (scatter + _POOLED_VARIANCE_FRAMES * pooled[:, None]) / (counts + _POOLED_VARIANCE_FRAMES)
    variances[rows] = np.maximum(smoothed, floor)
    # No Gaussian in use may die out: another speaker may need it.
    weights = np.maximum(moved.weights, 1e-5 * (mixtures.usage > 0)[mixtures.codebook])
    return replace(moved, variances=variances, weights=weights / weights.sum(axis=2, keepdims=True))


def one_gaussian_each(means: Array, variances: Array) -> Mixtures:
    """Senones with these means and variances (S, D)."""
    senones, dims = means.shape
    return Mixtures(means[:, None], variances[:, None], np.ones((senones, 1, 1)), np.arange(senones), (dims,))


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


def tie_by_phone(model: Model) -> Model:
    """Pool the Gaussians of each phone's states into one codebook that all its senones weigh."""
    mixtures = model.mixtures
    senone_phone = model.senone_states[0]
    senone, density = np.nonzero(mixtures.weights[:, 0] > 0)
    phone = senone_phone[senone]  # Ascending, as monophone senones are.
    place = np.arange(len(phone)) - np.searchsorted(phone, phone)
    shape = (len(model.topology.phones), place.max() + 1, mixtures.means.shape[2])
    means = np.zeros(shape)
    variances = np.ones(shape)
    weights = np.zeros((len(senone_phone), 1, shape[1]))
    means[phone, place] = mixtures.means[senone, density]
    variances[phone, place] = mixtures.variances[senone, density]
    weights[senone, 0, place] = mixtures.weights[senone, 0, density]
    weights += 0.1 * (place.max() + 1.0) ** -1 * (np.arange(shape[1]) < np.bincount(phone)[senone_phone, None, None])
    weights /= weights.sum(axis=2, keepdims=True)
    return replace(model, mixtures=Mixtures(means, variances, weights, senone_phone, mixtures.streams))
