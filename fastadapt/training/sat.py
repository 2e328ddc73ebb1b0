"""Speaker adaptive training: Gaussians that hold what is left once each speaker has a transform.

Each pass aligns a speaker with the last transforms, fits new ones, and adds to the update of the Gaussians
(Aubert and Thelen's one-pass scheme). The model keeps its plain Gaussians too, for speakers not yet heard.

The published form has full matrices and no prior, and gives a transform only to a class with enough frames.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fastadapt.adaptation import fmllr
from fastadapt.adaptation.auto import prior_grams
from fastadapt.adaptation.equations import NormalEquations, from_rows, to_rows
from fastadapt.adaptation.method import AlignedSpeech
from fastadapt.adaptation.mllr import FRAMES_PER_UNKNOWN, blocks_for, frames_needed
from fastadapt.adaptation.speech import Speech
from fastadapt.adaptation.vtln import WARPS, Vtln, grid_scores
from fastadapt.frontend.warp import warp_matrices
from fastadapt.model.bank import TrainingSpeakers
from fastadapt.model.mixtures import Mixtures
from fastadapt.model.model import Model
from fastadapt.model.statistics import Statistics
from fastadapt.model.transforms import Transforms
from fastadapt.support.arrays import Array
from fastadapt.training.data import Batch
from fastadapt.training.passes import Accumulators, Setup, maximize, summed
from fastadapt.training.run import Run

_AT_ONCE = 256  # Gaussians whose denominators exist at a time
_STAY = 0.01  # frames that the old mean is worth, so that a rare Gaussian stays put


def mean_steps(
    occupancies: Sequence[tuple[Array, Array]],
    rows: Array,
    blocks: tuple[int, ...],
    gaussians: Array,
    classes: Array,
    precisions: Array,
    numerators: Array,
) -> Array:
    """The step (G, D) of each mean.

    Args:
        occupancies: for each speaker, the Gaussians that have frames and their counts.
        rows: (speakers, classes, D, W) their transforms, as in fastadapt.adaptation.equations.
        gaussians, classes: (G,) the Gaussians to update and the regression class of each.
        precisions, numerators: (G, D).
    """
    from fastadapt.training.kernels import add_denominators

    index, counts = (np.concatenate(part) for part in zip(*occupancies, strict=True))
    speakers = np.repeat(np.arange(len(occupancies), dtype=np.int32), [len(part) for part, _ in occupancies])
    order = np.argsort(index, kind="stable")
    starts, ends = np.searchsorted(index[order], [gaussians, gaussians + 1])
    speakers = speakers[order]
    counts = counts[order].astype(np.float32)
    steps = np.empty(numerators.shape)
    for end, size in zip(np.cumsum(blocks), blocks, strict=True):
        block = slice(end - size, end)
        matrices = np.ascontiguousarray(rows[:, :, block, :size])
        for first in range(0, len(steps), _AT_ONCE):
            part = slice(first, first + _AT_ONCE)
            own = precisions[part, block].astype(np.float64)
            denominators = _STAY * own[:, None] * np.eye(size)
            add_denominators(
                denominators, starts[part], ends[part], speakers, counts, classes[part].astype(np.int32), matrices, own
            )
            steps[part, block] = np.linalg.solve(denominators, numerators[part, block, None])[..., 0]
    return steps


PASSES = 7  # the first only finds transforms
PRIOR = 200.0  # frames that no transform is worth, which keeps a speaker with little speech regular
_DAMPING = 0.1  # singular values below this are not inverted
_LEAST_COUNT = 1e-3
_TRACE = 1e-6  # of a prior, which is as good as none

Speaker = tuple[Sequence[Batch], Array]  # the speech, and the transforms from the last pass


@dataclass(frozen=True)
class _Shared:
    """`model` has the canonical Gaussians as its own. `prior` is what the kind's estimator draws toward, or
    None. `least` is the frames that a transform then needs."""

    setup: Setup
    model: Model
    kind: str
    classes: int
    blocks: tuple[int, ...]
    prior: Array | None
    least: float


def _accumulate(
    shared: _Shared, batches: Sequence[Batch], mixtures: Mixtures, seen: Model | None = None, *, moments: bool = False
) -> Accumulators:
    """A speaker's accumulators under `mixtures`, with the features as the model `seen` transforms them."""
    total = None
    for batch in batches:
        raw = batch.features()
        features = [seen.transformed(x) for x in raw] if seen else raw
        paths = shared.setup.align(batch, features, mixtures)
        accumulated = summed(
            shared.setup, mixtures, [batch], features, paths, observed=raw if moments else None, moments=moments
        )
        total = total + accumulated if total else accumulated
    assert total
    return total


