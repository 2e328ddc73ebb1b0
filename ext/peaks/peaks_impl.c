#include "peaks.h"

#define MIN_MASS 1e-9f     /* a bin has at least this share of the greatest, so no sum is zero or denormal */
#define MIN_VARIANCE 0.25f /* a Gaussian narrower than this, in bins squared, would lock on to one bin */
#define STRIP 16           /* the E step takes this many bins at a time */
#define LOG2_E 1.44269504f
#define SIMD_SOURCE "peaks_simd.h"
#include "simd_each.h"

int fit_means(int level, const float *spectra, ptrdiff_t frames, int bins, int count, int iterations, int even,
              float *means) {
    return SIMD_PICK(level, fit_means)(spectra, frames, bins, count, iterations, even, means);
}
