/* The active HMMs, packed in one array. Most of the search's time goes to waking and dropping them, so each
 * lies in one piece, usually one cache line, and a vector holds its states. */
#include "aligned.h"

#define WILD 1e9f /* a frame's score is held within this */

typedef struct { float score; int32_t history; } Token;
typedef struct { int32_t vertex; Token token; } Waiting;

/* LANES states. A state that the phone lacks holds NEVER. */
typedef struct { vf score; vi history; int32_t senone[LANES]; } States;

/* `states` has the model's length, so HMMs are addressed by stride. */
typedef struct {
    int32_t vertex, phone, unused[2];
    States states[];
} Hmm;

/* A phone's transitions. A chain has three states and no skips, and needs only the first three fields. */
typedef struct {
    vf stay, step;
    float leave;
    int32_t length, chain;
    float from[MAX_STATES][MAX_STATES], out_of[MAX_STATES];
} Moves;

typedef struct {
    char *at;
    float *promise; /* what each is pruned by: see `promise_of` */
    int32_t *doomed; /* scratch */
    int64_t count, room, stride;
    int groups;
    Moves *moves;
} Hmms;

static inline Hmm *hmm_at(const Hmms *h, int64_t slot) { return (Hmm *)(h->at + slot * h->stride); }

static inline Token better(Token a, Token b) {
    int32_t take = -(int32_t)(b.score > a.score); /* a branch here would be unpredictable */
    return (Token){max2(b.score, a.score), (b.history & take) | (a.history & ~take)};
}

static inline Token plus(Token token, float score) { return (Token){token.score + score, token.history}; }

static inline Token token_in(const Hmm *hmm, int state) {
    const States *group = hmm->states + state / LANES;
    return (Token){group->score[state % LANES], group->history[state % LANES]};
}

static inline Token leaving(const Hmm *hmm, const Moves *m) {
    if (m->chain) return plus(token_in(hmm, 2), m->leave);
    Token token = {NEVER, -1};
    for (int i = 0; i < m->length; i++) token = better(token, plus(token_in(hmm, i), m->out_of[i]));
    return token;
}

static void read_moves(Hmms *h, const Problem *p) {
    const float *row = p->transitions;
    for (Moves *m = h->moves; m < h->moves + p->phones; m++) {
        int far = 0;
        m->length = 1;
        for (int i = 0; i < MAX_STATES; i++)
            for (int j = 0; j < MAX_STATES; j++) m->from[i][j] = m->out_of[i] = NEVER;
        for (int i = 0; i < p->states; i++, row += p->states + 1) {
            m->out_of[i] = row[p->states];
            far |= m->out_of[i] > NEVER && i != 2;
            for (int j = 0; j < p->states; j++) {
                if ((m->from[i][j] = row[j]) <= NEVER) continue;
                far |= j != i && j != i + 1;
                if (j >= m->length) m->length = j + 1;
            }
        }
        m->chain = m->length == 3 && !far, m->leave = m->out_of[2];
        m->stay = (vf){m->from[0][0], m->from[1][1], m->from[2][2], NEVER};
        m->step = (vf){NEVER, m->from[0][1], m->from[1][2], NEVER};
    }
}

static __attribute__((noinline)) void make_room(Hmms *h, int64_t room, jmp_buf fail) {
    char *block = room < INT32_MAX / 256 ? aligned_zeros(room * (h->stride + 2 * sizeof(float))) : NULL;
    if (!block) longjmp(fail, 1);
    if (h->at) memcpy(block, h->at, h->count * h->stride);
    free_aligned(h->at);
    h->at = block, h->room = room;
    h->promise = (float *)(block + room * h->stride), h->doomed = (int32_t *)(h->promise + room);
}

/* Gives a vertex a slot, with no tokens. */
static inline int activate(Hmms *h, const Problem *p, int vertex, const Live *v, jmp_buf fail) {
    if (h->count == h->room) make_room(h, 2 * h->room + 256, fail);
    Hmm *hmm = hmm_at(h, h->count);
    hmm->vertex = vertex, hmm->phone = v->phone;
    hmm->states[0].score = vsplat(NEVER);
    memcpy(hmm->states[0].senone, v->senone, sizeof v->senone);
    if (p->states > 3) hmm->states[0].senone[3] = senone_of(p, v->unit, 3);
    if (h->groups > 1) {
        hmm->states[1].score = vsplat(NEVER);
        for (int i = 0; i < LANES; i++) hmm->states[1].senone[i] = senone_of(p, v->unit, LANES + i);
    }
    return h->count++;
}

