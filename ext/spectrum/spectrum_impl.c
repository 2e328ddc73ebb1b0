#include <float.h>

#include "spectrum.h"

#define MAX_ENERGY 1e30f /* clamping energies to this keeps every result finite, whatever the samples */
#define SIMD_SOURCE "spectrum_simd.h"
#include "simd_each.h"

int analyse(int level, const Framing *framing, const Banks *banks, const Signal *signal, float *noise, float *out) {
    return SIMD_PICK(level, analyse)(framing, banks, signal, noise, out);
}

void filter_runs(int level, const float *cepstra, ptrdiff_t frames, int columns, const float *taps, int width,
                 const int32_t *runs, int run_count, float *out) {
    SIMD_PICK(level, filter_runs)(cepstra, frames, columns, taps, width, runs, run_count, out);
}

void project_rows(int level, const float *raw, ptrdiff_t frames, int inputs, const float *columns, int outputs, float *out) {
    SIMD_PICK(level, project_rows)(raw, frames, inputs, columns, outputs, out);
}
