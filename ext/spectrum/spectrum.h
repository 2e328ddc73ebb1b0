/* Audio to power spectra and cepstra. Each SIMD lane holds one frame, so a frame's result does not depend
 * on its neighbours or on how the audio was cut. */
#pragma once
#include <stddef.h>
#include <stdint.h>

#include "simd_level.h"

enum { DC_KEEP, DC_BEFORE, DC_AFTER }; /* remove a frame's mean before or after pre-emphasis */
#define NOISE_ROWS 4
#define MAX_FILTERS 128

typedef struct {
    int length, hop, size, dc; /* samples in a window, between frames and in the FFT */
    float preemphasis;
    const float *window;     /* (length) */
    const float *roots;      /* (size, 2): exp(-2 pi i k / size) */
    const int32_t *reversed; /* (size / 2): bit reversal */
} Framing;

typedef struct {
    int banks, filters, cepstra, log_energy;
    const float *weights;   /* (banks, filters, size / 2 + 1) */
    const int32_t *spans;   /* (banks, filters, 2): the bins outside of which a filter is zero */
    const float *floors;    /* (banks, filters), added before the log */
    const float *transform; /* (cepstra, filters) */
} Banks;

typedef struct {
    const float *samples;
    float previous; /* the sample before the first, for pre-emphasis */
    ptrdiff_t count, frames;
} Signal;

/* With banks, out is (banks, frames, cepstra); without, it is the power, (frames, size / 2 + 1). noise is NULL
 * or (banks, NOISE_ROWS, MAX_FILTERS), all zeros at the start of a recording. Returns -1 if memory runs out. */
extern int (*const analyse[])(const Framing *framing, const Banks *banks, const Signal *signal, float *noise,
                              float *out);

/* out (frames, outputs) = raw (frames, inputs) times columns (inputs, outputs). Both columns and out need MAX_LANES
 * spare floats at the end. */
extern void (*const project_rows[])(const float *raw, ptrdiff_t frames, int inputs, const float *columns, int outputs,
                                    float *out);
