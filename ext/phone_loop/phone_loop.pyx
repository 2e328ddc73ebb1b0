"""Viterbi without a backtrace: through a free loop of phones, and through keywords. Shapes are in phone_loop.pyi."""

import numpy as np

cdef float NEVER = -1e30  # log 0 is finite here, so that differences are never NaN
cdef int OLDEST = 1 << 30  # a token's age in frames stops here, so that it cannot overflow

cdef struct Token:
    float ratio
    int age


cdef inline void relax(Token source, float weight, Token *target) noexcept nogil:
    cdef bint better = source.ratio + weight > target.ratio
    target.age = source.age if better else target.age
    target.ratio = source.ratio + weight if better else target.ratio


def advance(const float[:, :] scores not None, const unsigned char[::1] first not None, float[::1] tokens not None,
            float penalty):
    cdef Py_ssize_t states = tokens.shape[0], t, s
    if not (0 < states == first.shape[0] == scores.shape[1] and first[0]):
        raise ValueError("the phone loop's tables do not fit together")
    result = np.empty(scores.shape[0], np.float32)
    cdef float[::1] gains = result
    cdef float entry, best
    with nogil:
        for t in range(scores.shape[0]):
            entry = tokens[states - 1]
            for s in range(1, states):
                entry = max(entry, tokens[s - 1] if first[s] else NEVER)
            best = NEVER
            for s in range(states - 1, -1, -1):
                tokens[s] = max(tokens[s], entry - penalty if first[s] else tokens[s - 1]) + scores[t, s]
                best = max(best, tokens[s])
            for s in range(states):
                tokens[s] = max(tokens[s] - best, NEVER)
            gains[t] = best
    return result


def spot(const float[:, ::1] scores not None, const float[::1] others not None, const int[::1] columns not None,
         const int[:, ::1] arcs not None, const float[::1] weights not None, const float[::1] least not None,
         float[::1] tokens not None, int[::1] ages not None):
    cdef Py_ssize_t states = columns.shape[0], phrases = least.shape[0], t, s, a
    cdef bint fits = (others.shape[0] == scores.shape[0] and tokens.shape[0] == ages.shape[0] == states
                      and arcs.shape[0] == weights.shape[0] and arcs.shape[1] == 2)
    for s in range(states):
        fits = fits and 0 <= columns[s] < scores.shape[1]
    for a in range(arcs.shape[0]):
        fits = fits and -1 <= arcs[a, 0] < states and 0 <= arcs[a, 1] < states + phrases
    if not fits:
        raise ValueError("the keywords' tables do not fit together")
    # Row 0 is the start, which is open at every frame. The phrases' ends follow the states.
    cdef Token[:, ::1] both = np.zeros((2, 1 + states + phrases), [("ratio", np.float32), ("age", np.intc)])
    cdef Token *now = &both[0, 1]
    cdef Token *then = &both[1, 1]
    cdef Token token
    found = []
    with nogil:
        for s in range(states):
            now[s].ratio = max(tokens[s], NEVER)
            now[s].age = ages[s]
        for t in range(scores.shape[0]):
            now, then = then, now
            for s in range(states + phrases):
                now[s].ratio = NEVER
            for a in range(arcs.shape[0]):
                if arcs[a, 1] < states:
                    relax(then[arcs[a, 0]], weights[a], &now[arcs[a, 1]])
            for s in range(states):
                now[s].ratio += scores[t, columns[s]] - others[t]
                now[s].age = min(now[s].age + 1, OLDEST)
            a = arcs.shape[0] - 1
            while a >= 0 and arcs[a, 1] >= states:
                relax(now[arcs[a, 0]], weights[a], &now[arcs[a, 1]])
                a -= 1
            for s in range(phrases):
                token = now[states + s]
                if token.ratio >= least[s]:
                    with gil:
                        found.append((t, s, token.ratio, token.age))
        for s in range(states):
            tokens[s] = now[s].ratio
            ages[s] = now[s].age
    return found
