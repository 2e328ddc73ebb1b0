/* Builds the network as the search reaches it: `expand` gives a vertex its arcs, and `resolve` an arc its target.
 * Inside a word each vertex has one way in, so only those where paths meet are looked up by key. */

static inline float word_score(const Problem *p, int weight) {
    return p->language_weight * p->log_probs[weight] - p->word_penalty;
}

/* The SENONE of an arc to this unit. */
static inline int first_sound(const Problem *p, Unit unit) {
    const int is_last = unit.senone >> 31;
    return p->columns[unit.senone & ~is_last] | is_last; /* all bits set is TO_FAN */
}

/* The best score of the successors below a node. `*at` moves from the first of them past the last, or to `stop`. */
static inline float best_below(const Problem *p, int node, int *at, int stop) {
    int best = 0, i = *at;
    for (const int end = p->tree[node].high; i < stop; i++) {
        Successor word = successor(p, i);
        if (word.leaf >= end) break;
        best = word.weight > best ? word.weight : best;
    }
    *at = i;
    return word_score(p, best);
}

/* Groups a state's successors by their first phone. It has no branch, so that its loads overlap. */
static void add_branches(Network *n, int state) {
    const Problem p = n->p;
    const int low = p.first_successor[state], stop = p.first_successor[state + 1];
    RESERVE(n->branches, p.tree[1].first_child, n->fail);
    Branch *const first = n->branches.at + n->branches.size;
    int64_t count = 0;
    for (int i = low, last = -1, best = 0; i < stop; i++) {
        const Successor word = successor(&p, i);
        const int node = p.first_phones[word.leaf], same = -(node == last);
        count += 1 + same, last = node, best &= same;
        best = word.weight > best ? word.weight : best;
        /* `eldest` holds the best weight for now. */
        first[count - 1].node = node, first[count - 1].eldest = best, first[count].low = i + 1;
    }
    first->low = low;
    for (Branch *b = first; b < first + count; b++) b->weight = word_score(&p, b->eldest), b->eldest = -1;
    n->branches.size += count;
}

static __attribute__((noinline)) int add_lookaheads(Network *n, int state, int inherited) {
    const Problem *p = &n->p;
    RESERVE(n->lookaheads, p->phones + 1, n->fail);
    Lookahead *row = n->lookaheads.at + n->lookaheads.size;
    const float backoff = p->language_weight * p->backoff[state];
    for (int i = 0; i <= p->phones; i++) row[i] = (Lookahead){NEVER, 0};
    if (inherited >= 0)
        for (int i = 0; i < p->phones; i++) row[i].best = n->lookaheads.at[inherited + i].best + backoff;
    row[0].first_branch = n->branches.size;
    add_branches(n, state);
    for (const Branch *b = n->branches.at + row[0].first_branch; b < n->branches.at + n->branches.size; b++) {
        Lookahead *own = row + p->tree[b->node].phone;
        own[0].best = max2(own[0].best, b->weight), own[1].first_branch++;
    }
    float best = p->language_weight * p->final[state];
    for (int i = 0; i < p->phones; i++) best = max2(best, row[i].best), row[i + 1].first_branch += row[i].first_branch;
    row[p->phones].best = best;
    n->lookaheads.size += p->phones + 1;
    return row - n->lookaheads.at;
}

/* A state's lookahead for each first phone. One more has the best of them all and of ending the sentence.
 * The row moves when another is added. */
static const Lookahead *lookahead(Network *n, int state) {
    int row = *lookup(n, HISTORY, state, 0);
    if (row < 0) {
        const int parent = n->p.parent[state];
        const Lookahead *inherited = parent < 0 ? NULL : lookahead(n, parent);
        row = add_lookaheads(n, state, inherited ? inherited - n->lookaheads.at : -1);
        *lookup(n, HISTORY, state, 0) = row;
    }
    return n->lookaheads.at + row;
}

static inline float best_before(const Problem *p, const Lookahead *next, int right_set) {
    if (right_set < p->phones) return next[right_set].best;
    float best = NEVER;
    for (int i = p->first_right[right_set]; i < p->first_right[right_set + 1]; i++)
        best = max2(best, next[p->rights[i]].best);
    return best;
}

