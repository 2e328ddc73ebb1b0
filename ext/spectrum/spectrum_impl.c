#include <float.h>

#include "spectrum.h"

#define MAX_ENERGY 1e30f /* clamping energies to this keeps every result finite, whatever the samples */
#define SIMD_SOURCE "spectrum_simd.h"
#include "simd_each.h"

SIMD_EXPORT(analyse);
SIMD_EXPORT(project_rows);
