"""Constrained MLLR: one affine map of the features (Gales), whole or within a basis (Povey and Yao)."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from fastadapt.adaptation.method import Method, one_of
from fastadapt.adaptation.mllr import blocks_for, frames_needed, shortage, speech_frames, varied_frames
from fastadapt.adaptation.profile import Profile
from fastadapt.frontend.warp import warp_matrices
from fastadapt.model.mixtures import Mixtures
from fastadapt.model.model import Model
from fastadapt.model.statistics import Statistics
from fastadapt.support.arrays import Array

_PRIOR_WORTH = 4.0  # frames of speech that a frame of the prior stands in for, as it has no noise
_MONOTONOUS = 0.1  # of its frames: sentences are worth more than this


def objective(moments: Array, frames: float, transforms: Array) -> Array:
    """The auxiliary function of maps (..., D, D + 1), less a constant, given Statistics.moments."""
    pull = np.einsum("dij,...dj->...di", moments[:, :-1], transforms)
    fit = np.sum(transforms * (moments[:, -1] - pull / 2), axis=(-2, -1))
    return fit + frames * np.linalg.slogdet(transforms[..., :-1])[1]


def solve(
    moments: Array,
    frames: float,
    blocks: tuple[int, ...],
    *,
    start: Array | None = None,
    sweeps: int = 20,
    tolerance: float = 1e-3,
) -> Array:
    """The best block-diagonal map (D, D + 1), by exact updates of a row at a time from `start` or the identity."""
    dims = len(moments)
    transform = np.eye(dims, dims + 1) if start is None else start.astype(np.float64)
    starts = np.cumsum((0, *blocks[:-1]))
    for size in set(blocks):  # blocks are independent, so those of one size advance together
        rows = starts[np.equal(blocks, size), None] + np.arange(size)
        columns = np.column_stack([rows, np.full(len(rows), dims)])[:, None]
        cells = rows[..., None], columns
        gram = moments[rows[..., None, None], columns[..., None], columns[:, :, None]]
        inverse = np.linalg.inv(gram + (1e-9 * gram + 1e-12) * np.eye(size + 1))
        free = (inverse @ moments[:, -1][cells][..., None])[..., 0]
        part = transform[cells]
        for _ in range(sweeps):
            before = part.copy()
            for row in range(size):
                cofactors = np.linalg.inv(part[..., :-1])[:, None, :, row]
                direction = (cofactors @ inverse[:, row, :-1])[:, 0]
                a, b = (np.einsum("bi,bi->b", cofactors[:, 0], v[:, :-1]) for v in (direction, free[:, row]))
                root = (np.sqrt(b * b + 4 * a * frames) - b) / (2 * a)  # the one that does not reflect
                part[:, row] = root[:, None] * direction + free[:, row]
            if np.abs(part - before).max() < tolerance:
                break
        transform[cells] = part
    return transform


def expected_moments(scoring: Mixtures, source: Mixtures, shares: Array) -> Array:
    """The moments of one frame drawn from `source` by `shares` (C, K, D), and scored by its twin in `scoring`."""
    dims = scoring.means.shape[2]
    weights = (shares * scoring.precisions).reshape(-1, dims).astype(np.float64)
    z = np.column_stack([source.means.reshape(-1, dims), np.ones(len(weights))])
    grams = np.stack([(z.T * column) @ z for column in weights.T])
    grams[:, np.arange(dims), np.arange(dims)] += weights.T @ source.variances.reshape(-1, dims)
    pulls = (weights * scoring.means.reshape(-1, dims)).T @ z
    return np.concatenate([grams, pulls[:, None]], axis=1)


def model_moments(model: Model) -> Array:
    """The moments of one frame drawn from the model itself, which the identity fits best."""
    own = model.mixtures
    return model.derived("moments", lambda: expected_moments(own, own, own.per_dimension(own.shares(model.occupancy))))


@dataclass(frozen=True, kw_only=True)
class FeatureTransform(Method):
    """Attributes:
    prior: the frames that no transform is worth; 0 is plain maximum likelihood.
    """

    PUBLISHED: ClassVar = {"prior": 0.0}

    passes: int = 3
    prior: float = 150.0

    def needs_moments(self, model: Model) -> bool:
        return True

    def discounted(self, base: Model, profile: Profile, stats: Statistics) -> tuple[Profile, float]:
        """The share of the statistics to believe. The determinant would stretch one repeated sound without end."""
        assert stats.moments is not None
        size = base.front_end.blocks[0]
        if stats.frames < frames_needed((size,)) / 4:  # so few frames cannot be varied, nor outweigh a prior
            return profile, 1.0
        columns = np.append(np.arange(size), -1)
        grams = (moments[:size, :-1][:, columns[:, None], columns] for moments in (stats.moments, model_moments(base)))
        share = float(varied_frames(*grams)) / stats.frames
        if share > _MONOTONOUS:
            return profile, 1.0
        profile = self.doubted(profile, "the audio hardly varies, unlike speech", "it counted for little")
        return profile, 1.0 if self.published else share


def with_prior(base: Model, stats: Statistics, share: float, prior: float) -> tuple[Array, float]:
    """The moments and frames of a `share` of the statistics, and of `prior` frames from the model itself."""
    assert stats.moments is not None
    prior = min(max(prior, 1e-2), 1e12)  # a trace keeps a silent speaker's equations regular
    return share * stats.moments + prior * model_moments(base), share * stats.frames + prior


@dataclass(frozen=True, kw_only=True)
class Fmllr(FeatureTransform):
    """Attributes:
    shape: of the matrix; "auto" is diagonal on little speech, and then block-diagonal.
    """

    name = "fmllr"

    shape: str = one_of("block", "auto", "full", "diagonal")

    def estimate(self, base: Model, profile: Profile, stats: Statistics) -> Profile:
        profile, share = self.discounted(base, profile, stats)
        frames = share * speech_frames(base, stats)
        blocks = blocks_for(base.front_end, self.shape, frames)
        prior = self.prior
        if (least := (frames_needed(blocks) - frames) / _PRIOR_WORTH) > prior:
            profile = self.doubted(profile, shortage(base.front_end, blocks), "it was drawn toward no change")
            prior = prior if self.published else least
        return replace(profile, feature_transform=solve(*with_prior(base, stats, share, prior), blocks))


TERMS = 200  # that a model keeps: enough for ten seconds of speech at the usual rate
_WARPS = np.exp(np.linspace(-0.3, 0.3, 12))
_HALVINGS = 12
_AT_ONCE = 32  # gradients, which bounds memory
_MOST_ITERATIONS = 200
_TOLERANCE = 1e-6


def _grams(model: Model) -> Array:
    grams = model_moments(model)[:, :-1]
    return grams + 1e-6 * (grams + 1e-6) * np.eye(len(grams) + 1)


def _by_row(matrices: Array, changes: Array) -> Array:
    """Each row of the changes (n, D, D + 1) times its own symmetric matrix (D, D + 1, D + 1)."""
    return (changes.transpose(1, 0, 2) @ matrices).transpose(1, 0, 2)


def _curved(grams: Array, changes: Array) -> Array:
    result = _by_row(grams, changes)
    result[..., :-1] += changes[..., :-1].transpose(0, 2, 1)  # the log determinant ties each entry to its transpose
    return result


def curvature(model: Model, changes: Array) -> Array:
    """Changes (n, D, D + 1) of a map, times minus the Hessian of one frame's objective at the identity."""
    return _curved(_grams(model), changes)


