/* The search network, built on demand and kept between utterances up to a size limit. */

/* The first three are HMMs; the others are junctions, which take no time. */
enum { INNER, LAST, FILLER, FAN, START, PAUSE, HISTORY };

typedef struct {
    int32_t kind, state; /* `state` is the language model's: after the word, from FAN on */
    int32_t item;        /* INNER: tree node. FAN, LAST: leaf. FILLER: its index. START: right set */
    int32_t unit, left;
    int32_t low, high;   /* INNER: range of successors. LAST: its FAN and right set. FAN: its fan. START: back-off vertex */
    int32_t word_end;    /* FAN: the last word end made by one of its variants */
    float ahead;         /* language score already paid */
} Vertex;

/* What the search reads of a vertex in every frame, kept apart so that it stays in cache. */
typedef struct {
    int32_t first_arc, end_arc; /* first_arc is -1 until expanded */
    int32_t slot;               /* place among the active HMMs or the waiting junctions, or -1 */
    int32_t unit : 28;
    uint32_t kind : 3, wide : 1; /* wide: a FAN with several variants */
} Live;

/* Until `target` is resolved, it holds ~node and the arc remembers its range of successors. */
typedef struct { float weight; int32_t target, low, high; } Arc;
typedef struct { int32_t leaf, target; float score; } Successor;
typedef struct { uint64_t key; int32_t vertex; } Bucket;

typedef struct {
    Problem p;
    ARRAY(Vertex) vertices;
    ARRAY(Live) live;
    ARRAY(Arc) arcs;
    ARRAY(Successor) successors;
    ARRAY(Arc) spare; /* for sorting */
    Bucket *buckets;
    int64_t n_buckets, filled;
    jmp_buf fail;
} Network;

static inline float max2(float a, float b) { return a > b ? a : b; }

static int64_t network_bytes(const Network *n) {
    return n->vertices.size * (sizeof(Vertex) + sizeof(Live)) + n->arcs.size * sizeof(Arc) +
           n->successors.size * sizeof(Successor);
}

static void network_clear(Network *n) {
    n->vertices.size = n->live.size = n->arcs.size = n->successors.size = n->filled = 0;
    if (n->buckets) memset(n->buckets, 0, n->n_buckets * sizeof(Bucket));
}

static Bucket *bucket_for(const Network *n, uint64_t key) {
    uint64_t i = (key * 0x9e3779b97f4a7c15u) >> 32;
    for (;; i++) {
        Bucket *b = n->buckets + (i & (n->n_buckets - 1));
        if (!b->key || b->key == key) return b;
    }
}

static void rehash(Network *n) {
    Bucket *old = n->buckets;
    int64_t count = n->n_buckets, wanted = count ? 2 * count : 4096;
    Bucket *fresh = calloc(wanted, sizeof(Bucket));
    if (!fresh) longjmp(n->fail, 1);
    n->buckets = fresh, n->n_buckets = wanted;
    for (int64_t i = 0; i < count; i++)
        if (old[i].key) *bucket_for(n, old[i].key) = old[i];
    free(old);
}

static int add_vertex(Network *n, Vertex v) {
    int wide = v.kind == FAN && n->p.first_variant[v.low + 1] - n->p.first_variant[v.low] > 1;
    v.word_end = -1;
    *PUSH(n->live, n->fail) = (Live){-1, -1, -1, v.unit, v.kind, wide};
    *PUSH(n->vertices, n->fail) = v;
    return n->vertices.size - 1;
}

/* The vertex with this kind, state (28 bits), item (24) and left context (8), added if new. */
static int vertex(Network *n, Vertex v) {
    uint64_t key = (uint64_t)(v.kind + 1) << 60 | (uint64_t)v.state << 32 | (uint64_t)v.item << 8 | v.left;
    if (2 * n->filled >= n->n_buckets) rehash(n);
    Bucket *b = bucket_for(n, key);
    if (!b->key) *b = (Bucket){key, add_vertex(n, v)}, n->filled++;
    return b->vertex;
}

