/* Scoring tied senones from the few best Gaussians of their codebook. */

/* Swaps the rows and columns of a square. */
INLINE void ISA(transpose)(vu square[LANES]) {
    vi first, second; /* the lanes that interleave two vectors */
    for (int i = 0; i < LANES; i++) first[i] = i / 2 + i % 2 * LANES, second[i] = first[i] + LANES / 2;
#pragma GCC unroll 4
    for (int round = 1; round < LANES; round *= 2) {
        vu next[LANES];
#pragma GCC unroll 8
        for (int i = 0; i < LANES / 2; i++) {
#ifdef __clang__ /* Clang has no shuffle by a vector, but finds one in this loop. */
            for (int j = 0; j < 2 * LANES; j++) next[2 * i + j / LANES][j % LANES] = square[i + j % 2 * LANES / 2][j / 2];
#else
            next[2 * i] = __builtin_shuffle(square[i], square[i + LANES / 2], first);
            next[2 * i + 1] = __builtin_shuffle(square[i], square[i + LANES / 2], second);
#endif
        }
#pragma GCC unroll 16
        for (int i = 0; i < LANES; i++) square[i] = next[i];
    }
}

/* Up to LANES of a column's weights, as the bits of floats. Columns past the run's end repeat its first. */
INLINE vu ISA(weight_bits)(const Codebooks *g, Run run, const int32_t *senones, int column, ptrdiff_t row) {
    const ptrdiff_t rows = g->streams * g->densities;
    const float *from = g->weights + senones[column < run.stop ? column : run.start] * rows + row;
    vf weights = {0};
    if (row + LANES <= rows) weights = *(const vf *)from;
    else memcpy(&weights, from, (rows - row) * sizeof(float));
    return (vu)vmax(weights, vsplat(LOWEST_WEIGHT));
}

KERNEL void ISA(fill_table)(const Codebooks *g, const Run *runs, int n_runs, const int32_t *senones, uint32_t *table) {
    const ptrdiff_t rows = g->streams * g->densities;
    for (const Run *run = runs; run < runs + n_runs; table += rows * row_words(*run), run++)
        for (ptrdiff_t word = 0, words = row_words(*run); word < words; word += LANES)
            for (ptrdiff_t row = 0; row < rows; row += LANES) {
                const int column = run->start + word / (CHUNK / 2) * CHUNK + word % (CHUNK / 2);
                vu square[LANES];
                for (int i = 0; i < LANES; i++) {
                    const vu low = (ISA(weight_bits)(g, *run, senones, column + i + CHUNK / 2, row) + 0x8000) >> 16;
                    square[i] = ((ISA(weight_bits)(g, *run, senones, column + i, row) - low + 0x8000) & 0xffff0000) | low;
                }
                ISA(transpose)(square);
                for (int i = 0; i < LANES && row + i < rows; i++) *(vu *)(table + (row + i) * words + word) = square[i];
            }
}

/* The `top` best densities of each stream, as indices and as shares of the best. */
INLINE void ISA(shortlist)(const Codebooks *g, int codebook, const vf *x, const int nv, const int top, vf *work,
                           vi index[][MAX_TOP][2], vf share[][MAX_TOP][2], vf *peak) {
    int size = g->sizes[codebook], mask = 1;
    while (mask < size - 1) mask = 2 * mask + 1;
    peak[0] = peak[1] = vsplat(0);
    for (int f = 0; f < g->streams; f++) {
        vf best[2][MAX_TOP], unused[2];
        ISA(densities)(g, codebook, f, x, nv, work, unused);
        for (int v = 0; v < nv; v++)
            for (int i = 0; i < MAX_TOP; i++) best[v][i] = (vf)((vi)vsplat(2 * LOWEST_DENSITY) & ~mask);
        /* The index rides in the low bits of the score, so that sorting needs only min and max. */
        vi label = {0};
        for (ptrdiff_t k = 0; k < size; k++, label += 1)
            for (int v = 0; v < nv; v++) {
                vf entry = (vf)(((vi)work[2 * k + v] & ~mask) | label);
                for (int i = 0; i < top; i++) {
                    vf loser = vmin(best[v][i], entry);
                    best[v][i] = vmax(best[v][i], entry);
                    entry = loser;
                }
            }
        for (int v = 0; v < nv; v++) {
            for (int i = 0; i < top; i++) {
                index[f][i][v] = (vi)best[v][i] & mask;
                share[f][i][v] = vexp(best[v][i] - best[v][0]);
            }
            peak[v] += best[v][0];
        }
    }
}

/* Stores the first `count` lanes, which may be none or more than all. It writes the others back unchanged. */
INLINE void ISA(store_some)(float *out, ptrdiff_t count, vf values) {
    static const float lanes[MAX_LANES] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
    *(vf *)out = count >= LANES ? values : vselect(*(const vf *)lanes < (float)count, values, *(vf *)out);
}

