/* The body of classes_impl.c, compiled once per instruction set. */

/* Adds weights' (rows, n) times values (n, length) to `out` (rows, length). The values' rows are padded with zeros
 * to `step`, so what runs past the end of a row of `out` changes nothing. */
INLINE void ISA(add_product)(double *out, const int rows, ptrdiff_t length, const double *weights,
                             const double *values, ptrdiff_t step, int n) {
    for (ptrdiff_t at = 0; at < length; at += 4 * HALF) {
        vd sums[2][4] = {{{0}}};
        for (ptrdiff_t j = 0; j < n; j++)
            for (int i = 0; i < 4; i++) {
                vd value = *(const vd *)(values + j * step + at + i * HALF);
                for (int r = 0; r < rows; r++) sums[r][i] += value * weights[r * GROUP + j];
            }
        for (int r = 0; r < rows; r++)
            for (int i = 0; i < 4; i++) *(vd *)(out + r * length + at + i * HALF) += sums[r][i];
    }
}

/* Adds dimensions [from, to), which share their stream and regressors, of `n` Gaussians of one class.
 * Taking several at a time spares loads and stores of the sums. */
INLINE void ISA(add_group)(const GaussianSums *h, const Equations *e, int64_t row, const double *counts,
                           const int *members, int n, int from, int to, double *xis, double *outers) {
    const ptrdiff_t width = h->width, packed = width * (width + 1) / 2, first = h->codebooks[row] * h->densities;
    const ptrdiff_t xi_step = padded(width), outer_step = padded(packed), low = h->low[from];
    for (int j = 0; j < n; j++) {
        const float *mean = h->means + (first + members[j]) * h->dims;
        double *xi = xis + j * xi_step;
        for (ptrdiff_t i = 0; i < width; i++) xi[i] = low + i < h->high[from] ? mean[low + i] : i == width - 1;
    }
    for (int j = 0; j < n; j++) {
        double *xi = xis + j * xi_step, *outer = outers + j * outer_step;
        for (ptrdiff_t i = 0; i < width; outer += ++i) /* Each row overwrites the excess of the last. */
            for (ptrdiff_t m = 0; m <= i; m += HALF) *(vd *)(outer + m) = xi[i] * *(vd *)(xi + m);
    }
    for (int d = from; d < to; d += 2) {
        const size_t cell = (size_t)h->leaf[first + members[0]] * h->dims + d;
        double weight[2 * GROUP], scaled_sums[2 * GROUP];
        for (int r = 0; r < 2 && d + r < to; r++) {
            double squares = 0, frames = 0;
            for (int j = 0; j < n; j++) {
                const size_t seen = (row * h->densities + members[j]) * h->dims + d + r;
                const double p = h->precisions[(first + members[j]) * h->dims + d + r];
                weight[r * GROUP + j] = scaled_sums[r * GROUP + j] = 0;
                if (!(p > 0)) continue;
                weight[r * GROUP + j] = counts[members[j]] * p, scaled_sums[r * GROUP + j] = h->sums[seen] * p;
                squares += h->squares[seen] * p, frames += counts[members[j]];
            }
            e->squares[cell + r] += squares, e->frames[cell + r] += frames;
        }
        double *gram = e->gram + cell * packed, *cross = e->cross + cell * width;
        if (d + 1 < to) {
            ISA(add_product)(gram, 2, packed, weight, outers, outer_step, n);
            ISA(add_product)(cross, 2, width, scaled_sums, xis, xi_step, n);
        } else {
            ISA(add_product)(gram, 1, packed, weight, outers, outer_step, n);
            ISA(add_product)(cross, 1, width, scaled_sums, xis, xi_step, n);
        }
    }
}

KERNEL int ISA(add_classes)(const GaussianSums *h, const Equations *e) {
    SCRATCH(double, xis, GROUP * padded(h->width));
    SCRATCH(double, outers, GROUP * padded((ptrdiff_t)h->width * (h->width + 1) / 2));
    for (int64_t row = 0; row < h->rows; row++)
        for (int from = 0, to = 0; from < h->dims; from = to) {
            while (to < h->dims && h->low[to] == h->low[from] && h->stream[to] == h->stream[from]) to++;
            const int32_t *leaf = h->leaf + h->codebooks[row] * h->densities;
            const double *counts = h->counts + (row * h->streams + h->stream[from]) * h->densities;
            for (int k = 0; k < h->densities;) {
                int members[GROUP], n = 0;
                for (; k < h->densities && n < GROUP; k++) {
                    if (!(counts[k] > LEAST_COUNT)) continue;
                    if (n && leaf[k] != leaf[members[0]]) break;
                    members[n++] = k;
                }
                if (n) ISA(add_group)(h, e, row, counts, members, n, from, to, xis, outers);
            }
        }
    return 0;
}

