/* The search network, built on demand and kept between utterances. */

/* The first three are HMMs; the others are junctions, which take no time. */
enum { INNER, LAST, FILLER, FAN, START, PAUSE, HISTORY };

typedef struct {
    int32_t kind, state; /* `state` is the language model's: after the word, from FAN on */
    int32_t item;        /* INNER: tree node. FAN, LAST: leaf. FILLER: its index. START: right set */
    int32_t left;
    /* INNER: range of successors. START: `high` ends its successors.
     * LAST: its FAN and right set. FAN: its fan and its last word end.
     * FILLER: `high` is its last word end. HISTORY: `low` is its row of `outlooks` */
    int32_t low, high;
    float ahead; /* language score already paid for the word in the tree, or from FAN on for the next word */
} Vertex;

/* What the search reads of a vertex in every frame, kept apart so that it stays in cache. */
typedef struct {
    int32_t first_arc, end_arc; /* first_arc is -1 until expanded */
    int32_t slot;               /* place among the active HMMs or the waiting junctions, or -1 */
    int32_t unit;
    int16_t phone, kind;
    int32_t senone[3];
} Live;

/* `senone` is the first of the target's, so that an arc can be pruned by sound without a look at its target.
 * Until `target` is resolved it is negative, and with `low` says what the target will be. */
typedef struct { float weight; int32_t target, senone, low; } Arc;
enum { TO_FAN = -1, TO_PAUSE = -2, TO_START = -3, TO_ROOT = -4 }; /* a junction's `senone`; ROOT is state 0's START */
typedef struct { int32_t weight, leaf, target; } Successor; /* a greater weight is a likelier word */
typedef struct { uint64_t key; int32_t vertex; } Bucket;

typedef struct {
    Problem p;
    ARRAY(Vertex) vertices;
    ARRAY(Live) live;
    ARRAY(Arc) arcs;
    ARRAY(float) outlooks; /* see `outlook` */
    ARRAY(Arc) spare; /* for sorting */
    Bucket *buckets;
    int64_t n_buckets, filled;
    jmp_buf fail;
} Network;

#define NEVER (-1e30f)

static inline float max2(float a, float b) { return a > b ? a : b; }
static inline float min2(float a, float b) { return a < b ? a : b; }

/* A state that the unit lacks gets senone 0. */
static inline int senone_of(const Problem *p, int64_t unit, int state) {
    int senone = state < p->states ? p->units[unit * p->states + state] : 0;
    return senone < 0 ? 0 : senone;
}

static int64_t network_bytes(const Network *n) {
    return n->vertices.size * (sizeof(Vertex) + sizeof(Live)) + n->arcs.size * sizeof(Arc) +
           n->filled * 2 * sizeof(Bucket) + n->outlooks.size * sizeof(float);
}

