/* Each lane holds one frame, so sums over dimensions and densities never cross lanes, and a frame's score
 * does not depend on its neighbours. A tile is `nv` (1 or 2) vectors of frames, stored as [row][2]. */

/* Log densities of `group` Gaussians. `best` keeps the greatest. */
INLINE void ISA(distances)(const float *terms, ptrdiff_t stride, const float *constants, const vf *x, const vf *end,
                           const int group, const int nv, vf *out, vf *best) {
    vf sum[4][2];
    for (int i = 0; i < group; i++)
        for (int v = 0; v < nv; v++) sum[i][v] = vsplat(constants[i]);
    do {
        for (int i = 0; i < group; i++)
            for (int v = 0; v < nv; v++) {
                vf z = x[v] * terms[i * stride] + terms[i * stride + 1];
                sum[i][v] -= z * z;
            }
        terms += 2;
    } while ((x += 2) < end);
    for (int i = 0; i < group; i++)
        for (int v = 0; v < nv; v++) best[v] = vmax(best[v], out[2 * i + v] = vmax(sum[i][v], vsplat(LOWEST_DENSITY)));
}

/* Log densities of one stream of one codebook. */
INLINE void ISA(densities)(const Codebooks *g, ptrdiff_t codebook, int stream, const vf *x, const int nv, vf *out,
                           vf *best) {
    const ptrdiff_t stride = 2 * (ptrdiff_t)g->dims, from = g->edges[stream], size = g->sizes[codebook];
    const float *terms = g->terms + codebook * g->densities * stride + 2 * from;
    const float *constants = g->constants + (codebook * g->streams + stream) * g->densities;
    const vf *begin = x + 2 * from, *end = x + 2 * g->edges[stream + 1];
    ptrdiff_t k = 0;
    best[0] = best[1] = vsplat(LOWEST_DENSITY);
    for (; k + 4 <= size; k += 4) ISA(distances)(terms + k * stride, stride, constants + k, begin, end, 4, nv, out + 2 * k, best);
    for (; k + 2 <= size; k += 2) ISA(distances)(terms + k * stride, stride, constants + k, begin, end, 2, nv, out + 2 * k, best);
    if (k < size) ISA(distances)(terms + k * stride, stride, constants + k, begin, end, 1, nv, out + 2 * k, best);
}

/* Densities of all streams, each divided by its stream's best; `peak` is the log of all that was divided out. */
INLINE void ISA(relative)(const Codebooks *g, int codebook, const vf *x, const int nv, vf *out, vf *peak) {
    int size = g->sizes[codebook];
    peak[0] = peak[1] = vsplat(0);
    for (int f = 0; f < g->streams; f++, out += 2 * g->densities) {
        vf best[2];
        ISA(densities)(g, codebook, f, x, nv, out, best);
        for (ptrdiff_t k = 0; k < size; k++)
            for (int v = 0; v < nv; v++) out[2 * k + v] = vexp(out[2 * k + v] - best[v]);
        for (int v = 0; v < nv; v++) peak[v] += best[v];
    }
}

INLINE void ISA(set_lane)(vf *tile, int lane, const float *frame, int dims) {
    for (ptrdiff_t d = 0; d < dims; d++) ((float *)tile)[2 * LANES * d + lane] = frame[d];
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
                ptrdiff_t k = 0;
                for (; k + 4 <= size; k += 4)
                    for (int i = 0; i < 4; i++)
                        for (int v = 0; v < nv; v++) sum[i][v] += e[2 * (k + i) + v] * w[k + i];
                for (; k < size; k++)
                    for (int v = 0; v < nv; v++) sum[0][v] += e[2 * k + v] * w[k];
                for (int v = 0; v < nv; v++)
                    product[v] *= (sum[0][v] + sum[1][v]) + (sum[2][v] + sum[3][v]) + LOWEST_MIXTURE;
            }
            for (int v = 0; v < nv; v++) score[v] = peak[v] + vlog(product[v]);
#pragma GCC unroll 4
            for (ptrdiff_t t = 0; t < frames; t++) out[t * columns + column] = ((float *)score)[t];
        }
    }
}

KERNEL int ISA(score_exact)(const Codebooks *g, const float *x, int frames, const Run *runs, int n_runs,
                            const int32_t *senones, int columns, float *out) {
    SCRATCH(vf, tile, 2 * (g->dims + (size_t)g->streams * g->densities));
    vf *work = tile + 2 * g->dims;
    for (int t = 0; t < frames; t += 2 * LANES, out += 2 * LANES * (size_t)columns) {
        int n = frames - t < 2 * LANES ? frames - t : 2 * LANES;
        for (int i = 0; i < n; i++) ISA(set_lane)(tile, i, x + (size_t)(t + i) * g->dims, g->dims);
        if (n > LANES) ISA(exact_tile)(g, tile, n, 2, runs, n_runs, senones, columns, work, out);
        else ISA(exact_tile)(g, tile, n, 1, runs, n_runs, senones, columns, work, out);
    }
    return 0;
}

