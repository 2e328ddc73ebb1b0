/* The stages of a frame that follow pointers, and so are scalar. Each first lists what needs rare work, without
 * a branch, and then does it. */

/* Records the words that end, and lets their tokens go on. */
static __attribute__((noinline)) void end_words(Search *s) {
    const Tokens t = s->tokens[WORD_EXITS];
    for (int64_t i = 0; i < t.size; i++)
        add_source(s, t.vertex[i], (Token){t.score[i], end_word(s, t.vertex[i], (Token){t.score[i], t.history[i]})});
}

/* Puts tokens before a first pause and before the first words. Returns the floor for them. */
static float begin_utterance(Search *s) {
    const Problem *p = &s->n.p;
    const int start = junction(&s->n, START, p->start, p->every_right, p->silence_left);
    const float started = s->n.vertices.at[start].ahead;
    add_source(s, junction(&s->n, PAUSE, p->start, 0, 0), (Token){0, -1});
    add_source(s, start, (Token){started, -1});
    return max2(-p->filler_costs[0], started) - p->beam; /* no frame is scored yet, so the better token sets it */
}

/* Lets a token leave the filler model for the first words. Scores are ratios to that model, so the token has 0. */
static void leave_filler(Search *s) {
    const Problem *p = &s->n.p;
    const int start = junction(&s->n, START, p->start, p->every_right, p->silence_left);
    *PUSH(s->ends, s->n.fail) = (WordEnd){-1, s->frame, -1, p->start, -1, 0, s->ceiling};
    add_source(s, start, (Token){s->n.vertices.at[start].ahead, s->ends.size - 1});
}

/* Gives the sources from `first` on their arcs, and counts them. */
static __attribute__((noinline)) int64_t expand_sources(Search *s, int64_t first) {
    Network *n = &s->n;
    const Tokens t = s->tokens[SOURCES];
    int64_t count = 0, arcs = 0;
    RESERVE(s->chosen, t.size, n->fail);
    int32_t *const chosen = s->chosen.at;
    for (int64_t i = first; i < t.size; i++) {
        const Live *v = n->live.at + t.vertex[i];
        const Cell *arc = n->arcs.at + (v->first_arc < 0 ? 0 : v->first_arc);
        __builtin_prefetch(arc), __builtin_prefetch(arc + SENONE * v->n_arcs + 1);
        __builtin_prefetch(arc + TARGET_VERTEX * v->n_arcs + 2);
        chosen[count] = t.vertex[i];
        count += v->first_arc < 0, arcs += v->n_arcs;
    }
    for (int64_t i = 0; i < count; i++) foresee(n, chosen[i]);
    for (int64_t i = 0; i < count; i++) {
        if (n->live.at[chosen[i]].first_arc < 0) expand(n, chosen[i]); /* it may have been expanded as an eldest */
        arcs += n->live.at[chosen[i]].n_arcs;
    }
    return arcs;
}

static __attribute__((noinline)) void resolve_chosen(Search *s, const Tokens *t, int64_t count) {
    for (int64_t k = 0; k < count; k++) {
        const int i = s->chosen.at[k];
        t->vertex[i] = resolve(&s->n, s->tokens[SOURCES].vertex[t->source[i]], ~t->vertex[i]);
    }
}

/* Keeps the best token at each junction, and makes sources of those whose turn has come. */
static __attribute__((noinline)) void cross_junctions(Search *s) {
    const Tokens t = s->tokens[TO_JUNCTIONS];
    const int32_t *const history = s->tokens[SOURCES].history;
    Live *const live = s->n.live.at;
    for (int late = 0; late < 2; late++) RESERVE(s->waiting[late], t.size + 1, s->n.fail);
    int32_t size[2] = {s->waiting[0].size, s->waiting[1].size};
    for (int64_t i = 0; i < t.size; i++) {
        Live *v = live + t.vertex[i];
        Waiting *waiting = s->waiting[v->late].at;
        const int32_t end = size[v->late], is_new = v->slot >> 31, slot = (v->slot & ~is_new) | (end & is_new);
        waiting[end].vertex = t.vertex[i], waiting[end].token.score = NEVER;
        waiting[slot].token = better(waiting[slot].token, (Token){t.score[i], history[t.source[i]]});
        v->slot = slot, size[v->late] = end - is_new;
    }
    const int late = !size[0];
    reserve_tokens(s->tokens + SOURCES, size[late], s->n.fail);
    for (int64_t i = 0; i < size[late]; i++) {
        const Waiting w = s->waiting[late].at[i];
        live[w.vertex].slot = -1; /* a token that comes later waits again */
        add_source(s, w.vertex, w.token);
    }
    s->waiting[late].size = 0, s->waiting[!late].size = size[!late];
}

/* Puts each token into its HMM's first state, unless a better one is there. */
static __attribute__((noinline)) void enter_hmms(Search *s) {
    const Tokens t = s->tokens[TO_HMMS];
    const int32_t *const history = s->tokens[SOURCES].history;
    const Live *const live = s->n.live.at;
    int32_t *const chosen = s->chosen.at; /* resolving made room for all */
    int64_t count = 0;
    for (int64_t i = 0; i < t.size; i++) chosen[count] = t.vertex[i], count += live[t.vertex[i]].slot < 0;
    for (int64_t i = 0; i < count; i++)
        if (live[chosen[i]].slot < 0) activate(&s->hmms, &s->n, chosen[i]);
    Cell *const cells = s->hmms.at;
    for (int64_t i = 0; i < t.size; i++) {
        Cell *hmm = cells + live[t.vertex[i]].slot;
        const Token token = better(token_in(hmm, 0), (Token){t.score[i], history[t.source[i]]});
        FIELD(hmm, SCORE_ROW(0)).real = token.score, FIELD(hmm, HISTORY_ROW(0)).whole = token.history;
    }
}
