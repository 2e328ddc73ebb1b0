#include "vad.h"

#define SIMD_SOURCE "vad_simd.h"
#include "simd_each.h"

void run_network(int level, const Network *n, const float *frames, ptrdiff_t count, float *state, float *logits) {
    SIMD_PICK(level, run_network)(n, frames, count, state, logits);
}
