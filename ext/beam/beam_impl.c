#include "beam.h"

#include <math.h>
#include <string.h>

#include "beam_hmms.h"
#include "beam_network.h"
#define SIMD_SOURCE "beam_simd.h"
#include "simd_each.h"

#define BINS 128 /* the steps in which a crowded beam narrows */

struct Search {
    Network n;
    Hmms hmms;
    ARRAY(Waiting) exits, junctions;
    ARRAY(WordEnd) ends;
    float *word_mass; /* indexed by word + 1; fillers share 0 */
    int frame;
    float best;    /* of the last frame; subtracted from the next, to keep scores small */
    double offset; /* all that has been subtracted */
    int64_t evaluated;
};

static inline Token better(Token a, Token b) {
    int32_t take = -(int32_t)(b.score > a.score); /* a branch here would be unpredictable */
    return (Token){max2(b.score, a.score), (b.history & take) | (a.history & ~take)};
}

static inline Token plus(Token token, float score) { return (Token){token.score + score, token.history}; }

static void enter_junction(Search *s, int id, Token token) {
    for (;;) {
        Live *v = s->n.live.at + id;
        if (v->slot < 0) {
            v->slot = s->junctions.size;
            *PUSH(s->junctions, s->n.fail) = (Waiting){id, token};
        } else if (token.score > s->junctions.at[v->slot].token.score) s->junctions.at[v->slot].token = token;
        else return;
        const Vertex *start = s->n.vertices.at + id;
        if (v->kind != START || (id = start->low) < 0) return;
        token.score += s->n.p.language_weight * s->n.p.backoff[start->state];
    }
}

static inline void enter(Search *s, int id, Token token) {
    Live *v = s->n.live.at + id;
    if (v->kind >= FAN) return enter_junction(s, id, token);
    if (v->slot < 0) v->slot = activate(&s->hmms, &s->n.p, id, v->unit, s->n.fail);
    Tokens *entry = &block_at(&s->hmms, (uint32_t)v->slot / BLOCK)->entry;
    int lane = (uint32_t)v->slot % BLOCK;
    token = better(token_at(entry, lane), token);
    entry->score[lane] = token.score, entry->history[lane] = token.history;
}

static void follow_arcs(Search *s, int id, Token token, float floor) {
    Network *n = &s->n;
    if (n->live.at[id].first_arc < 0) expand(n, id);
    for (int64_t i = n->live.at[id].first_arc, end = n->live.at[id].end_arc; i < end; i++) {
        Arc arc = n->arcs.at[i];
        if (token.score + arc.weight < floor) break;
        enter(s, arc.target < 0 ? resolve(n, id, i) : arc.target, plus(token, arc.weight));
    }
}

static void pass_junctions(Search *s, float floor, float word_floor) {
    for (int64_t i = 0; i < s->junctions.size; i++) {
        Waiting w = s->junctions.at[i];
        Live *v = s->n.live.at + w.vertex;
        v->slot = -1; /* a better token that comes later queues it again */
        /* A fan wakes many HMMs at once, so it gets the narrower beam. */
        follow_arcs(s, w.vertex, w.token, v->wide ? word_floor : floor);
    }
    s->junctions.size = 0;
}

static int word_of(const Search *s, const Vertex *v) { return v->kind == LAST ? s->n.p.leaves[v->item].word : -1; }

/* Records that a word ends here. The variants of one last phone share a record. */
static int end_word(Search *s, int id, Token token) {
    const Vertex *v = s->n.vertices.at + id;
    int32_t *known = &s->n.vertices.at[v->kind == LAST ? v->low : id].word_end;
    WordEnd end = {word_of(s, v), s->frame, token.history, token.score};
    WordEnd *old = *known >= 0 ? s->ends.at + *known : NULL;
    if (old && old->end == end.end && old->previous == end.previous) {
        old->confidence = max2(old->confidence, token.score);
        return *known;
    }
    *PUSH(s->ends, s->n.fail) = end;
    return *known = s->ends.size - 1;
}

/* Turns the scores of the word ends from `first` on into each word's share of them all. */
static void rate_word_ends(Search *s, int64_t first) {
    float total = 1e-30f, scale = 1 / max2(s->n.p.language_weight, 1);
    WordEnd *begin = s->ends.at + first, *end = s->ends.at + s->ends.size;
    for (WordEnd *e = begin; e < end; e++) {
        float mass = expf(fminf((e->confidence - s->best) * scale, 30));
        s->word_mass[e->word + 1] += mass, total += mass;
    }
    for (WordEnd *e = begin; e < end; e++) e->confidence = fminf(s->word_mass[e->word + 1] / total, 1);
    for (WordEnd *e = begin; e < end; e++) s->word_mass[e->word + 1] = 0;
}

/* The highest step of the beam that max_active HMMs exceed. */
static float crowd_floor(int level, const Search *s) {
    const Problem *p = &s->n.p;
    int low = 1, high = BINS;
    while (low < high) {
        int middle = (low + high) / 2;
        if (SIMD_PICK(level, count_above)(&s->hmms, s->best - middle * (p->beam / BINS)) >= p->max_active) high = middle;
        else low = middle + 1;
    }
    return s->best - low * (p->beam / BINS);
}

