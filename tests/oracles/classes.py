"""Regression classes, a Gaussian at a time."""

import numpy as np


def _occupied(stats, mixtures):
    rows = stats.codebooks
    precisions = mixtures.precisions[rows].astype(float)
    precisions *= mixtures.per_dimension(stats.counts) > 1e-3
    return (mixtures.per_dimension(stats.counts) * (precisions > 0), mixtures.means[rows].astype(float), precisions)


def normal_equations(stats, mixtures, tree, blocks):
    counts, means, precisions = _occupied(stats, mixtures)
    z = np.zeros((*means.shape, max(blocks) + 1))
    z[..., -1] = 1
    for end, size in zip(np.cumsum(blocks), blocks, strict=True):
        z[:, :, end - size : end, :size] = means[:, :, None, end - size : end]
    under = tree.covers[:, tree.leaf[stats.codebooks]]
    return (
        np.einsum("rck,ckdi,ckdj->rdij", under, (counts * precisions)[..., None] * z, z, optimize=True),
        np.einsum("rck,ckd,ckdi->rdi", under, stats.sums * precisions, z, optimize=True),
        np.einsum("rck,ckd->rd", under, stats.squares * precisions),
        np.einsum("rck,ckd->rd", under, counts),
    )


def bias_and_scale(stats, mixtures, tree, matrices, bias_prior, scale_prior):
    counts, means, precisions = _occupied(stats, mixtures)
    biases = np.zeros(matrices.shape[:2])
    scales = np.ones(matrices.shape[:2])
    for node, parent in enumerate(tree.parent):
        under = tree.covers[node, tree.leaf[stats.codebooks]][..., None]
        weights = under * precisions
        moved = means @ matrices[node].T
        frames = (under * counts).sum(axis=(0, 1))
        own = (weights * (stats.sums - counts * moved)).sum(axis=(0, 1)) / (weights * counts).sum(axis=(0, 1))
        above = (biases[parent], scales[parent]) if node else (0, 1)
        biases[node] = (frames * own + bias_prior * above[0]) / (frames + bias_prior)
        moved += biases[node]
        scatter = (weights * (stats.squares - 2 * moved * stats.sums + counts * moved**2)).sum(axis=(0, 1))
        scales[node] = (scatter + scale_prior * above[1]) / (frames + scale_prior)
    return biases, scales


def descend(gram, cross, priors, weights, parents, start):
    rows = np.empty(cross.shape)
    for node, parent in enumerate(parents):
        rows[node] = above = rows[parent] if node else start
        if np.isfinite(weights[node]):
            prior = weights[node] * priors[node]
            rows[node] = np.linalg.solve(gram[node] + prior, cross[node][..., None] + prior @ above[..., None])[..., 0]
    return rows
