"""Checks of a kernel's arrays that make no Python call, as a sentence passes through dozens of them."""

from libc.stdint cimport int16_t, int32_t, int64_t

cdef extern from "simd_level.h":
    int simd_level()

ctypedef fused Index:
    int16_t
    int32_t
    int64_t


cdef inline int check_memory(int status) except -1 nogil:
    if status:
        raise MemoryError
    return 0


cdef inline tuple shape(view):
    return view.shape


cdef inline bint inside(const Index *values, Py_ssize_t count, Py_ssize_t low, Py_ssize_t high) noexcept:
    """Whether all `count` values lie from `low` up to, but not at, `high`."""
    cdef Py_ssize_t i
    for i in range(count):
        if not low <= values[i] < high:
            return False
    return True


cdef inline bint is_tree(const int32_t[::1] parent) noexcept:
    """Whether each node's parent comes before it. Only the first node has none, which is -1."""
    cdef Py_ssize_t node
    for node in range(1, parent.shape[0]):
        if not 0 <= parent[node] < node:
            return False
    return parent.shape[0] > 0 and parent[0] == -1
