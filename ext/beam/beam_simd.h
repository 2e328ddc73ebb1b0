/* The passes over all active HMMs, compiled once per instruction set. Each lane holds one HMM. */

INLINE void ISA(offer)(vf *score, vi *history, vf rival, vi its_history) {
    *history = (vi)vselect(rival > *score, (vf)its_history, (vf)*history);
    *score = vmax(rival, *score);
}

#define SCORES(row) (*(vf *)((row) + lane))
#define INTEGERS(row) (*(vi *)((row) + lane))

INLINE vf ISA(update_lanes)(Block *b, ptrdiff_t lane, const float *scores, float shift, const int states,
                            const struct Far *far, const int n_far) {
    vf best = vsplat(NEVER), exit = best, arriving[MAX_STATES];
    vi exit_history = {0}, arriving_history[MAX_STATES];
    for (int i = 0; n_far && i < states; i++) arriving[i] = best, arriving_history[i] = exit_history;
    for (const struct Far *f = far; f < far + n_far; f++) {
        Tokens *from = &b->states[f->source].token;
        vf score = SCORES(from->score) + vgather(f->by_phone, b->phone + lane);
        ISA(offer)(arriving + f->target, arriving_history + f->target, score, INTEGERS(from->history));
    }
    for (int i = states - 1; i >= 0; i--) {
        struct State *state = b->states + i;
        vf score = SCORES(state->token.score) + SCORES(state->stay);
        vi history = INTEGERS(state->token.history);
        if (i == 0) ISA(offer)(&score, &history, SCORES(b->entry.score), INTEGERS(b->entry.history));
        else ISA(offer)(&score, &history, SCORES(state[-1].token.score) + SCORES(state->step), INTEGERS(state[-1].token.history));
        if (i > 1) ISA(offer)(&score, &history, SCORES(state[-2].token.score) + SCORES(state->skip), INTEGERS(state[-2].token.history));
        if (n_far) ISA(offer)(&score, &history, arriving[i], arriving_history[i]);
        score = vmax(score + (vgather(scores, state->senone + lane) - shift), vsplat(NEVER));
        SCORES(state->token.score) = score, INTEGERS(state->token.history) = history;
        best = vmax(best, score);
        ISA(offer)(&exit, &exit_history, score + SCORES(state->leave), history);
    }
    SCORES(b->entry.score) = vsplat(NEVER), SCORES(b->best) = best;
    SCORES(b->exit.score) = exit, INTEGERS(b->exit.history) = exit_history;
    return best;
}

/* Takes every HMM through one frame, less `shift`. Returns the best score. */
KERNEL float ISA(update)(Hmms *h, const float *scores, float shift) {
    vf best = vsplat(NEVER);
    for (int64_t i = 0; i < h->taken.size; i++)
        for (ptrdiff_t lane = 0; lane < BLOCK; lane += LANES) {
            if (!(h->taken.at[i] >> lane & ((1u << LANES) - 1))) continue;
            Block *b = block_at(h, i);
            best = vmax(best, h->states == 3 && !h->n_far ? ISA(update_lanes)(b, lane, scores, shift, 3, h->far, 0)
                              : ISA(update_lanes)(b, lane, scores, shift, h->states, h->far, h->n_far));
        }
    return vgreatest(best);
}

KERNEL int64_t ISA(count_above)(const Hmms *h, float floor) {
    vi counts = {0};
    for (int64_t i = 0; i < h->taken.size; i++)
        for (ptrdiff_t lane = 0; lane < BLOCK; lane += LANES) counts -= SCORES(block_at(h, i)->best) > floor;
    int64_t total = 0;
    for (int lane = 0; lane < LANES; lane++) total += counts[lane];
    return total;
}

/* Frees the HMMs below `floor`, and lists the tokens that leave the others above it. Returns how many. */
KERNEL int64_t ISA(prune)(Hmms *h, float floor, Live *live, Waiting *exits) {
    int64_t found = 0, used = 0;
    for (int64_t i = 0; i < h->taken.size; i++) {
        Block *b = block_at(h, i);
        unsigned dead = 0, staying = 0;
        if (!h->taken.at[i]) continue;
        for (ptrdiff_t lane = 0; lane < BLOCK; lane += LANES) {
            vi below = SCORES(b->best) < floor;
            dead |= vabove(vsplat(floor), SCORES(b->best)) << lane;
            staying |= vabove(vsplat(floor), SCORES(b->exit.score)) << lane;
            SCORES(b->best) = vselect(below, vsplat(NEVER), SCORES(b->best));
            for (ptrdiff_t s = 0; s < h->states; s++)
                SCORES(b->states[s].token.score) = vselect(below, vsplat(NEVER), SCORES(b->states[s].token.score));
        }
        dead &= h->taken.at[i];
        if (h->taken.at[i] ^= dead) used = i + 1;
        for (; dead; dead &= dead - 1) live[b->vertex[__builtin_ctz(dead)]].slot = -1, h->count--;
        for (unsigned leaving = h->taken.at[i] & ~staying; leaving; leaving &= leaving - 1) {
            int lane = __builtin_ctz(leaving);
            __builtin_prefetch(live + b->vertex[lane]);
            exits[found++] = (Waiting){b->vertex[lane], token_at(&b->exit, lane)};
        }
    }
    h->taken.size = used, h->first_free = 0;
    return found;
}

#undef SCORES
#undef INTEGERS
