#include "gaussians.h"

#include <stdlib.h>
#include <string.h>

#define LOWEST_DENSITY (-1e6f) /* a wild frame still gets a finite score */
#define LOWEST_MIXTURE 1e-9f   /* the product over MAX_STREAMS streams stays a normal float */
#define LOWEST_POSTERIOR 1e-5f /* a density with less of a frame than this gets none of it */

#define SIMD_SOURCE "gaussians_simd.h"
#include "simd_each.h"

static float *new_scratch(const Codebooks *g) {
    size_t bytes = (g->dims + (size_t)g->streams * g->densities) * 2 * MAX_LANES * sizeof(float);
    float *scratch = aligned_alloc(64, bytes);
    return scratch ? memset(scratch, 0, bytes) : NULL;
}

int score_exact(int level, const Codebooks *g, const float *x, int frames, const Run *runs, int n_runs,
                const int32_t *senones, int columns, float *out) {
    float *scratch = new_scratch(g);
    if (!scratch) return -1;
    SIMD_PICK(level, exact)(g, x, frames, runs, n_runs, senones, columns, scratch, out);
    free(scratch);
    return 0;
}

int score_top(int level, const Codebooks *g, const float *x, int frames, const Run *runs, int n_runs,
              const float *table, int top, float *out) {
    float *scratch = new_scratch(g);
    if (!scratch) return -1;
    SIMD_PICK(level, top)(g, x, frames, runs, n_runs, table, top, scratch, out);
    free(scratch);
    return 0;
}

int accumulate_visits(int level, const Codebooks *g, const float *x, const float *observed, const Visit *visits,
                      int64_t n_visits, const Sums *sums) {
    float *scratch = new_scratch(g);
    if (!scratch) return -1;
    SIMD_PICK(level, accumulate)(g, x, observed, visits, n_visits, scratch, sums);
    free(scratch);
    return 0;
}