/* The next frames will be much like this one, so its score counts three more times in pruning. */
#define promise_of(score, emitted) ((score) + (emitted) * 3.0f)

typedef struct { float score, promise; } Best;

INLINE void offer(vf *score, vi *history, vf rival, vi its_history) {
    *history = (vi)vselect(rival > *score, (vf)its_history, (vf)*history);
    *score = vmax(rival, *score);
}

/* Stores the states with a frame's scores added, and returns their promise. */
INLINE vf emit(States *group, vf score, vi history, vf emitted, float shift, vf *best) {
    emitted = vmin(vmax(emitted - shift, vsplat(-WILD)), vsplat(WILD));
    group->score = score = vmax(score + emitted, vsplat(NEVER)), group->history = history;
    *best = vmax(*best, score);
    return promise_of(score, emitted);
}

/* Lists the tokens that leave their HMMs above `floor`, then takes every HMM through one frame, less `shift`.
 * `exits` needs room for them all. */
static Best update(Hmms *h, const float *scores, float shift, float floor, Waiting *exits,
                   int64_t *n_exits) {
    vf best = vsplat(NEVER);
    float most = NEVER, *promises = h->promise;
    const Moves *moves = h->moves;
    int64_t found = 0;
    char *at = h->at;
    for (int64_t i = 0, count = h->count, stride = h->stride; i < count; i++, at += stride) {
        Hmm *hmm = (Hmm *)at;
        const Moves *m = moves + hmm->phone;
        Token exit = leaving(hmm, m);
        exits[found] = (Waiting){hmm->vertex, exit};
        found += exit.score >= floor;
        vf promise;
        if (__builtin_expect(m->chain, 1)) {
            States *s = hmm->states;
            vf was = s->score, score = was + m->stay;
            vi history = s->history;
            offer(&score, &history, (vf){was[0], was[0], was[1], was[2]} + m->step,
                  (vi){history[0], history[0], history[1], history[2]});
            vf emitted = {scores[s->senone[0]], scores[s->senone[1]], scores[s->senone[2]], 0};
            promise = emit(s, score, history, emitted, shift, &best);
        } else {
            Token old[MAX_STATES];
            for (int state = 0; state < m->length; state++) old[state] = token_in(hmm, state);
            promise = vsplat(NEVER);
            for (int first = 0; first < m->length; first += LANES) {
                States *s = hmm->states + first / LANES;
                vf score = vsplat(NEVER);
                vi history = {0};
                for (int state = 0; state < m->length; state++)
                    offer(&score, &history, *(vf *)(m->from[state] + first) + old[state].score, (vi){0} + old[state].history);
                promise = vmax(promise, emit(s, score, history, vgather(scores, s->senone), shift, &best));
            }
        }
        most = max2(promises[i] = vgreatest(promise), most);
    }
    *n_exits = found;
    return (Best){vgreatest(best), most};
}

#define BINS 256 /* the steps in which a crowded beam narrows */

/* The least part of `beam` below `best` that holds `wanted` HMMs. */
static float crowded_beam(const Hmms *h, float best, float beam, int wanted) {
    int32_t counts[BINS + 1] = {0}, bin = 0;
    const float scale = BINS / beam;
    for (int64_t i = 0; i < h->count; i++) {
        float place = (best - h->promise[i]) * scale;
        counts[(int)(place < BINS ? place : BINS)]++;
    }
    while (bin < BINS && wanted > 0) wanted -= counts[bin++];
    return beam * bin / BINS;
}

/* Drops the HMMs whose promise is below `floor`. The last ones move into their slots. */
static void prune(Hmms *h, float floor, Live *live) {
    int64_t found = 0;
    for (int64_t i = 0; i < h->count; i++) h->doomed[found] = i, found += h->promise[i] < floor;
    while (found--) {
        Hmm *gone = hmm_at(h, h->doomed[found]), *last = hmm_at(h, --h->count);
        int vertex = gone->vertex;
        live[last->vertex].slot = h->doomed[found];
        live[vertex].slot = -1;
        *gone = *last, gone->states[0] = last->states[0];
        if (h->groups > 1) gone->states[1] = last->states[1];
    }
}
