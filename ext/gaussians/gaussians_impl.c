#include "gaussians.h"

#include <stddef.h>
#include <stdlib.h>
#include <string.h>

#include "aligned.h"

#define LOWEST_DENSITY (-1e6f) /* With this floor, a wild frame still gets a finite score. */
#define LOWEST_MIXTURE 1e-9f   /* With this floor, the product over MAX_STREAMS streams stays a normal float. */
#define LOWEST_POSTERIOR 1e-5f /* A density with less of a frame than this leaves it to the others. */
#define LOWEST_WEIGHT 1e-20f   /* A table's weights have this floor, as denormal numbers are slow. */
#define TOP_FRAMES 64          /* Top-N scoring takes this many frames through one codebook at a time. */

/* The words of a table's row for one run. */
static inline ptrdiff_t row_words(Run run) { return (run.stop - run.start + CHUNK - 1) / CHUNK * (CHUNK / 2); }

#define SIMD_SOURCE "gaussians_simd.h"
#include "simd_each.h"

static float *new_scratch(const Codebooks *g) {
    return aligned_zeros(((size_t)g->dims * TOP_FRAMES + (size_t)g->streams * g->densities * 2 * MAX_LANES) * sizeof(float));
}

void count_densities(const Codebooks *g, const int32_t *codebook, int32_t *sizes) {
    const float *row = g->weights;
    for (int c = 0; c < g->codebooks; c++) sizes[c] = 1;
    for (int s = 0; s < g->senones; s++)
        for (int f = 0; f < g->streams; f++, row += g->densities)
            for (int k = g->densities; k > sizes[codebook[s]]; k--)
                if (row[k - 1] > 0) sizes[codebook[s]] = k;
}

int pack_gaussians(int level, const Codebooks *g, const float *means, const float *variances, float *terms,
                   float *constants) {
    float *scratch = aligned_zeros(((size_t)g->densities * g->dims + MAX_LANES) * sizeof(float));
    if (!scratch) return -1;
    SIMD_PICK(level, pack)(g, means, variances, scratch, terms, constants);
    free_aligned(scratch);
    return 0;
}

int score_exact(int level, const Codebooks *g, const float *x, int frames, const Run *runs, int n_runs,
                const int32_t *senones, int columns, float *out) {
    float *scratch = new_scratch(g);
    if (!scratch) return -1;
    SIMD_PICK(level, exact)(g, x, frames, runs, n_runs, senones, columns, scratch, out);
    free_aligned(scratch);
    return 0;
}

int score_entries(int level, const Codebooks *g, const float *x, const Posterior *entries, int64_t n_entries,
                  float *out) {
    float *scratch = new_scratch(g);
    if (!scratch) return -1;
    SIMD_PICK(level, each)(g, x, entries, n_entries, scratch, out);
    free_aligned(scratch);
    return 0;
}

void fill_table(int level, const Codebooks *g, const Run *runs, int n_runs, const int32_t *senones, uint32_t *table) {
    SIMD_PICK(level, fill)(g, runs, n_runs, senones, table);
}

int score_top(int level, const Codebooks *g, const float *x, int frames, const Run *runs, int n_runs, int columns,
              const uint32_t *table, int top, float *out) {
    float *scratch = new_scratch(g);
    if (!scratch) return -1;
    SIMD_PICK(level, top)(g, x, frames, runs, n_runs, columns, table, top, scratch, out);
    free_aligned(scratch);
    return 0;
}

void mixture_moments(int level, const Codebooks *g, const int32_t *codebook, const float *means, const float *variances,
                     const int32_t *senones, int count, float *out) {
    SIMD_PICK(level, moments)(g, codebook, means, variances, senones, count, out);
}

int accumulate_entries(int level, const Codebooks *g, const float *x, const float *observed, const Posterior *entries,
                      int64_t n_entries, const Sums *sums) {
    float *scratch = new_scratch(g);
    if (!scratch) return -1;
    int status = SIMD_PICK(level, accumulate)(g, x, observed, entries, n_entries, scratch, sums);
    free_aligned(scratch);
    return status;
}
