"""The exact update of the means in speaker adaptive training (Aubert and Thelen, equations 4 and 11)."""

from collections.abc import Sequence

import numpy as np

from fastadapt.support.arrays import Array

_AT_ONCE = 256  # Gaussians whose denominators exist at a time
_STAY = 0.01  # frames that the old mean is worth, so that a rare Gaussian stays put


def mean_steps(
    occupancies: Sequence[tuple[Array, Array]],
    rows: Array,
    blocks: tuple[int, ...],
    gaussians: Array,
    classes: Array,
    precisions: Array,
    numerators: Array,
) -> Array:
    """The step (G, D) of each mean.

    Args:
        occupancies: for each speaker, the Gaussians that have frames and their counts.
        rows: (speakers, classes, D, W) their transforms, as in fastadapt.adaptation.equations.
        gaussians, classes: (G,) the Gaussians to update and the regression class of each.
        precisions, numerators: (G, D).
    """
    from fastadapt.training.kernels import add_denominators

    index, counts = (np.concatenate(part) for part in zip(*occupancies, strict=True))
    speakers = np.repeat(np.arange(len(occupancies), dtype=np.int32), [len(part) for part, _ in occupancies])
    order = np.argsort(index, kind="stable")
    starts, ends = np.searchsorted(index[order], [gaussians, gaussians + 1])
    speakers = speakers[order]
    counts = counts[order].astype(np.float32)
    steps = np.empty(numerators.shape)
    for end, size in zip(np.cumsum(blocks), blocks, strict=True):
        block = slice(end - size, end)
        matrices = np.ascontiguousarray(rows[:, :, block, :size])
        for first in range(0, len(steps), _AT_ONCE):
            part = slice(first, first + _AT_ONCE)
            own = precisions[part, block].astype(np.float64)
            denominators = _STAY * own[:, None] * np.eye(size)
            add_denominators(
                denominators, starts[part], ends[part], speakers, counts, classes[part].astype(np.int32), matrices, own
            )
            steps[part, block] = np.linalg.solve(denominators, numerators[part, block, None])[..., 0]
    return steps
