"""Gaussian mixtures fitted to spectra. Shapes are in peaks.pyi."""

import numpy as np


cdef extern from "simd_level.h":
    int simd_level()


cdef extern from "peaks.h" nogil:
    enum: MAX_PEAKS
    int fit_means(int, const float *, Py_ssize_t, int, int, int, float *)


def fit(const float[:, ::1] spectra not None, int count, int iterations):
    if not (1 <= count <= MAX_PEAKS and 1 <= spectra.shape[1] <= 1 << 20):
        raise ValueError("the number of peaks or of bins is out of range")
    result = np.empty((spectra.shape[0], count), np.float32)
    cdef float[:, ::1] means = result
    cdef int level = simd_level(), status
    with nogil:
        status = fit_means(level, &spectra[0, 0], spectra.shape[0], spectra.shape[1], count, iterations, &means[0, 0])
    if status:
        raise MemoryError
    return result
