#include "beam.h"

#include <math.h>
#include <string.h>

#include "beam_network.h"

#define NEVER (-1e30f)
#define BINS 128

typedef struct { float score; int32_t history; } Token;
typedef struct { int32_t vertex; Token token; } Waiting;

/* An active HMM. `states` has the model's length, so these are addressed by stride. */
typedef struct {
    int32_t vertex, phone;
    Token entry;
    float best;
    struct { Token token; int32_t senone; } states[];
} Active;

struct Search {
    Network n;
    ARRAY(int32_t) active;
    ARRAY(Waiting) exits, junctions;
    ARRAY(WordEnd) ends;
    float *word_mass; /* indexed by word + 1; fillers share 0 */
    int frame, stride;
    float best;    /* of the last frame; subtracted from the next, to keep scores small */
    double offset; /* all that has been subtracted */
    int64_t evaluated;
};

static inline Active *active_at(const Search *s, int64_t slot) { return (Active *)(s->active.at + slot); }

static inline float max2(float a, float b) { return a > b ? a : b; }

static inline Token better(Token a, Token b) {
    int32_t take = -(int32_t)(b.score > a.score); /* a branch here would be unpredictable */
    return (Token){max2(b.score, a.score), (b.history & take) | (a.history & ~take)};
}

static inline Token plus(Token token, float score) { return (Token){token.score + score, token.history}; }

static void enter(Search *s, int id, Token token) {
    const Problem *p = &s->n.p;
    Vertex *v = s->n.vertices.at + id;
    if (v->kind >= FAN) {
        if (v->slot < 0) {
            v->slot = s->junctions.size;
            *PUSH(s->junctions, s->n.fail) = (Waiting){id, token};
        } else if (token.score > s->junctions.at[v->slot].token.score) s->junctions.at[v->slot].token = token;
        else return;
        if (v->kind == START && v->low >= 0) enter(s, v->low, plus(token, p->language_weight * p->backoff[v->state]));
    } else if (v->slot >= 0) {
        Active *a = active_at(s, v->slot);
        a->entry = better(a->entry, token);
    } else {
        RESERVE(s->active, s->stride, s->n.fail);
        Active *a = active_at(s, v->slot = s->active.size);
        s->active.size += s->stride;
        a->vertex = id, a->phone = p->unit_phone[v->unit], a->entry = token, a->best = NEVER;
        for (int i = 0; i < p->states; i++) {
            int senone = p->units[(size_t)v->unit * p->states + i];
            a->states[i].token = (Token){NEVER, -1}, a->states[i].senone = senone < 0 ? 0 : senone;
        }
    }
}

static void follow_arcs(Search *s, int id, Token token, float floor) {
    Network *n = &s->n;
    if (n->vertices.at[id].arcs < 0) expand(n, id);
    for (int i = n->vertices.at[id].first_arc, end = i + n->vertices.at[id].arcs; i < end; i++) {
        Arc arc = n->arcs.at[i];
        if (token.score + arc.weight < floor) break;
        enter(s, arc.target < 0 ? resolve(n, id, i) : arc.target, plus(token, arc.weight));
    }
}

