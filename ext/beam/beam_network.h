/* The search network's storage. It is built on demand (beam_building.h) and kept between utterances. */

#define NEVER (-1e30f)
#define INLINE_SCALAR static inline __attribute__((always_inline))

/* The first three are HMMs. The next three are junctions, which take no time. HISTORY is only a kind of key. */
enum { INNER, LAST, FILLER, FAN, START, PAUSE, HISTORY };

typedef struct {
    int32_t state; /* the language model's: after the word, from FAN on */
    int32_t item;  /* INNER: tree node. FAN, LAST: leaf. FILLER: its index. START: right set. PAUSE: `after` */
    union {
        int32_t left;   /* FAN, START: the left context */
        int32_t eldest; /* INNER: the vertex whose arcs it shares, or -1. First phones differ only in their unit */
        int32_t fan;    /* LAST: the FAN before it */
        int32_t after;  /* FILLER: one more than the leaf before it. Rivals pause apart, so that all reach the end */
    };
    union {
        int32_t low;       /* INNER: its first successor */
        int32_t right_set; /* LAST */
        int32_t last_end;  /* FAN, FILLER: its latest word end, perhaps of an earlier utterance */
    };
    float ahead; /* language score already paid for the word in the tree, or from FAN on for the next word */
} Vertex;

/* What the search reads of a vertex in every frame, kept apart so that it stays in cache. */
typedef struct {
    int32_t first_arc, n_arcs; /* first_arc is -1 until expanded */
    int32_t slot;              /* place among the active HMMs or the waiting junctions, or -1 */
    int32_t unit;
    int16_t phone;
    int8_t kind;
    int8_t late; /* a START of state 0 waits until the others have backed off to it */
    int32_t senone[3];
} Live;

/* A vertex's arcs lie together, best first, as a row for each of these fields, so that a vector reads many.
 * SENONE is the target's first, which lets an arc be pruned by sound without a look at its target.
 * Until an arc is resolved, TARGET is the complement of its index, and WHAT and DETAIL say what it will be. */
enum { WEIGHT, SENONE, TARGET_VERTEX, WHAT, DETAIL, ARC_FIELDS };
enum { TO_FAN = -1, TO_PAUSE = -2, TO_START = -3 }; /* the SENONE of an arc to a junction */
typedef union { float real; int32_t whole; } Cell;
typedef struct { float weight; int32_t senone, what, detail; } Arc;

/* A first phone below which a state has successors, from `low` on. `eldest` is its first vertex, or -1. */
typedef struct { float weight; int32_t node, low, eldest; } Branch;

/* For one first phone after one state: the best score of a word, with back-off, and where its branches begin. */
typedef struct { float best; int32_t first_branch; } Lookahead;

typedef struct { int32_t weight, leaf, target; } Successor; /* a greater weight is a likelier word */
typedef struct { uint64_t key; int32_t value; } Bucket;

typedef struct {
    Problem p;
    ARRAY(Vertex) vertices;
    ARRAY(Live) live;
    ARRAY(Cell) arcs;
    ARRAY(Branch) branches;
    ARRAY(Lookahead) lookaheads;
    ARRAY(Arc) fresh, spare; /* the arcs of the vertex being expanded, and room to sort them */
    Bucket *buckets;
    int64_t n_buckets, filled;
    jmp_buf fail;
} Network;

static inline float max2(float a, float b) { return a > b ? a : b; }
static inline float min2(float a, float b) { return a < b ? a : b; }

/* The column of a state's senone. A state that the unit lacks gets column 0. */
static inline int senone_of(const Problem *p, int64_t unit, int state) {
    int senone = state < p->states ? p->units[unit * p->states + state] : -1;
    return senone < 0 ? 0 : p->columns[senone];
}

static inline Successor successor(const Problem *p, int64_t index) {
    uint64_t bits;
    memcpy(&bits, p->successors + index * p->width, sizeof bits);
    uint64_t rest = (bits & UINT64_MAX >> (64 - 8 * p->width)) >> p->weight_bits;
    return (Successor){bits & ((1u << p->weight_bits) - 1), rest & ((1u << p->leaf_bits) - 1), rest >> p->leaf_bits};
}

static inline Cell *arc_row(const Network *n, int id, int field) {
    return n->arcs.at + n->live.at[id].first_arc + field * n->live.at[id].n_arcs;
}

static int64_t network_bytes(const Network *n) {
    return n->vertices.size * (sizeof(Vertex) + sizeof(Live)) + n->arcs.size * sizeof(Cell) +
           n->filled * 2 * sizeof(Bucket) + n->lookaheads.size * sizeof(Lookahead) + n->branches.size * sizeof(Branch);
}

static void network_clear(Network *n) {
    n->vertices.size = n->live.size = n->arcs.size = n->lookaheads.size = n->branches.size = n->filled = 0;
    if (n->buckets) memset(n->buckets, 0, n->n_buckets * sizeof(Bucket));
}

