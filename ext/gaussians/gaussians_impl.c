#include "gaussians.h"

#include <stddef.h>

#define LOWEST_DENSITY (-1e6f) /* With this floor, a wild frame still gets a finite score. */
#define LOWEST_MIXTURE 1e-9f   /* With this floor, the product over MAX_STREAMS streams stays a normal float. */
#define LOWEST_POSTERIOR 1e-5f /* A density with less of a frame than this leaves it to the others. */
#define LOWEST_WEIGHT 1e-20f   /* A table's weights have this floor, as denormal numbers are slow. */
#define TOP_FRAMES 64          /* Top-N scoring takes this many frames through one codebook at a time. */

/* The words of a table's row for one run. */
static inline ptrdiff_t row_words(Run run) { return (run.stop - run.start + CHUNK - 1) / CHUNK * (CHUNK / 2); }

#define SIMD_SOURCE "gaussians_simd.h"
#include "simd_each.h"

SIMD_EXPORT(pack_gaussians);
SIMD_EXPORT(score_exact);
SIMD_EXPORT(score_entries);
SIMD_EXPORT(fill_table);
SIMD_EXPORT(score_top);
SIMD_EXPORT(mixture_moments);
SIMD_EXPORT(accumulate_entries);
