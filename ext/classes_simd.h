typedef double ISA(doubles) __attribute__((vector_size(4 * LANES), aligned(8), may_alias));

/* Adds dimensions [from, to), which share their stream and regressors, of `n` Gaussians of one class.
 * Taking several at a time spares loads and stores of the sums. */
INLINE void ISA(add_group)(const Heard *h, const Equations *e, int64_t row, const double *counts, const int *members,
                           int n, int from, int to) {
    const ptrdiff_t width = h->width, packed = width * (width + 1) / 2, first = h->codebooks[row] * h->densities;
    const ptrdiff_t z_step = width + SLACK, outer_step = packed + SLACK, low = h->low[from];
    for (int j = 0; j < n; j++) {
        const float *mean = h->means + (first + members[j]) * h->dims;
        double *z = e->z + j * z_step, *outer = e->outer + j * outer_step;
        for (ptrdiff_t i = 0; i < width; i++) z[i] = low + i < h->high[from] ? mean[low + i] : i == width - 1;
        for (ptrdiff_t i = 0; i < width; outer += ++i) /* each row overwrites the excess of the last */
            for (ptrdiff_t m = 0; m <= i; m += LANES / 2) *(ISA(doubles) *)(outer + m) = z[i] * *(ISA(doubles) *)(z + m);
    }
    for (int d = from; d < to; d++) {
        const size_t cell = (size_t)h->leaf[first + members[0]] * h->dims + d;
        double weight[GROUP] = {0}, pull[GROUP] = {0}, squares = 0, frames = 0;
        for (int j = 0; j < n; j++) {
            const size_t seen = (row * h->densities + members[j]) * h->dims + d;
            const double p = h->precisions[(first + members[j]) * h->dims + d];
            if (!(p > 0)) continue;
            weight[j] = counts[members[j]] * p, pull[j] = h->sums[seen] * p;
            squares += h->squares[seen] * p, frames += counts[members[j]];
        }
        double *restrict gram = e->gram + cell * packed, *restrict cross = e->cross + cell * width;
        for (ptrdiff_t i = 0; i < packed; i++) {
            double sum = gram[i];
            for (int j = 0; j < GROUP; j++) sum += weight[j] * e->outer[j * outer_step + i];
            gram[i] = sum;
        }
        for (ptrdiff_t i = 0; i < width; i++) {
            double sum = cross[i];
            for (int j = 0; j < GROUP; j++) sum += pull[j] * e->z[j * z_step + i];
            cross[i] = sum;
        }
        e->squares[cell] += squares, e->frames[cell] += frames;
    }
}

KERNEL void ISA(add)(const Heard *h, const Equations *e) {
    for (int from = 0, to = 0; from < h->dims; from = to) {
        while (to < h->dims && h->low[to] == h->low[from] && h->stream[to] == h->stream[from]) to++;
        for (int64_t row = 0; row < h->rows; row++) {
            const int32_t *leaf = h->leaf + h->codebooks[row] * h->densities;
            const double *counts = h->counts + (row * h->streams + h->stream[from]) * h->densities;
            for (int k = 0; k < h->densities;) {
                int members[GROUP], n = 0;
                for (; k < h->densities && n < GROUP; k++) {
                    if (!(counts[k] > LEAST_COUNT)) continue;
                    if (n && leaf[k] != leaf[members[0]]) break;
                    members[n++] = k;
                }
                if (n) ISA(add_group)(h, e, row, counts, members, n, from, to);
            }
        }
    }
}
