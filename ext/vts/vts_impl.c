#include "vts.h"

#define LARGEST 1e9f /* results are clamped to this size, which also removes NaN */
#define SIMD_SOURCE "vts_simd.h"
#include "simd_each.h"

SIMD_EXPORT(compensate_all);