def _newton_steps(grams: Array, gradients: Array) -> Array:
    """The changes whose `curvature` is these gradients, by conjugate gradients: the Hessian itself takes 20 MB."""

    def dots(a: Array, b: Array) -> Array:
        return np.einsum("nij,nij->n", a, b)[:, None, None] + 1e-200

    inverses = np.linalg.inv(grams)
    residual = gradients.astype(np.float64)
    steps = np.zeros_like(residual)
    direction = _by_row(inverses, residual)
    left = first = dots(residual, direction)
    for _ in range(_MOST_ITERATIONS):
        curved = _curved(grams, direction)
        size = left / dots(direction, curved)
        steps += size * direction
        residual -= size * curved
        scaled = _by_row(inverses, residual)
        before = left
        left = dots(residual, scaled)
        if left.sum() <= _TOLERANCE**2 * first.sum():
            break
        direction = scaled + left / before * direction
    return steps


def principal_directions(model: Model, gradients: Array, most: int = TERMS) -> Array:
    """Changes (N, D, D + 1) of a map, orthonormal under `curvature`, in order of what they gain on average.

    `gradients` (n, D, D + 1) are of the objective at the identity, each divided by the root of its frames.
    """
    grams = _grams(model)
    steps = np.empty(gradients.shape)
    flat = steps.reshape(len(steps), -1)
    products = np.zeros((len(steps), len(steps)))
    for start in range(0, len(steps), _AT_ONCE):
        part = slice(start, start + _AT_ONCE)
        steps[part] = _newton_steps(grams, gradients[part])
        curved = _curved(grams, steps[part]).reshape(-1, flat.shape[1])
        products[part, : part.stop] = curved @ flat[: part.stop].T  # eigh reads only the lower triangle
    gains, mixes = np.linalg.eigh(products)
    kept = np.flatnonzero(gains > 1e-9 * max(gains[-1], 1))[::-1][:most]
    return ((mixes[:, kept] / np.sqrt(gains[kept])).T @ flat).reshape(-1, *gradients.shape[1:])