def _blocks(run: Run) -> tuple[int, ...]:
    # The constrained kind comes from Wang, Cui and Alwan, whose matrices are block-diagonal.
    full = run.options.published and run.options.sat != "constrained"
    return blocks_for(run.front_end, "full" if full else "block", 0)


def least_frames(run: Run) -> int:
    """That a speaker needs for a transform."""
    return FRAMES_PER_UNKNOWN if run.options.sat == "warp" else frames_needed(_blocks(run))


def nodes_of_classes(model: Model, classes: int) -> Array:
    tree = model.trees["gaussians"]
    return tree.class_nodes(np.ones(len(tree.parent)), 0, classes)


def _of_means(shared: _Shared, speaker: Speaker) -> tuple[Accumulators, Array]:
    """The accumulators hold, in place of sums and squares, the numerator of each mean's step and the scatter."""
    batches, rows = speaker
    model = shared.model
    mixtures = model.mixtures
    tree = model.trees["gaussians"]
    blocks = shared.blocks
    class_nodes = nodes_of_classes(model, shared.classes)

    def transforms(rows: Array) -> Transforms:
        return Transforms(class_nodes[tree.leaf], *from_rows(rows, blocks), np.ones(rows.shape[:2]))

    accumulated = _accumulate(shared, batches, transforms(rows).apply(mixtures))
    stats = accumulated.statistics
    identity = to_rows(np.eye(model.front_end.dims), blocks)
    equations = NormalEquations.of(stats, mixtures, tree, blocks)
    own = class_nodes == np.arange(len(class_nodes))
    if shared.prior is None:
        own &= equations.frames.max(axis=1) >= shared.least
        rows = equations.descend(identity, equations.gram, np.where(own, _TRACE, np.inf))[: len(rows)]
    else:
        rows = equations.descend(identity, shared.prior, np.where(own, PRIOR, np.inf))[: len(rows)]
    new = transforms(rows)
    books = stats.codebooks
    counts = mixtures.per_dimension(stats.counts)
    means = new.means(mixtures.means[books], new.classes[books])
    residuals = stats.sums - counts * means
    back = new.matrices.transpose(0, 2, 1)
    if shared.kind == "exact":
        pull = residuals / mixtures.variances[books]
    else:
        pull = residuals
        back = np.linalg.solve(back @ new.matrices + _DAMPING**2 * np.eye(len(identity)), back)
    numerators = replace(new, matrices=back, biases=0 * new.biases).means(pull, new.classes[books])
    stats = replace(stats, sums=numerators, squares=stats.squares - means * (stats.sums + residuals))
    return replace(accumulated, statistics=stats), rows


def _of_features(shared: _Shared, speaker: Speaker) -> tuple[Accumulators, Array]:
    batches, transform = speaker
    model = shared.model
    stats = _accumulate(
        shared, batches, model.mixtures, replace(model, feature_transform=transform), moments=True
    ).statistics
    if stats.moments is not None and shared.prior is not None:
        moments = stats.moments + PRIOR * shared.prior
        transform = fmllr.solve(moments, stats.frames + PRIOR, shared.blocks, start=transform, sweeps=6)
    elif stats.moments is not None and stats.frames >= shared.least:
        transform = fmllr.solve(stats.moments, stats.frames, shared.blocks, start=transform, sweeps=6)
    return _accumulate(shared, batches, model.mixtures, replace(model, feature_transform=transform)), transform


