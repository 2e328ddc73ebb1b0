"""LDA over spliced cepstra, then MLLT, with the HMM states as classes.

MLLT is from Gopinath, "Maximum likelihood modeling with Gaussian distributions for classification" (1998). It is
solved a row at a time, as in Gales, "Semi-tied covariance matrices for hidden Markov models" (1999).
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from fastadapt.frontend.settings import FrontEnd, Projection
from fastadapt.model.model import Model
from fastadapt.support.arrays import Array, require
from fastadapt.training.data import Batch
from fastadapt.training.passes import PassSetup, one_gaussian_each, variance_floor
from fastadapt.training.run import Run

_SPLICE_FRAMES = (3, 3)  # Each frame is joined with this many before it and after it.
_PROJECTED_DIMS = 40
_MLLT_ITERATIONS = 30
_PRIOR_FRAMES = 40.0  # The pooled covariance counts as this many frames, which keeps a rare state's regular.
_RIDGE_SHARE = 1e-6  # This share of the mean variance is added to the diagonal, so that it can be inverted.


def _count(shared: tuple[PassSetup, FrontEnd, Array], shard: Sequence[Batch]) -> tuple[Array, ...]:
    """Align with the present features, and sum those of another front end by senone: counts (S,) and sums (S, D).

    Then come the squares. Only a projected front end is small enough for (S, D, D); others get (1, D, D) over speech.
    """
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
    return counts, sums, np.array([x.T @ x for x in groups])


def lda(counts: Array, sums: Array, squares: Array, dims: int) -> Array:
    """The directions (dims, D) that best part the classes, scaled to a variance of 1 within them.

    They are the leading solutions of B v = lambda W v, for the covariances B between classes and W within them.
    """
    explained = (sums.T / np.maximum(counts, 1)) @ sums / counts.sum()
    mean = sums.sum(axis=0) / counts.sum()
    B = explained - np.outer(mean, mean)
    W = squares / counts.sum() - explained
    W += _RIDGE_SHARE * (np.trace(W) / len(W) + 1) * np.eye(len(W))
    whiten = np.linalg.inv(np.linalg.cholesky(W))
    directions = np.linalg.eigh(whiten @ B @ whiten.T)[1]
    matrix = directions.T[::-1][:dims] @ whiten
    # The sign of an eigenvector is arbitrary, and must not depend on rounding.
    return matrix * np.sign(np.take_along_axis(matrix, np.abs(matrix).argmax(axis=1)[:, None], 1))


def mllt(counts: Array, W: Array) -> Array:
    """The map A (D, D) under which diagonal Gaussians best fit classes with the full covariances W (S, D, D).

    In Gales's update, row i of A becomes c G_i^-1 / sqrt(c G_i^-1 c'). There c holds the row's cofactors, and G_i is
    the mean over all frames of their class's W, divided by its variance in dimension i.
    """
    A = np.eye(W.shape[1])
    shares = counts / counts.sum()
    for _ in range(_MLLT_ITERATIONS):
        G = np.tensordot((shares[:, None] / _variances(A, W)).T, W, 1)
        for i in range(len(A)):
            c = np.linalg.inv(A)[:, i]  # These are the cofactors up to a scale, which cancels.
            direction = np.linalg.solve(G[i], c)
            A[i] = direction / np.sqrt(direction @ c)
    return A


def _variances(A: Array, W: Array) -> Array:
    """The diagonals (S, D) of A W A', for covariances W (S, D, D)."""
    return np.einsum("sij,ij->si", A @ W, A)


def projected(run: Run, model: Model) -> Model:
    """The model on projected features, with one Gaussian a state. As in Kaldi, silence has no say in the matrix."""

    def class_sums(front: FrontEnd) -> tuple[Array, ...]:
        parts = run.map(_count, (run.setup(model, soft=False), front, speech), run.shards)
        return reduce(lambda total, part: tuple(map(np.add, total, part)), parts)

    speech = ~model.topology.is_filler[model.senone_states[0]]
    front = replace(model.front_end, deltas=0, delta_style="regression", splice=_SPLICE_FRAMES, stream_sizes=())
    counts, sums, squares = class_sums(front)
    require(
        counts[speech].sum() >= 10 * front.dims,
        f"{run.corpus.name}: LDA needs {10 * front.dims / front.frame_rate:.0f} s of aligned speech at the very least;"
        " add speech, or train without it",
    )
    lda_matrix = lda(counts[speech], sums[speech], squares[0], _PROJECTED_DIMS)

    counts, sums, squares = class_sums(replace(front, projection=Projection(lda_matrix)))
    means = sums / np.maximum(counts, 1)[:, None]
    scatter = squares - sums[:, :, None] * means[:, None]
    covariances = (scatter + _PRIOR_FRAMES * np.eye(len(lda_matrix))) / (counts[:, None, None] + _PRIOR_FRAMES)
    mllt_matrix = mllt(counts[speech], covariances[speech])

    centre = sums.sum(axis=0) / counts.sum()
    overall = squares.sum(axis=0) / counts.sum() - np.outer(centre, centre)
    floor = variance_floor(_variances(mllt_matrix, overall[None])[0])
    run.carried["floor"] = floor
    mixtures = one_gaussian_each(means @ mllt_matrix.T, np.maximum(_variances(mllt_matrix, covariances), floor))
    return replace(model, front_end=replace(front, projection=Projection(mllt_matrix @ lda_matrix)), mixtures=mixtures)
