/* Compiles SIMD_SOURCE once per instruction set. That file defines functions as `KERNEL type ISA(name)(...)`
 * over the vector type `vf`; SIMD_PICK(level, name) then selects one. */
#include "simd_level.h"
#include "simd_portable.h"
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
