/* The body of vad_impl.c, compiled once per instruction set. */

/* UNITS outputs of a layer whose matrix is `width` columns wide. */
INLINE void ISA(layer)(const float *weights, int width, const float *x, int inputs, vf *out) {
    vf sums[UNITS / LANES];
    for (int j = 0; j < UNITS / LANES; j++) sums[j] = ((const vf *)(weights + inputs * width))[j];
    for (int i = 0; i < inputs; i++)
        for (int j = 0; j < UNITS / LANES; j++) sums[j] += x[i] * ((const vf *)(weights + i * width))[j];
    for (int j = 0; j < UNITS / LANES; j++) out[j] = sums[j];
}

INLINE vf ISA(sigmoid)(vf x) { return 1.0f / (1.0f + vexp(vmin(-x, vsplat(60.0f)))); }

KERNEL void ISA(run_network)(const float *frames, ptrdiff_t count, int inputs, float *state, const float *first,
                             const float *gates, const float *recurrent, const float *output, float *logits) {
    enum { SIZE = UNITS / LANES };
    vf hidden[SIZE], fed[3][SIZE], kept[3][SIZE];
    for (ptrdiff_t t = 0; t < count; t++) {
        ISA(layer)(first, UNITS, frames + t * inputs, inputs, hidden);
        for (int j = 0; j < SIZE; j++) hidden[j] = vmax(hidden[j], vsplat(0));
        for (int gate = 0; gate < 3; gate++) {
            ISA(layer)(gates + gate * UNITS, 3 * UNITS, (const float *)hidden, UNITS, fed[gate]);
            ISA(layer)(recurrent + gate * UNITS, 3 * UNITS, state, UNITS, kept[gate]);
        }
        for (int j = 0; j < SIZE; j++) {
            vf reset = ISA(sigmoid)(fed[0][j] + kept[0][j]);
            vf update = ISA(sigmoid)(fed[1][j] + kept[1][j]);
            vf candidate = 2.0f * ISA(sigmoid)(2.0f * (fed[2][j] + reset * kept[2][j])) - 1.0f; /* tanh */
            ((vf *)state)[j] = candidate + update * (((vf *)state)[j] - candidate);
        }
        float sum = output[UNITS];
        for (int i = 0; i < UNITS; i++) sum += output[i] * state[i];
        logits[t] = sum;
    }
}