static __attribute__((noinline)) void step(int level, Search *s, const float *scores) {
    const Problem *p = &s->n.p;
    float best = SIMD_PICK(level, update)(&s->hmms, scores, s->best);
    s->offset += s->best, s->best = best > NEVER / 2 ? best : 0, s->frame++;
    s->evaluated += s->hmms.count;

    float floor = s->hmms.count > p->max_active ? crowd_floor(level, s) : s->best - p->beam;
    float word_floor = s->best - (s->best - floor) * (p->word_beam / p->beam);
    RESERVE(s->exits, s->hmms.count, s->n.fail);
    int64_t exits = SIMD_PICK(level, prune)(&s->hmms, floor, s->n.live.at, s->exits.at), first_end = s->ends.size;
    for (int64_t i = 0; i < exits; i++) {
        Waiting w = s->exits.at[i];
        if (s->n.live.at[w.vertex].kind != INNER) {
            if (w.token.score < word_floor) continue;
            w.token.history = end_word(s, w.vertex, w.token);
        }
        follow_arcs(s, w.vertex, w.token, floor);
    }
    if (s->ends.size > first_end) rate_word_ends(s, first_end);
    pass_junctions(s, floor, word_floor);
}

int search_advance(int level, Search *s, const float *scores, int frames) {
    if (setjmp(s->n.fail)) return -1;
    for (int64_t t = 0; t < frames; t++) step(level, s, scores + t * s->n.p.senones);
    return 0;
}

#define TOUCH(a, count, fail) (RESERVE(a, count, fail), memset((a).at + (a).size, 0, (count) * sizeof *(a).at))

int search_reserve(Search *s, int vertices) {
    Network *n = &s->n;
    if (setjmp(n->fail)) return -1;
    TOUCH(n->vertices, vertices, n->fail), TOUCH(n->live, vertices, n->fail), TOUCH(n->arcs, 2 * (int64_t)vertices, n->fail);
    TOUCH(n->successors, vertices / 2 + 1, n->fail), TOUCH(s->ends, vertices / 2 + 1, n->fail);
    while (n->n_buckets < vertices) rehash(n);
    return 0;
}

int search_start(Search *s, int64_t keep_bytes) {
    Network *n = &s->n;
    if (setjmp(n->fail)) return -1;
    if (network_bytes(n) > keep_bytes) network_clear(n);
    for (int64_t i = 0; i < n->vertices.size; i++) n->vertices.at[i].word_end = n->live.at[i].slot = -1;
    s->hmms.taken.size = s->hmms.first_free = s->hmms.count = 0;
    find_far_moves(&s->hmms, &n->p);
    s->junctions.size = s->ends.size = s->evaluated = s->frame = 0;
    s->offset = s->best = 0;
    enter(s, start_vertex(n, n->p.start, n->p.every_right, n->p.silence_left), (Token){0, -1});
    enter(s, vertex(n, (Vertex){PAUSE, n->p.start}), (Token){0, -1});
    pass_junctions(s, -n->p.beam, -n->p.beam);
    return 0;
}

int search_best(Search *s, int finished, double *score) {
    const Problem *p = &s->n.p;
    if (setjmp(s->n.fail)) return -2;
    Token any = {NEVER, -1}, whole = any;
    int any_vertex = -1, whole_vertex = -1;
    for (int64_t index = 0; index < s->hmms.taken.size; index++) {
        const Block *b = block_at(&s->hmms, index);
        for (int lane = 0; lane < BLOCK; lane++) {
            if (b->best[lane] == NEVER) continue; /* free, or only just entered */
            const Vertex *v = s->n.vertices.at + b->vertex[lane];
            if (b->best[lane] > any.score) {
                for (int i = 0; i < p->states; i++) any = better(any, token_at(&b->states[i].token, lane));
                any_vertex = b->vertex[lane];
            }
            if (!finished || !may_pause(p, v)) continue;
            Token token = plus(token_at(&b->exit, lane), p->language_weight * p->final[v->state]);
            if (token.score > whole.score && token.score > NEVER / 2) whole = token, whole_vertex = b->vertex[lane];
        }
    }
    if (whole_vertex >= 0) any = whole, any_vertex = whole_vertex;
    *score = any_vertex < 0 ? 0 : s->offset + any.score;
    if (!finished || any_vertex < 0 || s->n.vertices.at[any_vertex].kind == INNER) return any.history;
    /* Close the word in progress, with the confidence that it earned if it also ended inside the beam. */
    WordEnd end = {word_of(s, s->n.vertices.at + any_vertex), s->frame, any.history, 0};
    for (int64_t i = s->ends.size - 1; i >= 0 && s->ends.at[i].end == s->frame; i--)
        if (s->ends.at[i].word == end.word) end.confidence = s->ends.at[i].confidence;
    *PUSH(s->ends, s->n.fail) = end;
    return s->ends.size - 1;
}

const WordEnd *search_word_ends(const Search *s) { return s->ends.at; }

double search_mean_active(const Search *s) { return s->frame ? (double)s->evaluated / s->frame : 0; }

Search *search_new(const Problem *p) {
    Search *s = calloc(1, sizeof *s);
    if (!s || !(s->word_mass = calloc(p->words + 1, sizeof(float)))) return free(s), NULL;
    s->n.p = *p;
    s->hmms.states = p->states, s->hmms.stride = sizeof(Block) + p->states * sizeof(struct State);
    return s;
}

void search_free(Search *s) {
    if (!s) return;
    free(s->n.vertices.at), free(s->n.live.at), free(s->n.arcs.at), free(s->n.successors.at), free(s->n.spare.at), free(s->n.buckets);
    free(s->hmms.blocks), free(s->hmms.taken.at);
    free(s->exits.at), free(s->junctions.at), free(s->ends.at), free(s->word_mass), free(s);
}
