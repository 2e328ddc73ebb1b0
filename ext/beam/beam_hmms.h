/* The active HMMs. They lie in blocks of BLOCK with a row for each field, so that a vector updates many at once.
 * An HMM never moves: its slot is the index of its cell in its block's first row. */
#include "aligned.h"

#define BLOCK MAX_LANES
#define WILD 1e9f           /* a frame's score is clamped to plus or minus this many nats */
#define EXIT MAX_STATES     /* the target of a move that leaves the HMM */
#define ENDS_WORD (1 << 30) /* marks the OWNER of a last phone or a filler */
#define MAX_MOVES (MAX_STATES * (MAX_STATES + 1))

/* The rows. OWNER is the vertex, or -1 in a free slot. PROMISE, which an HMM is pruned by, is its best
 * score with an acoustic look-ahead: see TREND. */
enum { OWNER, PROMISE };
#define SCORE_ROW(state) (2 + 3 * (state))
#define HISTORY_ROW(state) (3 + 3 * (state))
#define SENONE_ROW(state) (4 + 3 * (state))
#define MOVE_ROW(shape, move) (2 + 3 * (shape)->states + (move))
#define FIELD(cell, row) ((cell)[BLOCK * (row)])

/* The moves that the HMMs of a block may have. Most phones are chains, whose code is unrolled.
 * The other shape has every move that any other phone has. */
typedef struct { int states, moves; int8_t from[MAX_MOVES], to[MAX_MOVES]; } Shape;
static const Shape CHAIN = {3, 6, {0, 1, 0, 2, 1, 2}, {0, 1, 1, 2, 2, EXIT}};
enum { CHAINS, OTHERS, SHAPES };

typedef struct { float score; int32_t history; } Token;

typedef struct {
    Cell *at;
    int64_t size, room, stride; /* in cells; `stride` is a block's */
    int64_t count;              /* how many HMMs are active */
    ARRAY(int32_t) blocks[SHAPES], free_slots[SHAPES], free_blocks, dropped;
    int64_t taken[SHAPES]; /* how many free slots are used. The first go first, so that the last blocks empty */
    Shape shapes[SHAPES];
    uint8_t shape_of[MAX_CONTEXTS];
    float weights[MAX_CONTEXTS * MAX_MOVES]; /* for each phone, the log probability of each move of its shape */
} Hmms;

static inline Token better(Token a, Token b) {
    int32_t take = -(int32_t)(b.score > a.score); /* a branch here would be unpredictable */
    return (Token){max2(b.score, a.score), (b.history & take) | (a.history & ~take)};
}

static inline Token plus(Token token, float score) { return (Token){token.score + score, token.history}; }

static inline Token token_in(const Cell *hmm, int state) {
    return (Token){FIELD(hmm, SCORE_ROW(state)).real, FIELD(hmm, HISTORY_ROW(state)).whole};
}

static inline Token leaving(const Cell *hmm, const Shape *shape) {
    Token token = {NEVER, -1};
    for (int m = 0; m < shape->moves; m++)
        if (shape->to[m] == EXIT)
            token = better(token, plus(token_in(hmm, shape->from[m]), FIELD(hmm, MOVE_ROW(shape, m)).real));
    return token;
}

static float move_weight(const Problem *p, int phone, int from, int to) {
    if (from >= p->states || (to >= p->states && to != EXIT)) return NEVER;
    return p->transitions[(phone * p->states + from) * (p->states + 1) + (to == EXIT ? p->states : to)];
}

static int has_move(const Shape *shape, int from, int to) {
    for (int m = 0; m < shape->moves; m++)
        if (shape->from[m] == from && shape->to[m] == to) return 1;
    return 0;
}