/* Here lanes hold senones: each shortlisted density contributes one contiguous row of weights.
 * The runs share a codebook. */
INLINE void ISA(top_tile)(const Codebooks *g, const vf *x, int frames, const int nv, const Run *runs, int n_runs,
                          ptrdiff_t columns, const uint32_t *table, const int top, const int streams, vf *work,
                          float *out) {
    vi index[MAX_STREAMS][MAX_TOP][2];
    vf share[MAX_STREAMS][MAX_TOP][2], peak[2];
    ISA(shortlist)(g, runs->codebook, x, nv, top, work, index, share, peak);
    for (const Run *run = runs; run < runs + n_runs; table += streams * g->densities * row_words(*run), run++) {
        const ptrdiff_t words = row_words(*run), width = run->stop - run->start;
        int32_t rows[MAX_STREAMS][MAX_TOP][2 * LANES];
        for (int f = 0; f < streams; f++)
            for (int i = 0; i < top; i++)
                for (int v = 0; v < nv; v++) ((vi *)rows[f][i])[v] = (index[f][i][v] + f * g->densities) * (int)words;
        /* The frames are the inner loop: its length is predictable, and they share many rows. */
        for (ptrdiff_t word = 0; word < words; word += LANES) {
            const ptrdiff_t column = word / (CHUNK / 2) * CHUNK + word % (CHUNK / 2);
            for (ptrdiff_t t = 0; t < frames && column < width; t++) {
                vf upper = vsplat(1), lower = upper;
                for (int f = 0; f < streams; f++) {
                    vf upper_sum = vsplat(LOWEST_MIXTURE), lower_sum = upper_sum;
                    for (int i = 0; i < top; i++) {
                        const uint32_t *at = table + word + rows[f][i][t];
                        const vu pair = *(const vu *)at;
                        upper_sum += (vf)pair * ((float *)share[f][i])[t];
                        lower_sum += (vf)(pair << 16) * ((float *)share[f][i])[t];
                    }
                    upper *= upper_sum, lower *= lower_sum;
                }
                float *row = out + t * columns + run->start + column;
                ISA(store_some)(row, width - column, vlog(upper) + ((float *)peak)[t]);
                if (width > column + CHUNK / 2)
                    ISA(store_some)(row + CHUNK / 2, width - column - CHUNK / 2, vlog(lower) + ((float *)peak)[t]);
            }
        }
    }
}

/* A codebook takes several tiles in a row, while its Gaussians and weights are in cache. */
KERNEL int ISA(score_top)(const Codebooks *g, const float *x, int frames, const Run *runs, int n_runs, int columns,
                          const uint32_t *table, int top, float *out) {
    SCRATCH(vf, tiles, (size_t)TOP_FRAMES / LANES * g->dims + 2 * (size_t)g->densities);
    vf *work = tiles + (size_t)TOP_FRAMES / LANES * g->dims;
    for (; frames > 0; frames -= TOP_FRAMES, x += (size_t)TOP_FRAMES * g->dims, out += (size_t)TOP_FRAMES * columns) {
        const int count = frames < TOP_FRAMES ? frames : TOP_FRAMES;
        const uint32_t *weights = table;
        for (ptrdiff_t t = 0; t < count; t++)
            ISA(set_lane)(tiles + t / (2 * LANES) * 2 * g->dims, t % (2 * LANES), x + t * g->dims, g->dims);
        for (const Run *run = runs; run < runs + n_runs;) {
            int same = 1;
            while (run + same < runs + n_runs && run[same].codebook == run->codebook) same++;
            if (count == TOP_FRAMES) /* So many frames read most rows, which come faster in order. */
                for (ptrdiff_t i = 0; i < g->streams * g->densities * row_words(*run); i += CHUNK / 2)
                    __builtin_prefetch(weights + i, 0, 2);
            for (ptrdiff_t t = 0; t < count; t += 2 * LANES) {
                const vf *tile = tiles + t / LANES * g->dims;
                const int n = count - t < 2 * LANES ? count - t : 2 * LANES;
                float *rows = out + t * columns;
                /* Constants for the usual tied model unroll its loops. */
#define TOP_TILE(nv, top, streams) ISA(top_tile)(g, tile, n, nv, run, same, columns, weights, top, streams, work, rows)
                if (g->streams != 3 || (top != 4 && top != 8)) TOP_TILE(2, top, g->streams);
                else if (top == 4) n > LANES ? TOP_TILE(2, 4, 3) : TOP_TILE(1, 4, 3);
                else n > LANES ? TOP_TILE(2, 8, 3) : TOP_TILE(1, 8, 3);
#undef TOP_TILE
            }
            for (; same--; run++) weights += g->streams * g->densities * row_words(*run);
        }
    }
    return 0;
}
