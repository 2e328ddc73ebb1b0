/* The lattice of word ends, and the best path through it. */

/* Records that a word or a pause ends here. The variants of one last phone share a record. */
static inline int end_word(Search *s, int id, Token token) {
    const Vertex *v = s->n.vertices.at + id;
    const int is_word = s->n.live.at[id].kind == LAST, owner = is_word ? v->fan : id;
    const double score = s->offset + token.score - v->ahead;
    int32_t *known = &s->n.vertices.at[owner].last_end;
    WordEnd *old = *known < s->ends.size ? s->ends.at + *known : NULL;
    if (old && old->end == s->frame && old->owner == owner && old->previous == token.history) {
        old->score = score > old->score ? score : old->score;
        return *known;
    }
    const int word = is_word ? s->n.p.leaves[v->item].word : -1 - v->item;
    *PUSH(s->ends, s->n.fail) = (WordEnd){word, s->frame, token.history, v->state, owner, score, s->ceiling};
    return *known = s->ends.size - 1;
}

enum { UNUSED = -1, ON_A_PATH, OF_A_RIVAL };

static void mark_history(WordEnd *ends, int last, int mark) {
    for (int i = last; i >= 0 && ends[i].owner == UNUSED; i = ends[i].previous) ends[i].owner = mark;
}

/* Keeps the word ends that a token leads back to, and their rivals, so that a long recording needs little memory.
 * An `owner` matters only within its frame, so here it holds a mark, and then a word end's new index. */
static void collect_word_ends(Search *s) {
    WordEnd *const ends = s->ends.at;
    int32_t kept = 0;
    for (int64_t i = 0; i < s->ends.size; i++) ends[i].owner = UNUSED;
    for (Walk w = {0}; walk(&s->hmms, &w);)
        for (int state = 0; state < s->hmms.shapes[w.shape].states; state++) {
            Cell *history = &FIELD(w.hmm, HISTORY_ROW(state));
            if (token_in(w.hmm, state).score < NEVER / 2) history->whole = -1; /* it is left from another HMM */
            mark_history(ends, history->whole, ON_A_PATH);
        }
    for (int64_t first = 0, next = 0; first < s->ends.size; first = next) {
        int is_passed = 0;
        while (next < s->ends.size && ends[next].end == ends[first].end) is_passed |= ends[next++].owner == ON_A_PATH;
        for (int64_t i = first; is_passed && i < next; i++) mark_history(ends, i, OF_A_RIVAL);
    }
    for (int64_t i = 0; i < s->ends.size; i++) {
        if (ends[i].owner == UNUSED) continue;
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

/* Ends every sentence that can end here. */
static Path best_sentence(Search *s) {
    Path path = {NEVER, -1, 0, 1};
    for (Walk w = {0}; walk(&s->hmms, &w);) {
        if (!(FIELD(w.hmm, OWNER).whole & ENDS_WORD) || !may_pause(&s->n, w.vertex)) continue;
        const Token token = leaving(w.hmm, s->hmms.shapes + w.shape);
        if (token.score < NEVER / 2) continue;
        const int last = end_word(s, w.vertex, token);
        const double score = s->ends.at[last].score + s->n.p.language_weight * s->n.p.final[s->ends.at[last].state];
        if (score > path.score) path = (Path){score, last, 1, 1};
    }
    return path;
}

static Path best_path(Search *s, int finished) {
    s->ends.size = s->passed_ends;
    Path path = finished ? best_sentence(s) : (Path){0};
    if (path.whole) return path;
    Token best = {NEVER / 2, -1};
    int id = -1;
    for (Walk w = {0}; walk(&s->hmms, &w);) {
        /* A last phone has paid for a next word that has not begun. */
        const float refund = FIELD(w.hmm, OWNER).whole & ENDS_WORD ? -s->n.vertices.at[w.vertex].ahead : 0;
        for (int state = 0; state < s->hmms.shapes[w.shape].states; state++) {
            const Token token = plus(token_in(w.hmm, state), refund);
            if (token.score > best.score) best = token, id = w.vertex;
        }
    }
    path = (Path){id < 0 ? 0 : s->offset + best.score, best.history, 0, 1};
    if (id < 0) return path;
    const Vertex *v = s->n.vertices.at + id;
    if (s->n.live.at[id].kind != INNER) path.last = end_word(s, id, plus(best, v->ahead));
    else if (!finished) {
        const int word = likeliest_word(&s->n.p, v, &path.share);
        *PUSH(s->ends, s->n.fail) = (WordEnd){word, s->frame, best.history, v->state, -1, path.score, s->ceiling};
        path.last = s->ends.size - 1;
    }
    return path;
}
