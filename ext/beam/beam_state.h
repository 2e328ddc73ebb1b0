/* What a search holds. A frame's tokens pass through lists, so that each stage is one loop with few branches. */

/* Tokens at vertices, a column for each field. */
typedef struct {
    float *score;
    int32_t *vertex; /* among the candidates it may be an unresolved target */
    union {
        int32_t *history; /* a source token has the index of its last word end */
        int32_t *source;  /* a token on an arc has the index of the source that it came from */
    };
    int32_t *senone;
    int64_t size, room;
} Tokens;

enum {
    SOURCES,    /* tokens that have left an HMM or a junction in this frame */
    WORD_EXITS, /* tokens that have left a last phone or a filler, and become sources once their word is recorded */
    CANDIDATES, /* tokens on the sources' arcs that are inside the beam before the frame is scored */
    TO_HMMS,    /* the candidates that are still inside the beam once it is scored */
    TO_JUNCTIONS,
    LISTS
};

typedef struct { int32_t vertex; Token token; } Waiting;

struct Search {
    Network n;
    Hmms hmms;
    Tokens tokens[LISTS];
    ARRAY(Waiting) waiting[2]; /* the tokens at junctions, indexed by `Live.late` */
    ARRAY(int32_t) chosen;     /* scratch: the few of a list that need more work */
    ARRAY(WordEnd) ends;
    ARRAY(Survivor) survivors;
    int64_t most_bytes, renewed_bytes; /* the network's size limit, and its size after the last renewal */
    int64_t collected_ends;            /* the word ends that the last collection kept */
    int64_t passed_ends;               /* the word ends of past frames; any after them close the paths for now */
    int frame, max_active;
    float best;    /* the last frame's best score, which is subtracted from the next to keep scores small */
    float beam;    /* the beam as it was narrowed in the last frame */
    double offset; /* the sum of all the best scores that have been subtracted */
    double ceiling; /* see WordEnd */
    int64_t evaluated;
};

/* What a token must reach to go on in this frame. */
typedef struct {
    const float *scores;
    float shift, floor, word_floor; /* the floors are for its score before the frame */
    float least_promise;
} Gate;

/* Makes room for `more` tokens, and for a vector past them. */
static inline void reserve_tokens(Tokens *t, int64_t more, jmp_buf fail) {
    const int64_t need = t->size + more + 2 * MAX_LANES;
    if (need <= t->room) return;
    int64_t room;
    t->score = grown(t->score, &room, need, sizeof(float), fail);
    t->vertex = grown(t->vertex, &room, need, sizeof(int32_t), fail);
    t->history = grown(t->history, &room, need, sizeof(int32_t), fail);
    t->senone = grown(t->senone, &room, need, sizeof(int32_t), fail);
    t->room = room;
}

static inline void add_source(Search *s, int id, Token token) {
    Tokens *t = s->tokens + SOURCES;
    t->vertex[t->size] = id, t->score[t->size] = token.score, t->history[t->size++] = token.history;
}

#define FEW_HMMS 400 /* a search with fewer HMMs is cheap, so its word ends get a wider beam */

static float word_floor(const Search *s) {
    float share = s->n.p.word_beam / s->n.p.beam, idle = max2(1 - (float)s->hmms.count / FEW_HMMS, 0);
    return s->best - s->beam * (share + (1 - share) * idle);
}
