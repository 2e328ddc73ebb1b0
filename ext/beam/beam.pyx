"""The beam search. Its tables come from fastadapt.search.lexical_tree, built from validated models."""

from libc.stdint cimport int32_t, int64_t, uint8_t

import numpy as np

cdef extern from "simd_level.h":
    int simd_level()

cdef extern from "beam.h" nogil:
    enum: MAX_STATES, MAX_CONTEXTS
    ctypedef struct Unit:
        pass
    ctypedef struct TreeNode:
        pass
    ctypedef struct Leaf:
        pass
    ctypedef struct Variant:
        pass
    ctypedef struct Problem:
        int states, n_columns, phones, lefts, silence_left, every_right, n_fillers, start
        int sentences, spots, width, weight_bits, leaf_bits
        const int32_t *units
        const int32_t *unit_phone
        const float *transitions
        const TreeNode *tree
        const Leaf *leaves
        const int32_t *columns
        const Unit *first_units
        const int32_t *first_variant
        const Variant *variants
        const int32_t *first_right
        const int32_t *rights
        const uint8_t *allows_silence
        const int32_t *first_phones
        const int32_t *filler_units
        const float *filler_costs
        const int32_t *first_successor
        const uint8_t *successors
        const int32_t *parent
        const float *log_probs
        const float *backoff
        const float *final
        float language_weight, word_penalty, beam, word_beam
    ctypedef struct CSearch "Search":
        pass
    ctypedef struct WordEnd:
        int32_t word, end, previous, state
        double score, ceiling
    ctypedef struct Path:
        double score
        int32_t last
        bint whole
        float share
    CSearch *search_new(const Problem *)
    void search_free(CSearch *)
    int search_reserve(CSearch *, int)
    void search_start(CSearch *, int, int64_t, int)
    int search_advance(int, CSearch *, const float *, const float *, const float *, int)
    int search_best(CSearch *, int, Path *)
    const WordEnd *search_word_ends(const CSearch *, int64_t *)
    double search_mean_active(const CSearch *)


