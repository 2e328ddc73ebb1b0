/* Compiles SIMD_SOURCE once per instruction set. That file defines functions as `KERNEL type ISA(name)(...)`
 * over the vector type `vf`. SIMD_PICK(level, name) then selects one, and SIMD_EXPORT(name) lets Cython do so. */
#include <math.h>
#include <stddef.h>
#include <stdint.h>

#include "aligned.h"
#include "simd_level.h"

#if defined(__x86_64__)
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

#define KERNEL static TARGET
#define INLINE static inline __attribute__((always_inline, unused)) TARGET

/* Every processor has four lanes, which are SSE2 on x86-64 and NEON on aarch64. */
#define LANES 4
#define TARGET
#define ISA(name) name##_portable
#include "simd_math.h"
#include SIMD_SOURCE
#undef LANES
#undef TARGET
#undef ISA

#if defined(__x86_64__)
#define LANES 8
#define TARGET __attribute__((target("avx2,fma")))
#define ISA(name) name##_avx2
#include "simd_math.h"
#include SIMD_SOURCE
#undef LANES
#undef TARGET
#undef ISA

#define LANES 16
#define TARGET __attribute__((target("avx512f,avx512dq,avx2,fma")))
#define ISA(name) name##_avx512
#include "simd_math.h"
#include SIMD_SOURCE
#undef LANES
#undef TARGET
#undef ISA
#endif
