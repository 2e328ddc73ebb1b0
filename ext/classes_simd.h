KERNEL void ISA(add)(const Heard *h, const Equations *e) {
    int width = h->width, packed = width * (width + 1) / 2;
    double *restrict z = e->z, *restrict outer = e->outer;
    for (int64_t row = 0; row < h->rows; row++)
        for (int k = 0; k < h->densities; k++) {
            size_t gaussian = h->codebooks[row] * h->densities + k, seen = (row * h->densities + k) * h->dims;
            const float *mean = h->means + gaussian * h->dims, *precision = h->precisions + gaussian * h->dims;
            for (int d = 0, low = -1; d < h->dims; d++) {
                double count = h->counts[(row * h->streams + h->stream[d]) * h->densities + k], p = precision[d];
                if (!(count > LEAST_COUNT)) {
                    while (d + 1 < h->dims && h->stream[d + 1] == h->stream[d]) d++;
                    continue;
                }
                if (!(p > 0)) continue;
                if (low != h->low[d]) { /* the dimensions of a block share their regressors */
                    low = h->low[d];
                    for (int i = 0; i < width; i++) z[i] = low + i < h->high[d] ? mean[low + i] : i == width - 1;
                    for (int i = 0, at = 0; i < width; at += ++i)
                        for (int j = 0; j <= i; j++) outer[at + j] = z[i] * z[j];
                }
                size_t cell = (size_t)h->leaf[gaussian] * h->dims + d;
                double *restrict gram = e->gram + cell * packed, *restrict cross = e->cross + cell * width;
                double weight = count * p, pull = h->sums[seen + d] * p;
                for (int i = 0; i < packed; i++) gram[i] += weight * outer[i];
                for (int i = 0; i < width; i++) cross[i] += pull * z[i];
                e->squares[cell] += h->squares[seen + d] * p;
                e->frames[cell] += count;
            }
        }
}
