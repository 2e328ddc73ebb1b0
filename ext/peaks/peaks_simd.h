/* The body of peaks_impl.c, compiled once per instruction set. */

/* Turns each lane's magnitudes into a distribution. Negative values and NaN count as nothing. */
INLINE void ISA(normalise)(vf *mass, int bins) {
    vf top = vsplat(1e-30f), total = {0};
    for (int x = 0; x < bins; x++) top = vmax(top, mass[x] = vclamp(mass[x], 0, 1e30f));
    top = 1.0f / top;
    for (int x = 0; x < bins; x++) total += mass[x] = vmax(mass[x] * top, vsplat(MIN_MASS));
    total = 1.0f / total;
    for (int x = 0; x < bins; x++) mass[x] *= total;
}

/* 2^x for x <= 0, to one part in 10^4, which is plenty for a share. It stops at 2^-40, clear of denormals. */
INLINE vf ISA(power_of_two)(vf x) {
    x = vmax(x, vsplat(-40));
    vf shifted = x + 12582912.0f, r = x - (shifted - 12582912.0f); /* the low bits of shifted hold round(x) */
    return (vf)((vu)(0.999928f + r * (0.693261f + r * (0.242611f + r * 0.0551717f))) + ((vu)shifted << 23));
}

INLINE void ISA(fit_block)(const vf *mass, int bins, int count, int iterations, int even, vf *mean) {
    vf weight[MAX_PEAKS], variance[MAX_PEAKS], below = {0};
    /* Unless `even`, start near evenly spaced resonances, as in a neutral vowel, and lean towards the spectrum's
     * quantiles. Quantiles alone often put two Gaussians on a strong first formant, which renumbers the rest. */
    const float spacing = (float)bins / count;
    for (int k = 0; k < count; k++) {
        mean[k] = vsplat(even ? (k + 0.5f) * spacing - 0.5f : 0.8f * (k + 0.6f) * spacing);
        weight[k] = vsplat(1), variance[k] = vsplat(0.09f * spacing * spacing + MIN_VARIANCE);
    }
    for (int x = 0; x < bins && !even; x++) {
        below += mass[x];
        for (int k = 0; k < count; k++) mean[k] += vselect(below < (k + 0.5f) / count, vsplat(0.2f), (vf){0});
    }
    const float middle = bins / 2; /* moments about it lose the least precision */
    while (iterations-- > 0) {
        vf height[MAX_PEAKS], slope[MAX_PEAKS], first[MAX_PEAKS], second[MAX_PEAKS];
        for (int k = 0; k < count; k++) { /* log2 of a Gaussian is height - (slope * (x - mean))^2 */
            height[k] = LOG2_E * vlog(weight[k] / vsqrt(variance[k])), slope[k] = vsqrt(0.5f * LOG2_E / variance[k]);
            weight[k] = first[k] = second[k] = (vf){0};
        }
        /* Three short passes over a few bins keep the processor busier than one long chain for each bin. */
        for (int start = 0; start < bins; start += STRIP) {
            const int width = bins - start < STRIP ? bins - start : STRIP;
            vf shares[STRIP][MAX_PEAKS];
            for (int i = 0; i < width; i++) {
                vf score[MAX_PEAKS], best = {0};
                for (int k = 0; k < count; k++) {
                    vf distance = slope[k] * ((float)(start + i) - mean[k]);
                    score[k] = height[k] - distance * distance;
                    best = k ? vmax(best, score[k]) : score[k];
                }
                for (int k = 0; k < count; k++) shares[i][k] = score[k] - best;
            }
            for (int i = 0; i < width; i++)
                for (int k = 0; k < count; k++) shares[i][k] = ISA(power_of_two)(shares[i][k]);
            for (int i = 0; i < width; i++) {
                vf total = shares[i][0];
                for (int k = 1; k < count; k++) total += shares[i][k];
                const float x = start + i - middle;
                const vf part = mass[start + i] / total, moment = part * x, square = moment * x;
                for (int k = 0; k < count; k++)
                    weight[k] += shares[i][k] * part, first[k] += shares[i][k] * moment, second[k] += shares[i][k] * square;
            }
        }
        for (int k = 0; k < count; k++) {
            vf centre = first[k] / weight[k];
            mean[k] = middle + centre;
            variance[k] = vmax(second[k] / weight[k] - centre * centre, vsplat(MIN_VARIANCE));
        }
    }
}

KERNEL int ISA(fit_means)(const float *spectra, ptrdiff_t frames, int bins, int count, int iterations, int even,
                          float *means) {
    SCRATCH(vf, mass, bins);
    vf mean[MAX_PEAKS];
    for (ptrdiff_t first = 0; first < frames; first += LANES) {
        const int used = frames - first < LANES ? frames - first : LANES;
        for (int t = 0; t < LANES; t++)
            for (int x = 0; x < bins; x++) mass[x][t] = t < used ? spectra[(first + t) * bins + x] : 0;
        ISA(normalise)(mass, bins);
        /* A constant count lets the compiler keep the Gaussians in registers. */
        if (count == 3) ISA(fit_block)(mass, bins, 3, iterations, even, mean);
        else if (count == 4) ISA(fit_block)(mass, bins, 4, iterations, even, mean);
        else ISA(fit_block)(mass, bins, count, iterations, even, mean);
        for (int t = 0; t < used; t++)
            for (int k = 0; k < count; k++) means[(first + t) * count + k] = mean[k][t];
    }
    return 0;
}
