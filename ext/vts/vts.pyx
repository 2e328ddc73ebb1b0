"""Vector Taylor series compensation of Gaussians for noise and a channel. Shapes are in vts.pyi."""

from checks cimport check_memory, shape, simd_level

import numpy as np

cdef extern from "vts.h" nogil:
    enum: MAX_CEPSTRA
    ctypedef struct Room:
        int cepstra, filters, orders
        const float *forward
        const float *inverse
        const float *products
        float sharpness, floor
        const float *channel
        const float *noise
        const float *variances
    int (*compensate_all[3])(const Room *, const float *, const float *, Py_ssize_t, float *, float *, float *)


def compensate(const float[:, ::1] means, const float[:, ::1] variances, layout, distortion, float sharpness,
               float floor, bint with_slopes):
    cdef const float[:, ::1] forward = layout.C, inverse = layout.C_inv, products = layout.products
    cdef const float[::1] channel = distortion.channel, noise = distortion.noise
    cdef const float[:, ::1] noise_variances = distortion.variances
    cdef Py_ssize_t cepstra = forward.shape[0], filters = forward.shape[1], orders = noise_variances.shape[0]
    cdef Py_ssize_t count = means.shape[0], dims = orders * cepstra
    if not (0 < cepstra <= MAX_CEPSTRA and 0 < filters <= 1 << 16 and shape(inverse) == (filters, cepstra)
            and shape(products) == (filters, cepstra * cepstra) and 0.01 <= sharpness <= 100 and floor > 0):
        raise ValueError("the transforms have the wrong shapes, or the sharpness or the floor is out of range")
    if not (0 < orders <= 64 and channel.shape[0] == noise.shape[0] == noise_variances.shape[1] == cepstra):
        raise ValueError("the room has the wrong shape")
    if not shape(means) == shape(variances) == (count, dims):
        raise ValueError("the Gaussians have the wrong shape")
    results = (np.empty((count, dims), np.float32), np.empty((count, dims), np.float32),
               np.empty((count if with_slopes else 0, filters), np.float32))
    cdef float[:, ::1] new_means = results[0], new_variances = results[1], slopes = results[2]
    cdef Room room = Room(cepstra, filters, orders, &forward[0, 0], &inverse[0, 0], &products[0, 0], sharpness, floor,
                          &channel[0], &noise[0], &noise_variances[0, 0])
    cdef int level = simd_level()
    with nogil:
        check_memory(compensate_all[level](&room, &means[0, 0], &variances[0, 0], count, &new_means[0, 0],
                                           &new_variances[0, 0], &slopes[0, 0] if with_slopes else NULL))
    return results
