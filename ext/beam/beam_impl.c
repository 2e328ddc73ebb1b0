#include "beam.h"

#include <math.h>
#include <string.h>

#include "simd_level.h"

#include "beam_network.h"
#include "beam_building.h"
#include "beam_hmms.h"
#include "beam_renewal.h"
#include "beam_state.h"
#include "beam_words.h"
#include "beam_stages.h"

#define SIMD_SOURCE "beam_simd.h"
#include "simd_each.h"

#define BYTES_PER_END 256 /* one word end may await collection for each so many bytes that the network may take */

static float tamed(float score) { return min2(max2(score, -WILD), WILD); }

int search_advance(int level, Search *s, const float *scores, const float *filler, const float *best, int frames) {
    if (setjmp(s->n.fail)) return -1;
    s->ends.size = s->passed_ends;
    if (s->ends.size > s->most_bytes / BYTES_PER_END + 2 * s->collected_ends) collect_word_ends(s);
    for (int64_t t = 0; t < frames; t++) {
        if (network_bytes(&s->n) > s->most_bytes && network_bytes(&s->n) > 2 * s->renewed_bytes) {
            RESERVE(s->survivors, s->hmms.count + 1, s->n.fail);
            renew(&s->n, &s->hmms, s->survivors.at);
            s->renewed_bytes = network_bytes(&s->n);
        }
        const float *row = scores + t * s->n.p.n_columns;
        if (s->hmms.count > FEW_HMMS) /* many HMMs read most of the row, which comes faster in order */
            for (int i = 0; i < s->n.p.n_columns; i += CACHE_LINE / sizeof *row) __builtin_prefetch(row + i);
        SIMD_PICK(level, step)(s, row, tamed(filler[t]));
        s->ceiling += tamed(best[t] - filler[t]);
    }
    s->passed_ends = s->ends.size;
    return 0;
}

#define TOUCH(a, count, fail) (RESERVE(a, count, fail), memset((a).at + (a).size, 0, (count) * sizeof *(a).at))

int search_reserve(Search *s, int vertices) {
    Network *n = &s->n;
    if (setjmp(n->fail)) return -1;
    if (n->vertices.room >= vertices) return 0; /* an earlier search has already taken the memory */
    TOUCH(n->vertices, vertices, n->fail), TOUCH(n->live, vertices, n->fail);
    TOUCH(n->arcs, 4 * ARC_FIELDS * (int64_t)vertices, n->fail);
    TOUCH(s->ends, vertices / 2 + 1, n->fail);
    while (n->n_buckets < vertices / 4) rehash(n);
    return 0;
}

void search_start(Search *s, int max_active, int64_t most_bytes, int afresh) {
    Network *n = &s->n;
    s->max_active = max_active;
    if (afresh) network_clear(n);
    else
        for (Walk w = {0}; walk(&s->hmms, &w);) n->live.at[w.vertex].slot = -1;
    hmms_start(&s->hmms, &n->p);
    s->most_bytes = most_bytes, s->renewed_bytes = s->collected_ends = s->passed_ends = 0;
    s->waiting[0].size = s->waiting[1].size = s->ends.size = s->evaluated = s->frame = 0;
    s->ceiling = s->offset = s->best = 0, s->beam = n->p.beam;
}

int search_best(Search *s, int finished, Path *path) {
    if (setjmp(s->n.fail)) return -1;
    *path = best_path(s, finished);
    path->mean_active = s->frame ? (double)s->evaluated / s->frame : 0;
    return 0;
}

const WordEnd *search_word_ends(const Search *s, int64_t *count) { return *count = s->ends.size, s->ends.at; }

Search *search_new(const Problem *p) {
    Search *s = calloc(1, sizeof *s);
    if (s) s->n.p = *p;
    return s;
}

void search_free(Search *s) {
    if (!s) return;
    network_free(&s->n), hmms_free(&s->hmms);
    for (Tokens *t = s->tokens; t < s->tokens + LISTS; t++) free(t->score), free(t->vertex), free(t->history), free(t->senone);
    free(s->waiting[0].at), free(s->waiting[1].at), free(s->chosen.at), free(s->survivors.at);
    free(s->ends.at), free(s);
}