/* `relative` for the next entries that share a codebook, one in each lane. Returns how many those are. */
INLINE int ISA(next_entries)(const Codebooks *g, const float *x, const Posterior *entries, int64_t left, vf *tile,
                             vf *work, vf *peak) {
    int n = 0;
    for (; n < 2 * LANES && n < left && entries[n].codebook == entries->codebook; n++)
        ISA(set_lane)(tile, n, x + (size_t)entries[n].frame * g->dims, g->dims);
    if (n > LANES) ISA(relative)(g, entries->codebook, tile, 2, work, peak);
    else ISA(relative)(g, entries->codebook, tile, 1, work, peak);
    return n;
}

KERNEL int ISA(score_entries)(const Codebooks *g, const float *x, const Posterior *entries, int64_t left, float *out) {
    SCRATCH(vf, tile, 2 * (g->dims + (size_t)g->streams * g->densities));
    vf *work = tile + 2 * g->dims, peak[2];
    for (int n; left; left -= n, entries += n) {
        n = ISA(next_entries)(g, x, entries, left, tile, work, peak);
        for (int v = 0; v * LANES < n; v++) {
            int32_t rows[LANES];
            for (int lane = 0, i = v * LANES; lane < LANES; lane++, i++)
                rows[lane] = entries[i < n ? i : 0].senone * g->streams * g->densities;
            vf product = vsplat(1);
            for (ptrdiff_t f = 0; f < g->streams; f++) {
                vf sum = vsplat(LOWEST_MIXTURE);
                for (ptrdiff_t k = f * g->densities, stop = k + g->sizes[entries->codebook]; k < stop; k++)
                    sum += work[2 * k + v] * vgather(g->weights + k, rows);
                product *= sum;
            }
            const vf score = peak[v] + vlog(product);
            for (int lane = 0; lane < LANES && v * LANES + lane < n; lane++)
                out[entries[v * LANES + lane].index] = score[lane];
        }
    }
    return 0;
}

KERNEL int ISA(pack_gaussians)(const Codebooks *g, const float *means, const float *variances, float *terms,
                               float *constants) {
    const ptrdiff_t dims = g->dims, count = dims * g->densities;
    SCRATCH(float, scratch, count + LANES);
    for (int c = 0; c < g->codebooks; c++, means += count, variances += count, terms += 2 * count) {
        memcpy(scratch, variances, count * sizeof(float));
        *(vf *)(scratch + count) = vsplat(1); /* fills the last vector */
        for (ptrdiff_t i = 0; i < count; i += LANES) *(vf *)(scratch + i) = vsqrt(0.5f / *(vf *)(scratch + i));
        for (ptrdiff_t i = 0; i < count; i++) terms[2 * i] = scratch[i], terms[2 * i + 1] = -scratch[i] * means[i];
        for (ptrdiff_t i = 0; i < count; i += LANES) /* a Gaussian's height is a / sqrt(pi) */
            *(vf *)(scratch + i) = vlog(*(vf *)(scratch + i) * 0.564189584f);
        for (int f = 0; f < g->streams; f++)
            for (ptrdiff_t k = 0; k < g->densities; k++) {
                float sum = 0;
                for (ptrdiff_t d = g->edges[f]; d < g->edges[f + 1]; d++) sum += scratch[k * dims + d];
                *constants++ = sum;
            }
    }
    return 0;
}

/* A vector takes LANES dimensions, which may reach into the next stream. The last overlaps the one before. */
KERNEL void ISA(mixture_moments)(const Codebooks *g, const int32_t *codebook, const float *means,
                                 const float *variances, const int32_t *senones, int count, float *out) {
    const ptrdiff_t dims = g->dims, size = g->densities;
    for (ptrdiff_t i = 0; i < count; i++)
        for (int f = 0; f < g->streams; f++) {
            const float *weights = g->weights + ((ptrdiff_t)senones[i] * g->streams + f) * size;
            for (ptrdiff_t from = g->edges[f]; from < g->edges[f + 1]; from += LANES) {
                const ptrdiff_t at = from + LANES <= dims ? from : dims > LANES ? dims - LANES : 0;
                vf first = {0}, second = {0};
                for (ptrdiff_t k = 0, cell = codebook[senones[i]] * size * dims + at; k < size; k++, cell += dims) {
                    vf mean = {0}, variance = {0};
                    if (dims >= LANES) mean = *(const vf *)(means + cell), variance = *(const vf *)(variances + cell);
                    else
                        for (int d = 0; d < dims; d++) mean[d] = means[cell + d], variance[d] = variances[cell + d];
                    first += mean * weights[k], second += (variance + mean * mean) * weights[k];
                }
                for (ptrdiff_t d = from; d < from + LANES && d < g->edges[f + 1]; d++)
                    out[i * dims + d] = first[d - at], out[(count + i) * dims + d] = second[d - at];
            }
        }
}

#include "gaussians_sums.h"
#include "gaussians_top.h"
