"""Vector Taylor series compensation, a Gaussian at a time."""

import numpy as np


def distorted(forward, inverse, sharpness, speech, channel, noise):
    """Cepstra (..., cepstra) of speech through a channel, with noise added."""
    x = speech + channel
    return x + np.logaddexp(0, sharpness * (noise - x) @ inverse.T) @ forward.T / sharpness


def compensate(forward, inverse, sharpness, means, variances, channel, noise, noise_variances):
    """The Jacobian is taken numerically."""
    orders, count = noise_variances.shape
    results = []
    for mean, variance in zip(means.reshape(-1, orders, count), variances.reshape(-1, orders, count), strict=True):
        static = mean[0].astype(np.float64)
        up, down, at = (
            distorted(forward, inverse, sharpness, static + step, channel, noise)
            for step in (1e-4 * np.eye(count), -1e-4 * np.eye(count), 0)
        )
        jacobian = (up - down).T / 2e-4
        spread = variance @ (jacobian**2).T + noise_variances @ ((np.eye(count) - jacobian) ** 2).T
        results.append([np.append(at, mean[1:] @ jacobian.T), spread.ravel()])
    return np.swapaxes(results, 0, 1)
