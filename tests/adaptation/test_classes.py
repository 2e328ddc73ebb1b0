"""The kernels of the regression classes against their oracle."""

import numpy as np
import pytest
from oracles import classes as oracle

from fastadapt._ext.classes import add_rows, move
from fastadapt.adaptation.equations import NormalEquations, from_rows, square, to_rows
from fastadapt.model.mixtures import VARIANCE_FLOOR, Mixtures
from fastadapt.model.statistics import Posteriors, Statistics
from fastadapt.model.transforms import RegressionTree, Transforms

pytestmark = pytest.mark.kernel


@pytest.mark.parametrize(("size", "whole"), [(5, False), (55, True)])  # classes within a codebook, or of whole ones
@pytest.mark.parametrize(
    ("streams", "blocks"), [((7,), (7,)), ((3, 4), (3, 1, 3)), ((7,), (1,) * 7), ((13, 10), (13, 10))]
)
def test_the_class_kernels_match_numpy(simd, streams, blocks, size, whole):
    rng = np.random.default_rng(len(blocks))
    dims = sum(blocks)
    weights = rng.dirichlet(np.ones(size), (6, len(streams)))
    variances = rng.uniform(0.5, 2, (6, size, dims))
    variances[1, 2] = 1e-4  # a collapsed Gaussian is left out
    mixtures = Mixtures(rng.normal(size=(6, size, dims)), variances, weights, np.arange(6), streams)
    leaf = np.resize([1, 3, 3, 4], (6, 1)).repeat(size, axis=1) if whole else rng.choice([1, 3, 4], (6, size))
    tree = RegressionTree(np.array([-1, 0, 0, 2, 2]), leaf, tuple("abcde"))
    x = rng.normal(size=(300, dims)).astype(np.float32)
    posteriors = Posteriors(
        np.arange(300, dtype=np.int32), rng.choice([0, 1, 3, 5], 300).astype(np.int32), rng.random(300, np.float32)
    )
    stats = Statistics.accumulate(mixtures, x, posteriors)
    found = NormalEquations.of(stats, mixtures, tree, blocks)
    wanted = oracle.normal_equations(stats, mixtures, tree, blocks)
    for mine, theirs in zip((square(found.G), found.k, found.squares, found.frames), wanted, strict=True):
        np.testing.assert_allclose(mine, theirs, rtol=1e-5, atol=1e-6)
    rows = to_rows(np.eye(dims) + 0.1 * rng.normal(size=(5, dims, dims)), blocks)
    fitted, scales = found.bias_and_scale(rows, 20, 50)
    biases, truth = oracle.bias_and_scale(stats, mixtures, tree, from_rows(rows, blocks)[0], 20, 50)
    np.testing.assert_allclose(fitted[..., -1], biases, atol=1e-5)
    np.testing.assert_allclose(scales, truth, rtol=1e-5)
    priors = found.G[:1].repeat(5, axis=0)
    worth = np.array([0.1, 2, np.inf, 0.5, 0.01])
    priors = priors + (np.eye(found.k.shape[2]))[np.tril_indices(found.k.shape[2])]
    wanted = oracle.descend(square(found.G), found.k, square(priors), worth, tree.parent, rows[0])
    # The kernel's ridge of 1e-7 shows where a class has fewer Gaussians than regressors, as with the wide blocks.
    np.testing.assert_allclose(found.descend(rows[0], priors, worth), wanted, atol=1e-5 if dims == 7 else 1e-4)


def test_sparse_rows_add_like_numpy():
    rng = np.random.default_rng(0)
    rows = rng.random((50, 8), np.float32)
    total = np.ones((9, 7), np.float32)
    wanted = np.ones((9, 7))
    rows[:, 0] = rng.integers(9, size=50)
    add_rows(total, rows, 0.5)
    np.add.at(wanted, rows[:, 0].astype(int), 0.5 * rows[:, 1:])
    np.testing.assert_allclose(total, wanted, rtol=1e-6)
    for index in (-1, 9, np.nan):
        rows[0, 0] = index
        with pytest.raises(ValueError, match="out of range"):
            add_rows(total, rows, 1)


@pytest.mark.parametrize("dims", [1, 3, 16, 39, 48, 51])
@pytest.mark.parametrize("scaled", [False, True])
def test_moved_gaussians_match_numpy(simd, dims, scaled):
    rng = np.random.default_rng(dims)
    variances = rng.choice([VARIANCE_FLOOR, 0.5, 3], (4, 5, dims))
    mixtures = Mixtures(rng.normal(size=(4, 5, dims)), variances, np.full((4, 1, 5), 0.2), np.arange(4), (dims,))
    classes = rng.integers(3, size=(4, 5))
    scales = rng.uniform(0.5, 2, (3, dims)) ** scaled
    matrices = rng.normal(size=(3, dims, dims))
    biases = rng.normal(size=(3, dims))
    moved = Transforms(classes, matrices, biases, scales).apply(mixtures)
    means = np.einsum("ckij,ckj->cki", matrices[classes], mixtures.means) + biases[classes]
    np.testing.assert_allclose(moved.means, means, atol=2e-5)
    np.testing.assert_allclose(moved.variances, np.maximum(variances * scales[classes], VARIANCE_FLOOR), rtol=1e-6)


@pytest.mark.parametrize("classes", [[0, 1], [-1, 0], [0]])
def test_gaussians_without_a_transform_are_not_moved(classes):
    ones = np.ones((2, 3), np.float32)
    with pytest.raises(ValueError, match="do not fit"):
        move(ones, ones, np.int16(classes), np.ones((1, 3, 3)), ones[:1], ones[:1], VARIANCE_FLOOR)
