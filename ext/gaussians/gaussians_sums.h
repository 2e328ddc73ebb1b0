/* Accumulation, after gaussians_simd.h: posteriors with an entry in each lane, then float64 sums with a dimension
 * in each lane. For these, a stream is padded to `width` whole vectors. */
#define MOST_HELD 5

/* Turns one stream's relative densities into posteriors times the entries' weights. */
INLINE void ISA(posteriors)(const Codebooks *g, const Posterior *entries, int n, int f, ptrdiff_t size, vf *e) {
    int32_t rows[LANES];
    float weights[LANES];
    for (int lane = 0; lane < LANES; lane++) {
        rows[lane] = (entries[lane < n ? lane : 0].senone * g->streams + f) * g->densities;
        weights[lane] = lane < n ? entries[lane].weight : 0;
    }
    vf total = {0}, kept = vsplat(1e-36f); /* a row of zero weights gets nothing */
    for (ptrdiff_t k = 0; k < size; k++) total += e[2 * k] *= vgather(g->weights + k, rows);
    for (ptrdiff_t k = 0; k < size; k++) kept += e[2 * k] = vselect(e[2 * k] > LOWEST_POSTERIOR * total, e[2 * k], (vf){0});
    vf scale = 1.0f / kept;
    for (ptrdiff_t k = 0; k < size; k++) e[2 * k] = e[2 * k] * scale * *(vf *)weights;
}

INLINE void ISA(add_moments)(const Codebooks *g, const Posterior *entry, int f, ptrdiff_t k, double gamma,
                             const Sums *to) {
    const float *t = g->terms + 2 * ((ptrdiff_t)entry->codebook * g->densities + k) * g->dims;
    double *restrict precision = to->precision + (ptrdiff_t)entry->frame * g->dims;
    double *restrict pull = to->pull + (ptrdiff_t)entry->frame * g->dims;
    for (ptrdiff_t d = g->edges[f], stop = g->edges[f + 1]; d < stop; d++) {
        precision[d] += 2 * gamma * t[2 * d] * t[2 * d];
        pull[d] -= 2 * gamma * t[2 * d] * t[2 * d + 1];
    }
}

/* Adds up to 2 LANES entries to one stream's `totals`: for each density, pairs of a sum and a sum of squares.
 * `held` of those pairs at a time stay in registers. */
INLINE void ISA(add_entries)(const Codebooks *g, const Posterior *entries, int n, int f, const float *observed, vf *e,
                            ptrdiff_t width, const int held, vd *frames, vd *totals, const Sums *to) {
    const ptrdiff_t size = g->sizes[entries->codebook], from = g->edges[f], length = g->edges[f + 1] - from;
    double *counts = to->counts + ((ptrdiff_t)to->codebook_row[entries->codebook] * g->streams + f) * g->densities;
    double *weights[2 * LANES];
    for (int first = 0; first < n; first += LANES)
        ISA(posteriors)(g, entries + first, n - first < LANES ? n - first : LANES, f, size, e + first / LANES);
    for (int lane = 0; lane < n; lane++) {
        const float *frame = observed + (ptrdiff_t)entries[lane].frame * g->dims + from;
        double *row = (double *)(frames + lane * width);
        for (ptrdiff_t d = 0; d < length; d++) /* NaN and infinity count as 0 */
            row[d] = fabsf(frame[d]) < INFINITY ? frame[d] : 0;
        weights[lane] = to->weights + ((ptrdiff_t)to->senone_row[entries[lane].senone] * g->streams + f) * g->densities;
    }
    for (ptrdiff_t k = 0; k < size; k++, totals += 2 * width, e += 2) {
        const unsigned occupied = vabove(e[0], (vf){0}) | (n > LANES ? vabove(e[1], (vf){0}) << LANES : 0);
        for (ptrdiff_t part = 0; occupied && part < width; part += held) {
            vd sums[MOST_HELD], squares[MOST_HELD], *total = totals + 2 * part;
            double count = counts[k];
            for (int i = 0; i < held; i++) sums[i] = total[2 * i], squares[i] = total[2 * i + 1];
            for (unsigned lanes = occupied; lanes; lanes &= lanes - 1) {
                const ptrdiff_t lane = __builtin_ctz(lanes);
                const double gamma = ((float *)e)[lane];
                if (!part) weights[lane][k] += gamma, count += gamma;
                for (int i = 0; i < held; i++) {
                    vd x = frames[lane * width + part + i], weighted = x * gamma;
                    sums[i] += weighted, squares[i] += weighted * x;
                }
            }
            for (int i = 0; i < held; i++) total[2 * i] = sums[i], total[2 * i + 1] = squares[i];
            counts[k] = count;
        }
        for (unsigned lanes = to->precision ? occupied : 0; lanes; lanes &= lanes - 1)
            ISA(add_moments)(g, entries + __builtin_ctz(lanes), f, k, ((float *)e)[__builtin_ctz(lanes)], to);
    }
}

/* Moves one codebook's totals to the result. */
INLINE void ISA(flush)(const Codebooks *g, ptrdiff_t row, ptrdiff_t width, vd *totals, const Sums *to) {
    for (int f = 0; f < g->streams; f++)
        for (ptrdiff_t k = 0; k < g->densities; k++, totals += 2 * width) {
            const ptrdiff_t at = (row * g->densities + k) * g->dims + g->edges[f], length = g->edges[f + 1] - g->edges[f];
            ptrdiff_t d = 0, i = 0;
            for (; d + HALF <= length; d += HALF, i += 2)
                memcpy(to->sums + at + d, totals + i, sizeof(vd)), memcpy(to->squares + at + d, totals + i + 1, sizeof(vd));
            for (int lane = 0; lane < HALF - 1 && d < length; d++, lane++)
                to->sums[at + d] = totals[i][lane], to->squares[at + d] = totals[i + 1][lane];
            memset(totals, 0, 2 * width * sizeof(vd));
        }
}

KERNEL int ISA(accumulate_entries)(const Codebooks *g, const float *x, const float *observed, const Posterior *entries,
                                   int64_t n_entries, const Sums *to) {
    ptrdiff_t width = 0;
    for (int f = 0; f < g->streams; f++)
        while (width * HALF < g->edges[f + 1] - g->edges[f]) width++;
    const int held = width % MOST_HELD ? 4 : MOST_HELD; /* These counts suit 13 and 39 dimensions. */
    while (width % held) width++;
    const ptrdiff_t per_stream = 2 * width * g->densities;
    SCRATCH(vd, frames, 2 * LANES * width + g->streams * per_stream);
    SCRATCH(vf, tile, 2 * (g->dims + (size_t)g->streams * g->densities));
    vd *totals = frames + 2 * LANES * width;
    vf *work = tile + 2 * g->dims, peak[2];
    for (const Posterior *end = entries + n_entries; entries < end;) {
        const int codebook = entries->codebook, n = ISA(next_entries)(g, x, entries, end - entries, tile, work, peak);
        for (int f = 0; f < g->streams; f++) {
            vf *e = work + 2 * f * g->densities;
            if (held == 4) ISA(add_entries)(g, entries, n, f, observed, e, width, 4, frames, totals + f * per_stream, to);
            else ISA(add_entries)(g, entries, n, f, observed, e, width, MOST_HELD, frames, totals + f * per_stream, to);
        }
        entries += n;
        if (entries == end || entries->codebook != codebook)
            ISA(flush)(g, to->codebook_row[codebook], width, totals, to);
    }
    return 0;
}