def _of_filters(shared: _Shared, speaker: Speaker) -> tuple[Accumulators, Array]:
    batches, warp = speaker
    model = shared.model
    first = replace(batches[0], warp=float(warp))  # one batch is plenty for one number
    near = WARPS[np.abs(WARPS - warp) < 0.085]
    scores = np.zeros(1)
    for samples, path in zip(first.samples(), shared.setup.align(first, first.features()), strict=True):
        if path is not None:
            aligned = AlignedSpeech([Speech("", model.front_end, samples)], path.posteriors)
            scores = scores + grid_scores(model, aligned, Vtln().jacobian, near)
    warp = near[scores.argmax()] if np.ptp(scores) else warp
    return _accumulate(shared, [replace(batch, warp=float(warp)) for batch in batches], model.mixtures), np.array(warp)


def _moved_means(shared: _Shared, stats: Statistics, rows: Array, counts: list[tuple[Array, Array]]) -> Statistics:
    """Statistics whose ordinary update gives the SAT means and variances."""
    model = shared.model
    mixtures = model.mixtures
    books = stats.codebooks
    frames = mixtures.per_dimension(stats.counts)
    steps = stats.sums / (frames + _LEAST_COUNT)
    if shared.kind == "exact":
        densities, dims = mixtures.means.shape[1:]
        steps = mean_steps(
            counts,
            rows,
            shared.blocks,
            (books[:, None] * densities + np.arange(densities)).ravel(),
            nodes_of_classes(model, shared.classes)[model.trees["gaussians"].leaf[books]].ravel(),
            1 / mixtures.variances[books].reshape(-1, dims),
            stats.sums.reshape(-1, dims),
        ).reshape(steps.shape)
    means = mixtures.means[books] + steps
    return replace(stats, sums=frames * means, squares=stats.squares + frames * means**2)


def sat_pass(run: Run, model: Model) -> Model:
    kind = str(run.options.sat)
    classes = run.options.sat_classes
    front = model.front_end
    blocks = _blocks(run)
    canonical = replace(model, mixtures=model.canonical or model.mixtures, canonical=None, speakers=None)
    if kind == "warp":
        step = _of_filters
        prior = np.zeros(0)
        neutral = np.array(1.0)
    elif kind == "constrained":
        step = _of_features
        prior = fmllr.model_moments(canonical)
        neutral = np.eye(front.dims, front.dims + 1)
    else:
        step = _of_means
        prior = prior_grams(canonical, "gaussians")
        neutral = np.tile(to_rows(np.eye(front.dims), blocks), (nodes_of_classes(model, classes).max() + 1, 1, 1))
    old = run.carried.get("transforms", [neutral] * len(run.names))
    setup = run.setup(canonical, soft=False)
    shared = _Shared(
        setup, canonical, kind, classes, blocks, None if run.options.published else prior, least_frames(run)
    )
    found = []
    counts = []

    def accumulators() -> Iterator[Accumulators]:
        for accumulated, transform in run.map(step, shared, zip(run.speakers, old, strict=True)):
            found.append(transform)
            if kind == "exact":
                stats = accumulated.statistics
                row, density = np.nonzero(stats.counts[:, 0] > 0)
                index = stats.codebooks[row] * stats.counts.shape[2] + density
                counts.append((index.astype(np.int32), stats.counts[row, 0, density].astype(np.float32)))
            yield accumulated

    stats = run.total(accumulators()).statistics
    transforms = np.array(found)
    mixtures = canonical.mixtures
    if step is _of_means:
        stats = _moved_means(shared, stats, transforms, counts)
    if "transforms" in run.carried:
        mixtures = maximize(mixtures, stats, run.floor)
    if run.options.fixed_variances:
        mixtures = replace(mixtures, variances=model.mixtures.variances)
    run.carried["transforms"] = transforms
    if kind == "warp":
        transforms = np.pad(warp_matrices(front, transforms), ((0, 0), (0, 0), (0, 1)))
    elif kind != "constrained":
        matrices, biases = from_rows(transforms[:, 0], blocks)
        transforms = np.concatenate([matrices, biases[..., None]], axis=2)
    return replace(model, canonical=mixtures, speakers=TrainingSpeakers(kind, tuple(run.names), transforms))
