"""The ways in which the training speakers' transforms differ, as a prior for a new speaker's."""

import numpy as np

from fastadapt.adaptation.equations import Equations, square, to_rows
from fastadapt.arrays import Array
from fastadapt.model.model import Model

DIRECTIONS = 48


def _directions(model: Model, typical: Array) -> Array:
    """(n, D, W) the principal components of the transforms, each one standard deviation long."""
    assert model.speakers
    maps = model.speakers.transforms.astype(np.float64)
    matrices, biases = maps[..., :-1], maps[..., -1]
    if model.speakers.kind == "constrained":
        matrices = np.linalg.pinv(matrices)
        biases = -(matrices @ biases[..., None])[..., 0]
    rows = to_rows(matrices, model.front_end.blocks, biases)
    rows -= rows.mean(axis=0)
    # Transforms are compared by how far they move the means, not by their entries.
    values, axes = np.linalg.eigh(square(typical))
    moves = np.einsum("rdw,dwv->rdv", rows, axes * np.sqrt(values.clip(0))[:, None]).reshape(len(rows), -1)
    mixes = np.linalg.svd(moves, full_matrices=False)[0][:, :DIRECTIONS]
    return np.tensordot(mixes.T, rows, 1) / np.sqrt(len(rows))


def along_speakers(model: Model, equations: Equations, start: Array, typical: Array, worth: float) -> Array:
    """The rows `start` (D, W), moved as the speech suggests in the directions that speakers are known to vary.

    `typical` (D, packed) is the equations of one frame of the model, and a frame of speech counts for `worth`.
    """
    directions = model.derived("directions", lambda: _directions(model, typical))
    gram, flat = square(equations.gram[0]), directions.reshape(len(directions), -1)
    error = equations.cross[0] - (gram @ start[..., None])[..., 0]
    curvature = (directions.transpose(1, 0, 2) @ gram).transpose(1, 0, 2).reshape(flat.shape) @ flat.T
    amounts = np.linalg.solve(worth * curvature + np.eye(len(flat)), worth * flat @ error.ravel())
    return start + np.tensordot(amounts, directions, 1)
