/* The voice activity detector's network: a rectified layer, a gated recurrent unit (GRU), and one output. */
#pragma once
#include <stddef.h>

#define UNITS 48 /* each layer has this many units, a multiple of every vector width */

/* frames is (count, inputs), and the state (UNITS,) is carried on. Each matrix has a row for each input, then a row of
 * biases: `first` is (inputs + 1, UNITS), and `output` is (UNITS + 1,). `gates`, from the first layer, and `recurrent`,
 * from the state, are (UNITS + 1, 3 * UNITS), with the columns reset, update, candidate. */
extern void (*const run_network[])(const float *frames, ptrdiff_t count, int inputs, float *state, const float *first,
                                   const float *gates, const float *recurrent, const float *output, float *logits);
