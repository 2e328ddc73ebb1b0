"""Framing, FFT, filter banks, cepstra and their dynamics. Shapes are in spectrum.pyi."""

from checks cimport check_memory, simd_level
from libc.stdint cimport int32_t
from libc.string cimport memcpy

import numpy as np

cdef extern from "spectrum.h" nogil:
    enum: DC_KEEP, DC_BEFORE, DC_AFTER, NOISE_ROWS, MAX_FILTERS, MAX_LANES

    ctypedef struct Framing:
        int length, hop, size, dc
        float preemphasis
        const float *window
        const float *roots
        const int32_t *reversed

    ctypedef struct Banks:
        int banks, filters, cepstra, log_energy
        const float *weights
        const int32_t *spans
        const float *floors
        const float *transform

    ctypedef struct Signal:
        const float *samples
        float previous
        Py_ssize_t count, frames

    int (*analyse[3])(const Framing *, const Banks *, const Signal *, float *, float *)
    void (*project_rows[3])(const float *, Py_ssize_t, int, const float *, int, float *)


cdef class Framer:
    cdef Framing framing
    cdef const float[::1] window, roots
    cdef const int32_t[::1] reversed

    def __cinit__(self, window, int hop, int size, float preemphasis, str remove_dc):
        self.window = np.array(window, np.float32)
        if not (8 <= size <= 1 << 16 and size & (size - 1) == 0 and 1 <= len(window) <= size and 1 <= hop <= 1 << 16):
            raise ValueError("the window, hop and FFT size do not fit together")
        self.roots = np.exp(-2j * np.pi * np.arange(size) / size).astype(np.complex64).view(np.float32)
        order = np.zeros(1, np.int32)
        while len(order) < size // 2:
            order = np.concatenate([2 * order, 2 * order + 1])
        self.reversed = order
        cdef int dc = {"no": DC_KEEP, "before": DC_BEFORE, "after": DC_AFTER}[remove_dc]
        self.framing = Framing(len(window), hop, size, dc, preemphasis, &self.window[0], &self.roots[0], &self.reversed[0])

    cdef run(self, const float[::1] samples, float previous, const Banks *banks, float *noise):
        cdef Py_ssize_t spare = samples.shape[0] - self.framing.length
        cdef Py_ssize_t frames = 0 if spare < 0 else 1 + spare // self.framing.hop
        cdef Signal signal = Signal(&samples[0], previous, samples.shape[0], frames)
        if banks:
            result = np.empty((banks.banks, frames, banks.cepstra), np.float32)
        else:
            result = np.empty((frames, self.framing.size // 2 + 1), np.float32)
        cdef float[::1] out = result.reshape(-1)
        cdef int level = simd_level()
        if frames:
            with nogil:
                check_memory(analyse[level](&self.framing, banks, &signal, noise, &out[0]))
        return result

    def power(self, const float[::1] samples not None):
        return self.run(samples, 0, NULL, NULL)


cdef class Analyser:
    cdef Framer framer
    cdef Banks banks
    cdef const float[:, :, ::1] weights
    cdef const int32_t[:, :, ::1] spans
    cdef const float[:, ::1] floors, transform

    def __cinit__(self, Framer framer not None, weights, floors, transform, bint log_energy):
        count, filters, bins = weights.shape
        if not (
            count >= 1
            and 1 <= len(transform) <= filters <= MAX_FILTERS
            and bins == framer.framing.size // 2 + 1
            and floors.shape == (count, filters)
            and transform.shape[1] == filters
        ):
            raise ValueError("the filter banks, floors and transform do not fit together")
        used = weights != 0
        self.framer = framer
        self.spans = np.stack([used.argmax(2), bins - used[:, :, ::-1].argmax(2)], 2).astype(np.int32)
        self.weights = np.array(weights, np.float32, order="C")
        self.floors = np.array(floors, np.float32, order="C")
        self.transform = np.array(transform, np.float32, order="C")
        self.banks = Banks(
            count, filters, len(transform), log_energy,
            &self.weights[0, 0, 0], &self.spans[0, 0, 0], &self.floors[0, 0], &self.transform[0, 0],
        )

    def new_noise(self):
        return np.zeros(self.banks.banks * NOISE_ROWS * MAX_FILTERS, np.float32)

    def cepstra(self, const float[::1] samples not None, float previous, float[::1] noise):
        if noise is not None and noise.shape[0] != self.banks.banks * NOISE_ROWS * MAX_FILTERS:
            raise ValueError("the noise state belongs to another analyser")
        return self.framer.run(samples, previous, &self.banks, NULL if noise is None else &noise[0])


def dynamics(const float[:, ::1] cepstra not None, const float[:, ::1] taps not None,
             const int32_t[:, ::1] runs not None, Py_ssize_t before, Py_ssize_t after):
    cdef Py_ssize_t count = cepstra.shape[0], columns = cepstra.shape[1], width = taps.shape[1], dims = 0, r, k, t, i
    if runs.shape[0] != taps.shape[0] or runs.shape[1] != 2 or not (0 <= before < width and 0 <= after < width):
        raise ValueError("the taps, runs and padding do not fit together")
    for r in range(runs.shape[0]):
        if runs[r, 0] < 0 or not 0 < runs[r, 1] <= columns - runs[r, 0]:
            raise ValueError("a run lies outside the cepstra")
        dims += runs[r, 1]
    cdef Py_ssize_t frames = max(before + count + after - width + 1, 0) if count else 0, at = 0
    result = np.zeros((frames, dims), np.float32)
    cdef float[:, ::1] out = result
    cdef float tap
    with nogil:
        for r in range(runs.shape[0]):
            for k in range(width):
                tap = taps[r, k]
                for t in range(frames if tap else 0):
                    source, target = &cepstra[min(max(t + k - before, 0), count - 1), runs[r, 0]], &out[t, at]
                    for i in range(runs[r, 1]):
                        target[i] += tap * source[i]
            at += runs[r, 1]
    return result


def project(const float[:, ::1] raw not None, const float[:, ::1] columns not None):
    cdef Py_ssize_t frames = raw.shape[0], inputs = columns.shape[0], outputs = columns.shape[1]
    if raw.shape[1] != inputs or not inputs * outputs:
        raise ValueError("the frames and the matrix do not fit together")
    result = np.empty(frames * outputs + MAX_LANES, np.float32)
    cdef float[::1] out = result, padded = np.zeros(inputs * outputs + MAX_LANES, np.float32)
    cdef int level = simd_level()
    if frames:
        with nogil:
            memcpy(&padded[0], &columns[0, 0], inputs * outputs * sizeof(float))
            project_rows[level](&raw[0, 0], frames, inputs, &padded[0], outputs, &out[0])
    return result[: frames * outputs].reshape(frames, outputs)