static void pass_junctions(Search *s, float floor, float word_floor) {
    const int32_t *first = s->n.p.first_variant;
    for (int64_t i = 0; i < s->junctions.size; i++) {
        Waiting w = s->junctions.at[i];
        Vertex *v = s->n.vertices.at + w.vertex;
        v->slot = -1; /* a better token that comes later queues it again */
        /* A fan wakes many HMMs at once, so it gets the narrower beam. */
        follow_arcs(s, w.vertex, w.token, v->kind == FAN && first[v->low + 1] - first[v->low] > 1 ? word_floor : floor);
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

static inline Token leave(const Problem *p, const Active *a, const int states) {
    const float *t = p->transitions + 4 * a->phone * states;
    Token token = plus(a->states[0].token, t[3]);
    for (int i = 1; i < states; i++) token = better(token, plus(a->states[i].token, t[4 * i + 3]));
    return token;
}

/* The score that about max_active HMMs exceed. */
static float crowd_floor(const Search *s) {
    const Problem *p = &s->n.p;
    int counts[BINS + 1] = {0}, bin = 0;
    for (int64_t slot = 0; slot < s->active.size; slot += s->stride) {
        float depth = (s->best - active_at(s, slot)->best) * (BINS / p->beam);
        counts[depth >= 0 && depth < BINS ? (int)depth : BINS]++;
    }
    for (int kept = 0; bin < BINS && kept < p->max_active; bin++) kept += counts[bin];
    return s->best - bin * (p->beam / BINS);
}

static inline __attribute__((always_inline)) void step(Search *s, const float *scores, const int states) {
    const Problem *p = &s->n.p;
    const int stride = (sizeof(Active) + states * sizeof(((Active *)0)->states[0])) / sizeof(int32_t);
    float best = NEVER, shift = s->best;
    for (int64_t slot = 0; slot < s->active.size; slot += stride) {
        Active *a = active_at(s, slot);
        const float *t = p->transitions + 4 * a->phone * states;
        float top = NEVER;
        for (int i = states - 1; i >= 0; i--) {
            Token token = better(plus(a->states[i].token, t[4 * i]), i ? plus(a->states[i - 1].token, t[4 * i + 1]) : a->entry);
            if (i > 1) token = better(token, plus(a->states[i - 2].token, t[4 * i + 2]));
            token.score = max2(token.score + (scores[a->states[i].senone] - shift), NEVER);
            a->states[i].token = token;
            top = max2(top, token.score);
        }
        a->entry.score = NEVER, a->best = top;
        best = max2(best, top);
    }
    s->offset += shift, s->best = best > NEVER / 2 ? best : 0, s->frame++;
    s->evaluated += s->active.size / stride;

    float floor = s->active.size / stride > p->max_active ? crowd_floor(s) : s->best - p->beam;
    float word_floor = s->best - (s->best - floor) * (p->word_beam / p->beam);
    int64_t kept = 0, first_end = s->ends.size;
    s->exits.size = 0;
    RESERVE(s->exits, s->active.size / stride + 1, s->n.fail);
    for (int64_t slot = 0; slot < s->active.size;) { /* the last HMM fills each hole, so most never move */
        Active *a = active_at(s, slot);
        if (a->best < floor) {
            s->n.vertices.at[a->vertex].slot = -1;
            if (slot < (s->active.size -= stride)) {
                memcpy(a, active_at(s, s->active.size), stride * sizeof(int32_t));
                s->n.vertices.at[a->vertex].slot = slot;
            }
            continue;
        }
        s->exits.at[kept] = (Waiting){a->vertex, leave(p, a, states)};
        kept += s->exits.at[kept].token.score >= floor;
        slot += stride;
    }
    for (int64_t i = 0; i < kept; i++) {
        Waiting w = s->exits.at[i];
        if (s->n.vertices.at[w.vertex].kind != INNER) {
            if (w.token.score < word_floor) continue;
            w.token.history = end_word(s, w.vertex, w.token);
        }
        follow_arcs(s, w.vertex, w.token, floor);
    }
    if (s->ends.size > first_end) rate_word_ends(s, first_end);
    pass_junctions(s, floor, word_floor);
}

static void run(Search *s, const float *scores, int frames) {
    for (int t = 0; t < frames; t++, scores += s->n.p.senones) {
        if (s->n.p.states == 3) step(s, scores, 3);
        else step(s, scores, s->n.p.states);
    }
}

int search_advance(Search *s, const float *scores, int frames) {
    if (setjmp(s->n.fail)) return -1;
    run(s, scores, frames);
    return 0;
}

int search_start(Search *s, int64_t keep_bytes) {
    Network *n = &s->n;
    if (setjmp(n->fail)) return -1;
    for (int64_t slot = 0; slot < s->active.size; slot += s->stride) n->vertices.at[active_at(s, slot)->vertex].slot = -1;
    if (network_bytes(n) > keep_bytes) network_clear(n);
    for (int64_t i = 0; i < n->vertices.size; i++) n->vertices.at[i].word_end = -1;
    s->active.size = s->junctions.size = s->ends.size = s->evaluated = s->frame = 0;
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
    for (int64_t slot = 0; slot < s->active.size; slot += s->stride) {
        const Active *a = active_at(s, slot);
        const Vertex *v = s->n.vertices.at + a->vertex;
        if (a->best > any.score) {
            for (int i = 0; i < p->states; i++) any = better(any, a->states[i].token);
            any_vertex = a->vertex;
        }
        if (!finished || !may_pause(p, v)) continue;
        Token token = plus(leave(p, a, p->states), p->language_weight * p->final[v->state]);
        if (token.score > whole.score && token.score > NEVER / 2) whole = token, whole_vertex = a->vertex;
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
    s->stride = (sizeof(Active) + p->states * sizeof(((Active *)0)->states[0])) / sizeof(int32_t);
    return s;
}

void search_free(Search *s) {
    if (!s) return;
    free(s->n.vertices.at), free(s->n.arcs.at), free(s->n.successors.at), free(s->n.buckets);
    free(s->active.at), free(s->exits.at), free(s->junctions.at), free(s->ends.at), free(s->word_mass), free(s);
}
