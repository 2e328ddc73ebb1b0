"""A basis for feature transforms, in which a few coefficients capture most of a speaker (Povey and Yao)."""

import numpy as np

from fastadapt.adaptation.methods.fmllr import model_moments, objective
from fastadapt.frontend.warp import warp_matrices
from fastadapt.model.model import Model
from fastadapt.support.arrays import Array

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


def solve(moments: Array, frames: float, basis: Array, steps: int = 10) -> Array:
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
