"""Viterbi scores of many small changes to one chain of phones, from one pass each way. Shapes are in rivals.pyi."""

cimport cython
from checks cimport inside
from libc.stdint cimport int32_t
from libc.string cimport memcpy

import numpy as np

cdef float NEVER = -1e30  # This stands for log 0. It is finite, so that differences are never NaN.

cdef enum:
    STATES = 8  # No HMM has more states than this.
    BEGIN = 1  # These are the bits of a position in a word, as in topology.py.
    END = 2


cdef inline void walk(const float *scores, Py_ssize_t stride, Py_ssize_t frames, const int32_t *columns, int states,
                      const float *before, float *after, int step) noexcept nogil:
    cdef float tokens[STATES]
    cdef Py_ssize_t t, s
    for s in range(states):
        tokens[s] = NEVER
    after[0] = NEVER
    for t in range(frames):
        for s in range(states - 1, 0, -1):
            tokens[s] = max(tokens[s], tokens[s - 1]) + scores[t * stride + columns[s * step]]
        tokens[0] = max(tokens[0], before[t * step]) + scores[t * stride + columns[0]]
        after[(t + 1) * step] = tokens[states - 1]


cdef inline void through(const float *scores, Py_ssize_t width, Py_ssize_t frames, const int32_t *columns, int most,
                         const float *before, float *after, bint backwards) noexcept nogil:
    """Extend the best scores at each of the T + 1 boundaries by one phone. A phone with no states leaves them."""
    cdef int states = 0
    while states < most and columns[states] >= 0:
        states += 1
    if not states:
        memcpy(after, before, (frames + 1) * sizeof(float))
    elif backwards:
        walk(scores + (frames - 1) * width, -width, frames, columns + states - 1, states, before + frames,
             after + frames, -1)
    elif states == 3:  # A constant lets the compiler keep the usual HMM's tokens in registers.
        walk(scores, width, frames, columns, 3, before, after, 1)
    else:
        walk(scores, width, frames, columns, states, before, after, 1)


@cython.boundscheck(True)
def layout(const int32_t[:, :, :, :] context not None, const int32_t[:, ::1] units not None, int outer,
           const int32_t[::1] near not None, const int32_t[:, ::1] places not None, const int32_t[::1] phones not None,
           int before, int after, int senone_count):
    cdef Py_ssize_t count = near.shape[0] - 2, rows = phones.shape[0] + 2, used = 0, r, s
    cdef int32_t[:, ::1] table = np.full((rows, units.shape[1]), -1, np.int32)
    cdef int32_t[::1] column = np.zeros(senone_count, np.int32), senones = np.empty(senone_count, np.int32)
    cdef int unit, first, last
    for r in range(rows):
        unit = before if r == 0 else after if r == 1 else -1
        if r > 1 and phones[r - 2] >= 0:
            first, last = places[r - 2, 0], places[r - 2, 1]
            unit = context[BEGIN * (first == 0) + END * (last == count), phones[r - 2],
                           near[first] + outer * (first == 1), near[last + 1] + outer * (last == count - 1)]
        for s in range(units.shape[1] if unit >= 0 else 0):
            table[r, s] = units[unit, s]
            if table[r, s] >= 0:
                column[table[r, s]] = 1
    for s in range(senone_count):
        if column[s]:
            senones[used], column[s] = s, used
            used += 1
    for r in range(rows):
        for s in range(units.shape[1]):
            if table[r, s] >= 0:
                table[r, s] = column[table[r, s]]
    return senones.base[:used], table.base


def leads(const float[:, ::1] scores not None, const int32_t[:, ::1] chain not None,
          const int32_t[:, ::1] rivals not None, const int32_t[:, ::1] places not None):
    cdef Py_ssize_t frames = scores.shape[0], width = scores.shape[1], count = chain.shape[0], k, r, t
    cdef Py_ssize_t most = chain.shape[1], changes = rivals.shape[0]
    if not (0 < most == rivals.shape[1] <= STATES and places.shape[0] == changes
            and places.shape[1] == 2 and inside(&places[0, 0], 2 * changes, 0, count + 1)
            and inside(&chain[0, 0], count * most, -1, width) and inside(&rivals[0, 0], changes * most, -1, width)):
        raise ValueError("the rivals do not fit the chain and its scores")
    cdef float[:, ::1] forward = np.full((2 * count + 3, frames + 1), NEVER, np.float32), backward = forward[count + 2:]
    cdef float *changed = &forward[count + 1, 0]
    cdef const float *x = &scores[0, 0]
    result = np.empty(changes, np.float32)
    cdef float[::1] behind = result
    cdef float best
    with nogil:
        forward[0, 0] = backward[count, frames] = 0
        for k in range(count):
            through(x, width, frames, &chain[k, 0], most, &forward[k, 0], &forward[k + 1, 0], False)
            through(x, width, frames, &chain[count - 1 - k, 0], most, &backward[count - k, 0],
                    &backward[count - 1 - k, 0], True)
        for r in range(changes):
            through(x, width, frames, &rivals[r, 0], most, &forward[places[r, 0], 0], changed, False)
            best = NEVER
            for t in range(frames + 1):
                best = max(best, changed[t] + backward[places[r, 1], t])
            behind[r] = forward[count, frames] - best
    return result
