"""Scoring and accumulation in plain NumPy, in float64."""

import numpy as np

from fastadapt.model.mixtures import Mixtures


def random_mixtures(rng, senones, books, densities, streams, *, ragged=False, spread=1.0):
    """With `ragged`, codebooks end in unused Gaussians."""
    shape = (books, densities, sum(streams))
    codebook = np.arange(senones) if books == senones else np.sort(rng.integers(books, size=senones))
    weights = rng.uniform(0.05, 1, (senones, len(streams), densities))
    if ragged:
        codebook = rng.permutation(codebook)
        weights *= np.arange(densities) < rng.integers(1, densities + 1, books)[codebook, None, None]
    weights /= weights.sum(2, keepdims=True)
    return Mixtures(rng.normal(0, spread, shape), rng.uniform(0.3, 3, shape), weights, codebook, streams)


def log_densities(mixtures, x):
    """(T, C, F, K)."""
    means = mixtures.means.astype(float)
    variances = mixtures.variances.astype(float)
    x = x.astype(float)
    edges = np.cumsum([0, *mixtures.streams])
    streams = []
    for part in map(slice, edges, edges[1:]):
        mean = means[..., part]
        variance = variances[..., part]
        constant = np.sum(np.log(2 * np.pi * variance) + mean**2 / variance, -1)
        linear = np.tensordot(x[:, part], mean / variance, (1, 2))
        streams.append(linear - (np.tensordot(x[:, part] ** 2, 1 / variance, (1, 2)) + constant) / 2)
    return np.stack(streams, 2)


def _weighted(mixtures, densities, senones):
    with np.errstate(divide="ignore"):
        return densities + np.log(mixtures.weights[senones].astype(float))


def score(mixtures, x, top=None):
    """(T, S), from the `top` best Gaussians in use of each codebook and stream, or from all."""
    densities = log_densities(mixtures, x)
    if top:
        densities = np.where(mixtures.usage > 0, densities, -np.inf)
        densities[(-densities).argsort(3).argsort(3) >= top] = -np.inf
    joint = _weighted(mixtures, densities[:, mixtures.codebook], slice(None))
    best = joint.max(3)
    return (best + np.log(np.exp(joint - best[..., None]).sum(3))).sum(2)


def gaussian_posteriors(mixtures, x, posteriors):
    """(visits, F, K), times each visit's weight."""
    densities = log_densities(mixtures, x)[posteriors.frames, mixtures.codebook[posteriors.senones]]
    joint = _weighted(mixtures, densities, posteriors.senones)
    shares = np.exp(joint - joint.max(2, keepdims=True))
    return shares / shares.sum(2, keepdims=True) * posteriors.weights[:, None, None]


def accumulate(mixtures, x, posteriors, observed):
    """Weights by senone; counts, sums and squares by codebook."""
    gamma = gaussian_posteriors(mixtures, x, posteriors)
    books = mixtures.codebook[posteriors.senones]
    spread = mixtures.per_dimension(gamma)
    frames = observed[posteriors.frames, None].astype(float)

    def total(rows, count, values):
        return np.tensordot(np.arange(count)[:, None] == rows, values, 1)

    by_book = (total(books, len(mixtures.means), v) for v in (gamma, spread * frames, spread * frames**2))
    return total(posteriors.senones, len(mixtures.codebook), gamma), *by_book


def moments(mixtures, x, posteriors, observed):
    """As Statistics.moments."""
    books = mixtures.codebook[posteriors.senones]
    precision = mixtures.per_dimension(gaussian_posteriors(mixtures, x, posteriors)) / mixtures.variances[books]
    z = np.column_stack([observed[posteriors.frames], np.ones(len(books))])
    pull = np.einsum("nkd,nkd,nj->dj", precision, mixtures.means[books], z)
    return np.concatenate([np.einsum("nd,ni,nj->dij", precision.sum(1), z, z), pull[:, None]], 1)


def auxiliary(stats, mixtures):
    """The EM objective in nats, without the weights' part."""
    means = mixtures.means[stats.codebooks]
    variances = mixtures.variances[stats.codebooks]
    counts = mixtures.per_dimension(stats.counts)
    scatter = stats.squares - means * (2 * stats.sums - counts * means)
    sound = mixtures.precisions[stats.codebooks] > 0
    return -0.5 * float(np.sum(counts * np.log(2 * np.pi * variances) + scatter / variances, where=sound))
