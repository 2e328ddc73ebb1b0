"""Viterbi scores of many small changes to one chain of phones, from one pass each way. Shapes are in rivals.pyi."""

from libc.stdint cimport int32_t

import numpy as np

cdef float NEVER = -1e30  # This stands for log 0. It is finite, so that differences are never NaN.

cdef enum:
    STATES = 8  # No HMM has more states than this.


cdef void through(const float[:, ::1] scores, const int32_t[::1] columns, const float *before, float *after,
                  bint backwards) noexcept nogil:
    """Extend the best scores at each of the T + 1 boundaries by one phone. A phone with no states leaves them."""
    cdef float tokens[STATES]
    cdef int32_t own[STATES]
    cdef Py_ssize_t frames = scores.shape[0], states = 0, step, t, s
    while states < columns.shape[0] and columns[states] >= 0:
        states += 1
    for s in range(states):
        tokens[s] = NEVER
        own[s] = columns[states - 1 - s if backwards else s]
    for t in range(frames + 1):
        after[t] = NEVER if states else before[t]
    for step in range(frames if states else 0):
        t = frames - 1 - step if backwards else step
        for s in range(states - 1, 0, -1):
            tokens[s] = max(tokens[s], tokens[s - 1]) + scores[t, own[s]]
        tokens[0] = max(tokens[0], before[t + backwards]) + scores[t, own[0]]
        after[t + 1 - backwards] = tokens[states - 1]


def leads(const float[:, ::1] scores not None, const int32_t[:, ::1] chain not None,
          const int32_t[:, ::1] rivals not None, const int32_t[:, ::1] places not None):
    cdef Py_ssize_t frames = scores.shape[0], count = chain.shape[0], k, r, t
    if not (0 < chain.shape[1] == rivals.shape[1] <= STATES and places.shape[0] == rivals.shape[0]
            and places.shape[1] == 2 and 0 <= np.min(places, initial=0) and np.max(places, initial=0) <= count
            and max(np.max(chain, initial=-1), np.max(rivals, initial=-1)) < scores.shape[1]):
        raise ValueError("the rivals do not fit the chain and its scores")
    cdef float[:, ::1] forward = np.full((count + 2, frames + 1), NEVER, np.float32)
    cdef float[:, ::1] backward = np.full((count + 1, frames + 1), NEVER, np.float32)
    cdef float *changed = &forward[count + 1, 0]
    result = np.empty(rivals.shape[0], np.float32)
    cdef float[::1] behind = result
    cdef float best
    with nogil:
        forward[0, 0] = backward[count, frames] = 0
        for k in range(count):
            through(scores, chain[k], &forward[k, 0], &forward[k + 1, 0], False)
            through(scores, chain[count - 1 - k], &backward[count - k, 0], &backward[count - 1 - k, 0], True)
        for r in range(rivals.shape[0]):
            through(scores, rivals[r], &forward[places[r, 0], 0], changed, False)
            best = NEVER
            for t in range(frames + 1):
                best = max(best, changed[t] + backward[places[r, 1], t])
            behind[r] = forward[count, frames] - best
    return result
