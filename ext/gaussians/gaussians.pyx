"""Gaussian scoring with log-sum-exp, and statistics accumulation."""

from checks cimport check_memory, inside, shape, simd_level
from cpython.pycapsule cimport PyCapsule_New
from libc.stdint cimport int32_t, int64_t, uint32_t
from libc.stdlib cimport free, malloc, qsort
from scoring cimport SCORING_CAPSULE, Scoring

import numpy as np

cdef extern from "gaussians.h" nogil:
    enum: MAX_TOP, MAX_STREAMS, CHUNK
    ctypedef struct Codebooks:
        int codebooks, densities, dims, streams
        const int32_t *edges
        const int32_t *sizes
        const float *terms
        const float *constants
        const float *weights
    ctypedef struct Run:
        int32_t codebook, start, stop
    ctypedef struct Posterior:
        int32_t frame, senone, codebook, index
        float weight
    ctypedef struct Sums:
        const int32_t *senone_row
        const int32_t *codebook_row
        double *weights
        double *counts
        double *sums
        double *squares
        double *precision
        double *pull
    int (*pack_gaussians[3])(const Codebooks *, const float *, const float *, float *, float *)
    int (*score_exact[3])(const Codebooks *, const float *, int, const Run *, int, const int32_t *, int, float *)
    int (*score_entries[3])(const Codebooks *, const float *, const Posterior *, int64_t, float *)
    void (*fill_table[3])(const Codebooks *, const Run *, int, const int32_t *, uint32_t *)
    int (*score_top[3])(const Codebooks *, const float *, int, const Run *, int, int, const uint32_t *, int, float *)
    void (*mixture_moments[3])(const Codebooks *, const int32_t *, const float *, const float *, const int32_t *, int,
                               float *)
    int (*accumulate_entries[3])(const Codebooks *, const float *, const float *, const Posterior *, int64_t,
                                 const Sums *)


def instruction_set():
    return ("portable", "avx2", "avx512")[simd_level()]


cdef int by_codebook(const void *a, const void *b) noexcept nogil:
    return (<Run *>a).codebook - (<Run *>b).codebook


cdef int score_for(int level, void *scorer, const float *x, int frames, const int32_t *senones, int columns,
                   float *out) noexcept nogil:
    cdef Run *runs = <Run *>malloc(columns * sizeof(Run))
    if not runs:
        return -1
    cdef int count = (<Scorer>scorer).find_runs(senones, columns, runs)
    cdef int status = score_exact[level](&(<Scorer>scorer).g, x, frames, runs, count, senones, columns, out)
    free(runs)
    return status


cdef class Table:
    """The weights of some senones, packed for `Scorer.score_top`."""

    cdef int32_t[:, ::1] runs
    cdef uint32_t[::1] words
    cdef int columns
    cdef tuple shape


