/* Viterbi and forward-backward over a left-to-right state graph, fed a block of frames at a time.
 * Only the band of states within the beam is stored, so memory is linear in the frames. */
#ifndef FA_TRELLIS_H
#define FA_TRELLIS_H
#include "grow.h"

#define NEVER (-1e30f) /* log 0 is finite here, so that differences are never NaN */
#define PADDING 16     /* each per-state array ends in this many spare elements, for whole-vector reads */

/* `tag` says which transition count an arc adds to. */
typedef struct { int32_t source, target, tag; float weight; } Jump;

typedef struct {
    int states;
    const int32_t *column; /* where each state reads its score */
    const float *loop, *step; /* log probabilities of s -> s and s - 1 -> s */
    const float *initial, *final;
    const int32_t *loop_tag, *step_tag, *final_tag;
    const Jump *jumps;         /* all other arcs, sorted by target; they lead back only within a phone */
    const int32_t *first_jump; /* (states + 1) */
    const int32_t *reach;      /* one past the furthest successor of any state up to this one */
    const int32_t *retreat;    /* the earliest successor of any state from this one on */
} Graph;

typedef struct { int64_t offset; int32_t low, high; } Band;
typedef struct { int32_t frame, state; float weight; } Posterior;

typedef struct {
    Graph graph;
    int soft, width;
    float beam;
    double total; /* what normalising each frame took out */
    float *rows;  /* two rows of PADDING + states + PADDING, then a row of posteriors */
    ARRAY(float) forward;
    ARRAY(Band) bands;
    ARRAY(Posterior) posteriors; /* last frame first */
    jmp_buf fail;
} Trellis;

/* These return -1 when out of memory. trellis_finish returns 1 when no path reaches the end. */
int trellis_open(Trellis *t);
int trellis_advance(int level, Trellis *t, const float *scores, int frames, int columns);
int trellis_finish(Trellis *t, double *log_likelihood, double *transitions);
/* Frees all but the posteriors, once finished. */
void trellis_shed(Trellis *t);
void trellis_close(Trellis *t);

#endif