def derived_basis(model: Model) -> Array:
    """For a model without training speakers: the directions of warps, then of a scale and a bias a dimension."""
    dims = model.front_end.dims
    identity = np.eye(dims, dims + 1)
    warps = np.pad(warp_matrices(model.front_end, _WARPS), ((0, 0), (0, 0), (0, 1))) - identity
    simple = np.zeros((2, dims, dims, dims + 1))
    rows = np.arange(dims)
    simple[0, rows, rows, rows] = 0.1
    simple[1, rows, rows, -1] = 0.2 * np.sqrt(model.mixtures.variances.mean(axis=(0, 1)))
    changes = np.concatenate([warps, *simple])
    return principal_directions(model, curvature(model, changes))


def basis_of(model: Model) -> Array:
    if model.fmllr_basis is not None:
        return model.fmllr_basis
    return model.derived("basis", lambda: derived_basis(model))


def solve_in_basis(moments: Array, frames: float, basis: Array, steps: int = 10) -> Array:
    """The best map (D, D + 1) that differs from the identity only within `basis` (N, D, D + 1).

    The basis is orthonormal under the expected curvature, so steepest ascent within it is nearly Newton's method.
    """
    dims = len(moments)
    flat = basis.reshape(-1, dims * (dims + 1)).astype(np.float64)
    grams = moments[:, :-1]
    transform = np.eye(dims, dims + 1)
    best = objective(moments, frames, transform)
    for _ in range(steps):
        inverse = np.linalg.inv(transform[:, :-1])
        gradient = moments[:, -1] - (grams @ transform[..., None])[..., 0]
        gradient[:, :-1] += frames * inverse.T
        change = (flat @ gradient.ravel() @ flat).reshape(transform.shape)
        turn = inverse @ change[:, :-1]
        bend = np.sum(change * (grams @ change[..., None])[..., 0]) + frames * max(np.sum(turn * turn.T), 0)
        trial = transform + change * (np.sum(gradient * change) / (bend + 1e-30))
        for _ in range(_HALVINGS):
            if (value := objective(moments, frames, trial)) > best and np.linalg.slogdet(trial[:, :-1])[0] > 0:
                break
            trial = (trial + transform) / 2
        else:
            break
        transform = trial
        best = value
    return transform


_MOST_TERMS = 0.5  # for each frame, the prior's included


@dataclass(frozen=True, kw_only=True)
class BasisFmllr(FeatureTransform):
    """Attributes:
    terms: of the basis, for each frame of speech.
    """

    name = "basis-fmllr"

    terms: float = 0.2

    def estimate(self, base: Model, profile: Profile, stats: Statistics) -> Profile:
        profile, share = self.discounted(base, profile, stats)
        moments, frames = with_prior(base, stats, share, self.prior)
        directions = basis_of(base)
        count = min(min(self.terms, 1e6) * share * stats.frames, len(directions))
        if count > _MOST_TERMS * frames:
            profile = self.doubted(profile, "there is too little speech for so many terms", "fewer were used")
            count = count if self.published else _MOST_TERMS * frames
        return replace(profile, feature_transform=solve_in_basis(moments, frames, directions[: int(count)]))
