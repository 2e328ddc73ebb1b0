"""Regression classes, a Gaussian at a time."""

import numpy as np


def _occupied(stats, mixtures):
    rows = stats.codebooks
    precisions = mixtures.precisions[rows].astype(float)
    precisions *= mixtures.per_dimension(stats.counts) > 1e-3
    return (mixtures.per_dimension(stats.counts) * (precisions > 0), mixtures.means[rows].astype(float), precisions)


def normal_equations(stats, mixtures, tree, blocks):
    counts, means, precisions = _occupied(stats, mixtures)
    xi = np.zeros((*means.shape, max(blocks) + 1))
    xi[..., -1] = 1
    for end, size in zip(np.cumsum(blocks), blocks, strict=True):
        xi[:, :, end - size : end, :size] = means[:, :, None, end - size : end]
    under = tree.covers[:, tree.leaf[stats.codebooks]]
    return (
        np.einsum("rck,ckdi,ckdj->rdij", under, (counts * precisions)[..., None] * xi, xi, optimize=True),
        np.einsum("rck,ckd,ckdi->rdi", under, stats.sums * precisions, xi, optimize=True),
        np.einsum("rck,ckd->rd", under, stats.squares * precisions),
        np.einsum("rck,ckd->rd", under, counts),
    )


def bias_and_scale(stats, mixtures, tree, A, bias_prior, scale_prior):
    """Wang, Cui and Alwan's eq. 11 and 12, with each node drawn toward its parent."""
    counts, means, precisions = _occupied(stats, mixtures)
    b = np.zeros(A.shape[:2])
    H = np.ones(A.shape[:2])
    for node, parent in enumerate(tree.parent):
        under = tree.covers[node, tree.leaf[stats.codebooks]][..., None]
        weights = under * precisions
        moved = means @ A[node].T
        frames = (under * counts).sum(axis=(0, 1))
        own = (weights * (stats.sums - counts * moved)).sum(axis=(0, 1)) / (weights * counts).sum(axis=(0, 1))
        above = (b[parent], H[parent]) if node else (0, 1)
        b[node] = (frames * own + bias_prior * above[0]) / (frames + bias_prior)
        moved += b[node]
        scatter = (weights * (stats.squares - 2 * moved * stats.sums + counts * moved**2)).sum(axis=(0, 1))
        H[node] = (scatter + scale_prior * above[1]) / (frames + scale_prior)
    return b, H


def descend(G, k, priors, weights, parents, start):
    W = np.empty(k.shape)
    for node, parent in enumerate(parents):
        W[node] = above = W[parent] if node else start
        if np.isfinite(weights[node]):
            prior = weights[node] * priors[node]
            W[node] = np.linalg.solve(G[node] + prior, k[node][..., None] + prior @ above[..., None])[..., 0]
    return W
