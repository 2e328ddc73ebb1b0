/* The body of spectrum_impl.c, compiled once per instruction set. */

/* Writes windowed frames first.. to z, one in each lane, and returns their energies before pre-emphasis.
 * Frames overlap, so the audio is transposed only once: grid[r][c] is sample c * hop + r - 1. */
INLINE vf ISA(load_frames)(const Framing *f, const Signal *s, ptrdiff_t first, float *grid, vf *z) {
    const int length = f->length, hop = f->hop, columns = LANES + length / hop;
    for (int c = 0; c < columns; c++) {
        ptrdiff_t at = (first + c) * hop - 1, left = s->count - at;
        int r = 0, stop = left < 0 ? 0 : left < hop ? left : hop;
        if (at < 0) grid[r++] = s->previous;
#pragma GCC unroll 8
        for (; r < stop; r++) grid[r * columns + c] = s->samples[at + r];
        for (; r < hop; r++) grid[r * columns + c] = 0;
    }
    vf previous = *(vf *)grid, sum = {0}, energy = {0};
    for (int n = 0, r = 1, c = 0; n < length; n++, r++) {
        if (r == hop) r = 0, c++;
        sum += z[n] = *(vf *)(grid + r * columns + c);
    }
    const float a = f->preemphasis;
    vf mean = {0}, offset = {0};
    if (f->dc == DC_BEFORE) mean = sum / (float)length;
    if (f->dc == DC_AFTER) offset = (sum * (1 - a) + a * (z[length - 1] - previous)) / (float)length;
    previous -= mean;
    for (int n = 0; n < length; n++) {
        vf x = z[n] - mean;
        energy += x * x;
        z[n] = (x - offset - a * previous) * f->window[n];
        previous = x;
    }
    for (int n = length; n < f->size; n++) z[n] = (vf){0};
    return energy;
}

INLINE void ISA(rotate)(vf *out, vf re, vf im, const float *root) {
    float c = root[0], s = root[1];
    out[0] = re * c - im * s;
    out[1] = re * s + im * c;
}

/* In-place FFT of n complex values, left in bit-reversed order. Recursion keeps the work in the L1 cache. */
KERNEL void ISA(fft)(vf *z, int n, const float *roots, int step) {
    if (n == 2) {
        vf re = z[0] - z[2], im = z[1] - z[3];
        z[0] += z[2], z[1] += z[3], z[2] = re, z[3] = im;
        return;
    }
    const int quarter = n / 2; /* in vectors, of which a complex value takes two */
    for (int k = 0; k < n / 4; k++) {
        vf *a = z + 2 * k, *b = a + quarter, *c = b + quarter, *d = c + quarter;
        vf sr = a[0] + c[0], si = a[1] + c[1], dr = a[0] - c[0], di = a[1] - c[1];
        vf tr = b[0] + d[0], ti = b[1] + d[1], ur = b[1] - d[1], ui = d[0] - b[0];
        a[0] = sr + tr, a[1] = si + ti;
        ISA(rotate)(b, sr - tr, si - ti, roots + 4 * k * step);
        ISA(rotate)(c, dr + ur, di + ui, roots + 2 * k * step);
        ISA(rotate)(d, dr - ur, di - ui, roots + 6 * k * step);
    }
    if (n > 4)
        for (int part = 0; part < 4; part++) ISA(fft)(z + part * quarter, n / 4, roots, 4 * step);
}

/* The real frame is transformed as a complex one of half the size, then its even and odd parts are joined. */
INLINE void ISA(power_spectrum)(const Framing *f, vf *z, vf *power) {
    const int half = f->size / 2;
    ISA(fft)(z, half, f->roots, 2);
    for (int k = 0; k <= half / 2; k++) {
        const vf *a = z + 2 * f->reversed[k], *b = z + 2 * f->reversed[(half - k) & (half - 1)];
        vf er = a[0] + b[0], ei = a[1] - b[1], odd[2];
        ISA(rotate)(odd, a[1] + b[1], b[0] - a[0], f->roots + 2 * k);
        vf pr = er + odd[0], pi = ei + odd[1], mr = er - odd[0], mi = ei - odd[1];
        power[k] = 0.25f * (pr * pr + pi * pi);
        power[half - k] = 0.25f * (mr * mr + mi * mi);
    }
}

INLINE vf ISA(lower_envelope)(vf envelope, vf x) {
    return vselect(x >= envelope, 0.995f * envelope + 0.005f * x, 0.5f * (envelope + x));
}

