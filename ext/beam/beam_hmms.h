/* The active HMMs, in blocks of BLOCK slots with a row for each field, so that a vector updates many at once.
 * An HMM keeps its slot until it is pruned. A free slot holds NEVER, and the lowest is filled first. */
#include "simd_level.h"

#define NEVER (-1e30f)
#define BLOCK MAX_LANES

typedef struct { float score; int32_t history; } Token;
typedef struct { int32_t vertex; Token token; } Waiting;
typedef struct { float score[BLOCK]; int32_t history[BLOCK]; } Tokens;

/* `states` has the model's length, so blocks are addressed by stride. */
typedef struct {
    int32_t vertex[BLOCK], phone[BLOCK];
    float best[BLOCK];
    Tokens entry, exit;
    struct State { Tokens token; int32_t senone[BLOCK]; float stay[BLOCK], step[BLOCK], skip[BLOCK], leave[BLOCK]; } states[];
} Block;

typedef struct {
    char *blocks;
    ARRAY(uint32_t) taken; /* a bit for each slot of each block */
    int64_t room, stride, first_free, count;
    int states, n_far;
    struct Far { int target, source; const float *by_phone; } far[MAX_STATES * MAX_STATES];
} Hmms;

/* Lists the far moves that any phone has. */
static void find_far_moves(Hmms *h, const Problem *p) {
    const float *row = p->transitions + 4 * p->phones * p->states;
    h->n_far = 0;
    for (int move = 0; move < p->states * p->states; move++, row += p->phones) {
        int used = 0;
        for (int phone = 0; phone < p->phones; phone++) used |= row[phone] > NEVER;
        if (used) h->far[h->n_far++] = (struct Far){move / p->states, move % p->states, row};
    }
}

static inline Block *block_at(const Hmms *h, int64_t index) { return (Block *)(h->blocks + index * h->stride); }

static inline Token token_at(const Tokens *tokens, int lane) {
    return (Token){tokens->score[lane], tokens->history[lane]};
}

static __attribute__((noinline)) void add_block(Hmms *h, jmp_buf fail) {
    if (h->taken.size == h->room) { /* realloc would not keep the rows on cache lines */
        int64_t room = 2 * h->room + 16;
        char *blocks = room < INT32_MAX / BLOCK ? aligned_alloc(64, room * h->stride) : NULL;
        if (!blocks) longjmp(fail, 1);
        if (h->blocks) memcpy(blocks, h->blocks, h->room * h->stride);
        free(h->blocks);
        h->blocks = blocks, h->room = room;
    }
    Block *b = memset(block_at(h, h->taken.size), 0, h->stride);
    for (int lane = 0; lane < BLOCK; lane++) {
        b->best[lane] = b->entry.score[lane] = b->exit.score[lane] = NEVER;
        for (int i = 0; i < h->states; i++) b->states[i].token.score[lane] = NEVER;
    }
    *PUSH(h->taken, fail) = 0;
}

/* Gives a unit a slot. */
static inline int activate(Hmms *h, const Problem *p, int vertex, int64_t unit, jmp_buf fail) {
    while (h->first_free < h->taken.size && h->taken.at[h->first_free] == (1u << BLOCK) - 1) h->first_free++;
    if (h->first_free == h->taken.size) add_block(h, fail);
    int lane = __builtin_ctz(~h->taken.at[h->first_free]);
    h->taken.at[h->first_free] |= 1u << lane, h->count++;
    Block *b = block_at(h, h->first_free);
    const int64_t states = h->states;
    const int32_t *senones = p->units + unit * states;
    const float *t = p->transitions + 4 * states * p->unit_phone[unit];
    b->vertex[lane] = vertex, b->phone[lane] = p->unit_phone[unit];
    for (int64_t i = 0; i < states; i++, t += 4) {
        struct State *state = b->states + i;
        state->senone[lane] = senones[i] < 0 ? 0 : senones[i];
        state->stay[lane] = t[0], state->leave[lane] = t[3];
        if (i > 0) state->step[lane] = t[1];
        if (i > 1) state->skip[lane] = t[2];
    }
    return h->first_free * BLOCK + lane;
}