cdef class Search:
    """One search at a time; make one for each thread."""

    cdef CSearch *search
    cdef list held
    cdef int n_columns
    cdef bint running
    cdef float[::1] transitions

    cdef const void *hold(self, array, dtype) except NULL:
        cdef const uint8_t[::1] data = np.ascontiguousarray(array, dtype).reshape(-1).view(np.uint8)
        self.held.append(data)
        return &data[0]

    def __init__(self, tree, language, columns, filler_costs, float language_weight, float word_penalty,
                 float beam, float word_beam, bint sentences, bint spots):
        cdef Problem p
        self.held = []
        self.n_columns = p.n_columns = columns.max() + 1
        p.states = tree.units.shape[1]
        p.start = language.start
        p.phones = tree.phones
        p.lefts = tree.first_units.shape[0]
        p.n_fillers = len(tree.filler_units)
        p.silence_left = tree.silence_left
        p.every_right = tree.every_right
        if not (tree.units.max() < len(columns) and columns.min() >= 0 and len(tree.entries) == len(language.words)
                and p.lefts <= p.phones <= MAX_CONTEXTS
                and len(filler_costs) == p.n_fillers and len(tree.nodes) < 1 << 24
                and max(len(language.parent), len(tree.units)) < 1 << 28
                and len(tree.successors.first) == len(language.parent) + 1
                and p.states <= MAX_STATES and 0 < word_beam <= beam):
            raise ValueError("the search tables do not fit together")
        p.language_weight = language_weight
        p.word_penalty = word_penalty
        p.beam = beam
        p.word_beam = word_beam
        p.sentences = sentences
        p.spots = spots
        self.transitions = np.zeros(p.phones * p.states * (p.states + 1), np.float32)
        p.transitions = &self.transitions[0]
        p.units = <int32_t *>self.hold(tree.units, np.int32)
        p.unit_phone = <int32_t *>self.hold(tree.unit_phone, np.int32)
        p.tree = <TreeNode *>self.hold(tree.nodes, np.int32)
        p.leaves = <Leaf *>self.hold(tree.leaves, np.int32)
        p.columns = <int32_t *>self.hold(columns, np.int32)
        p.first_units = <Unit *>self.hold(tree.first_units, np.int32)
        p.first_variant = <int32_t *>self.hold(tree.first_variant, np.int32)
        p.variants = <Variant *>self.hold(tree.variants, np.int32)
        p.first_right = <int32_t *>self.hold(tree.first_right, np.int32)
        p.rights = <int32_t *>self.hold(tree.rights, np.int32)
        p.first_phones = <int32_t *>self.hold(tree.first_phones, np.int32)
        allows_silence = np.logical_or.reduceat(tree.rights == tree.silence, np.delete(tree.first_right, -1))
        p.allows_silence = <uint8_t *>self.hold(allows_silence, np.uint8)
        p.filler_units = <int32_t *>self.hold(tree.filler_units, np.int32)
        p.filler_costs = <float *>self.hold(filler_costs, np.float32)
        p.first_successor = <int32_t *>self.hold(tree.successors.first, np.int32)
        p.successors = <uint8_t *>self.hold(tree.successors.records, np.uint8)
        p.log_probs = <float *>self.hold(tree.successors.log_probs, np.float32)
        p.width = tree.successors.width
        p.weight_bits = tree.successors.weight_bits
        p.leaf_bits = tree.successors.leaf_bits
        p.parent = <int32_t *>self.hold(language.parent, np.int32)
        p.backoff = <float *>self.hold(language.backoff, np.float32)
        p.final = <float *>self.hold(language.final, np.float32)
        self.search = search_new(&p)
        if not self.search:
            raise MemoryError

    def __dealloc__(self):
        search_free(self.search)

    cdef void check(self, bint failed) except *:
        if failed:
            self.running = False
            raise MemoryError

    def reserve(self, int vertices):
        self.check(search_reserve(self.search, min(max(vertices, 1), 1 << 20)))

    def start(self, const float[::1] transitions, int max_active, int64_t most_bytes):
        self.transitions[:] = transitions
        # A failure may leave half a network.
        search_start(self.search, max_active, most_bytes, not self.running)
        self.running = True

    def advance(self, const float[:, ::1] scores not None, const float[::1] filler not None,
                const float[::1] best not None):
        cdef int level = simd_level(), status = 0
        cdef bint fits = scores.shape[1] == self.n_columns and scores.shape[0] == filler.shape[0] == best.shape[0]
        if not (self.running and fits):
            raise ValueError("start the search, then give it a score in every column")
        if scores.shape[0]:
            with nogil:
                status = search_advance(level, self.search, &scores[0, 0], &filler[0], &best[0], scores.shape[0])
        self.check(status)

    def best(self, bint finished):
        if not self.running:
            raise ValueError("the search has not started")
        cdef Path best
        self.check(search_best(self.search, finished, &best))
        return best.last, best.score, best.whole, best.share, search_mean_active(self.search)

    def word_end(self, int64_t index):
        cdef int64_t count
        cdef const WordEnd *ends = search_word_ends(self.search, &count)
        if not 0 <= index < count:
            raise IndexError("there is no such word end")
        ends += index
        return ends.word, ends.end, ends.previous, ends.state, ends.score, ends.ceiling

    def ending(self, int first, int last, double least, const float[::1] of_states=None):
        cdef int64_t count, low = 0, high, middle
        cdef const WordEnd *ends = search_word_ends(self.search, &count)
        high = count
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if ends[middle].end < first else (low, middle)
        found = {}
        while low < count and ends[low].end <= last:
            if of_states is not None and ends[low].state >= of_states.shape[0]:
                raise ValueError("every state of the language model needs a least score")
            if ends[low].score >= least + (0 if of_states is None else of_states[ends[low].state]):
                found[low] = ends[low].score
            low += 1
        return found
