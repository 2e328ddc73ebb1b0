"""The poles of all-pole models, by linear prediction (Makhoul 1975). Shapes are in poles.pyi."""

from libc.math cimport cos, sin

import numpy as np

cdef enum:
    HIGHEST_ORDER = 32
    MOST_SWEEPS = 100  # Simple roots need under ten sweeps, and a repeated root a few dozen.


cdef void predict(const double *r, int order, double *a) noexcept nogil:
    """Durbin's recursion solves the normal equations, and fills `a` with the inverse filter."""
    cdef double error = r[0], k
    cdef int i, j
    for i in range(order + 1):
        a[i] = i == 0
    for i in range(1, order + 1):
        k = 0
        for j in range(i):
            k -= a[j] * r[i - j] / error
        if not -1 < k < 1:  # Silence gives NaN here, and after pure tones a further step would be unstable.
            break
        for j in range(i // 2 + 1):
            a[j], a[i - j] = a[j] + k * a[i - j], a[i - j] + k * a[j]
        error *= 1 - k * k


cdef inline double norm(double complex z) noexcept nogil:
    return z.real * z.real + z.imag * z.imag


cdef inline double complex inverse(double complex z) noexcept nogil:
    """This stays finite at zero, where two estimates of a root coincide."""
    return z.conjugate() * (1 / (norm(z) + 1e-200))


cdef void solve(const double *a, int order, double complex *z) noexcept nogil:
    """Aberth's iteration is Newton's on all roots at once, with each repelled by the others."""
    cdef double complex value, slope, repulsion, step
    cdef double largest
    cdef int i, j
    for i in range(order):  # The start is not symmetric, or a conjugate pair could never part into two real roots.
        z[i] = 0.9 * (cos(6.283 * (i + 0.3) / order) + 1j * sin(6.283 * (i + 0.3) / order))
    for _ in range(MOST_SWEEPS):
        largest = 0
        for i in range(order):
            value, slope, repulsion = 1, 0, 0
            for j in range(order):
                slope = slope * z[i] + value
                value = value * z[i] + a[j + 1]
                repulsion += inverse(z[i] - z[j])
            step = value * inverse(slope - value * repulsion)
            z[i] -= step
            largest = max(largest, norm(step))
        if largest < 1e-12:
            break


def poles(const double[:, ::1] correlations not None):
    cdef Py_ssize_t count = correlations.shape[0], order = correlations.shape[1] - 1, n
    if not 0 < order <= HIGHEST_ORDER:
        raise ValueError(f"the order of a prediction must lie between 1 and {HIGHEST_ORDER}, not {order}")
    found = np.empty((count, order), np.complex128)
    cdef double complex[:, ::1] roots = found
    cdef double a[HIGHEST_ORDER + 1]
    with nogil:
        for n in range(count):
            predict(&correlations[n, 0], order, a)
            solve(a, order, &roots[n, 0])
    return found
