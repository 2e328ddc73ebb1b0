"""Speaker adaptive training: Gaussians that hold what is left once each speaker has a transform.

Equations are those of Aubert and Thelen, "Speaker adaptive training applied to continuous mixture density modeling".
Speaker r sees the mean mu_k of Gaussian k as A mu_k + b (eq. 1), and has c_k^r frames in it. As in their section 3,
each pass aligns a speaker with the last transforms, fits new ones, and adds to the update of the Gaussians. The model
keeps its plain Gaussians too, for speakers not yet heard.

The kinds "exact" (eq. 4) and "inverse" (eq. 10) transform the means. "constrained" transforms the features, and "warp"
the filter bank. The published form has full matrices and no prior, and gives a transform only to a class with
enough frames.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np

from fastadapt.adaptation import fmllr
from fastadapt.adaptation.equations import NormalEquations, from_rows, to_rows
from fastadapt.adaptation.method import AlignedSpeech
from fastadapt.adaptation.mllr import FRAMES_PER_UNKNOWN, blocks_for, frames_needed
from fastadapt.adaptation.references import expected_G
from fastadapt.adaptation.speech import Speech
from fastadapt.adaptation.vtln import WARPS, Vtln, grid_scores
from fastadapt.frontend.warp import warp_matrices
from fastadapt.model.bank import TrainingSpeakers
from fastadapt.model.model import Model
from fastadapt.model.statistics import Statistics
from fastadapt.model.transforms import Transforms
from fastadapt.support.arrays import Array
from fastadapt.training.data import Batch
from fastadapt.training.passes import Accumulators, PassSetup, expect, maximize
from fastadapt.training.run import Run

PASSES = 7  # The first pass only finds transforms, and the others also move the Gaussians.
_IDENTITY_PRIOR_FRAMES = 200.0  # The identity counts as this many frames, which keeps a brief speaker's map regular.
_NEGLIGIBLE_PRIOR_FRAMES = 1e-6  # The published form has no prior, and this only keeps its equations solvable.
_OLD_MEAN_FRAMES = 0.01  # The old mean counts as this many frames in eq. 4, so that a rare Gaussian stays put.
_EXTRA_COUNT_FRAMES = 1e-3  # This is added to the denominator of eq. 10, which may be zero.
_MIN_SINGULAR_VALUE = 0.1  # The inverse of A in eq. 10 is damped in directions that A shrinks more than this.
_GAUSSIANS_AT_ONCE = 256  # Only this many of the matrices D_k are in memory at a time.

Speaker = tuple[Sequence[Batch], Array]  # A speaker's speech, and transforms from the last pass.


@dataclass(frozen=True)
class _SatSetup:
    """What every worker needs in a pass of SAT. The model of `setup` has the canonical Gaussians as its own.

    Attributes:
        class_nodes: each node of the regression tree mapped to that of its class.
        prior: the statistics of the identity transform, or None for the published form.
        least: the frames that a transform needs when there is no prior.
    """

    setup: PassSetup
    kind: str
    class_nodes: Array
    blocks: tuple[int, ...]
    prior: Array | None
    least: float


def _accumulate(setup: PassSetup, batches: Sequence[Batch], *, moments: bool = False) -> Accumulators:
    """The E step on one speaker, with a batch at a time in memory."""
    return reduce(add, (expect(setup, [batch], moments=moments) for batch in batches))


def _blocks(run: Run) -> tuple[int, ...]:
    # The constrained kind comes from Wang, Cui and Alwan, whose matrices are block-diagonal.
    full = run.options.published and run.options.sat != "constrained"
    return blocks_for(run.front_end, "full" if full else "block", 0)


def least_frames(run: Run) -> int:
    """The frames that a speaker needs for a transform of their own."""
    return FRAMES_PER_UNKNOWN if run.options.sat == "warp" else frames_needed(_blocks(run))


def _fit_mllr(shared: _SatSetup, speaker: Speaker) -> tuple[Accumulators, Array]:
    """A speaker's accumulators and new transforms [A b] of the means: steps 1 to 4 of section 3.

    In place of sums, the accumulators hold the numerator of each mean's step. In place of squares, they hold the
    scatter about the transformed means, which is the numerator of eq. 6.
    """
    batches, rows = speaker
    model = shared.setup.model
    mixtures = model.mixtures
    tree = model.trees["gaussians"]
    blocks = shared.blocks
    class_nodes = shared.class_nodes

    def transforms(rows: Array) -> Transforms:
        return Transforms(class_nodes[tree.leaf], *from_rows(rows, blocks), np.ones(rows.shape[:2]))

    accumulated = _accumulate(shared.setup.changed(mixtures=transforms(rows).apply(mixtures)), batches)
    stats = accumulated.statistics
    identity = to_rows(np.eye(model.front_end.dims), blocks)
    equations = NormalEquations.of(stats, mixtures, tree, blocks)
    own = class_nodes == np.arange(len(class_nodes))
    prior, weight = shared.prior, _IDENTITY_PRIOR_FRAMES
    if prior is None:
        own &= equations.frames.max(axis=1) >= shared.least
        prior, weight = equations.G, _NEGLIGIBLE_PRIOR_FRAMES
    rows = equations.descend(identity, prior, np.where(own, weight, np.inf))[: len(rows)]
    new = transforms(rows)
    books = stats.codebooks
    counts = mixtures.per_dimension(stats.counts)
    means = new.means(mixtures.means[books], new.classes[books])
    residuals = stats.sums - counts * means  # c_k^r times the speaker's own mean (eq. 5) less A mu_k + b
    A = new.matrices
    back = A.transpose(0, 2, 1)
    if shared.kind == "exact":  # eq. 4 takes a residual back by A' Sigma_k^-1
        weighted = residuals / mixtures.variances[books]
    else:  # eq. 10 takes it back by A^-1
        weighted = residuals
        back = np.linalg.solve(back @ A + _MIN_SINGULAR_VALUE**2 * np.eye(len(identity)), back)
    numerators = replace(new, matrices=back, biases=0 * new.biases).means(weighted, new.classes[books])
    stats = replace(stats, sums=numerators, squares=stats.squares - means * (stats.sums + residuals))
    return replace(accumulated, statistics=stats), rows


def _fit_fmllr(shared: _SatSetup, speaker: Speaker) -> tuple[Accumulators, Array]:
    """A speaker's new transform of the features, and the accumulators of the features that it gives."""
    batches, W = speaker
    stats = _accumulate(shared.setup.changed(feature_transform=W.astype(np.float32)), batches, moments=True).statistics
    if stats.moments is not None and shared.prior is not None:
        moments = stats.moments + _IDENTITY_PRIOR_FRAMES * shared.prior
        W = fmllr.solve(moments, stats.frames + _IDENTITY_PRIOR_FRAMES, shared.blocks, start=W, sweeps=6)
    elif stats.moments is not None and stats.frames >= shared.least:
        W = fmllr.solve(stats.moments, stats.frames, shared.blocks, start=W, sweeps=6)
    return _accumulate(shared.setup.changed(feature_transform=W.astype(np.float32)), batches), W


