"""All-pole filters and Gaussian mixtures fitted to spectra. Shapes are in peaks.pyi."""

from checks cimport check_memory, simd_level

import numpy as np


cdef extern from "peaks.h" nogil:
    enum: MAX_PEAKS
    int (*fit_means[3])(const float *, Py_ssize_t, int, int, int, int, float *)


def levinson(const double[:, ::1] correlations not None):
    cdef Py_ssize_t size = correlations.shape[1], n, order, k
    result = np.zeros((correlations.shape[0], size))
    cdef double[:, ::1] filters = result
    cdef double error, reflection
    with nogil:
        for n in range(correlations.shape[0] if size else 0):
            r, a = &correlations[n, 0], &filters[n, 0]
            a[0], error = 1, r[0] * 1.0001 + 1e-200  # a faint white noise keeps the recursion stable
            for order in range(1, size):
                reflection = 0
                for k in range(order):
                    reflection -= a[k] * r[order - k]
                reflection /= error
                for k in range(order // 2 + 1):
                    a[k], a[order - k] = a[k] + reflection * a[order - k], a[order - k] + reflection * a[k]
                error *= 1 - reflection * reflection
    return result


def fit(const float[:, ::1] spectra not None, int count, int iterations, bint even=False):
    if not (1 <= count <= MAX_PEAKS and 1 <= spectra.shape[1] <= 1 << 20):
        raise ValueError("the number of peaks or of bins is out of range")
    result = np.empty((spectra.shape[0], count), np.float32)
    cdef float[:, ::1] means = result
    cdef int level = simd_level()
    with nogil:
        check_memory(fit_means[level](&spectra[0, 0], spectra.shape[0], spectra.shape[1], count, iterations, even,
                                      &means[0, 0]))
    return result
