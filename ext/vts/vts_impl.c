#include "vts.h"

#define LARGEST 1e9f /* results are clamped to this size, which also removes NaN */
#define SIMD_SOURCE "vts_simd.h"
#include "simd_each.h"

int compensate_all(int level, const Cepstra *c, const Room *room, const float *means, const float *variances,
                   ptrdiff_t count, const Compensated *out) {
    return SIMD_PICK(level, compensate_all)(c, room, means, variances, count, out);
}