/* PocketSphinx's noise removal. It is recursive in time, so here the lanes hold filters. */
INLINE void ISA(remove_noise)(vf *energies, int filters, int frames, float *state) {
    enum { REACH = 4 };
    float x[MAX_FILTERS] = {0}, gains[MAX_FILTERS + 2 * REACH] = {0}, shares[MAX_FILTERS] = {0};
    for (int j = 0; j < filters; j++)
        shares[j] = 1.0f / (1 + (j < REACH ? j : REACH) + (filters - 1 - j < REACH ? filters - 1 - j : REACH));
    for (int t = 0; t < frames; t++) {
        const int fresh = state[0] == 0; /* the smoothed power is positive ever after */
        for (int j = 0; j < filters; j++) x[j] = energies[j][t];
        for (int j = 0; j < filters; j += LANES) {
            vf *power = (vf *)(state + j), *noise = power + MAX_FILTERS / LANES;
            vf *floor = noise + MAX_FILTERS / LANES, *peak = floor + MAX_FILTERS / LANES, now = *(vf *)(x + j);
            if (fresh) *power = now, *noise = *floor = now / 20.0f;
            *power = vmax(0.7f * *power + 0.3f * now, vsplat(1e-20f));
            *noise = ISA(lower_envelope)(*noise, *power);
            vf speech = vmax(*power - *noise, vsplat(1)), decayed = 0.85f * *peak;
            *floor = ISA(lower_envelope)(*floor, speech);
            vf masked = vselect(speech < 0.85f * decayed, 0.2f * decayed, speech);
            *peak = vmax(decayed, speech);
            vf gain = vclamp(vmax(masked, *floor) / *power, 0.05f, 20);
            *(vf *)(gains + REACH + j) = vselect(*(vf *)(shares + j) > 0, gain, (vf){0});
        }
        for (int j = 0; j < filters; j += LANES) {
            vf sum = {0};
            for (int k = 0; k <= 2 * REACH; k++) sum += *(vf *)(gains + j + k);
            *(vf *)(x + j) *= sum * *(vf *)(shares + j);
        }
        for (int j = 0; j < filters; j++) energies[j][t] = x[j];
    }
}

INLINE vf ISA(dot)(const float *weights, const vf *values, int start, int stop) {
    vf even = {0}, odd = {0};
    for (; start + 1 < stop; start += 2) {
        even += weights[start] * values[start];
        odd += weights[start + 1] * values[start + 1];
    }
    if (start < stop) even += weights[start] * values[start];
    return even + odd;
}

INLINE void ISA(store_frames)(const vf *values, int width, int frames, float *out) {
    for (int t = 0; t < frames; t++)
        for (int i = 0; i < width; i++) out[t * width + i] = values[i][t];
}

KERNEL int ISA(analyse)(const Framing *f, const Banks *b, const Signal *s, float *noise, float *out) {
    const int bins = f->size / 2 + 1;
    SCRATCH(vf, z, f->size + bins + (size_t)f->hop * (LANES + f->length / f->hop) / LANES + 1);
    vf *power = z + f->size; /* The grid of `load_frames` comes after the power. */
    vf logs[MAX_FILTERS] __attribute__((aligned(64))), cepstra[MAX_FILTERS] __attribute__((aligned(64)));
    for (ptrdiff_t first = 0; first < s->frames; first += LANES) {
        const int frames = s->frames - first < LANES ? s->frames - first : LANES;
        vf energy = ISA(load_frames)(f, s, first, (float *)(power + bins), z);
        ISA(power_spectrum)(f, z, power);
        if (!b) {
            for (int k = 0; k < bins; k++) power[k] = vclamp(power[k], 0, MAX_ENERGY);
            ISA(store_frames)(power, bins, frames, out + first * bins);
            continue;
        }
        for (ptrdiff_t bank = 0; bank < b->banks; bank++) {
            const ptrdiff_t row = bank * b->filters;
            for (int j = 0; j < b->filters; j++) {
                const int32_t *span = b->spans + 2 * (row + j);
                logs[j] = vclamp(ISA(dot)(b->weights + (row + j) * bins, power, span[0], span[1]), 0, MAX_ENERGY);
            }
            if (noise) ISA(remove_noise)(logs, b->filters, frames, noise + bank * NOISE_ROWS * MAX_FILTERS);
            for (int j = 0; j < b->filters; j++) logs[j] = vlog(vmax(logs[j] + b->floors[row + j], vsplat(FLT_EPSILON)));
            for (int i = 0; i < b->cepstra; i++) cepstra[i] = ISA(dot)(b->transform + i * b->filters, logs, 0, b->filters);
            if (b->log_energy) cepstra[0] = vlog(vclamp(energy, FLT_EPSILON, MAX_ENERGY));
            ISA(store_frames)(cepstra, b->cepstra, frames, out + (bank * s->frames + first) * b->cepstra);
        }
    }
    return 0;
}

/* Four sums at a time hide the latency of adding. The next frame overwrites what a store puts past its own. */
KERNEL void ISA(project_rows)(const float *raw, ptrdiff_t frames, int inputs, const float *columns, int outputs, float *out) {
    for (ptrdiff_t t = 0; t < frames; t++, raw += inputs, out += outputs)
        for (ptrdiff_t i = 0; i < outputs; i += LANES) {
            vf sums[4] = {{0}};
            ptrdiff_t k = 0;
            for (; k + 4 <= inputs; k += 4)
                for (int j = 0; j < 4; j++) sums[j] += raw[k + j] * *(const vf *)(columns + (k + j) * outputs + i);
            for (; k < inputs; k++) sums[0] += raw[k] * *(const vf *)(columns + k * outputs + i);
            *(vf *)(out + i) = (sums[0] + sums[1]) + (sums[2] + sums[3]);
        }
}
