"""A basis for feature transforms, in which a few coefficients capture most of a speaker (Povey and Yao)."""

import numpy as np

from fastadapt.adaptation.methods.fmllr import model_moments, objective
from fastadapt.frontend.warp import warp_matrices
from fastadapt.model.model import Model
from fastadapt.support.arrays import Array

TERMS = 200  # that a model keeps: enough for ten seconds of speech at the usual rate
_WARPS = np.exp(np.linspace(-0.3, 0.3, 12))
_HALVINGS = 12


def curvature(model: Model) -> Array:
    """(n, n) minus the Hessian of one frame's objective at the identity, over the n = D (D + 1) entries of a map."""
    grams = model_moments(model)[:, :-1]
    dims = len(grams)
    hessian = np.zeros((dims, dims + 1, dims, dims + 1))
    rows = np.arange(dims)
    hessian[rows, :, rows] = grams + 1e-6 * (grams + 1e-6) * np.eye(dims + 1)
    hessian[rows[:, None], rows, rows, rows[:, None]] += 1  # the log determinant ties each entry to its transpose
    return hessian.reshape(dims * (dims + 1), -1)


def principal_directions(model: Model, gradients: Array, most: int = TERMS) -> Array:
    """Changes (N, D, D + 1) of a map, orthonormal under `curvature`, in order of what they gain on average.

    `gradients` (n, D, D + 1) are of the objective at the identity, each divided by the root of its frames.
    """
    from scipy.linalg import solve

    flat = gradients.reshape(len(gradients), -1)
    steps = solve(curvature(model), flat.T, assume_a="sym", check_finite=False).T
    gains, mixes = np.linalg.eigh(steps @ flat.T)
    kept = np.flatnonzero(gains > 1e-9 * max(gains[-1], 1))[::-1][:most]
    return ((mixes[:, kept] / np.sqrt(gains[kept])).T @ steps).reshape(-1, *gradients.shape[1:])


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
    return principal_directions(model, (changes.reshape(len(changes), -1) @ curvature(model)).reshape(changes.shape))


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
