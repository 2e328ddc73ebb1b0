"""The voice activity detector's recurrent network. Shapes are in vad.pyi."""

from checks cimport simd_level

import numpy as np


cdef extern from "vad.h" nogil:
    enum: UNITS
    void (*run_network[3])(const float *, Py_ssize_t, int, float *, const float *, const float *, const float *,
                           const float *, float *)


def run(const float[:, ::1] frames not None, float[::1] state not None, const float[:, ::1] first not None,
        const float[:, ::1] gates not None, const float[:, ::1] recurrent not None, const float[::1] output not None):
    if not (first.shape[0] == frames.shape[1] + 1 and first.shape[1] == state.shape[0] == UNITS
            and gates.shape[0] == recurrent.shape[0] == output.shape[0] == UNITS + 1
            and gates.shape[1] == recurrent.shape[1] == 3 * UNITS):
        raise ValueError("the network's weights do not fit together")
    result = np.empty(frames.shape[0], np.float32)
    cdef float[::1] logits = result
    cdef int level = simd_level()
    with nogil:
        run_network[level](&frames[0, 0], frames.shape[0], frames.shape[1], &state[0], &first[0, 0], &gates[0, 0],
                           &recurrent[0, 0], &output[0], &logits[0])
    return result
