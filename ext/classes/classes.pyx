"""Regression classes: their normal equations, and the biases, variance scales and transforms that follow.

Also the pooling of the speaker bank's sparse rows.
"""

from checks cimport check_memory, inside, is_tree, shape, simd_level
from libc.math cimport INFINITY
from libc.stdint cimport int16_t, int32_t, int64_t

import numpy as np

cdef extern from "classes.h" nogil:
    enum: SLACK, MOVE_STEP
    ctypedef struct GaussianSums:
        int rows, densities, dims, streams, width
        const int64_t *codebooks
        const double *counts
        const double *sums
        const double *squares
        const float *means
        const float *precisions
        const int32_t *leaf
        const int32_t *stream
        const int32_t *low
        const int32_t *high
    ctypedef struct Equations:
        double *gram
        double *cross
        double *squares
        double *frames
    void (*move_gaussians[3])(int64_t, int64_t, const float *, const float *, const int16_t *, const float *, int64_t,
                              const float *, float, float *, float *)
    int (*add_classes[3])(const GaussianSums *, const Equations *)
    int (*step_class[3])(const double *, const double *, const double *, double, int, int, double *)


def normal_equations(const int64_t[::1] codebooks, const double[:, :, ::1] counts, const double[:, :, ::1] sums,
                     const double[:, :, ::1] squares, const float[:, :, ::1] means,
                     const float[:, :, ::1] precisions, const int32_t[:, ::1] leaf, const int32_t[::1] parent,
                     const int32_t[:, ::1] layout):
    cdef int rows = codebooks.shape[0], densities = means.shape[1], dims = means.shape[2]
    cdef int nodes = parent.shape[0], level = simd_level(), node
    if not (dims and densities and shape(layout) == (3, dims) and shape(precisions) == shape(means)
            and shape(sums) == shape(squares) == (rows, densities, dims)
            and shape(counts)[::2] == (rows, densities) and shape(leaf) == shape(means)[:2]
            and inside(&codebooks[0], rows, 0, means.shape[0]) and inside(&leaf[0, 0], leaf.shape[0] * densities, 0, nodes)
            and inside(&layout[0, 0], dims, 0, counts.shape[1]) and inside(&layout[1, 0], 2 * dims, 0, dims + 1)
            and is_tree(parent)):
        raise ValueError("the statistics, the Gaussians and the tree do not fit together")
    cdef int width = max(np.subtract(layout[2], layout[1]).max(), 0) + 1, packed = width * (width + 1) // 2
    arrays = [np.zeros(nodes * dims * size + SLACK)[:-SLACK].reshape(nodes, -1) for size in (packed, width, 1, 1)]
    cdef double[:, ::1] gram = arrays[0], cross = arrays[1], scatter = arrays[2], frames = arrays[3], table
    cdef Equations e = Equations(&gram[0, 0], &cross[0, 0], &scatter[0, 0], &frames[0, 0])
    cdef GaussianSums h = GaussianSums(rows, densities, dims, counts.shape[1], width, &codebooks[0], &counts[0, 0, 0],
                                       &sums[0, 0, 0], &squares[0, 0, 0], &means[0, 0, 0], &precisions[0, 0, 0],
                                       &leaf[0, 0], &layout[0, 0], &layout[1, 0], &layout[2, 0])
    cdef Py_ssize_t i
    with nogil:
        check_memory(add_classes[level](&h, &e))
    cdef unsigned char[::1] occupied = arrays[3].any(axis=1).view(np.uint8)
    for table in arrays:
        with nogil:
            for node in range(nodes - 1, 0, -1):
                if not occupied[node]:
                    continue
                occupied[parent[node]] = 1
                child, above = &table[node, 0], &table[parent[node], 0]
                for i in range(table.shape[1]):
                    above[i] += child[i]
    return arrays[0].reshape(nodes, dims, packed), arrays[1].reshape(nodes, dims, width), arrays[2], arrays[3]


