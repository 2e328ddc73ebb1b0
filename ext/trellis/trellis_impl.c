#include "trellis.h"

#include "aligned.h"

#define LOWEST_MASS 1e-5f      /* the backward pass drops a state with less of a frame, and renormalises the rest */
#define LOWEST_POSTERIOR 1e-3f /* the result drops a smaller posterior, which saves time in accumulation */

static inline size_t row_length(const Graph *g) { return (size_t)(g->states / PADDING + 3) * PADDING; }

#define SIMD_SOURCE "trellis_simd.h"
#include "simd_each.h"

int trellis_open(Trellis *t) {
    size_t size = 3 * row_length(&t->graph);
    if (!(t->rows = aligned_zeros(size * sizeof(float)))) return -1;
    for (size_t i = 0; i < size; i++) t->rows[i] = i < size / 3 * 2 ? NEVER : 0;
    return 0;
}

void trellis_shed(Trellis *t) {
    free_aligned(t->rows), free(t->forward.at), free(t->bands.at);
    t->rows = t->forward.at = NULL, t->bands.at = NULL;
}

void trellis_close(Trellis *t) { trellis_shed(t), free(t->posteriors.at); }

int trellis_advance(int level, Trellis *t, const float *scores, int frames, int columns) {
    if (setjmp(t->fail)) return -1;
    SIMD_PICK(level, advance)(t, scores, frames, columns);
    return 0;
}

static inline float forward_at(const Trellis *t, const Band *band, int state) {
    return state >= band->low && state < band->high ? t->forward.at[band->offset + state - band->low] : NEVER;
}

/* Arc `i` into a state: the loop, the step, then the jumps. */
static inline Jump arc_into(const Graph *g, int state, int i) {
    if (i == 0) return (Jump){state, state, g->loop_tag[state], g->loop[state]};
    if (i == 1) return (Jump){state - 1, state, g->step_tag[state], g->step[state]};
    return g->jumps[g->first_jump[state] + i - 2];
}

/* The arc into a state that brings the best score from `band`. */
static inline Jump best_arc(const Trellis *t, const Band *band, int state, float *best) {
    const Graph *g = &t->graph;
    Jump winner = arc_into(g, state, 0);
    *best = forward_at(t, band, state) + winner.weight;
    for (int i = 1; i < 2 + g->first_jump[state + 1] - g->first_jump[state]; i++) {
        Jump a = arc_into(g, state, i);
        float score = forward_at(t, band, a.source) + a.weight;
        if (score > *best) *best = score, winner = a;
    }
    return winner;
}

static void trace_back(Trellis *t, int state, double *transitions) {
    RESERVE(t->posteriors, t->bands.size, t->fail);
    for (int frame = t->bands.size - 1;; frame--) {
        t->posteriors.at[t->posteriors.size++] = (Posterior){frame, state, 1};
        if (!frame) return;
        float best;
        Jump a = best_arc(t, t->bands.at + frame - 1, state, &best);
        transitions[a.tag]++, state = a.source;
    }
}

/* Copies those of one frame's posteriors that exceed `lowest`, or half the best, and renormalises them. */
static int64_t sift(const Posterior *from, int64_t count, float lowest, Posterior *to) {
    float total = 0, best = 0;
    int64_t kept = 0;
    for (int64_t i = 0; i < count; i++) best = from[i].weight > best ? from[i].weight : best;
    if (lowest > best / 2) lowest = best / 2;
    for (int64_t i = 0; i < count; i++)
        if (from[i].weight > lowest) total += (to[kept++] = from[i]).weight;
    for (int64_t i = 0; i < kept; i++) to[i].weight /= total;
    return kept;
}

/* Starts from the last frame's posteriors, in `mass`. The backward pass needs no emissions: a state's posterior
 * divides among its predecessors in proportion to their forward scores. It touches only states that matter. */
static void backward(Trellis *t, float *mass, double *transitions) {
    const Graph *g = &t->graph;
    const Band *band = t->bands.at + t->bands.size - 1;
    for (int frame = t->bands.size - 1, low = band->low, high = band->high; low < high; frame--) {
        RESERVE(t->posteriors, high - low, t->fail);
        Posterior *now = t->posteriors.at + t->posteriors.size;
        for (int s = low; s < high; mass[s++] = 0) now[s - low] = (Posterior){frame, s, mass[s]};
        int64_t count = sift(now, high - low, LOWEST_MASS, now);
        low = g->states, high = 0;
        for (const Posterior *p = now; frame && p < now + count; p++) {
            int arcs = 2 + g->first_jump[p->state + 1] - g->first_jump[p->state];
            float best, total = 0;
            best_arc(t, band = t->bands.at + frame - 1, p->state, &best);
            for (int pass = 0; pass < 2; pass++)
                for (int i = 0; i < arcs; i++) {
                    Jump a = arc_into(g, p->state, i);
                    float gap = forward_at(t, band, a.source) + a.weight - best;
                    if (gap < -12 || a.source < 0) continue;
                    float share = gap < 0 ? expf(gap) : 1;
                    if (!pass) { total += share; continue; }
                    share *= p->weight / total;
                    mass[a.source] += share;
                    transitions[a.tag] += share;
                    if (a.source < low) low = a.source;
                    if (a.source >= high) high = a.source + 1;
                }
        }
        t->posteriors.size += sift(now, count, LOWEST_POSTERIOR, now);
    }
}

int trellis_finish(Trellis *t, double *log_likelihood, double *transitions) {
    const Graph *g = &t->graph;
    if (!t->bands.size) return 1;
    if (setjmp(t->fail)) return -1;
    const Band *band = t->bands.at + t->bands.size - 1;
    float *mass = t->rows + 2 * row_length(g), best = NEVER, total = 0;
    int winner = -1;
    for (int s = band->low; s < band->high; s++) {
        float score = forward_at(t, band, s) + g->final[s];
        if (score > best && score > NEVER / 2) best = score, winner = s;
    }
    if (winner < 0) return 1;
    memset(mass, 0, g->states * sizeof *mass);
    for (int s = band->low; s < band->high; s++)
        total += mass[s] = t->soft ? expf(forward_at(t, band, s) + g->final[s] - best) : s == winner;
    for (int s = band->low; s < band->high; s++) transitions[g->final_tag[s]] += mass[s] /= total;
    *log_likelihood = t->total + best + logf(total);
    t->posteriors.size = 0;
    if (t->soft) backward(t, mass, transitions);
    else trace_back(t, winner, transitions);
    return 0;
}
