"""Comparing voices without their words, for the speaker bank."""

from dataclasses import replace

import numpy as np

from fastadapt.adaptation.speech import Speech
from fastadapt.model.mixtures import Mixtures
from fastadapt.support.arrays import Array


def selection_frames(speech: Speech) -> Array:
    """Features (n, D) of the speech after spectral subtraction, without the pauses, where noise remains."""
    return replace(speech, front=replace(speech.front, remove_noise=True)).own_features()[speech.activity]


def clusters(distances: Array, kind: str, size: int) -> Array:
    """The cluster (R,) of each speaker, from their distances (R, R), for clusters of about `size`."""
    return _minimax(distances, size) if kind == "minimax" else k_means(distances, max(len(distances) // size, 1))


def cluster_gmms(gmms: Mixtures, member: Array) -> Mixtures:
    """One GMM for each cluster, fitted to the speech of its members, whose `gmms` share their Gaussians' order."""
    inside = (member == np.arange(member.max() + 1)[:, None]).astype(np.float64)
    weights = gmms.weights[:, 0].astype(np.float64) + 1e-12
    mass = inside @ weights
    means, squares = (
        np.tensordot(inside, weights[..., None] * moment, 1) / mass[..., None]
        for moment in (gmms.means, gmms.variances + gmms.means.astype(np.float64) ** 2)
    )
    variances = np.maximum(squares - means**2, gmms.variances.min(axis=(0, 1)))
    shares = mass / mass.sum(axis=1, keepdims=True)
    return Mixtures(means, variances, shares[:, None], np.arange(len(mass)), gmms.streams)


def _minimax(distances: Array, size: int) -> Array:
    """Clusters of equal size. The speaker who is worst off picks first, which keeps the widest cluster small."""
    member = np.zeros(len(distances), np.int64)
    free = np.arange(len(distances))
    while len(free) > size:
        among = distances[np.ix_(free, free)]
        loneliest = np.partition(among, size - 1, axis=1)[:, size - 1].argmax()
        taken = np.argsort(among[loneliest], kind="stable")[:size]
        member[free[taken]] = member.max() + 1
        free = np.delete(free, taken)
    return member


def k_means(distances: Array, count: int) -> Array:
    """Up to `count` clusters, numbered from 0, of the speakers placed by their distances to all the others."""
    from scipy.cluster.hierarchy import fcluster, linkage
    from scipy.cluster.vq import vq
    from scipy.spatial.distance import pdist

    if count < 2:
        return np.zeros(len(distances), np.int64)
    points = distances.astype(np.float64)
    member = fcluster(linkage(pdist(points), "ward"), count, "maxclust")  # a start that needs no luck
    for _ in range(10):
        inside = member == np.unique(member)[:, None]
        member = vq(points, inside @ points / inside.sum(axis=1, keepdims=True))[0]
    return np.unique(member, return_inverse=True)[1]
