/* Holds the network to a size: it is thrown away, and only the active HMMs' vertices are made again. The search
 * goes on exactly as it would have. */

/* What names an active HMM without reference to the old network. `source` is a LAST's FAN. */
typedef struct { Vertex v, source; int32_t unit; } Survivor;

static Survivor survivor(Network *n, int id) {
    Survivor kept = {n->vertices.at[id], .unit = n->live.at[id].unit};
    if (kept.v.kind == LAST) kept.source = n->vertices.at[kept.v.low];
    return kept;
}

static int revive(Network *n, Survivor kept) {
    const Problem *p = &n->p;
    Vertex v = kept.v;
    if (v.kind == INNER) return vertex(n, v, kept.unit);
    /* The others are known only to the junction before them. */
    int source, what = v.item;
    if (v.kind == LAST) {
        kept.source.high = -1;
        source = vertex(n, kept.source, -1);
        for (what = p->first_variant[kept.source.low]; p->variants[what].right_set != v.high;) what++;
    } else source = pause_vertex(n, v.state);
    if (n->live.at[source].first_arc < 0) expand(n, source);
    int arc = n->live.at[source].first_arc;
    while (n->arcs.at[arc].target != ~what) arc++;
    return resolve(n, source, arc);
}

/* `kept` is scratch with room for every HMM. */
static void renew(Network *n, Hmms *h, Survivor *kept) {
    for (int64_t i = 0; i < h->count; i++) kept[i] = survivor(n, hmm_at(h, i)->vertex);
    network_clear(n);
    for (int64_t i = 0; i < h->count; i++) {
        int id = hmm_at(h, i)->vertex = revive(n, kept[i]);
        n->live.at[id].slot = i;
    }
}
