#include "vad.h"

#define SIMD_SOURCE "vad_simd.h"
#include "simd_each.h"

SIMD_EXPORT(run_network);
