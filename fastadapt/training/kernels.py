"""Numba loops of the offline path. Importing Numba is slow, so import this module where it is used.

They are plain loops, because array expressions take Numba many seconds to compile.
"""

import numpy as np
from numba import njit

from fastadapt.support.arrays import Array


@njit(cache=True)
def _log_likelihood(sums: Array, floor: Array) -> float:
    """Tying's L(S): the log-likelihood of frames under their own Gaussian, less a constant for each frame."""
    dims = len(floor)
    total = 0.0
    for d in range(dims):
        mean = sums[1 + d] / sums[0]
        total += np.log(max(sums[1 + dims + d] / sums[0] - mean * mean, floor[d]))
    return -0.5 * sums[0] * total


@njit(cache=True, nogil=True)
def best_question(
    fields: Array, sums: Array, about: Array, yes: Array, floor: Array, least: float
) -> tuple[float, int]:
    """The gain L(S_yes) + L(S_no) - L(S) and the index of the best question, or an index of -1 if none gains.

    S is the contexts `fields` (n, 5) with `sums` (n, 1 + 2 D). A split must leave `least` frames on each side.
    """
    width = sums.shape[1]
    by_value = np.zeros((fields.shape[1], yes.shape[1], width))
    total = np.zeros(width)
    inside = np.zeros(width)
    outside = np.zeros(width)
    for row in range(len(fields)):
        for i in range(width):
            total[i] += sums[row, i]
            for side in range(2, fields.shape[1]):  # The phone and the state are the same throughout.
                by_value[side, fields[row, side], i] += sums[row, i]
    whole = _log_likelihood(total, floor)
    best = 0.0
    winner = -1
    for question in range(len(about)):
        for i in range(width):
            inside[i] = 0
        for value in range(yes.shape[1]):
            if yes[question, value] and by_value[about[question], value, 0] > 0:
                for i in range(width):
                    inside[i] += by_value[about[question], value, i]
        if least <= inside[0] <= total[0] - least:
            for i in range(width):
                outside[i] = total[i] - inside[i]
            gain = _log_likelihood(inside, floor) + _log_likelihood(outside, floor) - whole
            if gain > best + 1e-3:  # Of equal splits the first wins, whatever the rounding.
                best = gain
                winner = question
    return best, winner


@njit(cache=True, nogil=True, fastmath=True)
def add_denominators(
    D: Array,
    starts: Array,
    ends: Array,
    speakers: Array,
    counts: Array,
    classes: Array,
    rows: Array,
    precisions: Array,
) -> None:
    """Add D_k, the sum over speakers r of c_k^r A_r' Sigma_k^-1 A_r, to `D` (K, B, B): Aubert and Thelen's eq. 11.

    Gaussian k has `counts[i]` frames from `speakers[i]`, for i from `starts[k]` to `ends[k]`. `rows`
    (speakers, classes, B, B) holds one diagonal block of each A, and `precisions` (K, B) that of each Sigma_k^-1.
    """
    size = D.shape[1]
    for k in range(len(D)):
        for i in range(starts[k], ends[k]):
            A = rows[speakers[i], classes[k]]
            for d in range(size):
                for a in range(size):
                    weight = counts[i] * precisions[k, d] * A[d, a]
                    for b in range(size):
                        D[k, a, b] += weight * A[d, b]