def _fit_warp(shared: _SatSetup, speaker: Speaker) -> tuple[Accumulators, Array]:
    """A speaker's new warp, near the last, and the accumulators of the features that it gives."""
    batches, warp = speaker
    model = shared.setup.model
    first = replace(batches[0], warp=float(warp))  # One batch is plenty for one number.
    near = WARPS[np.abs(WARPS - warp) < 0.085]
    scores = np.zeros(1)
    for samples, path in zip(first.samples(), shared.setup.align(first, first.features()), strict=True):
        if path is not None:
            aligned = AlignedSpeech([Speech.of(model.front_end, samples)], path.posteriors)
            scores = scores + grid_scores(model, aligned, Vtln().jacobian, near)
    warp = near[scores.argmax()] if np.ptp(scores) else warp
    return _accumulate(shared.setup, [replace(batch, warp=float(warp)) for batch in batches]), np.array(warp)


def mean_steps(
    occupancies: Sequence[tuple[Array, Array]],
    rows: Array,
    blocks: tuple[int, ...],
    gaussians: Array,
    classes: Array,
    precisions: Array,
    numerators: Array,
) -> Array:
    """The step (G, D) from each mean to that of eq. 4, which is D_k^-1 times its numerator. D_k is eq. 11.

    Args:
        occupancies: for each speaker, the Gaussians that have frames and their counts c_k^r.
        rows: (speakers, classes, D, W) their transforms, as in fastadapt.adaptation.equations.
        gaussians, classes: (G,) the Gaussians to update and the regression class of each.
        precisions: (G, D) the diagonal of Sigma_k^-1.
        numerators: (G, D) those of eq. 4, less D_k times the present mean.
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
        A = np.ascontiguousarray(rows[:, :, block, :size])
        for first in range(0, len(steps), _GAUSSIANS_AT_ONCE):
            part = slice(first, first + _GAUSSIANS_AT_ONCE)
            own = precisions[part, block].astype(np.float64)
            D = _OLD_MEAN_FRAMES * own[:, None] * np.eye(size)
            add_denominators(D, starts[part], ends[part], speakers, counts, classes[part].astype(np.int32), A, own)
            steps[part, block] = np.linalg.solve(D, numerators[part, block, None])[..., 0]
    return steps


def _moved_means(shared: _SatSetup, stats: Statistics, rows: Array, counts: list[tuple[Array, Array]]) -> Statistics:
    """Statistics whose ordinary update gives the means of eq. 4 or eq. 10, and the variances of eq. 6."""
    model = shared.setup.model
    mixtures = model.mixtures
    books = stats.codebooks
    frames = mixtures.per_dimension(stats.counts)
    steps = stats.sums / (frames + _EXTRA_COUNT_FRAMES)
    if shared.kind == "exact":
        densities, dims = mixtures.means.shape[1:]
        steps = mean_steps(
            counts,
            rows,
            shared.blocks,
            (books[:, None] * densities + np.arange(densities)).ravel(),
            shared.class_nodes[model.trees["gaussians"].leaf[books]].ravel(),
            1 / mixtures.variances[books].reshape(-1, dims),
            stats.sums.reshape(-1, dims),
        ).reshape(steps.shape)
    means = mixtures.means[books] + steps
    return replace(stats, sums=frames * means, squares=stats.squares + frames * means**2)


def sat_pass(run: Run, model: Model) -> Model:
    """The model after one pass, with its canonical Gaussians and each training speaker's transform."""
    kind = str(run.options.sat)
    tree = model.trees["gaussians"]
    class_nodes = tree.class_nodes(np.ones(len(tree.parent)), 0, run.options.sat_classes)
    front = model.front_end
    blocks = _blocks(run)
    canonical = replace(model, mixtures=model.canonical or model.mixtures, canonical=None, speakers=None)
    if kind == "warp":
        step = _fit_warp
        prior = np.zeros(0)
        neutral = np.array(1.0)
    elif kind == "constrained":
        step = _fit_fmllr
        prior = fmllr.model_moments(canonical)
        neutral = np.eye(front.dims, front.dims + 1)
    else:
        step = _fit_mllr
        prior = expected_G(canonical, "gaussians")
        neutral = np.tile(to_rows(np.eye(front.dims), blocks), (class_nodes.max() + 1, 1, 1))
    old = run.carried.get("transforms", [neutral] * len(run.names))
    setup = run.setup(canonical, soft=False)
    shared = _SatSetup(setup, kind, class_nodes, blocks, None if run.options.published else prior, least_frames(run))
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
    if step is _fit_mllr:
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
