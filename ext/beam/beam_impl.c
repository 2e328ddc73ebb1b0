#include "beam.h"

#include <math.h>
#include <string.h>

#include "simd_portable.h"
#include "beam_network.h"
#include "beam_hmms.h"
#include "beam_renewal.h"

#define FEW_HMMS 400 /* a smaller search is cheap, so it spares its word ends */

struct Search {
    Network n;
    Hmms hmms;
    ARRAY(Waiting) exits;
    ARRAY(Waiting) starts[2]; /* those of state 0 wait until the others have backed off to them */
    ARRAY(WordEnd) ends;
    ARRAY(Survivor) survivors;
    int64_t most_bytes, renewed_bytes; /* of the network: as allowed, and as last renewed */
    float *word_mass; /* indexed by word + 1; fillers share 0 */
    int frame;
    float best;    /* of the last frame; subtracted from the next, to keep scores small */
    float beam;    /* as narrowed in the last frame */
    double offset; /* all that has been subtracted */
    int64_t evaluated;
};

/* What a token must reach to enter an HMM in this frame. */
typedef struct {
    const float *scores;
    float shift, floor, word_floor; /* the floors are for its score before the frame */
    float least_promise;
} Gate;

static void wait_at(Search *s, int id, Token token, int late) {
    Live *v = s->n.live.at + id;
    if (v->slot < 0) {
        v->slot = s->starts[late].size;
        *PUSH(s->starts[late], s->n.fail) = (Waiting){id, token};
    } else s->starts[late].at[v->slot].token = better(s->starts[late].at[v->slot].token, token);
}

static inline void enter(Search *s, int id, Token token) {
    Live *v = s->n.live.at + id;
    if (v->slot < 0) v->slot = activate(&s->hmms, &s->n.p, id, v, s->n.fail);
    Hmm *hmm = hmm_at(&s->hmms, v->slot);
    token = better(token_in(hmm, 0), token);
    hmm->states[0].score[0] = token.score, hmm->states[0].history[0] = token.history;
    s->best = max2(s->best, token.score);
}

static void follow_arcs(Search *s, const Gate *gate, int id, Token token, float floor) {
    Network *n = &s->n;
    if (n->live.at[id].first_arc < 0) expand(n, id);
    for (int64_t i = n->live.at[id].first_arc, end = n->live.at[id].end_arc; i < end; i++) {
        Arc arc = n->arcs.at[i];
        Token next = plus(token, arc.weight);
        if (next.score < floor) break;
        if (arc.senone >= 0) {
            float emitted = gate->scores[arc.senone] - gate->shift;
            if (!(promise_of(next.score + emitted, emitted) >= gate->least_promise)) continue;
            next.score += min2(max2(emitted, -WILD), WILD);
        } else if (arc.senone == TO_FAN && next.score < gate->word_floor) continue; /* a fan wakes many HMMs at once */
        int target = arc.target < 0 ? resolve(n, id, i) : arc.target;
        if (arc.senone >= 0) enter(s, target, next);
        else if (arc.senone <= TO_START) wait_at(s, target, next, arc.senone == TO_ROOT);
        else follow_arcs(s, gate, target, next, floor);
    }
}

static void start_words(Search *s, const Gate *gate) {
    for (int late = 0; late < 2; late++) {
        for (int64_t i = 0; i < s->starts[late].size; i++) {
            Waiting w = s->starts[late].at[i];
            s->n.live.at[w.vertex].slot = -1; /* a token that comes later queues it again */
            follow_arcs(s, gate, w.vertex, w.token, gate->floor);
        }
        s->starts[late].size = 0;
    }
}

static int word_of(const Search *s, const Vertex *v) { return v->kind == LAST ? s->n.p.leaves[v->item].word : -1; }

/* Records that a word ends here, with its score for a confidence. The variants of one last phone share a record. */
static int end_word(Search *s, int id, Token token) {
    const Vertex *v = s->n.vertices.at + id;
    int32_t *known = &s->n.vertices.at[v->kind == LAST ? v->low : id].high;
    WordEnd *old = *known >= 0 ? s->ends.at + *known : NULL;
    if (old && old->end == s->frame && old->previous == token.history) {
        old->confidence = max2(old->confidence, token.score - v->ahead);
        return *known;
    }
    *PUSH(s->ends, s->n.fail) = (WordEnd){word_of(s, v), s->frame, token.history, token.score - v->ahead};
    return *known = s->ends.size - 1;
}

