"""The loops of Kaldi's pitch tracker (Ghahremani and others 2014). Shapes are in pitch.pyi."""

from libc.math cimport sqrt
from libc.stdint cimport int16_t, int32_t, int64_t

import numpy as np

cdef enum:
    HISTORY = 4096  # back pointers are kept for this many frames; paths merge within far fewer than half
    MOST_STATES = 32767  # a back pointer is an int16


cdef class Tracker:
    cdef const float[:, ::1] taps
    cdef const int32_t[::1] first
    cdef const float[::1] gains
    cdef int window, shortest, lags, states
    cdef double stiffness
    cdef float[::1] frame, products, nccf
    cdef double[::1] costs, heights
    cdef int32_t[::1] hull

    def __init__(self, int window, int shortest, int lags, const float[:, ::1] taps not None,
                 const int32_t[::1] first not None, const float[::1] gains not None, double stiffness):
        cdef int states = taps.shape[0], s
        cdef bint fits = (0 < states <= MOST_STATES and first.shape[0] == gains.shape[0] == states and stiffness > 0
                          and 0 < window < 1 << 20 and 0 <= shortest < 1 << 20 and 0 < lags < 1 << 20)
        for s in range(states if fits else 0):
            fits = fits and 0 <= first[s] <= lags - taps.shape[1]
        if not fits:
            raise ValueError("the pitch tracker's tables do not fit together")
        self.window, self.shortest, self.lags, self.states = window, shortest, lags, states
        self.taps, self.first, self.gains, self.stiffness = taps, first, gains, stiffness
        self.frame = np.empty(window + shortest + lags, np.float32)
        self.products, self.nccf = np.empty((2, lags), np.float32)
        self.costs, self.heights = np.zeros((2, states))
        self.hull = np.empty(states, np.int32)

    cdef void correlate(self, const float[::1] signal, int64_t start, int low, int high, double ballast) noexcept nogil:
        """The normalised cross-correlation of one frame, at the whole lags from `low` to before `high`."""
        cdef float *x = &self.frame[0]
        cdef float *products = &self.products[0]
        cdef const float *late = x + self.shortest
        cdef int i, lag
        cdef double mean = 0, own = 0, other = 0, norm
        cdef float a, b, c, d
        for i in range(self.frame.shape[0]):
            x[i] = signal[start + i] if 0 <= start + i < signal.shape[0] else 0
        for i in range(self.window):
            mean += x[i]
        a = mean / self.window
        for i in range(self.frame.shape[0]):
            x[i] -= a
        for i in range(self.window):
            own += <double>x[i] * x[i]
            other += <double>late[low + i] * late[low + i]
        for lag in range(low, high):
            products[lag] = 0
        # The lags are innermost, so that the compiler can take several at once without reordering a sum.
        for i in range(0, self.window - 3, 4):
            a, b, c, d = x[i], x[i + 1], x[i + 2], x[i + 3]
            for lag in range(low, high):
                products[lag] += a * late[i + lag] + b * late[i + lag + 1] + c * late[i + lag + 2] + d * late[i + lag + 3]
        for i in range(self.window & ~3, self.window):
            for lag in range(low, high):
                products[lag] += x[i] * late[i + lag]
        for lag in range(low, high):
            norm = own * other + ballast
            self.nccf[lag] = min(max(products[lag] / sqrt(norm), -1), 1) if norm > 0 else 0
            other += <double>late[lag + self.window] * late[lag + self.window] - <double>late[lag] * late[lag]

    cdef inline float between(self, int state) noexcept nogil:
        """The correlation at a state's lag, which lies between whole ones."""
        cdef const float *taps = &self.taps[state, 0]
        cdef const float *nccf = &self.nccf[self.first[state]]
        cdef float total = 0
        cdef int i
        for i in range(self.taps.shape[1]):
            total += taps[i] * nccf[i]
        return total

    cdef int step(self, int16_t *back) noexcept nogil:
        """One frame of Viterbi. Returns the best state.

        A jump costs its square, so the best predecessors lie on a convex hull, and finding them takes linear time.
        """
        cdef double *costs = &self.costs[0]
        cdef double *heights = &self.heights[0]
        cdef int32_t *hull = &self.hull[0]
        cdef int size = 0, at = 0, best = 0, s
        cdef double height, lowest
        for s in range(self.states):
            height = costs[s] + self.stiffness * s * s
            while size > 1 and ((heights[size - 1] - heights[size - 2]) * (s - hull[size - 1])
                                >= (height - heights[size - 1]) * (hull[size - 1] - hull[size - 2])):
                size -= 1
            hull[size] = s
            heights[size] = height
            size += 1
        for s in range(self.states):
            while at + 1 < size and heights[at + 1] - heights[at] < 2 * self.stiffness * s * (hull[at + 1] - hull[at]):
                at += 1
            back[s] = hull[at]
            costs[s] = heights[at] + self.stiffness * s * (s - 2 * hull[at]) - self.gains[s] * self.between(s)
            best = s if costs[s] < costs[best] else best
        lowest = costs[best]
        for s in range(self.states):
            costs[s] -= lowest
        return best

    def track(self, const float[::1] signal not None, const int64_t[::1] starts not None, double ballast):
        cdef Py_ssize_t frames = starts.shape[0], t, u
        if not self.states:
            raise ValueError("the pitch tracker has no tables")
        path = np.empty(frames, np.int32)
        correlations = np.empty(frames, np.float32)
        cdef int32_t[::1] states = path
        cdef float[::1] found = correlations
        cdef int16_t[:, ::1] back = np.empty((min(frames, HISTORY), self.states), np.int16)
        cdef int state
        with nogil:
            for t in range(frames):
                self.correlate(signal, starts[t], 0, self.lags, ballast)
                state = self.step(&back[t % HISTORY, 0])
                if t + 1 == frames or (t + 1) % (HISTORY // 2) == 0:
                    for u in range(t, max(t - HISTORY, -1), -1):
                        states[u] = state
                        state = back[u % HISTORY, state]
            for t in range(frames):
                state = states[t]
                self.correlate(signal, starts[t], self.first[state], self.first[state] + self.taps.shape[1], 0)
                found[t] = self.between(state)
        return path, correlations
