"""Variances drawn toward the model's average.

A trainer that fits each Gaussian to a few dozen frames leaves many too narrow for any other speaker.
"""

from dataclasses import replace

import numpy as np

from fastadapt.model.model import Model


def smoothed(model: Model, share: float) -> Model:
    """The model with this share of each variance replaced by the average over all frames."""

    def make() -> Model:
        mixtures = model.mixtures
        trained = mixtures.precisions > 0
        weights = mixtures.per_dimension(mixtures.shares(model.occupancy)) * trained
        average = np.sum(weights * mixtures.variances, axis=(0, 1)) / np.maximum(weights.sum(axis=(0, 1)), 1e-20)
        variances = mixtures.variances + trained * share * (average - mixtures.variances)
        return replace(model, mixtures=mixtures.moved(mixtures.means, variances), priors={})

    return model.derived(("smoothed", share), make) if share else model
