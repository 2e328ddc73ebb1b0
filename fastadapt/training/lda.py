"""LDA over spliced cepstra, then MLLT (Gopinath; Gales's semi-tied covariances), with the states as classes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fastadapt.frontend.settings import FrontEnd, Projection
from fastadapt.model.mixtures import VARIANCE_FLOOR, Mixtures
from fastadapt.model.model import Model
from fastadapt.support.arrays import Array, require
from fastadapt.training.data import Batch
from fastadapt.training.passes import FLOOR, Setup
from fastadapt.training.run import Run

SPLICE = (3, 3)
DIMS = 40
MLLT_ROUNDS = 30
_PRIOR_FRAMES = 40.0  # of the pooled covariance, which keep a rare state's own regular
_RIDGE = 1e-6


@dataclass(frozen=True)
class Classes:
    """By senone: `counts` (S,) and `sums` (S, D). `squares` is (S, D, D), or (1, D, D) over all speech."""

    counts: Array
    sums: Array
    squares: Array

    def __add__(self, other: "Classes") -> "Classes":
        return Classes(self.counts + other.counts, self.sums + other.sums, self.squares + other.squares)


def _count(shared: tuple[Setup, FrontEnd, Array], shard: Sequence[Batch]) -> Classes:
    """Align with the present features, and sum those of another front end. Only a projected one is small enough
    for each state to have its own squares."""
    setup, front, speech = shared
    frames = [np.zeros((0, front.dims))]
    labels = [np.zeros(0, np.int64)]
    for batch in shard:
        paths = setup.align(batch, batch.features())
        for x, path in zip(replace(batch, front_end=front).features(), paths, strict=True):
            if path is not None:
                frames.append(x[path.senones >= 0])
                labels.append(path.senones[path.senones >= 0])
    senones = np.concatenate(labels)
    counts = np.bincount(senones, minlength=len(speech))
    groups = np.split(np.concatenate(frames)[np.argsort(senones, kind="stable")], counts.cumsum()[:-1])
    sums = np.array([x.sum(axis=0) for x in groups])
    if not front.projection:
        groups = [np.concatenate([x for x, spoken in zip(groups, speech, strict=True) if spoken])]
    return Classes(counts, sums, np.array([x.T @ x for x in groups]))


def lda(counts: Array, sums: Array, squares: Array, dims: int) -> Array:
    """(dims, D) the directions that best part the classes, scaled to a variance of 1 within them."""
    explained = (sums.T / np.maximum(counts, 1)) @ sums / counts.sum()
    mean = sums.sum(axis=0) / counts.sum()
    within = squares / counts.sum() - explained
    within += _RIDGE * (np.trace(within) / len(within) + 1) * np.eye(len(within))
    whiten = np.linalg.inv(np.linalg.cholesky(within))
    directions = np.linalg.eigh(whiten @ (explained - np.outer(mean, mean)) @ whiten.T)[1]
    matrix = directions.T[::-1][:dims] @ whiten
    # The sign of an eigenvector is arbitrary, and must not depend on rounding.
    return matrix * np.sign(np.take_along_axis(matrix, np.abs(matrix).argmax(axis=1)[:, None], 1))


def mllt(counts: Array, covariances: Array) -> Array:
    """(D, D) the map under which diagonal Gaussians best fit classes with these covariances (S, D, D)."""
    matrix = np.eye(covariances.shape[1])
    shares = counts / counts.sum()
    for _ in range(MLLT_ROUNDS):
        grams = np.tensordot((shares[:, None] / _variances(matrix, covariances)).T, covariances, 1)
        for row, gram in enumerate(grams):
            cofactors = np.linalg.inv(matrix)[:, row]
            direction = np.linalg.solve(gram, cofactors)
            matrix[row] = direction / np.sqrt(direction @ cofactors)
    return matrix


def _variances(matrix: Array, covariances: Array) -> Array:
    return np.einsum("sij,ij->si", matrix @ covariances, matrix)


def projected(run: Run, model: Model) -> Model:
    """The model on projected features, with one Gaussian a state. As in Kaldi, silence has no say in the matrix."""
    setup = run.setup(model, soft=False)
    speech = ~np.isin(model.senone_states[0], model.topology.fillers)
    front = replace(model.front_end, deltas=0, delta_style="regression", splice=SPLICE, stream_sizes=())
    raw = run.total(run.map(_count, (setup, front, speech), run.shards))
    require(
        raw.counts[speech].sum() >= 10 * front.dims,
        f"{run.corpus.name}: LDA needs {10 * front.dims / front.frame_rate:.0f} s of aligned speech at the very least;"
        " add speech, or train without it",
    )
    first = lda(raw.counts[speech], raw.sums[speech], raw.squares[0], DIMS)
    found = run.total(run.map(_count, (setup, replace(front, projection=Projection(first)), speech), run.shards))

    counts = found.counts[:, None]
    means = found.sums / np.maximum(counts, 1)
    scatter = found.squares - found.sums[:, :, None] * means[:, None]
    covariances = (scatter + _PRIOR_FRAMES * np.eye(len(first))) / (counts[..., None] + _PRIOR_FRAMES)
    second = mllt(found.counts[speech], covariances[speech])

    centre = found.sums.sum(axis=0) / counts.sum()
    overall = found.squares.sum(axis=0) / counts.sum() - np.outer(centre, centre)
    floor = np.maximum(FLOOR * _variances(second, overall[None])[0], 2 * VARIANCE_FLOOR)
    run.carried["floor"] = floor
    variances = np.maximum(_variances(second, covariances), floor)
    senones = np.arange(len(means))
    weights = np.ones((len(means), 1, 1))
    mixtures = Mixtures((means @ second.T)[:, None], variances[:, None], weights, senones, (len(first),))
    return replace(model, front_end=replace(front, projection=Projection(second @ first)), mixtures=mixtures)
