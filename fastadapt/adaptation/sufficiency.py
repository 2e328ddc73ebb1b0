"""Whether speech determines a transform: there must be enough of it, and of enough different sounds."""

import numpy as np

from fastadapt.frontend.settings import FrontEnd
from fastadapt.support.arrays import Array

FRAMES_PER_UNKNOWN = 40  # that a row of a transform needs
_SLACK = 8.0  # a few sentences are worth about this many times fewer frames than as many drawn from all the model


def frames_needed(blocks: tuple[int, ...]) -> int:
    return FRAMES_PER_UNKNOWN * (max(blocks) + 1)


def varied_frames(gram: Array, typical: Array) -> Array:
    """What speech is worth (...,) in frames of ordinary sentences, however long it goes on.

    `gram` (..., D, W, W) holds its normal equations, and `typical` those of one frame drawn from the model.
    The trace below is the variance of the fit at such a frame, which is W / n after n of them.
    """
    diagonal = np.einsum("...ii->...i", gram) + np.einsum("...ii->...i", typical)
    ridge = (1e-6 * diagonal + 1e-12)[..., None] * np.eye(gram.shape[-1])
    variance = np.einsum("...ii->...", np.linalg.solve(gram + ridge, typical)).mean(axis=-1)
    return _SLACK * gram.shape[-1] / np.maximum(variance, 1e-12)


def shortage(front: FrontEnd, blocks: tuple[int, ...]) -> str:
    """The cause, for a note."""
    shape = "diagonal" if max(blocks) == 1 else "full" if len(blocks) == 1 else "block-diagonal"
    seconds = frames_needed(blocks) / front.frame_rate
    return f"a {shape} transform needs about {seconds:.0f} s of varied speech, silence apart, and there is less"