/* Turns the scores of the word ends from `first` on into each word's share of them all. */
static void rate_word_ends(Search *s, int64_t first) {
    if (first == s->ends.size) return;
    float total = 1e-30f, best = NEVER, scale = 1 / max2(s->n.p.language_weight, 1);
    WordEnd *begin = s->ends.at + first, *end = s->ends.at + s->ends.size;
    for (WordEnd *e = begin; e < end; e++) best = max2(best, e->confidence);
    for (WordEnd *e = begin; e < end; e++) {
        float mass = expf((e->confidence - best) * scale);
        s->word_mass[e->word + 1] += mass, total += mass;
    }
    for (WordEnd *e = begin; e < end; e++) e->confidence = min2(s->word_mass[e->word + 1] / total, 1);
    for (WordEnd *e = begin; e < end; e++) s->word_mass[e->word + 1] = 0;
}

static float word_floor(const Search *s) {
    float share = s->n.p.word_beam / s->n.p.beam, idle = max2(1 - (float)s->hmms.count / FEW_HMMS, 0);
    return s->best - s->beam * (share + (1 - share) * idle);
}

/* The HMMs already awake take the frame first. That sets the floor, so no HMM is woken only to be dropped. */
static __attribute__((noinline)) void step(Search *s, const float *scores) {
    const Problem *p = &s->n.p;
    Hmms *h = &s->hmms;
    Gate gate = {scores, s->best, s->best - s->beam, word_floor(s)};
    int64_t exits, first_end = s->ends.size;
    RESERVE(s->exits, h->count + 1, s->n.fail);
    Best best = update(h, scores, gate.shift, gate.floor, s->exits.at, &exits);
    s->evaluated += h->count;
    s->beam = h->count > p->max_active ? crowded_beam(h, best.promise, p->beam, p->max_active) : p->beam;
    s->best = best.score, gate.least_promise = best.promise - s->beam;
    prune(h, gate.least_promise, s->n.live.at);

    for (int64_t i = 0; i < exits; i++) {
        Waiting w = s->exits.at[i];
        if (i + 8 < exits) {
            __builtin_prefetch(s->n.live.at + s->exits.at[i + 8].vertex);
            int arc = s->n.live.at[s->exits.at[i + 4].vertex].first_arc;
            if (arc >= 0) __builtin_prefetch(s->n.arcs.at + arc);
        }
        if (s->n.live.at[w.vertex].kind != INNER) {
            if (w.token.score < gate.word_floor) continue;
            w.token.history = end_word(s, w.vertex, w.token);
        }
        follow_arcs(s, &gate, w.vertex, w.token, gate.floor);
    }
    rate_word_ends(s, first_end);
    if (!s->frame) {
        int pause = pause_vertex(&s->n, p->start), start = start_vertex(&s->n, p->start, p->every_right, p->silence_left);
        /* Nothing has been heard yet, so the beam counts from the better of the two. */
        float paused = s->n.vertices.at[pause].ahead, started = s->n.vertices.at[start].ahead;
        gate.word_floor = gate.floor = max2(paused - p->filler_costs[0], started) - p->beam;
        follow_arcs(s, &gate, pause, (Token){paused, -1}, gate.floor);
        wait_at(s, start, (Token){started, -1}, !p->start);
    }
    start_words(s, &gate);
    if (s->best < NEVER / 2) s->best = 0;
    s->offset += gate.shift, s->frame++;
}

int search_advance(Search *s, const float *scores, int frames) {
    if (setjmp(s->n.fail)) return -1;
    for (int64_t t = 0; t < frames; t++) {
        if (network_bytes(&s->n) > s->most_bytes && network_bytes(&s->n) > 2 * s->renewed_bytes) {
            RESERVE(s->survivors, s->hmms.count + 1, s->n.fail);
            renew(&s->n, &s->hmms, s->survivors.at);
            s->renewed_bytes = network_bytes(&s->n);
        }
        step(s, scores + t * s->n.p.senones);
    }
    return 0;
}

#define TOUCH(a, count, fail) (RESERVE(a, count, fail), memset((a).at + (a).size, 0, (count) * sizeof *(a).at))

int search_reserve(Search *s, int vertices) {
    Network *n = &s->n;
    if (setjmp(n->fail)) return -1;
    TOUCH(n->vertices, vertices, n->fail), TOUCH(n->live, vertices, n->fail), TOUCH(n->arcs, 2 * (int64_t)vertices, n->fail);
    TOUCH(s->ends, vertices / 2 + 1, n->fail);
    while (n->n_buckets < vertices) rehash(n);
    return 0;
}

int search_start(Search *s, int64_t most_bytes, int afresh) {
    Network *n = &s->n;
    if (afresh) network_clear(n);
    s->most_bytes = most_bytes, s->renewed_bytes = 0;
    for (int64_t i = 0; i < n->vertices.size; i++) {
        n->live.at[i].slot = -1;
        if (n->live.at[i].kind == FAN || n->live.at[i].kind == FILLER) n->vertices.at[i].high = -1;
    }
    read_moves(&s->hmms, &n->p);
    s->hmms.count = s->starts[0].size = s->starts[1].size = s->ends.size = s->evaluated = s->frame = 0;
    s->offset = s->best = 0, s->beam = n->p.beam;
    return 0;
}

