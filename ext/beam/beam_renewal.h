/* Holds the network to a size: it is thrown away, and only the active HMMs' vertices are made again. The search
 * goes on exactly as it would have. */

/* What names an active HMM without reference to the old network. `left` is that of a LAST's FAN. */
typedef struct { Vertex v; int32_t kind, unit, left; } Survivor;

static Survivor survivor(const Network *n, int id) {
    const Vertex v = n->vertices.at[id];
    const int kind = n->live.at[id].kind;
    return (Survivor){v, kind, n->live.at[id].unit, kind == LAST ? n->vertices.at[v.fan].left : 0};
}

/* The target of the arc from `source` whose `field` has this value. */
static int follow(Network *n, int source, int field, int value) {
    if (n->live.at[source].first_arc < 0) expand(n, source);
    const Cell *row = arc_row(n, source, field);
    int arc = 0;
    while (row[arc].whole != value) arc++;
    return resolve(n, source, arc);
}

/* Finds a vertex inside a word from its first phone. */
static int descend(Network *n, Survivor kept) {
    const TreeNode *tree = n->p.tree;
    const int leaf = tree[kept.v.item].low;
    int node = n->p.first_phones[leaf], branch = lookahead(n, kept.v.state)[tree[node].phone].first_branch;
    while (n->branches.at[branch].node != node) branch++;
    if (node == kept.v.item) return first_phone(n, kept.v.state, branch, kept.unit);
    int id = n->branches.at[branch].eldest;
    if (id < 0) id = first_phone(n, kept.v.state, branch, first_unit(&n->p, node, 0).unit);
    while (node != kept.v.item) {
        for (node = tree[node].first_child; tree[node].high <= leaf;) node++;
        id = follow(n, id, WHAT, node);
    }
    return id;
}

static int revive(Network *n, Survivor kept) {
    const Vertex v = kept.v;
    if (kept.kind == INNER) return descend(n, kept);
    if (kept.kind == LAST) return follow(n, junction(n, FAN, v.state, v.item, kept.left), DETAIL, v.right_set);
    return follow(n, junction(n, PAUSE, v.state, v.after, 0), WHAT, v.item);
}

/* `kept` is scratch with room for every HMM. */
static void renew(Network *n, Hmms *h, Survivor *kept) {
    int64_t i = 0;
    for (Walk w = {0}; walk(h, &w);) kept[i++] = survivor(n, w.vertex);
    network_clear(n);
    for (Walk w = {0}; walk(h, &w);) {
        const int id = revive(n, *kept++);
        FIELD(w.hmm, OWNER).whole = id | (FIELD(w.hmm, OWNER).whole & ENDS_WORD);
        n->live.at[id].slot = w.hmm - h->at;
    }
}