/* Drops every HMM, and reads the phones' transitions. */
static void hmms_start(Hmms *h, const Problem *p) {
    Shape *other = h->shapes + OTHERS;
    h->shapes[CHAINS] = CHAIN, *other = (Shape){1};
    for (int phone = 0; phone < p->phones; phone++) {
        h->shape_of[phone] = CHAINS;
        for (int pass = 0; pass < 2; pass++) /* the first finds the phone's shape, and the second widens it */
            for (int from = 0; from < p->states; from++)
                for (int to = 0; to <= EXIT; to++) {
                    if (move_weight(p, phone, from, to) <= NEVER) continue;
                    if (has_move(h->shapes + h->shape_of[phone], from, to)) continue;
                    h->shape_of[phone] = OTHERS;
                    if (!pass) continue;
                    other->from[other->moves] = from, other->to[other->moves++] = to;
                    const int last = to == EXIT || to < from ? from : to;
                    if (last >= other->states) other->states = last + 1;
                }
    }
    for (int phone = 0; phone < p->phones; phone++) {
        const Shape *shape = h->shapes + h->shape_of[phone];
        for (int m = 0; m < shape->moves; m++)
            h->weights[phone * MAX_MOVES + m] = move_weight(p, phone, shape->from[m], shape->to[m]);
    }
    const int rows = MOVE_ROW(other, other->moves), chain_rows = MOVE_ROW(&CHAIN, CHAIN.moves);
    h->stride = BLOCK * ((rows > chain_rows ? rows : chain_rows) | 1); /* odd, to spread the blocks over the cache */
    h->size = h->count = h->free_blocks.size = 0;
    for (int i = 0; i < SHAPES; i++) h->blocks[i].size = h->free_slots[i].size = h->taken[i] = 0;
}

static void hmms_free(Hmms *h) {
    for (int i = 0; i < SHAPES; i++) free(h->blocks[i].at), free(h->free_slots[i].at);
    free(h->free_blocks.at), free(h->dropped.at), free_aligned(h->at);
}

/* Gives a shape that has no free slot a block of them. */
static __attribute__((noinline)) void add_block(Hmms *h, int shape, jmp_buf fail) {
    if (!h->free_blocks.size) {
        if (h->size + h->stride > h->room) {
            const int64_t room = 2 * h->room + 16 * h->stride;
            Cell *cells = room < INT32_MAX ? aligned_zeros(room * sizeof(Cell)) : NULL;
            if (!cells) longjmp(fail, 1);
            if (h->size) memcpy(cells, h->at, h->size * sizeof(Cell));
            free_aligned(h->at);
            h->at = cells, h->room = room;
        }
        *PUSH(h->free_blocks, fail) = h->size;
        h->size += h->stride;
    }
    const int block = *PUSH(h->blocks[shape], fail) = h->free_blocks.at[--h->free_blocks.size];
    memset(h->at + block, 0, BLOCK * MOVE_ROW(h->shapes + shape, h->shapes[shape].moves) * sizeof(Cell));
    for (int slot = block; slot < block + BLOCK; slot++) h->at[slot].whole = -1, *PUSH(h->free_slots[shape], fail) = slot;
}

INLINE_SCALAR void fill_slot(Cell *hmm, const Shape *shape, const Problem *p, const Live *v, const float *weights) {
    for (int i = 0; i < shape->states; i++) {
        FIELD(hmm, SCORE_ROW(i)).real = NEVER;
        FIELD(hmm, SENONE_ROW(i)).whole = i < 3 ? v->senone[i] : senone_of(p, v->unit, i);
    }
    for (int m = 0; m < shape->moves; m++) FIELD(hmm, MOVE_ROW(shape, m)).real = weights[m];
}

/* Gives a vertex a slot, with no tokens. */
INLINE_SCALAR void activate(Hmms *h, Network *n, int id) {
    Live *v = n->live.at + id;
    const int shape = h->shape_of[v->phone];
    if (h->taken[shape] == h->free_slots[shape].size) add_block(h, shape, n->fail);
    v->slot = h->free_slots[shape].at[h->taken[shape]++];
    Cell *hmm = h->at + v->slot;
    FIELD(hmm, OWNER).whole = id | (v->kind != INNER) * ENDS_WORD;
    if (shape == CHAINS) fill_slot(hmm, &CHAIN, &n->p, v, h->weights + v->phone * MAX_MOVES);
    else fill_slot(hmm, h->shapes + OTHERS, &n->p, v, h->weights + v->phone * MAX_MOVES);
    h->count++;
}

/* Walks over the active HMMs: `for (Walk w = {0}; walk(h, &w);)`. */
typedef struct { int64_t next; int shape, vertex; Cell *hmm; } Walk;

static inline int walk(const Hmms *h, Walk *w) {
    for (; w->shape < SHAPES; w->shape++, w->next = 0)
        while (w->next < BLOCK * h->blocks[w->shape].size) {
            w->hmm = h->at + h->blocks[w->shape].at[w->next / BLOCK] + w->next % BLOCK;
            w->next++;
            w->vertex = FIELD(w->hmm, OWNER).whole & ~ENDS_WORD;
            if (w->vertex >= 0) return 1;
        }
    return 0;
}
