"""Viterbi without a backtrace through a free loop of phones. Shapes are in phone_loop.pyi."""

import numpy as np

cdef float NEVER = -1e30  # log 0 is finite here, so that differences are never NaN


def advance(const float[:, :] scores not None, const unsigned char[::1] first not None, float[::1] tokens not None,
            float penalty):
    cdef Py_ssize_t states = tokens.shape[0], t, s
    if not (0 < states == first.shape[0] == scores.shape[1] and first[0]):
        raise ValueError("the phone loop's tables do not fit together")
    result = np.empty(scores.shape[0], np.float32)
    cdef float[::1] gains = result
    cdef float entry, best
    with nogil:
        for t in range(scores.shape[0]):
            entry = tokens[states - 1]
            for s in range(1, states):
                entry = max(entry, tokens[s - 1] if first[s] else NEVER)
            best = NEVER
            for s in range(states - 1, -1, -1):
                tokens[s] = max(tokens[s], entry - penalty if first[s] else tokens[s - 1]) + scores[t, s]
                best = max(best, tokens[s])
            for s in range(states):
                tokens[s] = max(tokens[s] - best, NEVER)
            gains[t] = best
    return result
