#include "classes.h"

#include <stdlib.h>
#include <string.h>

#include "aligned.h"

enum { GROUP = 24 }; /* Up to this many Gaussians of one class are added to its sums together. */

/* Room for a row, and for the zeros that vectors read and write past its end. */
static inline ptrdiff_t padded(ptrdiff_t length) { return (length + SLACK + 7) & -8; }

#define SIMD_SOURCE "classes_simd.h"
#include "simd_each.h"

void move_gaussians(int level, const Moves *m, int64_t count, const int16_t *classes, const float *means,
                    const float *variances, float *new_means, float *new_variances) {
    SIMD_PICK(level, move)(m, count, classes, means, variances, new_means, new_variances);
}

int add_classes(int level, const GaussianSums *h, const Equations *e) {
    const size_t zs = GROUP * padded(h->width), outers = GROUP * padded((ptrdiff_t)h->width * (h->width + 1) / 2);
    double *scratch = aligned_zeros((zs + outers) * sizeof(double));
    if (!scratch) return -1;
    SIMD_PICK(level, add)(h, e, scratch, scratch + zs);
    free_aligned(scratch);
    return 0;
}

int step_class(int level, const double *gram, const double *cross, const double *prior, double weight, int dims,
               int width, double *rows) {
    double *scratch = aligned_zeros((size_t)width * (width + 3) * MAX_LANES * sizeof(float));
    if (!scratch) return -1;
    SIMD_PICK(level, step)(gram, cross, prior, weight, dims, width, rows, scratch);
    free_aligned(scratch);
    return 0;
}
