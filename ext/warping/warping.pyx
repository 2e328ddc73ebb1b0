"""Dynamic time warping of some frames against many takes (Sakoe and Chiba 1978). Shapes are in warping.pyi."""

from libc.stdint cimport int64_t

import numpy as np


def costs(const float[:, ::1] cosines not None, const int64_t[::1] first not None, const float[::1] skips not None,
          float bend):
    cdef Py_ssize_t frames = cosines.shape[1], takes = first.shape[0] - 1, k, row, t
    if not (takes >= 0 and skips.shape[0] == frames and 0 <= np.min(first) and np.max(first) <= cosines.shape[0]):
        raise ValueError("the takes do not fit the cosines")
    cdef float[::1] skipped = np.append(0, np.cumsum(skips)).astype(np.float32)
    cdef float[::1] best = np.empty(frames + 1, np.float32)
    result = np.empty(takes, np.float32)
    cdef float[::1] totals = result
    cdef float diagonal, left, above, distance, total
    with nogil:
        for k in range(takes):
            best[:] = skipped
            for row in range(first[k], first[k + 1]):
                diagonal = best[0]
                left = best[0] = 1e30
                for t in range(frames):
                    distance = 1 - cosines[row, t]
                    above = best[t + 1]
                    left = min(min(diagonal + 2 * distance, above + (distance + bend)), left + (distance + bend))
                    best[t + 1] = left
                    diagonal = above
            total = 1e30
            for t in range(frames + 1):
                total = min(total, best[t] + skipped[frames] - skipped[t])
            totals[k] = total
    return result
