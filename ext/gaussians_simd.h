/* Each lane holds one frame, so sums over dimensions and densities never cross lanes, and a frame's score
 * does not depend on its neighbours. A tile is `nv` (1 or 2) vectors of frames, stored as [row][2]. */

INLINE void ISA(distances)(const Codebooks *g, const float *terms, const float *constants, int from, int to,
                           const vf *x, const int group, const int nv, vf *out) {
    vf sum[4][2];
    for (int i = 0; i < group; i++)
        for (int v = 0; v < nv; v++) sum[i][v] = vsplat(constants[i]);
    for (int d = from; d < to; d++)
        for (int i = 0; i < group; i++) {
            const float *t = terms + 2 * ((size_t)i * g->dims + d);
            for (int v = 0; v < nv; v++) {
                vf z = x[2 * d + v] * t[0] + t[1];
                sum[i][v] -= z * z;
            }
        }
    for (int i = 0; i < group; i++)
        for (int v = 0; v < nv; v++) out[2 * i + v] = vmax(sum[i][v], vsplat(LOWEST_DENSITY));
}

/* Log densities of one stream of one codebook. */
INLINE void ISA(densities)(const Codebooks *g, int codebook, int stream, const vf *x, const int nv, vf *out) {
    const float *terms = g->terms + 2 * (size_t)codebook * g->densities * g->dims;
    const float *constants = g->constants + ((size_t)codebook * g->streams + stream) * g->densities;
    int from = g->edges[stream], to = g->edges[stream + 1], size = g->sizes[codebook], k = 0;
    for (; k + 4 <= size; k += 4)
        ISA(distances)(g, terms + 2 * (size_t)k * g->dims, constants + k, from, to, x, 4, nv, out + 2 * k);
    for (; k < size; k++)
        ISA(distances)(g, terms + 2 * (size_t)k * g->dims, constants + k, from, to, x, 1, nv, out + 2 * k);
}

/* Densities of all streams, each divided by its stream's best; `peak` is the log of all that was divided out. */
INLINE void ISA(relative)(const Codebooks *g, int codebook, const vf *x, const int nv, vf *out, vf *peak) {
    int size = g->sizes[codebook];
    peak[0] = peak[1] = vsplat(0);
    for (int f = 0; f < g->streams; f++, out += 2 * g->densities) {
        ISA(densities)(g, codebook, f, x, nv, out);
        for (int v = 0; v < nv; v++) {
            vf best = out[v];
            for (int k = 1; k < size; k++) best = vmax(best, out[2 * k + v]);
            for (int k = 0; k < size; k++) out[2 * k + v] = vexp(out[2 * k + v] - best);
            peak[v] += best;
        }
    }
}

INLINE void ISA(set_lane)(vf *tile, int lane, const float *frame, int dims) {
    for (int d = 0; d < dims; d++) ((float *)tile)[2 * LANES * d + lane] = frame[d];
}

INLINE void ISA(exact_tile)(const Codebooks *g, const vf *x, int frames, const int nv, const Run *runs, int n_runs,
                            const int32_t *senones, int columns, vf *work, float *out) {
    vf peak[2], score[2] = {{0}};
    for (int r = 0; r < n_runs; r++) {
        int size = g->sizes[runs[r].codebook];
        if (!r || runs[r].codebook != runs[r - 1].codebook) ISA(relative)(g, runs[r].codebook, x, nv, work, peak);
        for (int column = runs[r].start; column < runs[r].stop; column++) {
            const float *w = g->weights + (size_t)senones[column] * g->streams * g->densities;
            const vf *e = work;
            vf product[2] = {vsplat(1), vsplat(1)};
            for (int f = 0; f < g->streams; f++, w += g->densities, e += 2 * g->densities) {
                vf sum[4][2] = {{{0}}}; /* four chains hide the latency of the additions */
                int k = 0;
                for (; k + 4 <= size; k += 4)
                    for (int i = 0; i < 4; i++)
                        for (int v = 0; v < nv; v++) sum[i][v] += e[2 * (k + i) + v] * w[k + i];
                for (; k < size; k++)
                    for (int v = 0; v < nv; v++) sum[0][v] += e[2 * k + v] * w[k];
                for (int v = 0; v < nv; v++)
                    product[v] *= (sum[0][v] + sum[1][v]) + (sum[2][v] + sum[3][v]) + LOWEST_MIXTURE;
            }
            for (int v = 0; v < nv; v++) score[v] = peak[v] + vlog(product[v]);
            for (int t = 0; t < frames; t++) out[(size_t)t * columns + column] = ((float *)score)[t];
        }
    }
}