static int start_vertex(Network *n, int state, int right_set, int left) {
    int parent = n->p.parent[state], backoff = parent < 0 ? -1 : start_vertex(n, parent, right_set, left);
    return vertex(n, (Vertex){START, state, right_set, .left = left, .low = backoff});
}

static void add_arc(Network *n, float weight, int target) { *PUSH(n->arcs, n->fail) = (Arc){weight, target, 0, 0}; }

/* A stable sort of `count` elements of a type no larger than Arc, by a 32-bit key. qsort's calls through a
 * pointer would take a quarter of the search's time with a large vocabulary. */
#define DEFINE_SORT(name, Type, key)                                                       \
    static void name(Network *n, Type *items, int64_t count) {                             \
        if (count < 64) {                                                                  \
            for (int64_t i = 1, j; i < count; i++) {                                       \
                Type item = items[i];                                                      \
                for (j = i; j && key(items[j - 1]) > key(item); j--) items[j] = items[j - 1]; \
                items[j] = item;                                                           \
            }                                                                              \
            return;                                                                        \
        }                                                                                  \
        RESERVE(n->spare, count, n->fail);                                                 \
        Type *from = items, *to = (Type *)n->spare.at, *swap;                              \
        for (int shift = 0; shift < 32; shift += 8, swap = from, from = to, to = swap) {   \
            int32_t place[257] = {0};                                                      \
            for (int64_t i = 0; i < count; i++) place[(key(from[i]) >> shift & 255) + 1]++; \
            for (int digit = 0; digit < 256; digit++) place[digit + 1] += place[digit];    \
            for (int64_t i = 0; i < count; i++) to[place[key(from[i]) >> shift & 255]++] = from[i]; \
        }                                                                                  \
    }

static inline uint32_t leaf_of(Successor successor) { return successor.leaf; }

/* An integer that falls as the weight rises. */
static inline uint32_t cost_of(Arc arc) {
    uint32_t bits;
    memcpy(&bits, &arc.weight, sizeof bits);
    return bits >> 31 ? bits : bits ^ INT32_MAX;
}

DEFINE_SORT(sort_by_leaf, Successor, leaf_of)
DEFINE_SORT(sort_best_first, Arc, cost_of)

/* Arcs to those children of `node` that hold any of the successors [low, high). */
static void add_branches(Network *n, int node, int low, int high, float ahead) {
    const TreeNode *tree = n->p.tree;
    const Successor *next = n->successors.at;
    int64_t first = n->arcs.size;
    for (int child = tree[node].first_child; low < high;) {
        for (int last = tree[node + 1].first_child - 1; child < last;) {
            int middle = (child + last) / 2;
            if (tree[middle].high > next[low].leaf) last = middle;
            else child = middle + 1;
        }
        Arc arc = {next[low].score, ~child, low, 0};
        while (++low < high && next[low].leaf < tree[child].high) arc.weight = max2(arc.weight, next[low].score);
        arc.weight -= ahead, arc.high = low;
        *PUSH(n->arcs, n->fail) = arc;
    }
    if (n->arcs.size > first + 1) sort_best_first(n, n->arcs.at + first, n->arcs.size - first);
}

/* A state's successors in leaf order, and its arcs to first phones, which all its START vertices share. */
static Live history(Network *n, int state) {
    const Problem *p = &n->p;
    int id = vertex(n, (Vertex){HISTORY, state});
    if (n->live.at[id].first_arc < 0) {
        int low = n->successors.size, first = n->arcs.size;
        for (int a = p->first_arc[state]; a < p->first_arc[state + 1]; a++)
            for (int i = p->first_leaf[p->arc_word[a]]; i < p->first_leaf[p->arc_word[a] + 1]; i++) {
                int leaf = p->word_leaves[i];
                float score = p->language_weight * (p->arc_log_prob[a] + p->leaves[leaf].log_prob) - p->word_penalty;
                *PUSH(n->successors, n->fail) = (Successor){leaf, p->arc_target[a], score};
            }
        if (n->successors.size > low) sort_by_leaf(n, n->successors.at + low, n->successors.size - low);
        add_branches(n, 0, low, n->successors.size, 0);
        n->live.at[id].first_arc = first, n->live.at[id].end_arc = n->arcs.size;
    }
    return n->live.at[id];
}

