/* The vectors that every processor has: four lanes, which are SSE2 on x86-64 and NEON on aarch64. */
#include <math.h>
#include <stddef.h>
#include <stdint.h>

#if defined(__x86_64__)
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

#define KERNEL static TARGET
#define INLINE static inline __attribute__((always_inline, unused)) TARGET

#define LANES 4
#define TARGET
#define ISA(name) name##_portable
#include "simd_math.h"
