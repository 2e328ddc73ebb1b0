/* Fits Gaussians to spectra by EM, one spectrum in each SIMD lane. */
#pragma once
#include <stddef.h>

#define MAX_PEAKS 8

/* spectra is (frames, bins); means is (frames, count), in bins and in no order. With `even`, they start evenly spaced
 * over the band. Returns -1 if memory runs out. */
extern int (*const fit_means[])(const float *spectra, ptrdiff_t frames, int bins, int count, int iterations, int even,
                                float *means);
