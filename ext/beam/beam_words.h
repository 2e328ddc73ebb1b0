/* Word ends, their confidences, and the best path through them. */

static int word_of(const Search *s, int id) {
    return s->n.live.at[id].kind == LAST ? s->n.p.leaves[s->n.vertices.at[id].item].word : -1;
}

/* Records that a word ends here, with its score for a confidence. The variants of one last phone share a record. */
static inline int end_word(Search *s, int id, Token token) {
    const Vertex *v = s->n.vertices.at + id;
    const int owner = s->n.live.at[id].kind == LAST ? v->fan : id;
    int32_t *known = &s->n.vertices.at[owner].last_end;
    WordEnd *old = *known < s->ends.size ? s->ends.at + *known : NULL;
    if (old && old->end == s->frame && old->owner == owner && old->previous == token.history) {
        old->confidence = max2(old->confidence, token.score - v->ahead);
        return *known;
    }
    *PUSH(s->ends, s->n.fail) = (WordEnd){word_of(s, id), s->frame, token.history, token.score - v->ahead, owner};
    return *known = s->ends.size - 1;
}

/* Turns the scores of the word ends from `first` on into each word's share of them all. */
static void rate_word_ends(Search *s, int64_t first) {
    if (first == s->ends.size) return;
    float total = 1e-30f, best = NEVER, scale = 1 / max2(s->n.p.language_weight, 1);
    WordEnd *begin = s->ends.at + first, *end = s->ends.at + s->ends.size;
    for (WordEnd *e = begin; e < end; e++) best = max2(best, e->confidence);
    for (WordEnd *e = begin; e < end; e++) {
        float mass = expf((e->confidence - best) * scale);
        s->word_mass[e->word + 1] += mass, total += mass;
    }
    for (WordEnd *e = begin; e < end; e++) e->confidence = min2(s->word_mass[e->word + 1] / total, 1);
    for (WordEnd *e = begin; e < end; e++) s->word_mass[e->word + 1] = 0;
}

/* Between frames, drops the word ends that no token leads back to, so that a long recording needs little memory.
 * An `owner` matters only within its frame, so here it holds a word end's new index, or -1. */
static void collect_word_ends(Search *s) {
    WordEnd *const ends = s->ends.at;
    int32_t kept = 0;
    for (int64_t i = 0; i < s->ends.size; i++) ends[i].owner = -1;
    for (Walk w = {0}; walk(&s->hmms, &w);)
        for (int state = 0; state < s->hmms.shapes[w.shape].states; state++) {
            Cell *history = &FIELD(w.hmm, HISTORY_ROW(state));
            if (token_in(w.hmm, state).score < NEVER / 2) history->whole = -1; /* it is left from another HMM */
            for (int i = history->whole; i >= 0 && ends[i].owner < 0; i = ends[i].previous) ends[i].owner = 0;
        }
    for (int64_t i = 0; i < s->ends.size; i++) {
        if (ends[i].owner < 0) continue;
        ends[i].owner = kept++;
        if (ends[i].previous >= 0) ends[i].previous = ends[ends[i].previous].owner;
    }
    for (Walk w = {0}; walk(&s->hmms, &w);)
        for (int state = 0; state < s->hmms.shapes[w.shape].states; state++) {
            Cell *history = &FIELD(w.hmm, HISTORY_ROW(state));
            if (history->whole >= 0) history->whole = ends[history->whole].owner;
        }
    for (int64_t i = 0; i < s->ends.size; i++)
        if (ends[i].owner >= 0) ends[ends[i].owner] = ends[i];
    s->ends.size = s->collected_ends = kept;
}

/* The confidence of a word that ends now, among all that do so inside the beam. It leaves no trace. */
static float final_confidence(Search *s, int word) {
    const int64_t first = s->ends.size;
    const float floor = word_floor(s);
    float confidence = 0;
    for (Walk w = {0}; walk(&s->hmms, &w);) {
        if (!(FIELD(w.hmm, OWNER).whole & ENDS_WORD)) continue;
        const Token token = leaving(w.hmm, s->hmms.shapes + w.shape);
        if (token.score >= floor) end_word(s, w.vertex, token);
    }
    rate_word_ends(s, first);
    for (; s->ends.size > first; s->ends.size--)
        if (s->ends.at[s->ends.size - 1].word == word) confidence = s->ends.at[s->ends.size - 1].confidence;
    return confidence;
}

/* The likeliest word that begins with the phones up to an INNER vertex, and its share of all that do. */
static int likeliest_word(const Problem *p, const Vertex *v, float *share) {
    Successor best = successor(p, v->low);
    double total = 1e-300;
    for (int i = v->low; i < p->first_successor[v->state + 1]; i++) {
        const Successor word = successor(p, i);
        if (word.leaf >= p->tree[v->item].high) break;
        total += exp(p->log_probs[word.weight]);
        if (word.weight > best.weight) best = word;
    }
    *share = fmin(exp(p->log_probs[best.weight]) / total, 1);
    return p->leaves[best.leaf].word;
}

static Path best_path(Search *s, int finished) {
    const Problem *p = &s->n.p;
    Token any = {NEVER / 2, -1}, whole = any;
    int id = -1, whole_id = -1;
    for (Walk w = {0}; walk(&s->hmms, &w);) {
        const Shape *shape = s->hmms.shapes + w.shape;
        const int ends_word = FIELD(w.hmm, OWNER).whole & ENDS_WORD;
        const Vertex *v = s->n.vertices.at + w.vertex;
        const float refund = ends_word ? -v->ahead : 0; /* no next word has begun */
        for (int state = 0; state < shape->states; state++) {
            const Token token = plus(token_in(w.hmm, state), refund);
            if (token.score > any.score) any = token, id = w.vertex;
        }
        if (!finished || !ends_word || !may_pause(&s->n, w.vertex)) continue;
        const Token token = plus(leaving(w.hmm, shape), refund + p->language_weight * p->final[v->state]);
        if (token.score > whole.score) whole = token, whole_id = w.vertex;
    }
    if (whole_id >= 0) any = whole, id = whole_id;
    Path path = {0, {-1, 0, any.history}, whole_id >= 0 ? s->n.vertices.at[id].state : -1};
    if (id < 0) return path;
    path.score = s->offset + any.score;
    const int in_word = s->n.live.at[id].kind == INNER;
    if (finished && in_word) return path;
    path.open.end = s->frame;
    if (in_word) path.open.word = likeliest_word(p, s->n.vertices.at + id, &path.open.confidence);
    else if ((path.open.word = word_of(s, id)) >= 0) path.open.confidence = final_confidence(s, path.open.word);
    return path;
}
