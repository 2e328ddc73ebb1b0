/* Scoring and statistics for codebooks of diagonal Gaussians. Functions return -1 when out of memory. */
#pragma once
#include <stdint.h>

#define MAX_TOP 8
#define MAX_STREAMS 4
#define CHUNK 32 /* The weights of this many columns fill one cache line of a table. */

typedef struct {
    int codebooks, densities, dims, streams;
    const int32_t *edges;   /* (streams + 1) first dimension of each stream */
    const int32_t *sizes;   /* (codebooks) densities in use */
    const float *terms;     /* (codebooks, densities, dims, 2): a, b with log density = constant - sum (a x + b)^2 */
    const float *constants; /* (codebooks, streams, densities) */
    const float *weights;   /* (senones, streams, densities) */
} Codebooks;

/* Output columns [start, stop) whose senones share a codebook. Sort runs by codebook. */
typedef struct { int32_t codebook, start, stop; } Run;

/* `weight` of a frame in a senone. `index` is the entry's place before they were sorted by codebook. */
typedef struct { int32_t frame, senone, codebook, index; float weight; } Posterior;

typedef struct {
    const int32_t *senone_row, *codebook_row; /* the row of the sums that each adds to */
    double *weights, *counts, *sums, *squares;
    double *precision, *pull; /* optional, (frames, dims): sums of gamma / var and gamma * mean / var */
} Sums;

/* Fills the arrays that `g` points to as `terms` and `constants`. */
extern int (*const pack_gaussians[])(const Codebooks *g, const float *means, const float *variances, float *terms,
                                     float *constants);
extern int (*const score_exact[])(const Codebooks *g, const float *x, int frames, const Run *runs, int n_runs,
                                  const int32_t *senones, int columns, float *out);
/* The score of each entry's frame in its senone, at its index. */
extern int (*const score_entries[])(const Codebooks *g, const float *x, const Posterior *entries, int64_t count,
                                    float *out);
/* A table holds the runs' weights in 16 bits each: for each run, (streams, densities, its chunks, CHUNK / 2) words.
 * Word i of a chunk is the float nearest to column i's weight whose lower half is the upper of column i + CHUNK / 2's. */
extern void (*const fill_table[])(const Codebooks *g, const Run *runs, int n_runs, const int32_t *senones,
                                  uint32_t *table);
/* `out` needs CHUNK spare floats at its end. */
extern int (*const score_top[])(const Codebooks *g, const float *x, int frames, const Run *runs, int n_runs,
                                int columns, const uint32_t *table, int top, float *out);
/* Each of the senones as one Gaussian: its mean and mean square, (2, count, dims). */
extern void (*const mixture_moments[])(const Codebooks *g, const int32_t *codebook, const float *means,
                                       const float *variances, const int32_t *senones, int count, float *out);
/* Posteriors come from `x` and sums from `observed`. */
extern int (*const accumulate_entries[])(const Codebooks *g, const float *x, const float *observed,
                                         const Posterior *entries, int64_t count, const Sums *sums);
