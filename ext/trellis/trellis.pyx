"""Viterbi and forward-backward alignment over a graph of phone HMMs."""

from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.stdint cimport int32_t, int64_t
from libc.stdlib cimport free, malloc
from scoring cimport SCORING_CAPSULE, Scoring

import numpy as np

cdef extern from "simd_level.h":
    int simd_level()

cdef extern from "trellis.h" nogil:
    const float NEVER
    enum: PADDING
    ctypedef struct Jump:
        int32_t source, target, tag
        float weight
    ctypedef struct Graph:
        int states
        const int32_t *column
        const float *loop
        const float *step
        const float *initial
        const float *final
        const int32_t *loop_tag
        const int32_t *step_tag
        const int32_t *final_tag
        const Jump *jumps
        const int32_t *first_jump
        const int32_t *reach
        const int32_t *retreat
    ctypedef struct Posterior:
        int32_t frame, state
        float weight
    ctypedef struct Posteriors:
        Posterior *at
        int64_t size
    ctypedef struct CTrellis "Trellis":
        Graph graph
        int soft, width
        float beam
        Posteriors posteriors
    int trellis_open(CTrellis *)
    int trellis_advance(int, CTrellis *, const float *, int, int)
    int trellis_finish(CTrellis *, double *, double *)
    void trellis_shed(CTrellis *)
    void trellis_close(CTrellis *)

cdef enum:
    COLUMN, LOOP_TAG, STEP_TAG, FINAL_TAG, FIRST_JUMP, REACH, RETREAT, NODE, SENONE
cdef enum:
    LOOP, STEP, INITIAL, FINAL


