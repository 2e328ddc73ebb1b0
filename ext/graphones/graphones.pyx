"""Aligning a lexicon's letters with its phones, by expectation-maximisation. Shapes are in graphones.pyi."""

from libc.stdint cimport int16_t, int32_t, int64_t, uint64_t

import numpy as np

cdef enum:
    BITS = 11  # each phone takes this many bits of a graphone's code
    WIDEST = 4  # a letter stands for at most this many phones
    LONGEST = 40  # words with more letters or phones teach little, and would underflow
    SLOTS = 1 << 20  # probabilities are hashed: a rare collision only blurs an alignment

PHONE_BITS, MOST_PHONES = BITS, WIDEST


cdef inline int64_t code_of(int letter, const int16_t *phones, int count) noexcept nogil:
    cdef int64_t code = <int64_t>letter << BITS * WIDEST
    cdef int i
    for i in range(count):
        code |= <int64_t>(phones[i] + 1) << BITS * i
    return code


cdef inline int slot_of(int64_t code) noexcept nogil:
    return (<uint64_t>code * 0x9E3779B97F4A7C15ULL) >> 44


cdef void align_word(const int32_t *letters, int n, const int16_t *phones, int m, int width, const double *table,
                     double *counts, int64_t *codes) noexcept nogil:
    """Add the word's expected graphones to `counts`, or without those, write its best ones to `codes`."""
    cdef double forward[LONGEST + 1][LONGEST + 1]
    cdef double share[LONGEST + 1][LONGEST + 1]
    cdef int taken[LONGEST + 1][LONGEST + 1]
    cdef int i, j, k, slot
    cdef double p
    for i in range(n + 1):
        for j in range(m + 1):
            forward[i][j] = share[i][j] = 0
    forward[0][0] = 1
    for i in range(n):
        for j in range(max(0, m - width * (n - i)), min(m, width * i) + 1):
            for k in range(min(width, m - j) + 1):
                p = forward[i][j] * table[slot_of(code_of(letters[i], phones + j, k))] * (0.1 if k > 1 else 1)
                if counts:
                    forward[i + 1][j + k] += p
                elif p > forward[i + 1][j + k] * 1.000001:  # so that rounding does not settle the tie in "ll"
                    forward[i + 1][j + k] = p
                    taken[i + 1][j + k] = k
    if not forward[n][m] > 1e-290:
        return
    if not counts:
        for i in range(n, 0, -1):
            k = taken[i][m]
            m -= k
            codes[i - 1] = code_of(letters[i - 1], phones + m, k)
        return
    share[n][m] = 1 / forward[n][m]
    for i in range(n - 1, -1, -1):
        for j in range(max(0, m - width * (n - i)), min(m, width * i) + 1):
            for k in range(min(width, m - j) + 1):
                slot = slot_of(code_of(letters[i], phones + j, k))
                p = table[slot] * (0.1 if k > 1 else 1) * share[i + 1][j + k]
                share[i][j] += p
                counts[slot] += p * forward[i][j]


def align_letters(const int32_t[::1] letters not None, const int64_t[:, ::1] spelled not None,
                  const int16_t[::1] phones not None, const int64_t[:, ::1] spoken not None, int width, int passes,
                  int step):
    cdef Py_ssize_t words = spelled.shape[0], w
    if not (0 < width <= WIDEST and step > 0 and spoken.shape[0] == words and spelled.shape[1] == 2 == spoken.shape[1]
            and np.min(letters, initial=0) >= 0 and np.max(letters, initial=0) < 1 << 19
            and np.min(phones, initial=0) >= 0 and np.max(phones, initial=0) < (1 << BITS) - 1):
        raise ValueError("the letters and phones do not fit together")
    for w in range(words):
        if not (0 <= spelled[w, 0] <= spelled[w, 1] <= letters.shape[0]
                and 0 <= spoken[w, 0] <= spoken[w, 1] <= phones.shape[0]):
            raise ValueError("a word lies outside the letters or the phones")
    result = np.zeros(letters.shape[0], np.int64)
    cdef int64_t[::1] codes = result
    cdef double[::1] table = np.full(SLOTS, 0.1), counts = np.zeros(SLOTS)
    cdef int64_t n, m, seen
    cdef int turn
    with nogil:
        for turn in range(passes + 1):
            w = seen = 0
            while w < words:
                n = spelled[w, 1] - spelled[w, 0]
                m = spoken[w, 1] - spoken[w, 0]
                if 0 < n <= LONGEST and 0 < m <= LONGEST:
                    align_word(&letters[spelled[w, 0]], n, &phones[spoken[w, 0]], m, width, &table[0],
                               &counts[0] if turn < passes else NULL, &codes[spelled[w, 0]])
                    seen += n
                w += step if turn < passes else 1
            for w in range(SLOTS):
                table[w] = (counts[w] + 1e-3) / (seen + 1)
                counts[w] = 0
    return result
