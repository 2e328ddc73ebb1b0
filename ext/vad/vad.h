/* The voice activity detector's network: a rectified layer, a gated recurrent unit (GRU), and one output. */
#ifndef FA_VAD_H
#define FA_VAD_H
#include <stddef.h>
#include <stdint.h>

#define UNITS 48 /* each layer has this many units, a multiple of every vector width */

/* Each matrix has a row for each input, then a row of biases. The gates' columns are reset, update, candidate. */
typedef struct {
    int inputs;
    const float *first;     /* (inputs + 1, UNITS) */
    const float *gates;     /* (UNITS + 1, 3 * UNITS) from the first layer */
    const float *recurrent; /* (UNITS + 1, 3 * UNITS) from the state */
    const float *output;    /* (UNITS + 1,) */
} Network;

/* frames is (count, inputs). The state (UNITS,) is carried on. */
void run_network(int level, const Network *n, const float *frames, ptrdiff_t count, float *state, float *logits);

#endif