static void network_free(Network *n) {
    free(n->vertices.at), free(n->live.at), free(n->arcs.at), free(n->branches.at), free(n->lookaheads.at);
    free(n->fresh.at), free(n->spare.at), free(n->buckets);
}

static inline Bucket *probe(const Network *n, uint64_t key) {
    for (uint64_t i = (key * 0x9e3779b97f4a7c15u) >> 32;; i++) {
        Bucket *b = n->buckets + (i & (n->n_buckets - 1));
        if (!b->key || b->key == key) return b;
    }
}

static void rehash(Network *n) {
    Bucket *old = n->buckets;
    int64_t count = n->n_buckets, wanted = count ? 2 * count : 1024;
    Bucket *fresh = calloc(wanted, sizeof(Bucket));
    if (!fresh) longjmp(n->fail, 1);
    n->buckets = fresh, n->n_buckets = wanted;
    for (int64_t i = 0; i < count; i++)
        if (old[i].key) *probe(n, old[i].key) = old[i];
    free(old);
}

/* The value under a kind and two numbers, of 28 and 32 bits. It is -1 if new, and moves at the next call. */
static inline int32_t *lookup(Network *n, int kind, uint64_t first, uint32_t second) {
    uint64_t key = (uint64_t)(kind + 1) << 60 | first << 32 | second;
    if (2 * n->filled >= n->n_buckets) rehash(n);
    Bucket *b = probe(n, key);
    if (!b->key) *b = (Bucket){key, -1}, n->filled++;
    return &b->value;
}

/* `unit` is -1 for a junction. */
static inline int add_vertex(Network *n, int kind, Vertex v, int unit) {
    Live *live = PUSH(n->live, n->fail);
    *live = (Live){-1, 0, -1, unit, 0, kind, kind == START && !v.state};
    if (unit >= 0) {
        live->phone = n->p.unit_phone[unit];
        for (int i = 0; i < 3; i++) live->senone[i] = senone_of(&n->p, unit, i);
    }
    *PUSH(n->vertices, n->fail) = v;
    return n->vertices.size - 1;
}

/* An arc that nothing could follow is left out. */
static inline void add_arc(Network *n, float weight, int senone, int what, int detail) {
    *PUSH(n->fresh, n->fail) = (Arc){weight, senone, what, detail};
    n->fresh.size -= !(weight > NEVER / 2);
}

/* An integer that falls as the weight rises. */
static inline uint32_t cost_of(Arc arc) {
    uint32_t bits = (Cell){.real = arc.weight}.whole;
    return bits >> 31 ? bits : bits ^ INT32_MAX;
}

static void radix_sort(Network *n) {
    const int64_t count = n->fresh.size;
    RESERVE(n->spare, count, n->fail);
    Arc *from = n->fresh.at, *to = n->spare.at, *swap;
    for (int shift = 0; shift < 32; shift += 8, swap = from, from = to, to = swap) {
        int32_t place[257] = {0};
        for (int64_t i = 0; i < count; i++) place[(cost_of(from[i]) >> shift & 255) + 1]++;
        for (int digit = 0; digit < 256; digit++) place[digit + 1] += place[digit];
        for (int64_t i = 0; i < count; i++) to[place[cost_of(from[i]) >> shift & 255]++] = from[i];
    }
}

#define FEW_ARCS 64 /* up to this many arcs, a power of two, are sorted by counting, which has no branches */

/* Makes the fresh arcs those of a vertex, best first. */
static void keep_arcs(Network *n, int id) {
    const int64_t count = n->fresh.size;
    const int few = count <= FEW_ARCS;
    int32_t keys[FEW_ARCS + 8];
    RESERVE(n->arcs, ARC_FIELDS * count + 2 * MAX_LANES, n->fail); /* a vector may read past the end */
    if (few) {
        /* The index replaces the lowest bits, so that no two keys are equal. */
        for (int i = 0; i < count; i++) keys[i] = ((cost_of(n->fresh.at[i]) ^ INT32_MIN) & -FEW_ARCS) | i;
        for (int i = 0; i < 8; i++) keys[count + i] = INT32_MAX;
    } else radix_sort(n);
    Cell *rows = n->arcs.at + n->arcs.size;
    for (int i = 0; i < count; i++) {
        int rank = i;
        if (few) {
            typedef int32_t Four __attribute__((vector_size(16), aligned(4), may_alias));
            Four before = {0};
            for (int j = 0; j < count; j += 8)
                before -= (*(Four *)(keys + j) < keys[i]) + (*(Four *)(keys + j + 4) < keys[i]);
            rank = before[0] + before[1] + before[2] + before[3];
        }
        const Arc arc = n->fresh.at[i];
        rows[WEIGHT * count + rank].real = arc.weight;
        rows[SENONE * count + rank].whole = arc.senone;
        rows[TARGET_VERTEX * count + rank].whole = ~rank;
        rows[WHAT * count + rank].whole = arc.what;
        rows[DETAIL * count + rank].whole = arc.detail;
    }
    n->live.at[id].first_arc = n->arcs.size, n->live.at[id].n_arcs = count;
    n->arcs.size += ARC_FIELDS * count;
}