cdef class Scorer:
    """Codebooks packed for the kernels. Immutable, so threads may share one."""

    cdef Codebooks g
    cdef Scoring scoring
    cdef const int32_t[::1] edges, codebook
    cdef readonly int32_t[::1] sizes
    cdef const float[:, :, ::1] weights
    cdef float[:, :, :, ::1] terms
    cdef float[:, :, ::1] constants

    def __init__(self, const float[:, :, ::1] means, const float[:, :, ::1] variances,
                 const float[:, :, ::1] weights, const int32_t[::1] codebook, const int32_t[::1] edges):
        cdef int books = means.shape[0], densities = means.shape[1], dims = means.shape[2]
        cdef int streams = edges.shape[0] - 1, level = simd_level(), s, f, k
        if not (0 < streams <= MAX_STREAMS and edges[0] == 0 and edges[streams] == dims
                and np.less(edges[:streams], edges[1:]).all() and shape(variances) == shape(means)
                and shape(weights) == (len(codebook), streams, densities) and 0 < weights.size < 1 << 31
                and inside(&codebook[0], codebook.shape[0], 0, books)):
            raise ValueError("the codebook arrays do not fit together")
        self.edges = edges
        self.codebook = codebook
        self.weights = weights
        self.sizes = np.ones(books, np.int32)
        self.terms = np.empty((books, densities, dims, 2), np.float32)
        self.constants = np.empty((books, streams, densities), np.float32)
        self.g = Codebooks(books, densities, dims, streams, &edges[0], &self.sizes[0],
                           &self.terms[0, 0, 0, 0], &self.constants[0, 0, 0], &weights[0, 0, 0])
        self.scoring = Scoring(<void *>self, dims, codebook.shape[0], score_for)
        with nogil:
            for s in range(codebook.shape[0]):
                for f in range(streams):
                    for k in range(densities, self.sizes[codebook[s]], -1):
                        if weights[s, f, k - 1] > 0:
                            self.sizes[codebook[s]] = k
                            break
            check_memory(pack_gaussians[level](&self.g, &means[0, 0, 0], &variances[0, 0, 0], &self.terms[0, 0, 0, 0],
                                               &self.constants[0, 0, 0]))

    def with_books(self, const int32_t[::1] books, const float[:, :, ::1] means, const float[:, :, ::1] variances):
        cdef Codebooks one = self.g
        cdef int level = simd_level(), i
        if not shape(means) == shape(variances) == (books.shape[0], one.densities, one.dims):
            raise ValueError("the codebook arrays do not fit together")
        cdef Scorer other = Scorer.__new__(Scorer)
        other.edges, other.codebook, other.sizes, other.weights = self.edges, self.codebook, self.sizes, self.weights
        other.terms, other.constants = np.array(self.terms), np.array(self.constants)
        other.g, other.scoring = self.g, self.scoring
        other.g.terms, other.g.constants = &other.terms[0, 0, 0, 0], &other.constants[0, 0, 0]
        other.scoring.scorer = <void *>other
        one.codebooks = 1
        for i in range(books.shape[0]):
            if not 0 <= books[i] < self.g.codebooks:
                raise ValueError("no such codebook")
            check_memory(pack_gaussians[level](&one, &means[i, 0, 0], &variances[i, 0, 0],
                                               &other.terms[books[i], 0, 0, 0], &other.constants[books[i], 0, 0]))
        return other

    cdef void check_frames(self, const float[:, ::1] x) except *:
        if x.shape[1] != self.g.dims:
            raise ValueError(f"frames have {x.shape[1]} dimensions, not {self.g.dims}")

    cdef void check_senones(self, const int32_t[::1] senones) except *:
        if not inside(&senones[0], senones.shape[0], 0, self.scoring.senones):
            raise ValueError("no such senone")

    cdef int find_runs(self, const int32_t *senones, int count, Run *runs) noexcept nogil:
        cdef int n = 0, i, senone
        for i in range(count):
            senone = senones[i]
            if n == 0 or runs[n - 1].codebook != self.codebook[senone]:
                runs[n].codebook = self.codebook[senone]
                runs[n].start = i
                n += 1
            runs[n - 1].stop = i + 1
        qsort(runs, n, sizeof(Run), by_codebook)
        return n

    cdef char[::1] entries(self, const float[:, ::1] x, const int32_t[::1] frames, const int32_t[::1] senones,
                           const float[::1] weights):
        """The bytes of a Posterior for each entry, sorted by codebook."""
        self.check_frames(x)
        cdef Py_ssize_t count = frames.shape[0], book, i
        if not senones.shape[0] == weights.shape[0] == count < 1 << 31:
            raise ValueError("the entries' arrays differ in length")
        cdef int64_t[::1] place = np.zeros(self.g.codebooks + 1, np.int64)
        cdef char[::1] storage = np.empty(count * sizeof(Posterior), np.int8)
        with nogil:
            for i in range(count):
                if not (0 <= frames[i] < x.shape[0] and 0 <= senones[i] < self.scoring.senones
                        and 0 <= weights[i] < 1e30):
                    raise ValueError("an entry is out of range")
                place[self.codebook[senones[i]] + 1] += 1
            for book in range(self.g.codebooks):
                place[book + 1] += place[book]
            for i in range(count):
                book = self.codebook[senones[i]]
                (<Posterior *>&storage[0])[place[book]] = Posterior(frames[i], senones[i], book, i, weights[i])
                place[book] += 1
        return storage

    def capsule(self):
        return PyCapsule_New(&self.scoring, SCORING_CAPSULE, NULL)

    def score(self, const float[:, ::1] x, const int32_t[::1] senones):
        self.check_frames(x)
        cdef int level = simd_level(), frames = x.shape[0], columns = senones.shape[0]
        self.check_senones(senones)
        result = np.empty((frames, columns), np.float32)
        cdef float[:, ::1] out = result
        if frames and columns:
            with nogil:
                check_memory(score_for(level, <void *>self, &x[0, 0], frames, &senones[0], columns, &out[0, 0]))
        return result

    def score_each(self, const float[:, ::1] x, const int32_t[::1] frames, const int32_t[::1] senones):
        result = np.zeros(frames.shape[0], np.float32)
        cdef float[::1] out = result
        cdef char[::1] entries = self.entries(x, frames, senones, out)  # The weights are not read, so zeros serve.
        cdef int level = simd_level()
        with nogil:
            check_memory(score_entries[level](&self.g, &x[0, 0], <Posterior *>&entries[0], out.shape[0], &out[0]))
        return result

    def table(self, const int32_t[::1] senones):
        self.check_senones(senones)
        if not senones.shape[0]:
            raise ValueError("a table needs a senone")
        cdef Table table = Table()
        cdef int level = simd_level()
        table.columns = senones.shape[0]
        table.shape = self.g.codebooks, self.g.streams, self.g.densities
        runs = np.empty((table.columns, 3), np.int32)
        table.runs = runs
        cdef int count = self.find_runs(&senones[0], table.columns, <Run *>&table.runs[0, 0])
        table.runs = runs = runs[:count].copy()
        chunks = int(((runs[:, 2] - runs[:, 1] + CHUNK - 1) // CHUNK).sum())
        words = np.empty((chunks * self.g.streams * self.g.densities + 1) * (CHUNK // 2), np.uint32)
        table.words = words[(64 - words.ctypes.data % 64) // 4 :]  # from the start of a cache line
        with nogil:
            fill_table[level](&self.g, <Run *>&table.runs[0, 0], count, &senones[0], &table.words[0])
        return table

    def score_top(self, const float[:, ::1] x, Table table not None, int top):
        self.check_frames(x)
        if not (0 < top <= MAX_TOP and table.shape == (self.g.codebooks, self.g.streams, self.g.densities)):
            raise ValueError(f"top must be 1 to {MAX_TOP}, and the table must be this scorer's")
        cdef int level = simd_level(), frames = x.shape[0]
        cdef Py_ssize_t size = x.shape[0] * table.columns
        result = np.empty(size + CHUNK, np.float32)
        cdef float[::1] out = result
        with nogil:
            check_memory(score_top[level](&self.g, &x[0, 0], frames, <Run *>&table.runs[0, 0], table.runs.shape[0],
                                          table.columns, &table.words[0], top, &out[0]))
        return result[:size].reshape(frames, table.columns)

    def moments(self, const float[:, :, ::1] means, const float[:, :, ::1] variances, const int32_t[::1] senones):
        self.check_senones(senones)
        if not shape(means) == shape(variances) == (self.g.codebooks, self.g.densities, self.g.dims):
            raise ValueError("the codebook arrays do not fit together")
        result = np.empty((2, senones.shape[0], self.g.dims), np.float32)
        cdef float[:, :, ::1] out = result
        cdef int level = simd_level()
        with nogil:
            mixture_moments[level](&self.g, &self.codebook[0], &means[0, 0, 0], &variances[0, 0, 0], &senones[0],
                                   senones.shape[0], &out[0, 0, 0])
        return result

    def accumulate(self, const float[:, ::1] x, const float[:, ::1] observed, const int32_t[::1] frames,
                   const int32_t[::1] senones, const float[::1] weights, bint per_frame):
        if shape(observed) != shape(x):
            raise ValueError("the observed frames have another shape")
        cdef char[::1] entries = self.entries(x, frames, senones, weights)
        used_senones, senone_row = rows_of(senones, self.scoring.senones)
        used_books, book_row = rows_of(np.take(self.codebook, used_senones), self.g.codebooks)
        cdef int32_t[::1] senone_rows = senone_row, book_rows = book_row
        mixed = (self.g.streams, self.g.densities)
        spread = (self.g.densities, self.g.dims)
        arrays = (np.zeros((len(used_senones), *mixed)), np.zeros((len(used_books), *mixed)),
                  np.empty((len(used_books), *spread)), np.empty((len(used_books), *spread)),
                  np.zeros((2, x.shape[0] if per_frame else 0, self.g.dims)))
        cdef double[:, :, ::1] w = arrays[0], n = arrays[1], s = arrays[2], q = arrays[3], p = arrays[4]
        cdef Sums sums = Sums(&senone_rows[0], &book_rows[0], &w[0, 0, 0], &n[0, 0, 0], &s[0, 0, 0], &q[0, 0, 0],
                              NULL, NULL)
        if per_frame:
            sums.precision, sums.pull = &p[0, 0, 0], &p[1, 0, 0]
        cdef int level = simd_level()
        with nogil:
            check_memory(accumulate_entries[level](&self.g, &x[0, 0], &observed[0, 0], <Posterior *>&entries[0],
                                                   frames.shape[0], &sums))
        return used_senones, used_books, *arrays


cdef tuple rows_of(values, Py_ssize_t count):
    """Which numbers below `count` occur, and the place of each among those."""
    seen = np.bincount(values, minlength=count) > 0
    return seen.nonzero()[0], seen.cumsum(dtype=np.int32) - 1
