/* Scoring and statistics for codebooks of diagonal Gaussians. Functions return -1 when out of memory. */
#ifndef FA_GAUSSIANS_H
#define FA_GAUSSIANS_H
#include <stdint.h>

#define MAX_TOP 8
#define MAX_STREAMS 4
#define CHUNK 32 /* The weights of this many columns fill one cache line of a table. */

typedef struct {
    int codebooks, densities, dims, streams, senones;
    const int32_t *edges;   /* (streams + 1) first dimension of each stream */
    const int32_t *sizes;   /* (codebooks) densities in use */
    const float *terms;     /* (codebooks, densities, dims, 2): a, b with log density = constant - sum (a x + b)^2 */
    const float *constants; /* (codebooks, streams, densities) */
    const float *weights;   /* (senones, streams, densities) */
} Codebooks;

/* Output columns [start, stop) whose senones share a codebook. Sort runs by codebook. */
typedef struct { int32_t codebook, start, stop; } Run;

/* `weight` of a frame in a senone, with the rows of the statistics that it adds to. */
typedef struct { int32_t frame, senone, codebook, senone_row, codebook_row; float weight; } Posterior;

typedef struct {
    double *weights, *counts, *sums, *squares;
    double *precision, *pull; /* optional, (frames, dims): sums of gamma / var and gamma * mean / var */
} Sums;

/* These two fill the arrays that `g` points to as `sizes`, `terms` and `constants`. */
void count_densities(const Codebooks *g, const int32_t *codebook, int32_t *sizes);
int pack_gaussians(int level, const Codebooks *g, const float *means, const float *variances, float *terms,
                   float *constants);
int score_exact(int level, const Codebooks *g, const float *x, int frames, const Run *runs, int n_runs,
                const int32_t *senones, int columns, float *out);
/* The score of each entry's frame in its senone. Sort entries by codebook. */
int score_entries(int level, const Codebooks *g, const float *x, const Posterior *entries, int64_t n_entries,
                  float *out);
/* A table holds the runs' weights in 16 bits each: for each run, (streams, densities, its chunks, CHUNK / 2) words.
 * Word i of a chunk is the float nearest to column i's weight whose lower half is the upper of column i + CHUNK / 2's. */
void fill_table(int level, const Codebooks *g, const Run *runs, int n_runs, const int32_t *senones, uint32_t *table);
/* `out` needs CHUNK spare floats at its end. */
int score_top(int level, const Codebooks *g, const float *x, int frames, const Run *runs, int n_runs, int columns,
              const uint32_t *table, int top, float *out);
/* Each of the senones as one Gaussian: its mean and mean square, (2, count, dims). It reads no terms or sizes. */
void mixture_moments(int level, const Codebooks *g, const int32_t *codebook, const float *means, const float *variances,
                     const int32_t *senones, int count, float *out);
/* Posteriors come from `x` and sums from `observed`. Sort entries by codebook. */
int accumulate_entries(int level, const Codebooks *g, const float *x, const float *observed, const Posterior *entries,
                      int64_t n_entries, const Sums *sums);

#endif