cdef class Trellis:
    """One alignment in progress: `advance` through the frames, then `finish`."""

    cdef CTrellis t
    cdef int32_t[:, ::1] ints, jump_storage
    cdef float[:, ::1] floats
    cdef int n_jumps, status, columns, furthest
    cdef bint settled
    cdef double log_likelihood
    cdef double[::1] counts
    cdef int32_t[::1] used
    cdef const float[:, ::1] features

    def __init__(self, const int32_t[::1] nodes, const int32_t[:, ::1] arcs, const float[::1] arc_weights,
                 const int32_t[:, ::1] units, const int32_t[::1] unit_phone, const float[:, :, ::1] transitions,
                 int senone_count, bint soft, float beam, int width):
        cdef int n_nodes = nodes.shape[0], longest = units.shape[1], node, i, s, unit, n_used = 0
        if not (n_nodes and width > 0 and arcs.shape[1] == 2 and arcs.shape[0] == arc_weights.shape[0]
                and unit_phone.shape[0] == units.shape[0] and transitions.shape[1] == longest
                and transitions.shape[2] in (3, max(2 * longest, 3)) and senone_count > 0):
            raise ValueError("the graph's arrays do not fit together")
        cdef int32_t[::1] start = np.empty(n_nodes + 1, np.int32), column = np.zeros(senone_count, np.int32)
        self.columns = transitions.shape[2]
        self.furthest = 2 if self.columns == 3 else longest
        self.ints = np.zeros((9, n_nodes * longest + PADDING), np.int32)
        self.floats = np.full((4, n_nodes * longest + PADDING), NEVER, np.float32)
        self.jump_storage = np.empty((self.furthest * (arcs.shape[0] + n_nodes * longest), 4), np.int32)
        self.counts = np.zeros(transitions.shape[0] * longest * self.columns)
        s = 0
        for node in range(n_nodes):
            start[node] = s
            unit = nodes[node]
            if not (0 <= unit < units.shape[0] and 0 <= unit_phone[unit] < transitions.shape[0]
                    and units[unit, 0] >= 0):
                raise ValueError("no such unit")
            for i in range(longest):
                if units[unit, i] < 0:
                    break
                if units[unit, i] >= senone_count:
                    raise ValueError("no such senone")
                self.ints[NODE, s] = node
                self.ints[SENONE, s] = units[unit, i]
                column[units[unit, i]] = 1
                self.ints[LOOP_TAG, s] = (unit_phone[unit] * longest + i) * self.columns
                self.ints[RETREAT, s] = s
                s += 1
        start[n_nodes] = s
        self.connect(start, arcs, arc_weights, &transitions[0, 0, 0])
        self.used = np.empty(min(s, senone_count), np.int32)
        for i in range(senone_count):
            if column[i]:
                self.used[n_used] = i
                column[i] = n_used
                n_used = n_used + 1
        self.used = self.used[:n_used]
        for i in range(s):
            self.ints[COLUMN, i] = column[self.ints[SENONE, i]]
        self.t.graph = Graph(s, &self.ints[COLUMN, 0], &self.floats[LOOP, 0], &self.floats[STEP, 0],
                             &self.floats[INITIAL, 0], &self.floats[FINAL, 0], &self.ints[LOOP_TAG, 0],
                             &self.ints[STEP_TAG, 0], &self.ints[FINAL_TAG, 0], <Jump *>&self.jump_storage[0, 0],
                             &self.ints[FIRST_JUMP, 0], &self.ints[REACH, 0], &self.ints[RETREAT, 0])
        self.t.soft = soft
        self.t.beam = beam
        self.t.width = width
        if trellis_open(&self.t):
            raise MemoryError

    def __dealloc__(self):
        trellis_close(&self.t)

    cdef void link(self, int source, int target, int move, float weight, const float *transitions) noexcept nogil:
        """Add the arc that takes `source` on by `move` states, to `target` or, if that is -1, the end."""
        cdef int tag = self.ints[LOOP_TAG, source] + (move if move >= 0 else move + self.columns)
        weight += transitions[tag]
        if not weight > NEVER:
            return
        if target < 0:
            self.floats[FINAL, source] = weight
            self.ints[FINAL_TAG, source] = tag
            return
        self.ints[REACH, source] = max(self.ints[REACH, source], target + 1)
        self.ints[RETREAT, source] = min(self.ints[RETREAT, source], target)
        if target == source + 1 and self.floats[STEP, target] == NEVER:
            self.floats[STEP, target] = weight
            self.ints[STEP_TAG, target] = tag
        else:
            (<Jump *>&self.jump_storage[0, 0])[self.n_jumps] = Jump(source, target, tag, weight)
            self.n_jumps += 1

    cdef int connect(self, int32_t[::1] start, const int32_t[:, ::1] arcs, const float[::1] weights,
                     const float *transitions) except -1 nogil:
        cdef int n_nodes = start.shape[0] - 1, arc = 0, node, source, s, move, entry
        for node in range(n_nodes + 1):  # the node after the last is the end
            entry = start[node] if node < n_nodes else -1
            self.ints[FIRST_JUMP, start[node]] = self.n_jumps
            while arc < arcs.shape[0] and arcs[arc, 1] == node:
                source = arcs[arc, 0]
                if not -1 <= source < node or (source < 0 and entry < 0):
                    raise ValueError("arcs must lead forward")
                if source < 0:
                    self.floats[INITIAL, entry] = max(weights[arc], NEVER)
                else:
                    for move in range(1, min(self.furthest, start[source + 1] - start[source]) + 1):
                        self.link(start[source + 1] - move, entry, move, weights[arc], transitions)
                arc += 1
            if entry < 0:
                break
            for s in range(entry, start[node + 1]):
                self.floats[LOOP, s] = max(transitions[self.ints[LOOP_TAG, s]], NEVER)
                if s > entry:
                    self.ints[FIRST_JUMP, s] = self.n_jumps
                for move in range(1, min(self.furthest, s - entry) + 1):
                    self.link(s - move, s, move, 0, transitions)
                if self.columns > 3:
                    for source in range(s + 1, start[node + 1]):
                        self.link(source, s, s - source, 0, transitions)
        if arc < arcs.shape[0]:
            raise ValueError("arcs must be sorted by target")
        for s in range(start[n_nodes]):
            self.ints[REACH, s] = max(self.ints[REACH, s], s + 1, self.ints[REACH, s - 1] if s else 0)
        for s in range(start[n_nodes] - 2, -1, -1):
            self.ints[RETREAT, s] = min(self.ints[RETREAT, s], self.ints[RETREAT, s + 1])
        return 0

    @property
    def senones(self):
        return np.array(self.used)

    def advance(self, const float[:, ::1] scores):
        cdef int level = simd_level(), status = 0
        if self.settled or scores.shape[1] != self.used.shape[0]:
            raise ValueError("an unfinished alignment takes scores with one column for each of its senones")
        if scores.shape[0]:
            with nogil:
                status = trellis_advance(level, &self.t, &scores[0, 0], scores.shape[0], scores.shape[1])
        if status:
            raise MemoryError

    cdef void settle(self) noexcept nogil:
        if not self.settled:
            self.settled, self.status = True, trellis_finish(&self.t, &self.log_likelihood, &self.counts[0])
            trellis_shed(&self.t)

    cdef void run(self, int level, const Scoring *scoring, int block) noexcept nogil:
        cdef int columns = self.used.shape[0], frames
        cdef Py_ssize_t start = 0, total = self.features.shape[0]
        cdef float *scores = <float *>malloc((min(block, total) * columns + 1) * sizeof(float))
        cdef const float *x
        cdef bint failed = not scores
        while start < total and not failed:
            frames = min(block, total - start)
            x = &self.features[start, 0]
            failed = (scoring.score(level, scoring.scorer, x, frames, &self.used[0], columns, scores)
                      or trellis_advance(level, &self.t, scores, frames, columns))
            start += frames
        free(scores)
        if failed:
            self.settled = True
            self.status = -1
        self.settle()

    def finish(self):
        if not self.settled:
            with nogil:
                self.settle()
        if self.status < 0:
            raise MemoryError
        if self.status:
            return None
        cdef Py_ssize_t n = self.t.posteriors.size, i
        entries = np.empty((3, n), np.int32)
        weights = np.empty(n, np.float32)
        cdef int32_t[:, ::1] v = entries
        cdef float[::1] w = weights
        cdef Posterior p
        for i in range(n):
            p = self.t.posteriors.at[n - 1 - i]
            v[0, i] = p.frame
            v[1, i] = self.ints[NODE, p.state]
            v[2, i] = self.ints[SENONE, p.state]
            w[i] = p.weight
        return self.log_likelihood, entries[0], entries[1], entries[2], weights, self.counts.base


def run_all(tuple trellises, features, scorer, int block):
    cdef const Scoring *scoring = <Scoring *>PyCapsule_GetPointer(scorer.capsule(), SCORING_CAPSULE)
    cdef Py_ssize_t count = len(trellises), i
    cdef size_t[::1] addresses = np.empty(count, np.uintp)
    cdef int level = simd_level()
    cdef Trellis trellis
    for i in range(count):
        trellis = trellises[i]
        if trellis is None or trellis.settled or block < 1:
            raise ValueError("only an unfinished alignment can be run, a frame or more at a time")
        trellis.features, addresses[i] = features[i], <size_t><void *>trellis
        if trellis.features.shape[1] != scoring.dims or trellis.used[trellis.used.shape[0] - 1] >= scoring.senones:
            raise ValueError("the frames, the graph and the Gaussians do not fit together")
    with nogil:
        for i in range(count):
            (<Trellis><void *>addresses[i]).run(level, scoring, block)
