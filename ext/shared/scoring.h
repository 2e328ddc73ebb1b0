/* How one compiled module scores frames with another's Gaussians, without the GIL. */
#pragma once
#include <stdint.h>

#define SCORING_CAPSULE "fastadapt.scoring"

typedef struct {
    void *scorer;
    int dims, senones;
    /* Writes (frames, columns) log-likelihoods. The senones must exist. Returns nonzero when out of memory. */
    int (*score)(int level, void *scorer, const float *x, int frames, const int32_t *senones, int columns, float *out);
} Scoring;
