/* Growable arrays. Running out of memory jumps to `fail`, which each entry point sets. */
#pragma once
#include <setjmp.h>
#include <stdint.h>
#include <stdlib.h>

#define ARRAY(type) struct { type *at; int64_t size, room; }

static __attribute__((unused, noinline)) void *
grown(void *old, int64_t *room, int64_t need, size_t item, jmp_buf fail) {
    int64_t wanted = need + need / 2 + 64;
    /* Elements refer to each other by int32 index. */
    void *block = wanted < INT32_MAX ? realloc(old, (size_t)wanted * item) : NULL;
    if (!block) longjmp(fail, 1);
    *room = wanted;
    return block;
}

/* Makes room for `more` elements; pointers into the array may move. */
#define RESERVE(a, more, fail) \
    ((a).size + (more) > (a).room ? (void)((a).at = grown((a).at, &(a).room, (a).size + (more), sizeof *(a).at, fail)) : (void)0)
#define PUSH(a, fail) (RESERVE(a, 1, fail), &(a).at[(a).size++])