def bias_and_scale(const double[:, :, ::1] gram, const double[:, :, ::1] cross, const double[:, ::1] squares,
                   const double[:, ::1] frames, const double[:, :, ::1] rows, const int32_t[::1] parent,
                   double bias_prior, double scale_prior):
    cdef int nodes = cross.shape[0], dims = cross.shape[1], width = cross.shape[2], node, d, i, j, at
    if not (width and shape(rows) == shape(cross) and len(parent) == nodes and is_tree(parent)
            and shape(gram) == (nodes, dims, width * (width + 1) // 2)
            and shape(squares) == shape(frames) == (nodes, dims)):
        raise ValueError("the equations and the transforms do not fit together")
    result = np.zeros((nodes, dims)), np.ones((nodes, dims))
    cdef double[:, ::1] bias = result[0], scale = result[1]
    cdef double residual, scatter, inner = 0, mass, n, b, h
    with nogil:
        for node in range(nodes):
            for d in range(dims):
                b = 0
                h = 1
                n = frames[node, d]
                if parent[node] >= 0:
                    b = bias[parent[node], d]
                    h = scale[parent[node], d]
                g, w, scatter, at = &gram[node, d, 0], &rows[node, d, 0], squares[node, d], 0
                mass = g[gram.shape[2] - 1]  # the last regressor is 1, so the last row holds plain sums
                if mass > 0:
                    for i in range(width):
                        inner = 0
                        for j in range(i):
                            inner += g[at + j] * w[j]
                        at += i + 1
                        scatter += w[i] * (2 * inner + g[at - 1] * w[i] - 2 * cross[node, d, i])
                    residual = cross[node, d, width - 1] - inner - mass * w[width - 1]
                    b += (residual / mass - b) * n / (n + bias_prior)
                    h += ((scatter - b * (2 * residual - b * mass)) / n - h) * n / (n + scale_prior)
                bias[node, d] = b
                scale[node, d] = min(max(h, 0.1), 10)
    return result


def descend(const double[:, :, ::1] gram, const double[:, :, ::1] cross, const double[:, :, ::1] priors,
            const double[::1] weights, const int32_t[::1] parent, const double[:, ::1] start):
    cdef int nodes = cross.shape[0], dims = cross.shape[1], width = cross.shape[2], level = simd_level(), node, d, i
    if not (dims and width and shape(start) == (dims, width) and len(parent) == len(weights) == nodes
            and shape(gram) == shape(priors) == (nodes, dims, width * (width + 1) // 2)
            and is_tree(parent)):
        raise ValueError("the equations and the priors do not fit together")
    result = np.empty((nodes, dims, width))
    cdef double[:, :, ::1] rows = result
    with nogil:
        for node in range(nodes):
            for d in range(dims):
                for i in range(width):
                    rows[node, d, i] = start[d, i] if parent[node] < 0 else rows[parent[node], d, i]
            if weights[node] < INFINITY:
                check_memory(step_class[level](&gram[node, 0, 0], &cross[node, 0, 0], &priors[node, 0, 0],
                                               weights[node], dims, width, &rows[node, 0, 0]))
    return result


def move(const float[:, ::1] means, const float[:, ::1] variances, const int16_t[::1] classes, matrices, biases,
         const float[:, ::1] scales, float floor):
    cdef Py_ssize_t count = means.shape[0], dims = means.shape[1], kinds = scales.shape[0]
    if not (count and dims and variances.shape[0] == classes.shape[0] == count
            and variances.shape[1] == scales.shape[1] == dims and matrices.shape == (kinds, dims, dims)
            and biases.shape == (kinds, dims) and inside(&classes[0], count, 0, kinds)):
        raise ValueError("the Gaussians and the transforms do not fit together")
    padded = np.zeros((kinds, dims + 1, (dims + MOVE_STEP - 1) // MOVE_STEP * MOVE_STEP), np.float32)
    padded[:, :dims, :dims] = matrices.transpose(0, 2, 1)
    padded[:, dims, :dims] = biases
    moved = np.empty(count * dims + MOVE_STEP, np.float32)[:count * dims].reshape(count, dims)
    scaled = None if np.equal(scales, 1).all() else np.empty((count, dims), np.float32)
    cdef float[:, :, ::1] columns = padded
    cdef float[:, ::1] new_means = moved, new_variances = scaled
    cdef float *target = NULL if scaled is None else &new_variances[0, 0]
    cdef int level = simd_level()
    with nogil:
        move_gaussians[level](count, dims, &means[0, 0], &variances[0, 0], &classes[0], &columns[0, 0, 0],
                              columns.shape[2], &scales[0, 0], floor, &new_means[0, 0], target)
    return moved, scaled


def add_rows(float[:, ::1] total, const float[:, ::1] rows, float share):
    cdef Py_ssize_t width = total.shape[1], i, j
    if rows.shape[1] != width + 1:
        raise ValueError("a row is an index and then a row of the total")
    with nogil:
        for i in range(rows.shape[0]):
            row = &rows[i, 0]
            if not 0 <= row[0] < total.shape[0] or <Py_ssize_t>row[0] >= total.shape[0]:
                raise ValueError("a row's index is out of range")
            target = &total[<Py_ssize_t>row[0], 0]
            for j in range(width):
                target[j] += share * row[1 + j]
