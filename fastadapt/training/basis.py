"""Learning the basis of `basis-fmllr` from how the training utterances differ from the model."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fastadapt.adaptation.basis import principal_directions
from fastadapt.model.model import Model
from fastadapt.support.arrays import Array
from fastadapt.training.data import Batch
from fastadapt.training.passes import Setup
from fastadapt.training.run import Run

MOST_GRADIENTS = 750  # which bounds time and memory, however large the corpus


def _gradients(shared: tuple[Setup, int], speaker: Sequence[Batch]) -> Array:
    """(n, D, D + 1) for up to so many groups of the speaker's first utterances, silence apart."""
    setup, most = shared
    mixtures = setup.mixtures
    batch = speaker[0]
    phone = setup.topology.senone_states(len(mixtures.codebook))[0]
    dims = batch.front_end.dims
    features = batch.features()
    sums = np.zeros((min(most, len(features)), dims, dims + 1))
    frames = np.zeros(len(sums))
    for index, (x, path) in enumerate(zip(features, setup.align(batch, features), strict=True)):
        if path is None:
            continue
        said = path.posteriors.where(~np.isin(phone[path.posteriors.senones], setup.topology.fillers))
        precision, pull = mixtures.scorer.accumulate(x, x, said.frames, said.senones, said.weights, True)[-1]
        sums[index % most] += (pull - precision * x).T @ np.column_stack([x, np.ones(len(x))])
        frames[index % most] += said.weights.sum()
    frames = frames[:, None, None]
    return ((sums + frames * np.eye(dims, dims + 1)) / np.sqrt(np.maximum(frames, 1))).astype(np.float32)


def add_basis(run: Run, model: Model) -> Model:
    """The basis serves the Gaussians that adaptation starts from: SAT's, if there are any."""
    start = replace(model, mixtures=model.canonical or model.mixtures)
    speakers = run.speakers[:: -(-len(run.speakers) // MOST_GRADIENTS)]
    shared = (run.setup(start, soft=False), MOST_GRADIENTS // len(speakers))
    gradients = np.concatenate(list(run.map(_gradients, shared, speakers)))
    return replace(model, fmllr_basis=principal_directions(start, gradients))
