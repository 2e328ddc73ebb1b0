"""Statistics as they would have been in a quiet room, so that a profile holds the voice alone."""

from dataclasses import replace

import numpy as np

from fastadapt.model.model import Model
from fastadapt.model.room import Room
from fastadapt.model.spectra import spectra
from fastadapt.model.statistics import Statistics
from fastadapt.support.arrays import Array


def cleaned(stats: Statistics, model: Model, in_room: Model, room: Room) -> Statistics:
    """Statistics of the features that `in_room`, which is `model` in `room`, saw, as those of clean features.

    Each Gaussian's frames keep their offset from its mean. What a missing band hid counts as agreeing with `model`.
    """
    mixtures = model.mixtures
    counts = mixtures.per_dimension(stats.counts)
    row, density = np.nonzero(counts.any(axis=2))
    used = stats.codebooks[row], density
    counts = counts[row, density]
    means, variances = mixtures.means[used], mixtures.variances[used]
    frames = np.maximum(counts, 1e-10)
    centre = stats.sums[row, density] / frames
    spread = np.maximum(stats.squares[row, density] / frames - centre**2, 0)
    errors = (centre - in_room.mixtures.means[used]) * (counts > 0)
    surprise = (spread + errors**2) / in_room.mixtures.variances[used]
    trust: Array | float = 1.0
    if room.distortion:  # where the noise rules, the scatter is its own
        layout = spectra(model.front_end)
        plain = layout.means(means), layout.variances(variances)
        trust = room.distortion.gaussians(layout, *plain, with_slopes=True)[2].mean(axis=1, keepdims=True) ** 2
    scatter = np.maximum(variances * (1 + trust * (surprise - 1)), errors**2)
    sums = np.zeros_like(stats.sums)
    squares = np.zeros_like(stats.squares)
    sums[row, density] = counts * (means + errors)
    squares[row, density] = counts * (scatter + means * (means + 2.0 * errors))
    return replace(stats, sums=sums, squares=squares)
