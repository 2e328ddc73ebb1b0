"""A Viterbi beam search of a transcript's graph, with jumps, pauses within words and restarts. See transcript.pyi."""

cimport cython
from libc.stdint cimport int32_t
from libc.stdlib cimport calloc, free, realloc

import numpy as np

cdef float NEVER = -1e30  # This stands for log 0. It is finite, so that differences are never NaN.
cdef float DEAD = -5e29

cdef enum:
    STATES = 8  # No HMM has more states than this.
    NEAR = 3  # Any path may jump this many junctions. Only the best jumps further, as speech begins between words.

cdef struct Token:
    float score
    float ratio  # This sums its frames' scores in the present node.
    float shortfall  # This sums how far they are below each frame's best.
    int32_t history  # This is the step before the present node, or -1.

cdef struct Hmm:
    int32_t node, states, table
    int32_t senones[STATES]
    float best
    Token entry
    Token held  # This token waits in a pause after the node, within its word.
    Token state[STATES]

cdef struct Step:
    int32_t previous, node, end
    float ratio, shortfall

cdef struct Junction:
    Token arrived, leaving

STEP = np.dtype([("node", np.int32), ("end", np.int32), ("ratio", np.float32), ("shortfall", np.float32)])


cdef inline void relax(Token *target, Token source, float weight) noexcept nogil:
    if source.score + weight > target.score:
        target[0] = source
        target.score += weight


cdef bint within(values, low, high):
    values = np.asarray(values)
    return not values.size or (values.min() >= low and values.max() < high)


