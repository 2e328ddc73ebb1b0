"""The nearest that a simpler kind of adaptation comes to an adapted model, for formats that hold less.

The fits maximise the likelihood of frames drawn from the adapted Gaussians, each scored by the same Gaussian of the
other model.
"""

from dataclasses import replace

import numpy as np

from fastadapt.adaptation import fmllr
from fastadapt.frontend.warp import warp_matrix
from fastadapt.model.mixtures import Mixtures
from fastadapt.model.model import Model
from fastadapt.model.transforms import Transforms
from fastadapt.support.arrays import Array, require

ROUNDING_NATS_PER_FRAME = 1e-6  # A divergence below this is only rounding, so the export counts as exact.
_RIDGE = 1e-9  # Where the Gaussians are too few to determine the transform, this keeps it at the identity.
_MAX_CONDITION_NUMBER = 1e6


def on_plain_features(adapted: Model, *, keep_warp: bool = False, remedy: str = "") -> tuple[Model, list[str]]:
    """The model for features that nothing warps or transforms, and notes on what that took."""
    notes = []
    if adapted.feature_transform is not None:
        adapted = _without_feature_transform(adapted)
        notes.append("the feature transform is approximated by moving the means and diagonal variances")
    if adapted.filter_warp != 1 and not keep_warp:
        adapted = without_filter_warp(adapted)
        notes.append(f"the filter-bank warp is approximated by a linear transform of the means{remedy}")
    return adapted, notes


def without_filter_warp(model: Model) -> Model:
    """Move the means by the linearised warp, in place of the filter bank."""
    model = _without_feature_transform(model)  # The feature transform acts on warped features, so it goes first.
    means = model.mixtures.means @ warp_matrix(model.front_end, model.filter_warp).T
    return replace(model, mixtures=model.mixtures.moved(means), filter_warp=1.0)


def _without_feature_transform(model: Model) -> Model:
    """Move the Gaussians by the inverse of the feature transform, and keep their covariances' diagonals."""
    if model.feature_transform is None:
        return model
    mixtures = model.mixtures
    transform = model.feature_transform.astype(np.float64)
    require(
        np.linalg.cond(transform[:, :-1]) < _MAX_CONDITION_NUMBER,
        "the profile's feature transform cannot be inverted; adapt again with more speech",
    )
    inverse = np.linalg.inv(transform[:, :-1])
    own = inverse * _same_stream(mixtures)
    # A Gaussian says nothing about the other streams, so those stand at their overall mean.
    centre = np.sum(_shares(model) * mixtures.means, axis=(0, 1))
    means = mixtures.means @ own.T + (inverse - own) @ centre - inverse @ transform[:, -1]
    variances = np.where(mixtures.precisions > 0, mixtures.variances @ (own**2).T, 0)
    return replace(model, mixtures=mixtures.moved(means, variances), feature_transform=None)


def fit_model_transform(original: Mixtures, adapted: Model) -> Transforms:
    """The one transform, within streams, that takes `original` nearest to the adapted Gaussians."""
    dims = original.means.shape[2]
    target = adapted.mixtures
    shares = (_shares(adapted) * (original.precisions > 0)).reshape(-1, dims)
    weights = shares * original.precisions.reshape(-1, dims)
    inputs = np.column_stack([original.means.reshape(-1, dims), np.ones(len(shares))])  # MLLR's extended means.
    change = (target.means - original.means).reshape(-1, dims)
    step = np.zeros((dims, dims + 1))
    for row, same in enumerate(_same_stream(original)):
        used = np.append(same, True)
        weighted = inputs[:, used].T * weights[:, row]
        G = weighted @ inputs[:, used]  # This is MLLR's G for one row of the transform.
        ridge = np.diag(_RIDGE * G.diagonal() + 1e-30)
        step[row, used] = np.linalg.solve(G + ridge, weighted @ change[:, row])
    growth = (target.variances - original.variances).reshape(-1, dims) + (change - inputs @ step.T) ** 2
    scales = 1 + np.sum(weights * growth, axis=0) / np.maximum(shares.sum(axis=0), 1e-30)
    single = Transforms.single(original, np.eye(dims) + step[:, :-1], step[:, -1])
    return replace(single, scales=scales.clip(2e-3, 1e3)[None])


def fit_feature_transform(original: Mixtures, adapted: Model) -> Array:
    """The map (D, D + 1), within streams, under which `original` best scores the adapted frames."""
    shares = _shares(adapted) * (original.precisions > 0)
    moments = fmllr.expected_moments(original, adapted.mixtures, shares)
    return fmllr.solve(moments, shares.sum(axis=(0, 1)).mean(), original.streams, sweeps=200, tolerance=1e-6)


def divergence(adapted: Model, other: Mixtures) -> float:
    """Nats a frame that the adapted Gaussians' frames lose when the same Gaussians of `other` score them."""
    target = adapted.mixtures
    ratio = target.variances.astype(np.float64) / other.variances
    each = ratio - 1 - np.log(ratio) + (target.means - other.means) ** 2 / other.variances
    return 0.5 * float(np.sum(_shares(adapted) * each, where=target.precisions * other.precisions > 0))


def changes_beyond_gaussians(adapted: Model, original: Model) -> str:
    """The names of the other parameters that adapting changed, for a note; empty if there are none."""
    parts = {
        "mixture weights": (adapted.mixtures.weights, original.mixtures.weights),
        "transitions": (adapted.topology.transitions, original.topology.transitions),
    }
    return " and ".join(name for name, pair in parts.items() if not np.array_equal(*pair))


def _shares(model: Model) -> Array:
    """(C, K, D) the part of all frames that each Gaussian takes."""
    return model.mixtures.per_dimension(model.mixtures.shares(model.occupancy)).astype(np.float64)


def _same_stream(mixtures: Mixtures) -> Array:
    """(D, D) whether two dimensions belong to one stream."""
    stream = np.repeat(np.arange(len(mixtures.streams)), mixtures.streams)
    return stream[:, None] == stream
