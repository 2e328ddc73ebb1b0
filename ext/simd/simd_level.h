/* Chooses the instruction set at run time. */
#pragma once
#include <stdlib.h>
#include <string.h>

enum { SIMD_PORTABLE, SIMD_AVX2, SIMD_AVX512 };
#define MAX_LANES 16

/* The best level that the processor has, capped by FASTADAPT_SIMD. It reads the environment, so call it
 * with the GIL held and pass the result on. */
static inline int simd_level(void) {
    int level = SIMD_PORTABLE;
#if defined(__x86_64__)
    const char *cap = getenv("FASTADAPT_SIMD");
    if (cap && !strcmp(cap, "portable")) return level;
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) level = SIMD_AVX2;
    if (cap && !strcmp(cap, "avx2")) return level;
    if (level && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq")) level = SIMD_AVX512;
#endif
    return level;
}

#if defined(__x86_64__)
#define SIMD_PICK(level, name) \
    ((level) == SIMD_AVX512 ? name##_avx512 : (level) == SIMD_AVX2 ? name##_avx2 : name##_portable)
#else
#define SIMD_PICK(level, name) name##_portable
#endif

/* Defines an entry point, which is a table of a function's versions by level. */
#define SIMD_EXPORT(name) \
    __typeof__(name##_portable) *const name[] = {SIMD_PICK(0, name), SIMD_PICK(1, name), SIMD_PICK(2, name)}
