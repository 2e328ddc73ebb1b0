/* The body of vts_impl.c, compiled once per instruction set. */

/* Adds the noise to static means x, and gives the slope of each filter's log energy with the speech's. */
INLINE void ISA(add_noise)(const Room *room, int cepstra, const vf *x, vf *y, vf *slopes) {
    vf above[MAX_CEPSTRA];
    for (int i = 0; i < cepstra; i++) y[i] = x[i] + room->channel[i], above[i] = y[i] - room->noise[i];
    for (int j = 0; j < room->filters; j++) {
        vf snr = {0};
        for (int i = 0; i < cepstra; i++) snr += room->inverse[j * cepstra + i] * above[i];
        const vf weaker = vexp(-room->sharpness * vmax(snr, -snr));
        const vf rise = vmax(-snr, (vf){0}) + vlog(1.0f + weaker) * (1 / room->sharpness);
        const vf slope = vselect(snr > 0, vsplat(1), weaker) / (1.0f + weaker);
        slopes[j] = vmax(slope, vsplat(1e-6f)); /* its square must not go denormal */
        for (int i = 0; i < cepstra; i++) y[i] += room->forward[i * room->filters + j] * rise;
    }
}

/* x, v and the results y, w are (orders, cepstra). */
INLINE void ISA(compensate_block)(const Room *room, int cepstra, const vf *x, const vf *v, vf *y, vf *w, vf *slopes) {
    ISA(add_noise)(room, cepstra, x, y, slopes);
    for (int i = 0; i < cepstra; i++) {
        vf row[MAX_CEPSTRA]; /* one row of the speech's Jacobian; the noise's is the identity less this */
        for (int k = 0; k < cepstra; k++) row[k] = (vf){0};
        const float *products = room->products + i * cepstra;
        for (int j = 0; j < room->filters; j++, products += cepstra * cepstra)
            for (int k = 0; k < cepstra; k++) row[k] += products[k] * slopes[j];
        const vf own = 1.0f - 2.0f * row[i]; /* (1 - g)^2 - g^2 */
        for (int at = 0; at < room->orders * cepstra; at += cepstra) {
            vf mean = {0}, variance = own * room->variances[at + i];
            for (int k = 0; k < cepstra; k++) {
                mean += row[k] * x[at + k];
                variance += row[k] * row[k] * (v[at + k] + room->variances[at + k]);
            }
            if (at) y[at + i] = mean;
            w[at + i] = variance;
        }
    }
}

KERNEL int ISA(compensate_all)(const Room *room, const float *means, const float *variances, ptrdiff_t count,
                               float *new_means, float *new_variances, float *shares) {
    const int size = room->orders * room->cepstra;
    SCRATCH(vf, x, 4 * size + room->filters);
    vf *v = x + size, *y = v + size, *w = y + size, *slopes = w + size;
    for (ptrdiff_t first = 0; first < count; first += LANES) {
        const int used = count - first < LANES ? count - first : LANES;
        for (int t = 0; t < LANES; t++) {
            const ptrdiff_t row = (first + (t < used ? t : 0)) * size;
            for (int d = 0; d < size; d++) x[d][t] = means[row + d], v[d][t] = variances[row + d];
        }
        /* A constant size lets the compiler keep a row of the Jacobian in registers. */
        if (room->cepstra == 13) ISA(compensate_block)(room, 13, x, v, y, w, slopes);
        else ISA(compensate_block)(room, room->cepstra, x, v, y, w, slopes);
        for (int d = 0; d < size; d++) y[d] = vclamp(y[d], -LARGEST, LARGEST), w[d] = vclamp(w[d], room->floor, LARGEST);
        for (int t = 0; t < used; t++) {
            float *mean = new_means + (first + t) * size, *variance = new_variances + (first + t) * size;
            for (int d = 0; d < size; d++) mean[d] = y[d][t], variance[d] = w[d][t];
            for (int j = 0; shares && j < room->filters; j++) shares[(first + t) * room->filters + j] = slopes[j][t];
        }
    }
    return 0;
}