KERNEL void ISA(exact)(const Codebooks *g, const float *x, int frames, const Run *runs, int n_runs,
                       const int32_t *senones, int columns, float *scratch, float *out) {
    vf *tile = (vf *)scratch, *work = tile + 2 * g->dims;
    for (int t = 0; t < frames; t += 2 * LANES, out += 2 * LANES * (size_t)columns) {
        int n = frames - t < 2 * LANES ? frames - t : 2 * LANES;
        for (int i = 0; i < n; i++) ISA(set_lane)(tile, i, x + (size_t)(t + i) * g->dims, g->dims);
        if (n > LANES) ISA(exact_tile)(g, tile, n, 2, runs, n_runs, senones, columns, work, out);
        else ISA(exact_tile)(g, tile, n, 1, runs, n_runs, senones, columns, work, out);
    }
}

/* The `top` best densities of each stream, as indices and as shares of the best. */
INLINE void ISA(shortlist)(const Codebooks *g, int codebook, const vf *x, const int nv, const int top, vf *work,
                           vi index[][MAX_TOP][2], vf share[][MAX_TOP][2], vf *peak) {
    int size = g->sizes[codebook], mask = 1;
    while (mask < size - 1) mask = 2 * mask + 1;
    peak[0] = peak[1] = vsplat(0);
    for (int f = 0; f < g->streams; f++) {
        ISA(densities)(g, codebook, f, x, nv, work);
        for (int v = 0; v < nv; v++) {
            /* The index rides in the low bits of the score, so that sorting needs only min and max. */
            vf best[MAX_TOP];
            for (int i = 0; i < MAX_TOP; i++) best[i] = (vf)((vi)vsplat(2 * LOWEST_DENSITY) & ~mask);
            for (int k = 0; k < size; k++) {
                vf entry = (vf)(((vi)work[2 * k + v] & ~mask) | k);
                for (int i = 0; i < top; i++) {
                    vf loser = vmin(best[i], entry);
                    best[i] = vmax(best[i], entry);
                    entry = loser;
                }
            }
            for (int i = 0; i < top; i++) {
                index[f][i][v] = (vi)best[i] & mask;
                share[f][i][v] = vexp(best[i] - best[0]);
            }
            peak[v] += best[0];
        }
    }
}

/* Here lanes hold senones: each shortlisted density contributes one contiguous row of weights. */
INLINE void ISA(top_tile)(const Codebooks *g, const vf *x, int frames, const int nv, const Run *runs, int n_runs,
                          const float *table, const int top, vf *work, float *out) {
    vi index[MAX_STREAMS][MAX_TOP][2];
    vf share[MAX_STREAMS][MAX_TOP][2], peak[2];
    size_t stride = g->senones + MAX_LANES;
    for (int r = 0; r < n_runs; r++) {
        if (!r || runs[r].codebook != runs[r - 1].codebook)
            ISA(shortlist)(g, runs[r].codebook, x, nv, top, work, index, share, peak);
        for (int t = 0; t < frames; t++) {
            float *row = out + (size_t)t * g->senones;
            for (int s = runs[r].start; s < runs[r].stop; s += LANES) {
                vf product = vsplat(1);
                for (int f = 0; f < g->streams; f++) {
                    const float *rows = table + f * g->densities * stride + s;
                    vf sum = vsplat(LOWEST_MIXTURE);
                    for (int i = 0; i < top; i++)
                        sum += *(const vf *)(rows + ((int32_t *)index[f][i])[t] * stride) * ((float *)share[f][i])[t];
                    product *= sum;
                }
                vf score = vlog(product) + ((float *)peak)[t];
                if (s + LANES <= runs[r].stop) *(vf *)(row + s) = score;
                else
                    for (int i = 0; s + i < runs[r].stop; i++) row[s + i] = score[i];
            }
        }
    }
}

