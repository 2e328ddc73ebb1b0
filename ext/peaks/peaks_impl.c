#include "peaks.h"

#define MIN_MASS 1e-9f     /* a bin has at least this share of the greatest, so no sum is zero or denormal */
#define MIN_VARIANCE 0.25f /* a Gaussian narrower than this, in bins squared, would lock on to one bin */
#define STRIP 16           /* the E step takes this many bins at a time */
#define LOG2_E 1.44269504f
#define SIMD_SOURCE "peaks_simd.h"
#include "simd_each.h"

SIMD_EXPORT(fit_means);
