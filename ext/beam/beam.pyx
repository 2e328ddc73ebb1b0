"""The beam search. Its tables come from fastadapt.search.lexical_tree, built from validated models."""

from checks cimport simd_level
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t, uint8_t

import numpy as np

cdef extern from "beam.h" nogil:
    enum: MAX_STATES, MAX_CONTEXTS
    ctypedef const void *Table  # Only the C code reads such a table, so only beam.h gives its type.
    ctypedef struct Problem:
        int states, n_columns, phones, lefts, silence_left, every_right, n_fillers, start
        int sentences, spots, width, weight_bits, leaf_bits
        Table units, unit_phone, transitions, columns, filler_units
        Table tree, leaves, first_units, first_variant, variants, first_phones
        Table first_right, rights, allows_silence
        Table first_successor, successors, log_probs
        const float *filler_costs
        const int32_t *parent
        const float *backoff
        const float *final
        float language_weight, word_penalty, beam, word_beam
    ctypedef struct CSearch "Search":
        pass
    ctypedef struct WordEnd:
        int32_t word, end, previous, state
        double score, ceiling
    ctypedef struct Path:
        double score, mean_active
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


cdef class Search:
    """One search at a time; make one for each thread."""

    cdef CSearch *search
    cdef list held
    cdef bint running
    cdef float[::1] transitions
    cdef Problem p
    cdef const int32_t[::1] first_arc, arc_word, arc_target
    cdef const float[::1] arc_log_prob

    cdef const void *hold(self, array, dtype) except NULL:
        cdef const uint8_t[::1] data = np.ascontiguousarray(array, dtype).reshape(-1).view(np.uint8)
        self.held.append(data)
        return &data[0]

    def __init__(self, tree, language, columns, filler_costs, float language_weight, float word_penalty,
                 float beam, float word_beam, bint sentences, bint spots):
        cdef Problem *p = &self.p
        self.held = []
        p.n_columns = columns.max() + 1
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
        p.units = self.hold(tree.units, np.int32)
        p.unit_phone = self.hold(tree.unit_phone, np.int32)
        p.tree = self.hold(tree.nodes, np.int32)
        p.leaves = self.hold(tree.leaves, np.int32)
        p.columns = self.hold(columns, np.int32)
        p.first_units = self.hold(tree.first_units, np.int32)
        p.first_variant = self.hold(tree.first_variant, np.int32)
        p.variants = self.hold(tree.variants, np.int32)
        p.first_right = self.hold(tree.first_right, np.int32)
        p.rights = self.hold(tree.rights, np.int32)
        p.first_phones = self.hold(tree.first_phones, np.int32)
        allows_silence = np.logical_or.reduceat(tree.rights == tree.silence, np.delete(tree.first_right, -1))
        p.allows_silence = self.hold(allows_silence, np.uint8)
        p.filler_units = self.hold(tree.filler_units, np.int32)
        p.filler_costs = <float *>self.hold(filler_costs, np.float32)
        p.first_successor = self.hold(tree.successors.first, np.int32)
        p.successors = self.hold(tree.successors.records, np.uint8)
        p.log_probs = self.hold(tree.successors.log_probs, np.float32)
        p.width = tree.successors.width
        p.weight_bits = tree.successors.weight_bits
        p.leaf_bits = tree.successors.leaf_bits
        p.parent = <int32_t *>self.hold(language.parent, np.int32)
        p.backoff = <float *>self.hold(language.backoff, np.float32)
        p.final = <float *>self.hold(language.final, np.float32)
        self.first_arc, self.arc_word = language.first, language.word
        self.arc_log_prob, self.arc_target = language.log_prob, language.target
        self.search = search_new(p)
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
        cdef bint fits = scores.shape[1] == self.p.n_columns and scores.shape[0] == filler.shape[0] == best.shape[0]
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
        return best.last, best.score, best.whole, best.share, best.mean_active

    def word_end(self, int64_t index):
        cdef const WordEnd *one = self.end_at(index)
        return one.word, one.end, one.previous, one.state, one.score, one.ceiling

    cdef const WordEnd *end_at(self, int64_t index) except NULL:
        cdef int64_t count
        cdef const WordEnd *ends = search_word_ends(self.search, &count)
        if not 0 <= index < count:
            raise IndexError("there is no such word end")
        return ends + index

    cdef double arc(self, int32_t *state, int32_t word) noexcept:
        """The log probability of a word, backing off as needed. It moves the state on."""
        cdef double log_prob = 0
        cdef int64_t low, high, middle
        while state[0] >= 0:
            low, high = self.first_arc[state[0]], self.first_arc[state[0] + 1]
            while low < high:
                middle = (low + high) // 2
                low, high = (middle + 1, high) if self.arc_word[middle] < word else (low, middle)
            if low < self.first_arc[state[0] + 1] and self.arc_word[low] == word:
                state[0] = self.arc_target[low]
                return log_prob + self.arc_log_prob[low]
            log_prob += self.p.backoff[state[0]]
            state[0] = self.p.parent[state[0]]
        state[0] = 0
        return -INFINITY

    cdef double paid(self, int32_t *state, int32_t word, bint after_pause) noexcept:
        """The nats that the search adds for a word or a pause, apart from its audio. It moves the state on."""
        if word < 0:
            return -self.p.filler_costs[-1 - word]
        cdef int32_t restarted = self.p.start
        cdef double afresh = min(self.p.final[state[0]], 0), log_prob = self.arc(state, word)
        if self.p.sentences and after_pause:
            afresh += self.arc(&restarted, word)
            if afresh > log_prob:
                log_prob, state[0] = afresh, restarted
        return self.p.language_weight * max(log_prob, -1e6) - self.p.word_penalty

    def path(self, int64_t last):
        indices = []
        while last >= 0:
            indices.append(last)
            last = self.end_at(last).previous
        return indices[::-1]

    def links(self, int64_t last):
        cdef WordEnd before = WordEnd(0, 0, -1, self.p.start, 0, 0), one
        links = []
        for index in self.path(last):
            one = self.end_at(index)[0]
            ratio = one.score - before.score - self.paid(&before.state, one.word, before.word < 0)
            links.append((one.word, before.end, one.end, ratio, one.ceiling - before.ceiling - ratio))
            before = one
        return links

    def rivals(self, int64_t last, int most, double widest, bint is_whole):
        cdef list path = self.path(last), found = [], said
        cdef dict spoken = {-1: 0}  # Each word end of the path has so many words up to it.
        cdef const WordEnd *own
        cdef const WordEnd *other
        cdef Py_ssize_t place
        for place in range(len(path)):
            own = self.end_at(path[place])
            spoken[path[place]] = spoken[own.previous] + (own.word >= 0)
            beside = self.ending(own.end, own.end, own.score - widest)
            beside.pop(path[place], None)
            for at in sorted(beside, key=beside.get, reverse=True)[:most]:
                other = self.end_at(at)
                if (behind := own.score - other.score + self.lead(path, place, other, widest, is_whole)) < widest:
                    said = []
                    while at not in spoken:
                        other = self.end_at(at)
                        said += [other.word] * (other.word >= 0)
                        at = other.previous
                    found.append((spoken[at], spoken[path[place]], said[::-1], behind))
        return found

    cdef double lead(self, list path, Py_ssize_t place, const WordEnd *other, double widest, bint is_whole):
        """The nats that the language model gives the rest of a path after a place, more than after the other end."""
        cdef WordEnd ours = self.end_at(path[place])[0], theirs = other[0]
        cdef double lead = 0
        cdef int32_t word
        for place in range(place + 1, len(path)):
            if ours.state == theirs.state or lead > widest:
                return lead
            word = self.end_at(path[place]).word
            lead += self.paid(&ours.state, word, ours.word < 0) - self.paid(&theirs.state, word, theirs.word < 0)
            ours.word = theirs.word = word
        return lead + is_whole * self.p.language_weight * (self.p.final[ours.state] - self.p.final[theirs.state])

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