static int may_pause(const Network *n, int id) {
    const int kind = n->live.at[id].kind;
    return kind == FILLER || (kind == LAST && n->p.allows_silence[n->vertices.at[id].right_set]);
}

/* Arcs from an INNER vertex to those children of its node that hold any of its state's successors. */
static void add_next_phones(Network *n, const Vertex *v) {
    const Problem *p = &n->p;
    const TreeNode *tree = p->tree, *node = tree + v->item;
    for (int at = v->low, stop = p->first_successor[v->state + 1], child = node->first_child; at < stop; child++) {
        const int low = at, leaf = successor(p, at).leaf;
        if (leaf >= node->high) break;
        if (tree[child].high <= leaf)
            for (int left = node[1].first_child - child; left > 1; left -= left / 2)
                child += tree[child + left / 2].low <= leaf ? left / 2 : 0;
        add_arc(n, best_below(p, child, &at, stop) - v->ahead, first_sound(p, tree[child].inner), child, low);
    }
}

/* An arc to the START of a state, from a vertex that has paid `ahead`. */
static void add_start(Network *n, int state, int right_set, float ahead) {
    add_arc(n, best_before(&n->p, lookahead(n, state), right_set) - ahead, TO_START, state, right_set);
}

static inline Unit first_unit(const Problem *p, int node, int left) {
    return p->first_units[(size_t)left * (p->tree[1].first_child - 1) + node - 1];
}

/* Arcs from a START to the first phones that its right set allows, and back off to its parent's START. */
static void add_first_phones(Network *n, const Vertex *v) {
    const Problem *p = &n->p;
    const int32_t *right = p->rights + p->first_right[v->item], *end = p->rights + p->first_right[v->item + 1];
    /* All words back off to state 0, in sets that overlap, so its STARTs are shared a phone at a time. */
    if (!v->state && v->item >= p->phones && p->lefts > 1) {
        for (; right < end; right++) add_start(n, 0, *right, v->ahead);
        return;
    }
    for (const Lookahead *next = lookahead(n, v->state); right < end; right++)
        for (int i = next[*right].first_branch; i < next[*right + 1].first_branch; i++) {
            const Branch b = n->branches.at[i];
            const int senone = first_sound(p, first_unit(p, b.node, v->left));
            add_arc(n, b.weight - v->ahead, senone, b.node, senone == TO_FAN ? b.low : i);
        }
    if (v->state) add_start(n, p->parent[v->state], v->item, v->ahead - p->language_weight * p->backoff[v->state]);
}

/* Arcs from a FAN to the variants of a last phone. Each pays for the best word that may follow it. */
static void add_last_phones(Network *n, const Vertex *v) {
    const Problem *p = &n->p;
    const Lookahead *next = lookahead(n, v->state);
    const int fan = p->leaves[v->item].fan + v->left;
    for (int i = p->first_variant[fan]; i < p->first_variant[fan + 1]; i++) {
        const Variant each = p->variants[i];
        const float weight = best_before(p, next, each.right_set) - next[p->phones].best;
        const int may_end = p->allows_silence[each.right_set]; /* after a pause, any word may follow */
        add_arc(n, may_end ? 0 : weight, first_sound(p, each.last), each.last.unit, each.right_set);
    }
}

/* Starts to fetch what `expand` will read. A large language model is seldom in cache. */
INLINE_SCALAR void foresee(const Network *n, int id) {
    const Problem *p = &n->p;
    const Vertex *v = n->vertices.at + id;
    if (n->live.at[id].kind == FAN) __builtin_prefetch(p->successors + (int64_t)p->first_successor[v->state] * p->width);
    if (n->live.at[id].kind != INNER) return;
    __builtin_prefetch(p->first_successor + v->state + 1);
    __builtin_prefetch(p->successors + (int64_t)v->low * p->width);
    __builtin_prefetch(p->tree + p->tree[v->item].first_child);
}

