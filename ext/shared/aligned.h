/* Memory that starts on a cache line. C11's function for this is missing on Windows. */
#ifndef FA_ALIGNED_H
#define FA_ALIGNED_H
#include <stdint.h>
#include <stdlib.h>

#define CACHE_LINE 64

/* Zeros, or NULL when out of memory. Release them with free_aligned. */
static inline void *aligned_zeros(size_t bytes) {
    unsigned char *block = bytes < SIZE_MAX - CACHE_LINE ? calloc(bytes + CACHE_LINE, 1) : NULL;
    if (!block) return NULL;
    size_t gap = CACHE_LINE - (uintptr_t)block % CACHE_LINE;
    block[gap - 1] = gap;
    return block + gap;
}

static inline void free_aligned(void *start) {
    if (start) free((unsigned char *)start - ((unsigned char *)start)[-1]);
}

#endif
