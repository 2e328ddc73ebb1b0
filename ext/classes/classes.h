/* Sums of per-Gaussian statistics into the normal equations of regression classes, their solution, and its
 * use on the Gaussians. Functions return -1 when out of memory. */
#pragma once
#include <stddef.h>
#include <stdint.h>

#define LEAST_COUNT 1e-3 /* A Gaussian with fewer frames is left out, as most in a tied codebook are. */
enum { SLACK = 32 };    /* Arrays of sums end in this many spare doubles: four of the widest vectors. */
enum { MOVE_STEP = 48 }; /* A mean is moved this many floats at a time: three of the widest vectors. */

typedef struct {
    int rows, densities, dims, streams, width;
    const int64_t *codebooks;               /* (rows) the codebook of each row of statistics */
    const double *counts, *sums, *squares;  /* (rows, streams, densities), then twice (rows, densities, dims) */
    const float *means, *precisions;        /* (codebooks, densities, dims) */
    const int32_t *leaf;                    /* (codebooks, densities) */
    const int32_t *stream, *low, *high;     /* (dims) each dimension's stream, and its regressors' range */
} GaussianSums;

/* With xi = (regressors, zeros up to width - 1, 1) and frames o, for each class and dimension: MLLR's G, the lower
 * triangle of the sum of xi xi' / variance; its k, the sum of xi o / variance; the sum of o o / variance; the frames.
 * `gram` holds G and `cross` holds k. Both have SLACK to spare at their ends. */
typedef struct { double *gram, *cross, *squares, *frames; } Equations;

/* `means` and `variances` are (count, dims). `new_means` has MOVE_STEP to spare, and `new_variances` may be NULL.
 * `columns` is (classes, dims + 1, step): the columns of A and then b, padded with zeros to a multiple of MOVE_STEP.
 * `scales` is (classes, dims), the diagonal of H. */
extern void (*const move_gaussians[])(int64_t count, int64_t dims, const float *means, const float *variances,
                                      const int16_t *classes, const float *columns, int64_t step, const float *scales,
                                      float floor, float *new_means, float *new_variances);
extern int (*const add_classes[])(const GaussianSums *h, const Equations *e);
/* Moves one class's `rows` (dims, width) to the solution of its equations, under `weight` times a prior around them. */
extern int (*const step_class[])(const double *G, const double *k, const double *prior, double weight, int dims,
                                 int width, double *rows);