KERNEL void ISA(top)(const Codebooks *g, const float *x, int frames, const Run *runs, int n_runs,
                     const float *table, int top, float *scratch, float *out) {
    vf *tile = (vf *)scratch, *work = tile + 2 * g->dims;
    for (int t = 0; t < frames; t += 2 * LANES, out += 2 * LANES * (size_t)g->senones) {
        int n = frames - t < 2 * LANES ? frames - t : 2 * LANES;
        for (int i = 0; i < n; i++) ISA(set_lane)(tile, i, x + (size_t)(t + i) * g->dims, g->dims);
        if (top != 4) ISA(top_tile)(g, tile, n, 2, runs, n_runs, table, top, work, out);
        else if (n > LANES) ISA(top_tile)(g, tile, n, 2, runs, n_runs, table, 4, work, out);
        else ISA(top_tile)(g, tile, n, 1, runs, n_runs, table, 4, work, out);
    }
}

INLINE void ISA(add_frame)(const Codebooks *g, const Visit *visit, int f, int k, double gamma,
                           const float *restrict frame, const Sums *to) {
    size_t gaussian = (size_t)visit->codebook_row * g->densities + k;
    double *restrict sums = to->sums + gaussian * g->dims, *restrict squares = to->squares + gaussian * g->dims;
    int from = g->edges[f], stop = g->edges[f + 1];
    to->weights[((size_t)visit->senone_row * g->streams + f) * g->densities + k] += gamma;
    to->counts[((size_t)visit->codebook_row * g->streams + f) * g->densities + k] += gamma;
    for (int d = from; d < stop; d++) {
        double weighted = gamma * frame[d];
        sums[d] += weighted;
        squares[d] += weighted * frame[d];
    }
    if (!to->precision) return;
    const float *t = g->terms + 2 * ((size_t)visit->codebook * g->densities + k) * g->dims;
    for (int d = from; d < stop; d++) {
        to->precision[(size_t)visit->frame * g->dims + d] += 2 * gamma * t[2 * d] * t[2 * d];
        to->pull[(size_t)visit->frame * g->dims + d] -= 2 * gamma * t[2 * d] * t[2 * d + 1];
    }
}

KERNEL void ISA(accumulate)(const Codebooks *g, const float *x, const float *observed, const Visit *visits,
                            int64_t n_visits, float *scratch, const Sums *to) {
    vf *tile = (vf *)scratch, *work = tile + 2 * g->dims, peak[2];
    for (const Visit *end = visits + n_visits; visits < end;) {
        int codebook = visits->codebook, size = g->sizes[codebook], n = 0;
        for (; n < 2 * LANES && visits + n < end && visits[n].codebook == codebook; n++)
            ISA(set_lane)(tile, n, x + (size_t)visits[n].frame * g->dims, g->dims);
        if (n > LANES) ISA(relative)(g, codebook, tile, 2, work, peak);
        else ISA(relative)(g, codebook, tile, 1, work, peak);
        for (int lane = 0; lane < n; lane++, visits++)
            for (int f = 0; f < g->streams; f++) {
                const float *w = g->weights + ((size_t)visits->senone * g->streams + f) * g->densities;
                const float *e = (float *)(work + 2 * f * g->densities) + lane;
                float total = 0;
                for (int k = 0; k < size; k++) total += w[k] * e[2 * LANES * k];
                double scale = visits->weight / (double)total;
                for (int k = 0; k < size; k++) {
                    float p = w[k] * e[2 * LANES * k];
                    if (p > LOWEST_POSTERIOR * total)
                        ISA(add_frame)(g, visits, f, k, p * scale, observed + (size_t)visits->frame * g->dims, to);
                }
            }
    }
}