/* Adds the regularised least-squares change to `count` rows, one in each lane, by Cholesky's method on packed
 * triangles. Spare lanes repeat the last row. */
INLINE void ISA(step_rows)(const double *grams, const double *crosses, const double *priors, double weight,
                           ptrdiff_t width, ptrdiff_t count, double *rows, vd *scratch) {
    const ptrdiff_t packed = width * (width + 1) / 2;
    vd *row = scratch, *change = row + width, *factor = change + width, *prior = factor + packed;
    for (ptrdiff_t lane = 0; lane < HALF; lane++) {
        const ptrdiff_t r = lane < count ? lane : count - 1;
        for (ptrdiff_t i = 0; i < width; i++) row[i][lane] = rows[r * width + i], change[i][lane] = crosses[r * width + i];
        for (ptrdiff_t i = 0; i < packed; i++) factor[i][lane] = grams[r * packed + i], prior[i][lane] = priors[r * packed + i];
    }
    for (ptrdiff_t i = 0, at = 0; i < width; at += ++i) {
        vd rest = change[i] - factor[at + i] * row[i];
        for (ptrdiff_t j = 0; j < i; j++) rest -= factor[at + j] * row[j], change[j] -= factor[at + j] * row[i];
        change[i] = rest;
    }
    /* The diagonal holds inverses, and 0 for a direction that the data leave open. */
    for (ptrdiff_t i = 0, at = 0; i < width; at += ++i) {
        for (ptrdiff_t j = 0, other = 0; j <= i; other += ++j) {
            vd total = factor[at + j] + weight * prior[at + j];
            if (j == i) total += 1e-7 * total + 1e-12;
            for (ptrdiff_t k = 0; k < j; k++) total -= factor[at + k] * factor[other + k];
            if (j < i) factor[at + j] = total * factor[other + j];
            else
                for (int lane = 0; lane < HALF; lane++) factor[at + j][lane] = total[lane] > 0 ? 1 / sqrt(total[lane]) : 0;
        }
        vd rest = change[i];
        for (ptrdiff_t k = 0; k < i; k++) rest -= factor[at + k] * change[k];
        change[i] = rest * factor[at + i];
    }
    for (ptrdiff_t i = width - 1, at = packed - width; i >= 0; at -= i--) {
        const vd step = change[i] * factor[at + i];
        for (ptrdiff_t lane = 0; lane < count; lane++) rows[lane * width + i] += step[lane];
        for (ptrdiff_t k = 0; k < i; k++) change[k] -= factor[at + k] * step;
    }
}

KERNEL int ISA(step_class)(const double *gram, const double *cross, const double *prior, double weight, int dims,
                           int width, double *rows) {
    SCRATCH(vd, scratch, (size_t)width * (width + 3));
    const ptrdiff_t packed = (ptrdiff_t)width * (width + 1) / 2;
    for (ptrdiff_t d = 0; d < dims; d += HALF)
        ISA(step_rows)(gram + d * packed, cross + d * width, prior + d * packed, weight, width,
                       dims - d < HALF ? dims - d : HALF, rows + d * width, scratch);
    return 0;
}

KERNEL void ISA(move_gaussians)(int64_t count, int64_t dims, const float *means, const float *variances,
                                const int16_t *classes, const float *columns, int64_t step, const float *scales,
                                float floor, float *new_means, float *restrict new_variances) {
    for (ptrdiff_t g = 0; g < count; g++) {
        for (ptrdiff_t at = 0; at < dims; at += MOVE_STEP) { /* Each mean overwrites the excess of the last. */
            const float *column = columns + classes[g] * (dims + 1) * step + at;
            vf sums[MOVE_STEP / LANES] = {{0}};
            for (ptrdiff_t d = 0; d < dims; d++, column += step)
                for (int i = 0; i < MOVE_STEP / LANES; i++) sums[i] += ((const vf *)column)[i] * means[g * dims + d];
            for (int i = 0; i < MOVE_STEP / LANES; i++)
                ((vf *)(new_means + g * dims + at))[i] = sums[i] + ((const vf *)column)[i];
        }
        for (ptrdiff_t d = 0; new_variances && d < dims; d++) {
            const float scaled = variances[g * dims + d] * scales[classes[g] * dims + d];
            new_variances[g * dims + d] = scaled > floor ? scaled : floor;
        }
    }
}