static void network_clear(Network *n) {
    n->vertices.size = n->live.size = n->arcs.size = n->outlooks.size = n->filled = 0;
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

/* `unit` is -1 for a junction. */
static int add_vertex(Network *n, Vertex v, int unit) {
    Live live = {-1, -1, -1, unit, 0, v.kind};
    if (unit >= 0) {
        live.phone = n->p.unit_phone[unit];
        for (int i = 0; i < 3; i++) live.senone[i] = senone_of(&n->p, unit, i);
    }
    *PUSH(n->live, n->fail) = live;
    *PUSH(n->vertices, n->fail) = v;
    return n->vertices.size - 1;
}

/* The vertex with this kind, state (28 bits), item (24) and left context (8), added if new. */
static int vertex(Network *n, Vertex v, int unit) {
    uint64_t key = (uint64_t)(v.kind + 1) << 60 | (uint64_t)v.state << 32 | (uint64_t)v.item << 8 | v.left;
    if (2 * n->filled >= n->n_buckets) rehash(n);
    Bucket *b = bucket_for(n, key);
    if (!b->key) *b = (Bucket){key, add_vertex(n, v, unit)}, n->filled++;
    return b->vertex;
}

static inline Successor successor(const Problem *p, int64_t index) {
    uint64_t bits;
    memcpy(&bits, p->successors + index * p->width, sizeof bits);
    uint64_t rest = (bits & UINT64_MAX >> (64 - 8 * p->width)) >> p->weight_bits;
    return (Successor){bits & ((1u << p->weight_bits) - 1), rest & ((1u << p->leaf_bits) - 1), rest >> p->leaf_bits};
}

static inline float word_score(const Problem *p, int weight) {
    return p->language_weight * p->log_probs[weight] - p->word_penalty;
}

/* For each phone, the best score of a word that starts with it after this state, with back-off. Then the best
 * of them all and of ending the sentence. The row moves when another is added. */
static const float *outlook(Network *n, int state) {
    const Problem *p = &n->p;
    int id = vertex(n, (Vertex){HISTORY, state, .low = -1}, -1), parent = p->parent[state];
    if (n->vertices.at[id].low < 0) {
        int64_t inherited = parent < 0 ? 0 : outlook(n, parent) - n->outlooks.at;
        RESERVE(n->outlooks, p->phones + 1, n->fail);
        float *row = n->outlooks.at + n->outlooks.size, backoff = p->language_weight * p->backoff[state];
        for (int i = 0; i < p->phones; i++) row[i] = parent < 0 ? NEVER : n->outlooks.at[inherited + i] + backoff;
        for (int i = p->first_successor[state]; i < p->first_successor[state + 1]; i++) {
            Successor word = successor(p, i);
            float *known = row + p->first_phones[word.leaf];
            *known = max2(*known, word_score(p, word.weight));
        }
        float best = p->language_weight * p->final[state];
        for (int i = 0; i < p->phones; i++) best = max2(best, row[i]);
        row[p->phones] = best;
        n->vertices.at[id].low = n->outlooks.size, n->outlooks.size += p->phones + 1;
    }
    return n->outlooks.at + n->vertices.at[id].low;
}

static float best_before(const Problem *p, const float *outlook, int right_set) {
    float best = NEVER;
    for (int i = p->first_right[right_set]; i < p->first_right[right_set + 1]; i++) best = max2(best, outlook[p->rights[i]]);
    return best;
}

static int allows_silence(const Problem *p, int right_set) {
    int found = 0;
    for (int i = p->first_right[right_set]; i < p->first_right[right_set + 1]; i++) found |= p->rights[i] == p->silence;
    return found;
}

static int may_pause(const Problem *p, const Vertex *v) {
    return v->kind == FILLER || (v->kind == LAST && allows_silence(p, v->high));
}

/* An arc that nothing could follow is left out. */
static void add_arc(Network *n, float weight, int senone, int what, int low) {
    if (weight > NEVER / 2) *PUSH(n->arcs, n->fail) = (Arc){weight, ~what, senone, low};
}

/* An integer that falls as the weight rises. */
static inline uint32_t cost_of(Arc arc) {
    uint32_t bits;
    memcpy(&bits, &arc.weight, sizeof bits);
    return bits >> 31 ? bits : bits ^ INT32_MAX;
}

/* A stable sort. qsort's calls through a pointer would be slow. */
static void sort_best_first(Network *n, Arc *arcs, int64_t count) {
    if (count < 64) {
        for (int64_t i = 1, j; i < count; i++) {
            Arc arc = arcs[i];
            for (j = i; j && arcs[j - 1].weight < arc.weight; j--) arcs[j] = arcs[j - 1];
            arcs[j] = arc;
        }
        return;
    }
    RESERVE(n->spare, count, n->fail);
    Arc *from = arcs, *to = n->spare.at, *swap;
    for (int shift = 0; shift < 32; shift += 8, swap = from, from = to, to = swap) {
        int32_t place[257] = {0};
        for (int64_t i = 0; i < count; i++) place[(cost_of(from[i]) >> shift & 255) + 1]++;
        for (int digit = 0; digit < 256; digit++) place[digit + 1] += place[digit];
        for (int64_t i = 0; i < count; i++) to[place[cost_of(from[i]) >> shift & 255]++] = from[i];
    }
}

static int is_leaf(const TreeNode *node) { return node[0].first_child == node[1].first_child; }

/* The best of the successors from `low` on that lie below a node; `high` is where they end, before `stop`. */
static inline float best_below(const Network *n, int node, int low, int stop, int *high) {
    int best = 0;
    for (const int end = n->p.tree[node].high; low < stop; low++) {
        Successor word = successor(&n->p, low);
        if (word.leaf >= end) break;
        best = word.weight > best ? word.weight : best;
    }
    return *high = low, word_score(&n->p, best);
}

/* Arcs to those children of `node` that hold any of the successors [low, high). From the root, whose children's
 * units wait for a left context, `senone` holds the phone. */
static void add_branches(Network *n, int node, int low, int high, float ahead) {
    const TreeNode *tree = n->p.tree;
    for (int child = tree[node].first_child, next; low < high; low = next) {
        const int leaf = successor(&n->p, low).leaf;
        for (int last = tree[node + 1].first_child - 1; child < last;) {
            int middle = (child + last) / 2;
            if (tree[middle].high > leaf) last = middle;
            else child = middle + 1;
        }
        int senone = !node ? tree[child].phone : is_leaf(tree + child) ? TO_FAN : senone_of(&n->p, tree[child].label, 0);
        add_arc(n, best_below(n, child, low, high, &next) - ahead, senone, child, low);
    }
}

static void finish_arcs(Network *n, int id, int first) {
    if (n->arcs.size > first + 1) sort_best_first(n, n->arcs.at + first, n->arcs.size - first);
    n->live.at[id].first_arc = first, n->live.at[id].end_arc = n->arcs.size;
}

/* The vertex with a state's arcs to first phones, which its START vertices choose from. */
static int history(Network *n, int state) {
    const Problem *p = &n->p;
    int id = vertex(n, (Vertex){HISTORY, state, .low = -1}, -1);
    if (n->live.at[id].first_arc < 0) {
        int first = n->arcs.size;
        add_branches(n, 0, p->first_successor[state], p->first_successor[state + 1], 0);
        finish_arcs(n, id, first);
    }
    return id;
}

/* An arc to the START of a state, from a vertex that has paid `ahead`. */
static void add_start(Network *n, int state, int right_set, float ahead) {
    float best = best_before(&n->p, outlook(n, state), right_set);
    add_arc(n, best - ahead, state ? TO_START : TO_ROOT, state, right_set);
}

/* Returns the first of the new arcs. */
static int add_first_phones(Network *n, int id) {
    const Problem *p = &n->p;
    const int source = history(n, n->vertices.at[id].state), first = n->arcs.size;
    const Live shared = n->live.at[source];
    const Vertex v = n->vertices.at[id];
    const int32_t *right = p->rights + p->first_right[v.item], *end = p->rights + p->first_right[v.item + 1];
    if (!v.state && v.item >= p->phones && p->lefts > 1) { /* all words back off to here, in sets that overlap */
        for (; right < end; right++) add_start(n, 0, *right, v.ahead);
        return first;
    }
    uint8_t allowed[MAX_CONTEXTS] = {0};
    while (right < end) allowed[*right++] = 1;
    for (int64_t i = shared.first_arc; i < shared.end_arc; i++) {
        Arc arc = n->arcs.at[i];
        if (!allowed[arc.senone]) continue;
        const TreeNode *node = p->tree + ~arc.target;
        int senone = is_leaf(node) ? TO_FAN : senone_of(p, p->first_units[(size_t)node->label * p->lefts + v.left], 0);
        add_arc(n, arc.weight - v.ahead, senone, ~arc.target, arc.low);
    }
    if (v.state) add_start(n, p->parent[v.state], v.item, v.ahead - p->language_weight * p->backoff[v.state]);
    return first;
}

/* What a last phone pays for what may follow it. */
static float variant_ahead(const Problem *p, const float *outlook, int right_set) {
    float best = allows_silence(p, right_set) ? outlook[p->phones] : best_before(p, outlook, right_set);
    return best - outlook[p->phones];
}

/* Gives a vertex its arcs, best first. */
static __attribute__((noinline)) void expand(Network *n, int id) {
    const Problem *p = &n->p;
    const Vertex v = n->vertices.at[id];
    int first = n->arcs.size;
    switch (v.kind) {
    case INNER:
        add_branches(n, v.item, v.low, v.high, v.ahead);
        break;
    case START:
        first = add_first_phones(n, id);
        break;
    case FAN: {
        const float *next = outlook(n, v.state);
        for (int i = p->first_variant[v.low]; i < p->first_variant[v.low + 1]; i++)
            add_arc(n, variant_ahead(p, next, p->variants[i].right_set), senone_of(p, p->variants[i].unit, 0), i, 0);
        break;
    }
    case PAUSE:
        for (int i = 0; i < p->n_fillers; i++) add_arc(n, -p->filler_costs[i], senone_of(p, p->filler_units[i], 0), i, 0);
        break;
    default:
        add_start(n, v.state, v.kind == LAST ? v.high : p->every_right, v.ahead);
        if (may_pause(p, &v)) add_arc(n, 0, TO_PAUSE, v.state, 0);
        if (v.kind == FILLER && p->sentences && v.state != p->start)
            add_start(n, p->start, p->every_right, v.ahead - min2(p->language_weight * p->final[v.state], 0));
    }
    finish_arcs(n, id, first);
}

static int start_vertex(Network *n, int state, int right_set, int left) {
    float ahead = best_before(&n->p, outlook(n, state), right_set);
    return vertex(n, (Vertex){START, state, right_set, left, 0, n->p.first_successor[state + 1], ahead}, -1);
}

static int pause_vertex(Network *n, int state) {
    return vertex(n, (Vertex){PAUSE, state}, -1);
}

/* The vertex that an arc into the tree leads to. */
static int tree_vertex(Network *n, const Vertex *from, Arc arc) {
    const Problem *p = &n->p;
    const TreeNode *node = p->tree + ~arc.target;
    int left = from->kind == START ? from->left : 0, unit = node->label, high;
    if (arc.senone == TO_FAN) {
        /* Keyed by the state after the word, so that all the ways to say it merge before its last phone. */
        Successor word = successor(p, arc.low);
        return vertex(n, (Vertex){FAN, word.target, word.leaf, left, node->label + left, -1}, -1);
    }
    if (from->kind == START) { /* left contexts that choose the same unit share a vertex */
        const int32_t *row = p->first_units + (size_t)node->label * p->lefts;
        for (unit = row[left], left = 0; row[left] != unit;) left++;
    }
    float ahead = best_below(n, ~arc.target, arc.low, from->high, &high);
    return vertex(n, (Vertex){INNER, from->state, ~arc.target, left, arc.low, high, ahead}, unit);
}

/* Finds or makes the vertex that an arc leads to. */
static __attribute__((noinline)) int resolve(Network *n, int source, int arc_index) {
    const Problem *p = &n->p;
    const Vertex from = n->vertices.at[source];
    const Arc arc = n->arcs.at[arc_index];
    int what = ~arc.target, target;
    if (arc.senone == TO_PAUSE) target = pause_vertex(n, what);
    else if (arc.senone <= TO_START) {
        int left = from.kind == LAST ? p->leaves[from.item].left : from.kind == START ? from.left : p->silence_left;
        target = start_vertex(n, what, arc.low, left);
    } else if (from.kind == FAN) {
        Vertex last = {LAST, from.state, from.item, 0, source, p->variants[what].right_set, arc.weight};
        target = add_vertex(n, last, p->variants[what].unit);
    } else if (from.kind == PAUSE) {
        target = add_vertex(n, (Vertex){FILLER, from.state, what, .high = -1}, p->filler_units[what]);
    } else target = tree_vertex(n, &from, arc);
    return n->arcs.at[arc_index].target = target;
}
