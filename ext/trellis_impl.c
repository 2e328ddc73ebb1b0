#include "trellis.h"

#define SIMD_SOURCE "trellis_simd.h"
#include "simd_each.h"

#define LOWEST_POSTERIOR 1e-3f /* a state with less of a frame is dropped, and the rest renormalised */

int trellis_open(Trellis *t) {
    size_t size = 3 * (size_t)(t->graph.states + 2 * PADDING);
    if (!(t->rows = malloc(size * sizeof(float)))) return -1;
    for (size_t i = 0; i < size; i++) t->rows[i] = i < size / 3 * 2 ? NEVER : 0;
    return 0;
}

void trellis_close(Trellis *t) {
    free(t->rows), free(t->forward.at), free(t->bands.at), free(t->posteriors.at);
}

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

/* Moves `mass` at `frame` into the list of posteriors, and clears it. */
static void collect(Trellis *t, int frame, float *mass, int low, int high) {
    float kept = 0, best = 0;
    for (int s = low; s < high; s++) best = fmaxf(best, mass[s]);
    float floor = fminf(LOWEST_POSTERIOR, best / 2);
    for (int s = low; s < high; s++) kept += mass[s] > floor ? mass[s] : 0;
    for (int s = low; s < high; mass[s++] = 0)
        if (mass[s] > floor) *PUSH(t->posteriors, t->fail) = (Posterior){frame, s, mass[s] / kept};
}

/* The backward pass needs no emissions: a state's posterior divides among its predecessors in proportion to
 * their forward scores. It therefore visits only states that matter. Viterbi gives all to the best one. */
static void backward(Trellis *t, float *mass, double *transitions) {
    const Graph *g = &t->graph;
    int64_t begin = 0;
    for (int frame = t->bands.size - 2; frame >= 0; frame--) {
        const Band *band = t->bands.at + frame;
        int low = g->states, high = 0;
        for (; begin < t->posteriors.size; begin++) {
            Posterior p = t->posteriors.at[begin];
            int arcs = 2 + g->first_jump[p.state + 1] - g->first_jump[p.state], winner = 0;
            float best = 2 * NEVER, total = 0;
            for (int i = 0; i < arcs; i++) {
                Jump a = arc_into(g, p.state, i);
                float score = forward_at(t, band, a.source) + a.weight;
                if (score > best) best = score, winner = i;
            }
            for (int pass = !t->soft; pass < 2; pass++)
                for (int i = t->soft ? 0 : winner; i < (t->soft ? arcs : winner + 1); i++) {
                    Jump a = arc_into(g, p.state, i);
                    float gap = forward_at(t, band, a.source) + a.weight - best;
                    if (gap < -12 || a.source < 0) continue;
                    float share = i == winner ? 1 : expf(gap);
                    if (!pass) { total += share; continue; }
                    share *= t->soft ? p.weight / total : 1;
                    mass[a.source] += share;
                    transitions[a.tag] += share;
                    if (a.source < low) low = a.source;
                    if (a.source >= high) high = a.source + 1;
                }
        }
        collect(t, frame, mass, low, high);
    }
}

int trellis_finish(Trellis *t, double *log_likelihood, double *transitions) {
    const Graph *g = &t->graph;
    if (!t->bands.size) return 1;
    if (setjmp(t->fail)) return -1;
    const Band *band = t->bands.at + t->bands.size - 1;
    float *mass = t->rows + 2 * (size_t)(g->states + 2 * PADDING), best = NEVER, total = 0;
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
    collect(t, t->bands.size - 1, mass, band->low, band->high);
    backward(t, mass, transitions);
    return 0;
}
