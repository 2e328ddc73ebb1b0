"""Constrained MLLR (fMLLR): one affine map of the features, whole (Gales) or within a basis (Povey and Yao).

A frame o goes to A o + b, and W is [A b]. `Statistics.moments` holds a matrix G and a vector k for each row w of W.
Over beta frames, the auxiliary function is Q(W) = beta log |det A| + the sum over the rows of (w k - w G w / 2).
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from fastadapt.adaptation.method import Method, one_of
from fastadapt.adaptation.mllr import blocks_for, effective_frames, frames_needed, shortage
from fastadapt.adaptation.profile import Profile
from fastadapt.adaptation.references import tree_of
from fastadapt.frontend.warp import warp_matrices
from fastadapt.model.mixtures import Mixtures
from fastadapt.model.model import Model
from fastadapt.model.statistics import Statistics
from fastadapt.model.transforms import SPEECH
from fastadapt.support.arrays import Array

_FRAMES_PER_PRIOR_FRAME = 4.0  # A frame of the prior has no noise, so it stands in for this many frames of speech.
_LEAST_EFFECTIVE_SHARE = 0.1  # Audio that is worth a smaller share of its frames than this is too steady for speech.
_BASIS_SIZE = 200  # A model keeps this many directions, which is enough for ten seconds of speech.
_MOST_TERMS_PER_FRAME = 0.5  # No more directions are used for each frame, the prior's frames included.
_BASIS_WARPS = np.exp(np.linspace(-0.3, 0.3, 12))  # An imported model's basis spans the matrices of these warps.
_MOST_HALVINGS = 12  # The search within the basis ends when a step, halved this often, still gains nothing.
_GRADIENTS_AT_ONCE = 32  # Solving for only this many gradients together bounds the memory.
_MOST_CG_ITERATIONS = 200
_CG_TOLERANCE = 1e-6  # Conjugate gradients stop when the residual has shrunk by this factor.


@dataclass(frozen=True, kw_only=True)
class FeatureTransform(Method):
    """What both forms share. `prior` is the frames that the identity is worth; 0 is plain maximum likelihood."""

    PUBLISHED: ClassVar = {"prior": 0.0}

    passes: int = 3
    prior: float = 150.0

    def needs_moments(self, model: Model) -> bool:
        return True

    def discounted(self, base: Model, profile: Profile, stats: Statistics) -> tuple[Profile, float]:
        """The share of the statistics to believe. The determinant would stretch one repeated sound without end."""
        assert stats.moments is not None
        size = base.front_end.blocks[0]
        if stats.frames < frames_needed((size,)) / 4:  # So few frames cannot be varied, nor outweigh a prior.
            return profile, 1.0
        columns = np.append(np.arange(size), -1)
        G, G_prior = (each[:size, :-1][:, columns[:, None], columns] for each in (stats.moments, model_moments(base)))
        share = float(effective_frames(G, G_prior)) / stats.frames
        if share > _LEAST_EFFECTIVE_SHARE:
            return profile, 1.0
        profile = self.doubted(profile, "the audio hardly varies, unlike speech", "it counted for little")
        return profile, 1.0 if self.published else share


@dataclass(frozen=True, kw_only=True)
class Fmllr(FeatureTransform):
    """Gales's estimate of W. `shape` is that of A; "auto" is diagonal on little speech, and then block-diagonal."""

    name = "fmllr"

    shape: str = one_of("block", "auto", "full", "diagonal")

    def estimate(self, base: Model, profile: Profile, stats: Statistics) -> Profile:
        profile, share = self.discounted(base, profile, stats)
        tree = tree_of(base, "gaussians")
        is_speech = tree.covers[min(SPEECH, len(tree.parent) - 1)][tree.leaf[stats.codebooks]]
        frames = share * float(np.sum(stats.counts[:, 0] * is_speech))
        blocks = blocks_for(base.front_end, self.shape, frames)
        prior = self.prior
        if (least := (frames_needed(blocks) - frames) / _FRAMES_PER_PRIOR_FRAME) > prior:
            profile = self.doubted(profile, shortage(base.front_end, blocks), "it was drawn toward no change")
            prior = prior if self.published else least
        return replace(profile, feature_transform=solve(*_with_prior(base, stats, share, prior), blocks))


@dataclass(frozen=True, kw_only=True)
class BasisFmllr(FeatureTransform):
    """Povey and Yao's estimate of W. `terms` is how many directions of the basis each frame of speech adds."""

    name = "basis-fmllr"

    terms: float = 0.2

    def estimate(self, base: Model, profile: Profile, stats: Statistics) -> Profile:
        profile, share = self.discounted(base, profile, stats)
        moments, beta = _with_prior(base, stats, share, self.prior)
        basis = basis_of(base)
        count = min(min(self.terms, 1e6) * share * stats.frames, len(basis))
        if count > _MOST_TERMS_PER_FRAME * beta:
            profile = self.doubted(profile, "there is too little speech for so many terms", "fewer were used")
            count = count if self.published else _MOST_TERMS_PER_FRAME * beta
        return replace(profile, feature_transform=solve_in_basis(moments, beta, basis[: int(count)]))


