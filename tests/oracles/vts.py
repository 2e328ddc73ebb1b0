"""Vector Taylor series compensation, a Gaussian at a time."""

import numpy as np


def distorted(C, C_inv, sharpness, speech, channel, noise):
    """Cepstra (..., cepstra) of speech through a channel, with noise added."""
    x = speech + channel
    return x + np.logaddexp(0, sharpness * (noise - x) @ C_inv.T) @ C.T / sharpness


def compensate(C, C_inv, sharpness, means, variances, channel, noise, noise_variances):
    """The Jacobian is taken numerically."""
    orders, count = noise_variances.shape
    results = []
    for mean, variance in zip(means.reshape(-1, orders, count), variances.reshape(-1, orders, count), strict=True):
        static = mean[0].astype(np.float64)
        up, down, at = (
            distorted(C, C_inv, sharpness, static + step, channel, noise)
            for step in (1e-4 * np.eye(count), -1e-4 * np.eye(count), 0)
        )
        G = (up - down).T / 2e-4
        spread = variance @ (G**2).T + noise_variances @ ((np.eye(count) - G) ** 2).T
        results.append([np.append(at, mean[1:] @ G.T), spread.ravel()])
    return np.swapaxes(results, 0, 1)
