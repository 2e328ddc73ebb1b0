/* Memory that starts on a cache line. C11's function for this is missing on Windows. */
#pragma once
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

static inline void free_scratch(void **start) { free_aligned(*start); }

/* Declares `count` zeros that last as long as the block. When out of memory, the function returns -1. */
#define SCRATCH(type, name, count) \
    void *name##_start __attribute__((cleanup(free_scratch))) = aligned_zeros((size_t)(count) * sizeof(type)); \
    if (!name##_start) return -1; \
    type *const name = name##_start