def _with_prior(base: Model, stats: Statistics, share: float, prior: float) -> tuple[Array, float]:
    """The moments and beta of a `share` of the statistics, and of `prior` frames from the model itself."""
    assert stats.moments is not None
    prior = min(max(prior, 1e-2), 1e12)  # A trace of the prior keeps a silent speaker's equations regular.
    return share * stats.moments + prior * model_moments(base), share * stats.frames + prior


def model_moments(model: Model) -> Array:
    """The moments of one frame drawn from the model itself, which the identity fits best."""
    own = model.mixtures
    return model.derived("moments", lambda: expected_moments(own, own, own.per_dimension(own.shares(model.occupancy))))


def expected_moments(scoring: Mixtures, source: Mixtures, gamma: Array) -> Array:
    """The moments of one frame drawn from `source` by shares gamma (C, K, D), and scored by its twin in `scoring`."""
    dims = scoring.means.shape[2]
    weights = (gamma * scoring.precisions).reshape(-1, dims).astype(np.float64)
    xi = np.column_stack([source.means.reshape(-1, dims), np.ones(len(weights))])
    G = np.stack([(xi.T * column) @ xi for column in weights.T])
    G[:, np.arange(dims), np.arange(dims)] += weights.T @ source.variances.reshape(-1, dims)
    k = (weights * scoring.means.reshape(-1, dims)).T @ xi
    return np.concatenate([G, k[:, None]], axis=1)


def objective(moments: Array, beta: float, W: Array) -> Array:
    """Q of each W (..., D, D + 1)."""
    G, k = moments[:, :-1], moments[:, -1]
    fit = np.sum(W * (k - np.einsum("dij,...dj->...di", G, W) / 2), axis=(-2, -1))
    return fit + beta * np.linalg.slogdet(W[..., :-1])[1]


def solve(
    moments: Array,
    beta: float,
    blocks: tuple[int, ...],
    *,
    start: Array | None = None,
    sweeps: int = 20,
    tolerance: float = 1e-3,
) -> Array:
    """The best W (D, D + 1) with a block-diagonal A, by Gales's update of a row at a time from `start` or the identity.

    With p the row's cofactors in A, the update is w = (alpha p + k) / G, where alpha solves a quadratic.
    """
    dims = len(moments)
    W = np.eye(dims, dims + 1) if start is None else start.astype(np.float64)
    starts = np.cumsum((0, *blocks[:-1]))
    for size in set(blocks):  # Blocks are independent, so those of one size advance together.
        rows = starts[np.equal(blocks, size), None] + np.arange(size)
        columns = np.column_stack([rows, np.full(len(rows), dims)])[:, None]
        cells = rows[..., None], columns
        G = moments[rows[..., None, None], columns[..., None], columns[:, :, None]]
        G_inv = np.linalg.inv(G + (1e-9 * G + 1e-12) * np.eye(size + 1))
        k_G_inv = (G_inv @ moments[:, -1][cells][..., None])[..., 0]
        w = W[cells]
        for _ in range(sweeps):
            before = w.copy()
            for i in range(size):
                p = np.linalg.inv(w[..., :-1])[:, None, :, i]
                p_G_inv = (p @ G_inv[:, i, :-1])[:, 0]
                e1, e2 = (np.einsum("bi,bi->b", p[:, 0], v[:, :-1]) for v in (p_G_inv, k_G_inv[:, i]))
                alpha = (np.sqrt(e2 * e2 + 4 * e1 * beta) - e2) / (2 * e1)  # The other root would make det A negative.
                w[:, i] = alpha[:, None] * p_G_inv + k_G_inv[:, i]
            if np.abs(w - before).max() < tolerance:
                break
        W[cells] = w
    return W