static int may_pause(const Problem *p, const Vertex *v) {
    return v->kind == FILLER || (v->kind == LAST && p->right_sets[(size_t)v->high * p->phones + p->silence]);
}

/* Gives a vertex its arcs, best first. */
static __attribute__((noinline)) void expand(Network *n, int id) {
    const Problem *p = &n->p;
    Vertex v = n->vertices.at[id];
    Live shared = v.kind == START ? history(n, v.state) : (Live){0};
    int first = n->arcs.size;
    switch (v.kind) {
    case INNER:
        add_branches(n, v.item, v.low, v.high, v.ahead);
        break;
    case START:
        RESERVE(n->arcs, shared.end_arc - shared.first_arc, n->fail);
        const uint8_t *allowed = p->right_sets + (size_t)v.item * p->phones;
        for (int64_t i = shared.first_arc; i < shared.end_arc; i++) {
            n->arcs.at[n->arcs.size] = n->arcs.at[i];
            n->arcs.size += allowed[p->tree[~n->arcs.at[i].target].phone];
        }
        break;
    case FAN:
        for (int i = p->first_variant[v.low]; i < p->first_variant[v.low + 1]; i++)
            add_arc(n, 0, add_vertex(n, (Vertex){LAST, v.state, v.item, p->variants[i].unit, .low = id,
                                                 .high = p->variants[i].right_set}));
        break;
    case PAUSE:
        for (int i = 0; i < p->n_fillers; i++)
            add_arc(n, -p->filler_costs[i], add_vertex(n, (Vertex){FILLER, v.state, i, p->filler_units[i]}));
        break;
    default:
        add_arc(n, 0, v.kind == LAST ? start_vertex(n, v.state, v.high, p->leaves[v.item].left)
                                     : start_vertex(n, v.state, p->every_right, p->silence_left));
        if (may_pause(p, &v)) add_arc(n, 0, vertex(n, (Vertex){PAUSE, v.state}));
        if (v.kind == FILLER && p->sentences && v.state != p->start)
            add_arc(n, fminf(p->language_weight * p->final[v.state], 0),
                    start_vertex(n, p->start, p->every_right, p->silence_left));
    }
    n->live.at[id].first_arc = first, n->live.at[id].end_arc = n->arcs.size;
}

/* Finds or makes the vertex that an arc into the tree leads to. */
static __attribute__((noinline)) int resolve(Network *n, int source, int arc_index) {
    const Problem *p = &n->p;
    Vertex from = n->vertices.at[source];
    Arc arc = n->arcs.at[arc_index];
    const TreeNode *node = p->tree + ~arc.target;
    int left = from.kind == START ? from.left : 0, target;
    if (node[0].first_child == node[1].first_child) {
        /* Keyed by the state after the word, so that all the ways to say it merge before its last phone. */
        Successor word = n->successors.at[arc.low];
        target = vertex(n, (Vertex){FAN, word.target, word.leaf, .left = left, .low = node->label + left});
    } else {
        int unit = node->label;
        if (from.kind == START) { /* left contexts that choose the same unit share a vertex */
            const int32_t *row = p->first_units + (size_t)node->label * p->lefts;
            for (unit = row[left], left = 0; row[left] != unit;) left++;
        }
        float ahead = -INFINITY;
        for (int i = arc.low; i < arc.high; i++) ahead = max2(ahead, n->successors.at[i].score);
        target = vertex(n, (Vertex){INNER, from.state, ~arc.target, unit, left, arc.low, arc.high, .ahead = ahead});
    }
    return n->arcs.at[arc_index].target = target;
}
