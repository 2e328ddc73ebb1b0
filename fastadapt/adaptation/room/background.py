"""Silence that learns the recording's background: its hiss, hum, clatter or music."""

from dataclasses import replace

import numpy as np

from fastadapt.model.model import Model
from fastadapt.model.posteriors import Posteriors
from fastadapt.model.statistics import Statistics
from fastadapt.model.updates import MapPriors, reestimate
from fastadapt.support.arrays import Array

PRIOR = MapPriors(means=5.0, variances=10.0)  # frames that a Gaussian of silence is worth
MOST_FRAMES = 100  # of the pauses are learned from, so their length does not matter


def with_background(model: Model, pauses: Array) -> Model:
    """The model with its silence adapted by MAP to the features (n, D) of pauses, as its Gaussians see them.

    The frames share themselves out among the Gaussians, so the background may be several different sounds.
    """
    if not len(pauses):
        return model
    topology = model.topology
    pauses = np.ascontiguousarray(pauses[:: -(-len(pauses) // MOST_FRAMES)])
    states = topology.units[topology.plain_units[topology.silence]]
    states = states[states >= 0]
    senones = states[np.unique(model.mixtures.codebook[states], return_index=True)[1]]
    frames = np.arange(len(pauses), dtype=np.int32).repeat(len(senones))
    posteriors = Posteriors(frames, np.tile(senones, len(pauses)), np.ones(len(frames), np.float32))
    stats = Statistics.accumulate(model.mixtures, pauses, posteriors)
    return replace(model, mixtures=reestimate(model.mixtures, stats, PRIOR))