/* The confidence of a word that ends now, among all that do so inside the beam. It leaves no trace. */
static float final_confidence(Search *s, int word) {
    double own = 0, total = 1e-30, scale = 1 / max2(s->n.p.language_weight, 1);
    const int64_t first = s->ends.size;
    for (int64_t i = 0; i < s->hmms.count; i++) {
        const Hmm *hmm = hmm_at(&s->hmms, i);
        Token token = leaving(hmm, s->hmms.moves + hmm->phone);
        if (s->n.live.at[hmm->vertex].kind != INNER && token.score >= word_floor(s)) end_word(s, hmm->vertex, token);
    }
    for (int64_t i = first; i < s->ends.size; i++) {
        double mass = exp(fmin((s->ends.at[i].confidence - s->best) * scale, 300));
        total += mass, own += s->ends.at[i].word == word ? mass : 0;
    }
    for (int64_t i = 0; i < s->hmms.count; i++) {
        Vertex *v = s->n.vertices.at + hmm_at(&s->hmms, i)->vertex;
        if (v->kind != INNER) (v->kind == LAST ? s->n.vertices.at + v->low : v)->high = -1;
    }
    s->ends.size = first;
    return own / total;
}

/* The likeliest word that begins with the phones up to an INNER vertex, and its share of all that do. */
static int likeliest_word(const Problem *p, const Vertex *v, float *share) {
    Successor best = successor(p, v->low);
    double total = 1e-300;
    for (int i = v->low; i < v->high; i++) {
        Successor word = successor(p, i);
        total += exp(p->log_probs[word.weight]);
        if (word.weight > best.weight) best = word;
    }
    *share = fmin(exp(p->log_probs[best.weight]) / total, 1);
    return p->leaves[best.leaf].word;
}

int search_best(Search *s, int finished, Path *path) {
    const Problem *p = &s->n.p;
    if (setjmp(s->n.fail)) return -1;
    Token any = {NEVER / 2, -1}, whole = any;
    const Vertex *any_vertex = NULL, *whole_vertex = NULL;
    for (int64_t i = 0; i < s->hmms.count; i++) {
        const Hmm *hmm = hmm_at(&s->hmms, i);
        const Moves *m = s->hmms.moves + hmm->phone;
        const Vertex *v = s->n.vertices.at + hmm->vertex;
        float refund = v->kind == INNER ? 0 : -v->ahead; /* no next word has begun */
        for (int state = 0; state < m->length; state++) {
            Token token = plus(token_in(hmm, state), refund);
            if (token.score > any.score) any = token, any_vertex = v;
        }
        if (!finished || !may_pause(p, v)) continue;
        Token token = plus(leaving(hmm, m), refund + p->language_weight * p->final[v->state]);
        if (token.score > whole.score) whole = token, whole_vertex = v;
    }
    if (whole_vertex) any = whole, any_vertex = whole_vertex;
    *path = (Path){any_vertex ? s->offset + any.score : 0, {-1, 0, any.history}, whole_vertex ? whole_vertex->state : -1};
    if (!any_vertex || (finished && any_vertex->kind == INNER)) return 0;
    WordEnd *open = &path->open;
    open->end = s->frame;
    if (any_vertex->kind == INNER) open->word = likeliest_word(p, any_vertex, &open->confidence);
    else if ((open->word = word_of(s, any_vertex)) >= 0) open->confidence = final_confidence(s, open->word);
    return 0;
}

const WordEnd *search_word_ends(const Search *s) { return s->ends.at; }

double search_mean_active(const Search *s) { return s->frame ? (double)s->evaluated / s->frame : 0; }

Search *search_new(const Problem *p) {
    Search *s = calloc(1, sizeof *s);
    if (!s) return NULL;
    s->word_mass = calloc(p->words + 1, sizeof(float)), s->hmms.moves = calloc(p->phones, sizeof(Moves));
    if (!s->word_mass || !s->hmms.moves) return search_free(s), NULL;
    s->n.p = *p;
    s->hmms.groups = (p->states + LANES - 1) / LANES, s->hmms.stride = sizeof(Hmm) + s->hmms.groups * sizeof(States);
    return s;
}

void search_free(Search *s) {
    if (!s) return;
    Network *n = &s->n;
    free(n->vertices.at), free(n->live.at), free(n->arcs.at), free(n->outlooks.at);
    free(n->spare.at), free(n->buckets), free_aligned(s->hmms.at), free(s->hmms.moves);
    free(s->survivors.at);
    free(s->exits.at), free(s->starts[0].at), free(s->starts[1].at), free(s->ends.at), free(s->word_mass), free(s);
}
