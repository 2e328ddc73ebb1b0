"""Numba loops of the offline path. Importing Numba is slow, so import this module where it is used."""

import numpy as np
from numba import njit

from fastadapt.arrays import Array


@njit(cache=True)
def _fit(sums: Array, floor: Array) -> float:
    """The log-likelihood of frames under their own Gaussian, less a constant per frame."""
    dims, total = len(floor), 0.0
    for d in range(dims):
        mean = sums[1 + d] / sums[0]
        total += np.log(max(sums[1 + dims + d] / sums[0] - mean * mean, floor[d]))
    return -0.5 * sums[0] * total


@njit(cache=True, nogil=True)
def best_question(fields: Array, sums: Array, about: Array, yes: Array, floor: Array, least: float) -> tuple[float, int]:
    """The gain and index of the best split of contexts (n, 5) with `sums` (n, 1 + 2 D) that leaves `least`
    frames on each side; the index is -1 if there is none."""
    by_value = np.zeros((fields.shape[1], yes.shape[1], sums.shape[1]))
    for row in range(len(fields)):
        for side in range(about.min(), fields.shape[1]):
            by_value[side, fields[row, side]] += sums[row]
    total = sums.sum(axis=0)
    whole, best, winner = _fit(total, floor), 0.0, -1
    for question in range(len(about)):
        part = np.zeros_like(total)
        for value in range(yes.shape[1]):
            if yes[question, value] and by_value[about[question], value, 0] > 0:
                part += by_value[about[question], value]
        if least <= part[0] <= total[0] - least:
            gain = _fit(part, floor) + _fit(total - part, floor) - whole
            if gain > best + 1e-3:  # of equal splits the first wins, whatever the rounding
                best, winner = gain, question
    return best, winner


@njit(cache=True, nogil=True, fastmath=True)
def mean_steps(
    ranges: Array, speakers: Array, counts: Array, classes: Array, rows: Array, edges: Array, precisions: Array, numerators: Array
) -> Array:
    """The exact SAT step (G, D) of each mean, building one Gaussian's denominator at a time.

    Gaussian g was heard `counts[i]` times from `speakers[i]`, for i in `ranges[:, g]`. `rows` (speakers, classes,
    D, W) are block-diagonal transforms whose blocks start at `edges`.
    """
    steps = np.zeros_like(numerators)
    for g in range(len(steps)):
        for block in range(len(edges) - 1):
            low, high = edges[block], edges[block + 1]
            denominator = np.diag(0.01 * precisions[g, low:high].astype(np.float64))  # a rare Gaussian stays put
            for i in range(ranges[0, g], ranges[1, g]):
                for d in range(low, high):
                    row = rows[speakers[i], classes[g], d]
                    for a in range(high - low):
                        weight = counts[i] * precisions[g, d] * row[a]
                        for b in range(high - low):
                            denominator[a, b] += weight * row[b]
            steps[g, low:high] = np.linalg.solve(denominator, numerators[g, low:high])
    return steps