@cython.final
cdef class TranscriptSearch:
    cdef const int32_t[:, ::1] senones
    cdef const int32_t[::1] hmm_of, kinds, restarts, first_arc, targets, junction_nodes, ranks, moves
    cdef const float[::1] weights, entry_costs, skips, returns
    cdef const unsigned char[::1] plain  # These HMMs' states only stay, step or skip.
    cdef const float[:, ::1] durations
    cdef const float[:, :, ::1] transitions
    cdef int32_t[::1] slots, junction_of, reached
    cdef Hmm *hmms
    cdef Step *steps
    cdef Junction *junctions
    cdef Py_ssize_t hmm_count, hmm_room, step_count, step_room, reached_count
    cdef int senone_count, most, settled_frames
    cdef float pause_cost, restart_cost, narrowing
    cdef Token best
    cdef int32_t best_node
    cdef bint failed
    cdef readonly int frames
    cdef double offset  # This much has been taken out of the scores.

    def __init__(self, senones, hmm_of, kinds, restarts, first_arc, targets, weights, junctions, ranks, moves,
                 int most, int start=0):
        count = len(senones)
        if self.junctions or not (
            count == len(hmm_of) == len(kinds) == len(restarts) == len(first_arc) - 1
            and 0 < senones.shape[1] <= STATES and 0 < len(junctions) == len(ranks) and len(targets) == len(weights)
            and within(first_arc, 0, len(targets) + 1) and within(targets, 0, count) and within(junctions, 0, count)
            and within(restarts, -1, len(junctions)) and within(ranks, 0, len(ranks)) and within(hmm_of, 0, np.inf)
            and within(kinds, 0, np.inf) and within(moves, -STATES, STATES + 1) and len(moves) >= 3
            and 0 <= start < len(junctions)
        ):
            raise ValueError("the graph's arrays do not fit together")
        self.senones, self.hmm_of, self.kinds, self.restarts = senones, hmm_of, kinds, restarts
        self.first_arc, self.targets, self.weights = first_arc, targets, weights
        self.junction_nodes, self.ranks, self.moves = junctions, ranks, moves
        self.senone_count = senones.max() + 1
        self.most = most
        self.slots = np.full(count, -1, np.int32)
        junction_of = np.full(count, -1, np.int32)
        junction_of[junctions] = np.arange(len(junctions))
        self.junction_of = junction_of
        self.reached = np.empty(len(junctions), np.int32)
        self.junctions = <Junction *>calloc(len(junctions), sizeof(Junction))
        if not self.junctions:
            raise MemoryError
        cdef Py_ssize_t j
        for j in range(len(junctions)):
            self.junctions[j].arrived.score = self.junctions[j].leaving.score = NEVER
        self.narrowing = 1
        self.best = Token(0, 0, 0, -1)
        self.best_node = -1
        self.entry_costs = None
        self.arrive(start, self.best, 0)

    def __dealloc__(self):
        free(self.hmms)
        free(self.steps)
        free(self.junctions)

    def weigh(self, transitions, entries, durations, skips, returns, float pause, float restart):
        if not (transitions.shape[1:] == (self.senones.shape[1], self.moves.shape[0])
                and within(self.hmm_of, 0, len(transitions)) and within(self.kinds, 0, len(entries))
                and len(durations) == len(entries) and durations.shape[1] > 0
                and len(skips) == len(returns) == self.ranks.shape[0]):
            raise ValueError("the weights do not fit the graph")
        self.transitions, self.skips, self.returns, self.entry_costs = transitions, skips, returns, entries
        self.durations = durations
        self.plain = np.isneginf(transitions[:, :, 3:]).all(axis=(1, 2)).view(np.uint8)
        self.pause_cost = pause
        self.restart_cost = restart

    cdef void arrive(self, int junction, Token token, float weight) noexcept nogil:
        if token.score + weight > DEAD:
            self.note(junction)
            relax(&self.junctions[junction].arrived, token, weight)

    cdef void note(self, int junction) noexcept nogil:
        if self.junctions[junction].arrived.score <= DEAD and self.junctions[junction].leaving.score <= DEAD:
            self.reached[self.reached_count] = junction
            self.reached_count += 1

    cdef void enter(self, int node, Token token, float weight) noexcept nogil:
        cdef Hmm *hmm
        cdef int s
        if self.slots[node] < 0:
            if self.hmm_count == self.hmm_room:
                hmm = <Hmm *>realloc(self.hmms, (2 * self.hmm_room + 64) * sizeof(Hmm))
                if not hmm:
                    self.failed = True
                    return
                self.hmms = hmm
                self.hmm_room = 2 * self.hmm_room + 64
            hmm = &self.hmms[self.hmm_count]
            self.slots[node] = self.hmm_count
            self.hmm_count += 1
            hmm.node = node
            hmm.table = self.hmm_of[node] * self.senones.shape[1] * self.moves.shape[0]
            hmm.states = 0
            hmm.entry = hmm.held = Token(NEVER, 0, 0, -1)
            for s in range(self.senones.shape[1]):
                hmm.state[s] = hmm.entry
                hmm.senones[s] = self.senones[node, s]
                hmm.states += hmm.states == s and hmm.senones[s] >= 0
        relax(&self.hmms[self.slots[node]].entry, token, weight)

    cdef Token stepped(self, Token token, int node) noexcept nogil:
        """The token as it leaves a node, with that node in its history."""
        cdef Step *steps
        if self.step_count == self.step_room:
            steps = <Step *>realloc(self.steps, (2 * self.step_room + 1024) * sizeof(Step)) \
                if self.step_room < 1 << 29 else NULL
            if not steps:
                self.failed = True
                return token
            self.steps = steps
            self.step_room = 2 * self.step_room + 1024
        self.steps[self.step_count] = Step(token.history, node, self.frames, token.ratio, token.shortfall)
        self.step_count += 1
        return Token(token.score, 0, 0, self.step_count - 1)

    cdef void follow_arcs(self, int node, Token token, float floor, bint to_junctions) noexcept nogil:
        cdef int arc, target
        cdef float weight
        for arc in range(self.first_arc[node], self.first_arc[node + 1]):
            target = self.targets[arc]
            weight = self.weights[arc] + self.entry_costs[self.kinds[target]]
            if token.score + weight > floor:
                if self.junction_of[target] < 0:
                    self.enter(target, token, weight)
                elif to_junctions:
                    self.arrive(self.junction_of[target], token, weight)

    cdef void jump(self, int source, int direction, int reach, float floor) noexcept nogil:
        cdef Token token = self.junctions[source].arrived
        cdef int target = source + direction
        cdef float weight
        while 0 <= target < self.ranks.shape[0] and reach:
            weight = (self.skips[max(self.ranks[target] - self.ranks[source], 0)] if direction > 0
                      else self.returns[max(self.ranks[source] - self.ranks[target], 0)])
            if not token.score + weight > floor:
                return
            self.note(target)
            relax(&self.junctions[target].leaving, token, weight)
            target += direction
            reach -= 1

    cdef void cross_junctions(self, float floor, bint is_far_open) noexcept nogil:
        cdef Py_ssize_t count = self.reached_count, i
        cdef int junction, reach, leader = self.reached[0]
        for i in range(count):
            if self.junctions[self.reached[i]].arrived.score > self.junctions[leader].arrived.score:
                leader = self.reached[i]
        for i in range(count):
            junction = self.reached[i]
            relax(&self.junctions[junction].leaving, self.junctions[junction].arrived, 0)
            reach = -1 if is_far_open and junction == leader else NEAR
            self.jump(junction, 1, reach, floor)
            self.jump(junction, -1, reach, floor)
        for i in range(self.reached_count):
            junction = self.reached[i]
            self.follow_arcs(self.junction_nodes[junction], self.junctions[junction].leaving, floor, False)
            self.junctions[junction].arrived.score = self.junctions[junction].leaving.score = NEVER
        self.reached_count = 0

    cdef inline void move(self, Hmm *hmm) noexcept nogil:
        """Pass an HMM's tokens along its transitions."""
        cdef const float *weights = &self.transitions[0, 0, 0] + hmm.table
        cdef int s, m, to, width = self.moves.shape[0]
        cdef Token before[STATES]
        if self.plain[self.hmm_of[hmm.node]]:  # Going from the last state back needs no copy.
            for s in range(hmm.states - 1, -1, -1):
                hmm.state[s].score += weights[s * width]
                if s >= 1:
                    relax(&hmm.state[s], hmm.state[s - 1], weights[(s - 1) * width + 1])
                if s >= 2:
                    relax(&hmm.state[s], hmm.state[s - 2], weights[(s - 2) * width + 2])
        else:
            for s in range(hmm.states):
                before[s] = hmm.state[s]
                hmm.state[s].score = NEVER
            for s in range(hmm.states):
                for m in range(width):
                    to = s + self.moves[m]
                    if 0 <= to < hmm.states:
                        relax(&hmm.state[to], before[s], weights[s * width + m])
        relax(&hmm.state[0], hmm.entry, 0)
        hmm.entry.score = NEVER

    cdef inline Token exit(self, const Hmm *hmm) noexcept nogil:
        """The best token that leaves an HMM."""
        cdef const float *weights = &self.transitions[0, 0, 0] + hmm.table
        cdef int width = self.moves.shape[0], move
        cdef Token token = Token(NEVER, 0, 0, -1)
        for move in range(1, min(hmm.states, width - 1) + 1):
            relax(&token, hmm.state[hmm.states - move], weights[(hmm.states - move) * width + move])
        return token

    cdef void emit(self, const float *scores, const int32_t *columns, float pause, float top) noexcept nogil:
        """Take every live HMM through one frame, and find the best token. Scores stay near 0."""
        cdef Hmm *hmm
        cdef Py_ssize_t i, leader = -1
        cdef int s
        cdef float value, best = DEAD, shift = self.best.score if self.best.score > DEAD else 0
        self.offset += shift
        for i in range(self.hmm_count):
            hmm = &self.hmms[i]
            self.move(hmm)
            hmm.held.score += pause - shift
            hmm.held.ratio += pause
            hmm.best = hmm.held.score
            for s in range(hmm.states):
                value = scores[columns[hmm.senones[s]]]
                hmm.state[s].score += value - shift
                hmm.state[s].ratio += value
                hmm.state[s].shortfall += top - value
                hmm.best = max(hmm.best, hmm.state[s].score)
            if hmm.best > best:
                best = hmm.best
                leader = i
        self.best.score = NEVER
        if leader >= 0:
            hmm = &self.hmms[leader]
            for s in range(hmm.states):
                relax(&self.best, hmm.state[s], 0)
            self.best_node = ~hmm.node if hmm.held.score > self.best.score else hmm.node
            relax(&self.best, hmm.held, 0)

    cdef void prune(self, float floor) noexcept nogil:
        cdef Py_ssize_t i = 0
        while i < self.hmm_count:
            if self.hmms[i].best > floor:
                i += 1
                continue
            self.hmm_count -= 1
            self.slots[self.hmms[self.hmm_count].node] = i
            self.slots[self.hmms[i].node] = -1
            self.hmms[i] = self.hmms[self.hmm_count]

    cdef inline int start_of(self, Token token) noexcept nogil:
        """The frame at which a token entered its node."""
        return self.steps[token.history].end if token.history >= 0 else self.settled_frames

    cdef inline float duration_weight(self, Token token, int node) noexcept nogil:
        return self.durations[self.kinds[node], min(self.frames - self.start_of(token), self.durations.shape[1] - 1)]

    cdef void leave(self, float floor) noexcept nogil:
        """Pass the tokens that have finished a node, or a pause after it, to what may follow."""
        cdef Py_ssize_t i
        cdef Token token, held
        cdef int node
        for i in range(self.hmm_count):
            node = self.hmms[i].node
            held = self.hmms[i].held
            token = self.exit(&self.hmms[i])
            if not held.score > floor:
                self.hmms[i].held.score = NEVER
            else:
                held = self.stepped(held, ~node)
                self.follow_arcs(node, held, floor, False)
                if held.score + self.restart_cost > floor:
                    self.arrive(self.restarts[node], held, self.restart_cost)
            if token.score > floor:
                token.score += self.duration_weight(token, node)
            if token.score > floor:
                token = self.stepped(token, node)
                self.follow_arcs(node, token, floor, True)
                if self.restarts[node] >= 0 and token.score + self.pause_cost > floor:
                    relax(&self.hmms[i].held, token, self.pause_cost)

    def advance(self, const float[:, ::1] scores not None, const int32_t[::1] columns not None, int pause,
                const unsigned char[::1] speech not None, const float[::1] best not None, float beam):
        if (self.entry_costs is None or columns.shape[0] < self.senone_count or not 0 <= pause < scores.shape[1]
                or not within(columns, 0, scores.shape[1]) or not beam > 0
                or not speech.shape[0] == best.shape[0] == scores.shape[0]):
            raise ValueError("weigh the arcs first, and give scores with a column for each senone")
        cdef Py_ssize_t t
        cdef float floor
        cdef bint is_between
        with nogil:
            for t in range(scores.shape[0]):
                if self.reached_count:
                    is_between = self.best_node < 0 or self.kinds[self.best_node] != 0
                    self.cross_junctions(max(self.best.score - beam * self.narrowing, DEAD), is_between and speech[t])
                self.emit(&scores[t, 0], &columns[0], scores[t, pause], best[t])
                self.frames += 1
                floor = max(self.best.score - beam * self.narrowing, DEAD)
                self.prune(floor)
                self.narrowing = 0.95 * self.narrowing if self.hmm_count > self.most else min(1.01 * self.narrowing, 1)
                self.leave(floor)
        if self.failed:
            raise MemoryError

    @property
    def node(self):
        return self.best_node if self.best_node >= 0 or not self.frames else ~self.best_node

    cdef trace(self, int last):
        rows = []
        while last >= 0:
            step = self.steps[last]
            rows.append((step.node, step.end, step.ratio, step.shortfall))
            last = step.previous
        return np.array(rows[::-1], STEP)

    cdef bint is_committed(self):
        return self.start_of(self.best) == self.frames

    def best_steps(self):
        if not self.frames or self.best.score <= DEAD:
            return self.trace(-1)
        if self.is_committed():
            return self.trace(self.best.history)
        last = self.stepped(self.best, self.best_node).history
        if self.failed:
            raise MemoryError
        return self.trace(last)

    def final_steps(self, bint open_end):
        cdef Token best = Token(NEVER, 0, 0, -1)
        cdef int junction, last = self.ranks.shape[0] - 1
        cdef Py_ssize_t i
        if self.entry_costs is None:
            raise ValueError("weigh the arcs first")
        for i in range(self.reached_count):
            junction = self.reached[i]
            relax(&best, self.junctions[junction].arrived,
                  0 if open_end or junction == last else self.skips[max(self.ranks[last] - self.ranks[junction], 0)])
        return (self.trace(best.history), self.offset + best.score) if best.score > DEAD else None

    def commit(self):
        if not self.frames or self.best.score <= DEAD or self.best_node < 0 or self.is_committed():
            return
        cdef Hmm *hmm = &self.hmms[self.slots[self.best_node]]
        cdef Py_ssize_t i
        cdef int s
        self.best = self.stepped(self.best, self.best_node)
        if self.failed:
            raise MemoryError
        for i in range(self.hmm_count):
            self.hmms[i].best = NEVER
        hmm.best = self.best.score
        hmm.entry.score = hmm.held.score = NEVER
        for s in range(hmm.states):
            hmm.state[s] = Token(hmm.state[s].score, 0, 0, self.best.history)
        self.prune(DEAD)
        for i in range(self.reached_count):
            self.junctions[self.reached[i]].arrived.score = NEVER
        self.reached_count = 0
        self.follow_arcs(self.best_node, self.best, DEAD, True)

    cdef void visit_tokens(self, int32_t *table, bint renumber) noexcept nogil:
        """Count each live token into the `table` at its history, or give it the new number that is there."""
        cdef Py_ssize_t i
        cdef int s
        self.visit(&self.best, table, renumber)
        for i in range(self.reached_count):
            self.visit(&self.junctions[self.reached[i]].arrived, table, renumber)
        for i in range(self.hmm_count):
            self.visit(&self.hmms[i].entry, table, renumber)
            self.visit(&self.hmms[i].held, table, renumber)
            for s in range(self.hmms[i].states):
                self.visit(&self.hmms[i].state[s], table, renumber)

    cdef inline void visit(self, Token *token, int32_t *table, bint renumber) noexcept nogil:
        if token.score > DEAD:
            if renumber:
                token.history = table[token.history]
            else:
                table[token.history] += 1

    def settled_steps(self):
        cdef int32_t[::1] storage = np.zeros(self.step_count + 1, np.int32)
        cdef int32_t *table = &storage[0] + 1  # The offset gives the history -1 a place.
        cdef int at, shared = -1, kept = 0
        self.visit_tokens(table, False)
        for at in range(self.step_count - 1, -1, -1):  # A step always lies after the one before it.
            table[self.steps[at].previous] += table[at]
        for at in range(self.step_count):
            if table[at] == storage[0] > 0:
                shared = at
        result = self.trace(shared)
        if shared >= 0:
            self.settled_frames = self.steps[shared].end
        storage[0] = -1
        for at in range(self.step_count):
            if at <= shared or not table[at]:
                table[at] = -1
            else:
                self.steps[kept] = self.steps[at]
                self.steps[kept].previous = table[self.steps[at].previous]
                table[at] = kept
                kept += 1
        self.step_count = kept
        self.visit_tokens(table, True)
        return result