def solve_in_basis(moments: Array, beta: float, basis: Array, steps: int = 10) -> Array:
    """The best W (D, D + 1) that differs from the identity only within `basis` (N, D, D + 1).

    The basis is orthonormal under the expected curvature, so steepest ascent within it is nearly Newton's method.
    """
    dims = len(moments)
    flat = basis.reshape(-1, dims * (dims + 1)).astype(np.float64)
    G, k = moments[:, :-1], moments[:, -1]
    W = np.eye(dims, dims + 1)
    best = objective(moments, beta, W)
    for _ in range(steps):
        # P is the gradient of Q, and Delta is its part within the basis.
        A_inv = np.linalg.inv(W[:, :-1])
        P = k - (G @ W[..., None])[..., 0]
        P[:, :-1] += beta * A_inv.T
        Delta = (flat @ P.ravel() @ flat).reshape(W.shape)
        # Take Newton's step along Delta, and halve it until Q rises.
        N = A_inv @ Delta[:, :-1]
        second_derivative = np.sum(Delta * (G @ Delta[..., None])[..., 0]) + beta * max(np.sum(N * N.T), 0)
        trial = W + Delta * (np.sum(P * Delta) / (second_derivative + 1e-30))
        for _ in range(_MOST_HALVINGS):
            if (Q := objective(moments, beta, trial)) > best and np.linalg.slogdet(trial[:, :-1])[0] > 0:
                break
            trial = (trial + W) / 2
        else:
            break
        W = trial
        best = Q
    return W


def basis_of(model: Model) -> Array:
    """(N, D, D + 1) the basis from the model's training speakers, or else one from its Gaussians."""
    if model.fmllr_basis is not None:
        return model.fmllr_basis
    return model.derived("basis", lambda: derived_basis(model))


def derived_basis(model: Model) -> Array:
    """For a model without training speakers: the directions of warps, then of a scale and a bias a dimension."""
    dims = model.front_end.dims
    warps = np.pad(warp_matrices(model.front_end, _BASIS_WARPS), ((0, 0), (0, 0), (0, 1))) - np.eye(dims, dims + 1)
    scales, biases = np.zeros((2, dims, dims, dims + 1))
    rows = np.arange(dims)
    scales[rows, rows, rows] = 0.1
    biases[rows, rows, -1] = 0.2 * np.sqrt(model.mixtures.variances.mean(axis=(0, 1)))
    return principal_directions(model, np.concatenate([warps, scales, biases]))


def principal_directions(model: Model, steps: Array) -> Array:
    """Changes (N, D, D + 1) of W, orthonormal under `curvature`, in order of what they gain on average.

    `steps` (n, D, D + 1) are the changes that some speakers need.
    """
    G = _model_G(model)
    flat = steps.reshape(len(steps), -1)
    products = np.zeros((len(steps), len(steps)))
    for start in range(0, len(steps), _GRADIENTS_AT_ONCE):
        part = slice(start, start + _GRADIENTS_AT_ONCE)
        curved = curvature(G, steps[part]).reshape(-1, flat.shape[1])
        products[part, : part.stop] = curved @ flat[: part.stop].T  # eigh reads only the lower triangle.
    gains, vectors = np.linalg.eigh(products)
    kept = np.flatnonzero(gains > 1e-9 * max(gains[-1], 1))[::-1][:_BASIS_SIZE]
    return ((vectors[:, kept] / np.sqrt(gains[kept])).T @ flat).reshape(-1, *steps.shape[1:])


def curvature(G: Array, Delta: Array) -> Array:
    """Changes (n, D, D + 1) of W, times minus the Hessian of Q at the identity, for one frame with this G."""
    result = _by_row(G, Delta)
    result[..., :-1] += Delta[..., :-1].transpose(0, 2, 1)  # The log determinant ties each entry to its transpose.
    return result


def _model_G(model: Model) -> Array:
    G = model_moments(model)[:, :-1]
    return G + 1e-6 * (G + 1e-6) * np.eye(len(G) + 1)


def _by_row(matrices: Array, Delta: Array) -> Array:
    """Each row of the changes (n, D, D + 1) times its own symmetric matrix (D, D + 1, D + 1)."""
    return (Delta.transpose(1, 0, 2) @ matrices).transpose(1, 0, 2)


def newton_steps(model: Model, P: Array) -> Array:
    """The changes of W whose `curvature` is P (n, D, D + 1): gradients of Q at the identity, over the root of beta.

    They are found by conjugate gradients, as the Hessian itself would take 20 MB.
    """
    from scipy.sparse.linalg import LinearOperator, cg

    def solved(part: Array) -> Array:
        shape = part.size, part.size
        hessian = LinearOperator(shape, lambda x: curvature(G, x.reshape(part.shape)), dtype=float)
        inverse = LinearOperator(shape, lambda x: _by_row(G_inv, x.reshape(part.shape)), dtype=float)
        return cg(hessian, part.ravel().astype(float), rtol=_CG_TOLERANCE, maxiter=_MOST_CG_ITERATIONS, M=inverse)[0]

    G = _model_G(model)
    G_inv = np.linalg.inv(G)
    parts = np.split(P, range(_GRADIENTS_AT_ONCE, len(P), _GRADIENTS_AT_ONCE))
    return np.concatenate([solved(part) for part in parts]).reshape(P.shape)
