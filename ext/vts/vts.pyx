"""Vector Taylor series compensation of Gaussians for noise and a channel. Shapes are in vts.pyi."""

import numpy as np


cdef extern from "simd_level.h":
    int simd_level()


cdef extern from "vts.h" nogil:
    enum: MAX_CEPSTRA, MAX_FILTERS
    ctypedef struct Cepstra:
        int cepstra, filters, orders
        const float *forward
        const float *inverse
        const float *products
        float sharpness, floor
    ctypedef struct Room:
        const float *channel
        const float *noise
        const float *variances
    ctypedef struct Compensated:
        float *means
        float *variances
        float *slopes
    int compensate_all(int, const Cepstra *, const Room *, const float *, const float *, Py_ssize_t, const Compensated *)


cdef class Compensator:
    """The tables of one front end. Immutable, so threads may share one."""

    cdef Cepstra c
    cdef const float[:, ::1] forward, inverse
    cdef const float[:, :, ::1] products

    def __cinit__(self, int orders, forward, inverse, float sharpness, float floor):
        self.forward = np.array(forward, np.float32, order="C")
        self.inverse = np.array(inverse, np.float32, order="C")
        cepstra, filters = np.shape(forward)
        if not (0 < cepstra <= MAX_CEPSTRA and 0 < filters <= MAX_FILTERS and np.shape(inverse) == (filters, cepstra)):
            raise ValueError("the transforms have the wrong shapes")
        if not (0 < orders <= 64 and 0.01 <= sharpness <= 100 and floor > 0):
            raise ValueError("the orders, the sharpness or the floor are out of range")
        self.products = np.asarray(self.forward)[:, :, None] * np.asarray(self.inverse)
        self.c = Cepstra(cepstra, filters, orders, &self.forward[0, 0], &self.inverse[0, 0], &self.products[0, 0, 0],
                         sharpness, floor)

    def compensate(self, const float[:, ::1] means not None, const float[:, ::1] variances not None,
                   const float[::1] channel not None, const float[::1] noise not None,
                   const float[:, ::1] noise_variances not None, bint with_slopes):
        cdef Py_ssize_t count = means.shape[0], dims = self.c.orders * self.c.cepstra
        if not (variances.shape[0] == count and means.shape[1] == variances.shape[1] == dims):
            raise ValueError("the Gaussians have the wrong shape")
        if not (channel.shape[0] == noise.shape[0] == noise_variances.shape[1] == self.c.cepstra
                and noise_variances.shape[0] == self.c.orders):
            raise ValueError("the room has the wrong shape")
        results = (np.empty((count, dims), np.float32), np.empty((count, dims), np.float32),
                   np.empty((count if with_slopes else 0, self.c.filters), np.float32))
        if not count:
            return results
        cdef float[:, ::1] new_means = results[0], new_variances = results[1], slopes = results[2]
        cdef Room room = Room(&channel[0], &noise[0], &noise_variances[0, 0])
        cdef Compensated out = Compensated(&new_means[0, 0], &new_variances[0, 0], NULL)
        if with_slopes:
            out.slopes = &slopes[0, 0]
        cdef int level = simd_level(), status
        with nogil:
            status = compensate_all(level, &self.c, &room, &means[0, 0], &variances[0, 0], count, &out)
        if status:
            raise MemoryError
        return results