static __attribute__((noinline)) void expand(Network *n, int id) {
    const Problem *p = &n->p;
    const Vertex v = n->vertices.at[id];
    const int kind = n->live.at[id].kind;
    n->fresh.size = 0;
    if (kind == INNER && v.eldest >= 0) {
        Live *own = n->live.at + id, *eldest = n->live.at + v.eldest;
        if (eldest->first_arc < 0) expand(n, v.eldest);
        own->first_arc = eldest->first_arc, own->n_arcs = eldest->n_arcs;
        return;
    }
    if (kind == INNER) add_next_phones(n, &v);
    else if (kind == START) add_first_phones(n, &v);
    else if (kind == FAN) add_last_phones(n, &v);
    else if (kind == PAUSE)
        for (int i = 0; i < p->n_fillers; i++) add_arc(n, -p->filler_costs[i], senone_of(p, p->filler_units[i], 0), i, 0);
    else {
        add_start(n, v.state, kind == LAST ? v.right_set : p->every_right, v.ahead);
        if (may_pause(n, id)) add_arc(n, 0, TO_PAUSE, v.state, kind == LAST ? v.item + 1 : v.after);
        if (kind == FILLER && p->sentences && v.state != p->start)
            add_start(n, p->start, p->every_right, v.ahead - min2(p->language_weight * p->final[v.state], 0));
    }
    keep_arcs(n, id);
}

/* The junction with this state, item (24 bits) and left context (8), added if new. */
static int junction(Network *n, int kind, int state, int item, int left) {
    const float ahead = kind == START ? best_before(&n->p, lookahead(n, state), item) : 0;
    int32_t *id = lookup(n, kind, state, (uint32_t)item << 8 | left);
    if (*id < 0) *id = add_vertex(n, kind, (Vertex){state, item, {left}, {0}, ahead}, -1);
    return *id;
}

/* The vertex of a branch's first phone. Left contexts that choose the same unit share one. */
static int first_phone(Network *n, int state, int branch, int unit) {
    Branch *b = n->branches.at + branch;
    int32_t *id = b->eldest < 0 || n->live.at[b->eldest].unit == unit ? &b->eldest : lookup(n, INNER, unit, branch);
    if (*id < 0) *id = add_vertex(n, INNER, (Vertex){state, b->node, {b->eldest}, {b->low}, b->weight}, unit);
    return *id;
}

/* Finds or makes the vertex that an arc leads to. */
static inline int resolve(Network *n, int source, int arc) {
    const Problem *p = &n->p;
    const Vertex from = n->vertices.at[source];
    const int kind = n->live.at[source].kind, count = n->live.at[source].n_arcs;
    Cell *cell = arc_row(n, source, WEIGHT) + arc;
    int target = cell[TARGET_VERTEX * count].whole;
    if (target >= 0) return target;
    const int senone = cell[SENONE * count].whole, what = cell[WHAT * count].whole, detail = cell[DETAIL * count].whole;
    if (senone == TO_PAUSE) target = junction(n, PAUSE, what, detail, 0);
    else if (senone == TO_START) {
        const int left = kind == LAST ? p->leaves[from.item].left : kind == START ? from.left : p->silence_left;
        target = junction(n, START, what, detail, left);
    } else if (senone == TO_FAN) {
        /* Keyed by the state after the word, so that all the ways to say it merge before its last phone. */
        const Successor word = successor(p, detail);
        /* That state is about to be read. */
        __builtin_prefetch(p->first_successor + word.target), __builtin_prefetch(p->parent + word.target);
        __builtin_prefetch(p->backoff + word.target), __builtin_prefetch(p->final + word.target);
        target = junction(n, FAN, word.target, word.leaf, kind == START ? from.left : 0);
    } else if (kind == INNER) {
        const Vertex next = {from.state, what, .eldest = -1, .low = detail, .ahead = from.ahead + cell->real};
        target = add_vertex(n, INNER, next, p->tree[what].inner.unit);
    } else if (kind == FAN) {
        const Vertex last = {from.state, from.item, .fan = source, .right_set = detail, .ahead = cell->real};
        target = add_vertex(n, LAST, last, what);
    } else if (kind == START) target = first_phone(n, from.state, detail, first_unit(p, what, from.left).unit);
    else target = add_vertex(n, FILLER, (Vertex){from.state, what, .after = from.item}, p->filler_units[what]);
    return cell[TARGET_VERTEX * count].whole = target;
}
