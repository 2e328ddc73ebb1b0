/* Sums of per-Gaussian statistics into the normal equations of regression classes, their solution, and its
 * use on the Gaussians. Functions return -1 when out of memory. */
#ifndef FA_CLASSES_H
#define FA_CLASSES_H
#include <stddef.h>
#include <stdint.h>

#define LEAST_COUNT 1e-3 /* a Gaussian with fewer frames is left out; in tied codebooks most have */
enum { SLACK = 32 };    /* four of the widest vectors of doubles */
enum { MOVE_STEP = 48 }; /* three of the widest vectors of floats */

typedef struct {
    int rows, densities, dims, streams, width;
    const int64_t *codebooks;               /* (rows) the codebook of each row of statistics */
    const double *counts, *sums, *squares;  /* (rows, streams, densities), then twice (rows, densities, dims) */
    const float *means, *precisions;        /* (codebooks, densities, dims) */
    const int32_t *leaf;                    /* (codebooks, densities) */
    const int32_t *stream, *low, *high;     /* (dims) each dimension's stream, and its regressors' range */
} GaussianSums;

/* With z = (regressors, zeros up to width - 1, 1), for each class and dimension: the lower triangle of the sum
 * of z z' / variance, the sums of z x / variance and x x / variance, and the frames.
 * `gram` and `cross` have SLACK to spare at their ends. */
typedef struct { double *gram, *cross, *squares, *frames; } Equations;

/* Affine maps and variance scales by class. `columns` is (classes, dims + 1, step): each matrix's columns and then
 * its bias, padded with zeros to a multiple of MOVE_STEP. `scales` is (classes, dims). */
typedef struct { int dims, step; const float *columns, *scales; float floor; } Moves;

/* `means` and `variances` are (count, dims). `new_means` has MOVE_STEP to spare, and `new_variances` may be NULL. */
void move_gaussians(int level, const Moves *m, int64_t count, const int16_t *classes, const float *means,
                    const float *variances, float *new_means, float *new_variances);
int add_classes(int level, const GaussianSums *h, const Equations *e);
/* Moves one class's `rows` (dims, width) to the solution of its equations, under `weight` times a prior around them. */
int step_class(int level, const double *gram, const double *cross, const double *prior, double weight, int dims,
               int width, double *rows);

#endif
