/* One frame of the search. A lane holds an HMM, or a token on an arc. */
#include "beam_lanes.h"

#define ROW(hmms, row) (*(vf *)&FIELD(hmms, row))
#define INT_ROW(hmms, row) (*(vi *)&FIELD(hmms, row))
#define BEAM_HALVINGS 8 /* a crowded beam narrows in steps of 1/256 */
#define TREND 3.0f      /* pruning counts a frame this many more times, because the next ones will be much like it */

INLINE vf ISA(emitted)(const Gate *gate, const int32_t *senones) {
    return vclamp(vgather(gate->scores, senones) - gate->shift, -WILD, WILD);
}

INLINE void ISA(append)(Tokens *t, unsigned mask, vf score, vi vertex, vi history) {
    vpack(t->score + t->size, mask, (vi)score);
    vpack(t->vertex + t->size, mask, vertex);
    vpack(t->history + t->size, mask, history);
    t->size += vcount(mask);
}

/* Lists the tokens that leave the HMMs of one shape, and takes the HMMs through the frame. */
INLINE void ISA(update)(Search *s, const Gate gate, int which, const Shape *shape, vf *best, vf *most) {
    Cell *const cells = s->hmms.at;
    const int32_t *block = s->hmms.blocks[which].at;
    Tokens inner = s->tokens[SOURCES], words = s->tokens[WORD_EXITS];
    for (int64_t left = s->hmms.blocks[which].size; left; left--, block++)
        for (Cell *hmms = cells + *block, *end = hmms + BLOCK; hmms < end; hmms += LANES) {
            vf score[EXIT + 1], promise = vsplat(NEVER);
            vi history[EXIT + 1];
            for (int i = 0; i < shape->states; i++) score[i] = vsplat(NEVER), history[i] = (vi){0};
            score[EXIT] = vsplat(NEVER), history[EXIT] = (vi){0};
#pragma GCC unroll 6
            for (int m = 0; m < shape->moves; m++) {
                const int from = shape->from[m], to = shape->to[m];
                const vf rival = ROW(hmms, SCORE_ROW(from)) + ROW(hmms, MOVE_ROW(shape, m));
                history[to] = (vi)vselect(rival > score[to], ROW(hmms, HISTORY_ROW(from)), (vf)history[to]);
                score[to] = vmax(rival, score[to]);
            }
            const vi owner = INT_ROW(hmms, OWNER), unused = owner >> 31;
            const unsigned leaves = vreaches(score[EXIT], gate.floor) & ~vnegative(owner);
            const unsigned ends_word = vnegative((ENDS_WORD - 1) - (owner & INT32_MAX));
            ISA(append)(&inner, leaves & ~ends_word, score[EXIT], owner, history[EXIT]);
            ISA(append)(&words, leaves & ends_word & vreaches(score[EXIT], gate.word_floor), score[EXIT],
                        owner & ~ENDS_WORD, history[EXIT]);
#pragma GCC unroll 3
            for (int i = 0; i < shape->states; i++) {
                const vf emitted = ISA(emitted)(&gate, &FIELD(hmms, SENONE_ROW(i)).whole);
                score[i] = vselect(unused, vsplat(NEVER), score[i] + emitted);
                ROW(hmms, SCORE_ROW(i)) = score[i], INT_ROW(hmms, HISTORY_ROW(i)) = history[i];
                *best = vmax(*best, score[i]);
                promise = vmax(promise, score[i] + emitted * TREND);
            }
            *most = vmax(*most, ROW(hmms, PROMISE) = promise);
        }
    s->tokens[SOURCES].size = inner.size, s->tokens[WORD_EXITS].size = words.size;
}

/* The least part of the beam below `most` that holds `max_active` HMMs. */
INLINE float ISA(crowded_beam)(Search *s, float most) {
    const Hmms *h = &s->hmms;
    int64_t count = 0;
    RESERVE(s->chosen, BLOCK * (h->blocks[CHAINS].size + h->blocks[OTHERS].size), s->n.fail);
    for (int which = 0; which < SHAPES; which++)
        for (int64_t i = 0; i < h->blocks[which].size; i++, count += BLOCK)
            memcpy(s->chosen.at + count, &FIELD(h->at + h->blocks[which].at[i], PROMISE), BLOCK * sizeof(Cell));
    float beam = s->n.p.beam, step = beam;
    for (int halving = 0; halving < BEAM_HALVINGS; halving++) {
        vi held = {0};
        int total = 0;
        step /= 2;
        for (int64_t i = 0; i < count; i += LANES) held -= *(vf *)(s->chosen.at + i) > most - (beam - step);
        for (int lane = 0; lane < LANES; lane++) total += held[lane];
        if (total >= s->max_active) beam -= step;
    }
    return beam;
}

/* Drops the HMMs whose promise is below `floor`, and lists the free slots and blocks. */
INLINE void ISA(prune)(Search *s, float floor) {
    Hmms *h = &s->hmms;
    for (int which = 0; which < SHAPES; which++) {
        const int64_t count = h->blocks[which].size;
        h->free_slots[which].size = h->taken[which] = 0;
        RESERVE(h->free_slots[which], BLOCK * (count + 1), s->n.fail);
        RESERVE(h->dropped, BLOCK * (count + 1), s->n.fail);
        RESERVE(h->free_blocks, count, s->n.fail);
        int32_t *const blocks = h->blocks[which].at, *const slots = h->free_slots[which].at, *const dropped = h->dropped.at;
        int64_t kept = 0, n_slots = 0, n_dropped = 0;
        for (int64_t i = 0; i < count; i++) {
            const int64_t before = n_slots;
            for (int slot = blocks[i]; slot < blocks[i] + BLOCK; slot += LANES) {
                const vi owner = INT_ROW(h->at + slot, OWNER), after = owner | (ROW(h->at + slot, PROMISE) < floor);
                const unsigned unused = vnegative(after), gone = unused & ~vnegative(owner);
                INT_ROW(h->at + slot, OWNER) = after;
                vpack(dropped + n_dropped, gone, owner & ~ENDS_WORD), n_dropped += vcount(gone);
                vpack(slots + n_slots, unused, vindex() + slot), n_slots += vcount(unused);
            }
            if (n_slots - before < BLOCK) blocks[kept++] = blocks[i];
            else h->free_blocks.at[h->free_blocks.size++] = blocks[i], n_slots = before;
        }
        h->blocks[which].size = kept, h->free_slots[which].size = n_slots, h->count -= n_dropped;
        for (int64_t i = 0; i < n_dropped; i++) s->n.live.at[dropped[i]].slot = -1;
    }
}

/* Makes a candidate of every arc inside the beam, for the sources from `first` on. */
INLINE void ISA(spread)(Search *s, int64_t first, float floor) {
    const Tokens from = s->tokens[SOURCES];
    s->tokens[CANDIDATES].size = 0;
    reserve_tokens(s->tokens + CANDIDATES, expand_sources(s, first), s->n.fail);
    Tokens to = s->tokens[CANDIDATES];
    const Live *const live = s->n.live.at;
    const Cell *const arcs = s->n.arcs.at;
    for (int64_t i = first; i < from.size; i++) {
        const int64_t count = live[from.vertex[i]].n_arcs;
        const Cell *arc = arcs + live[from.vertex[i]].first_arc;
        for (int left = count;; left -= LANES, arc += LANES) {
            const vf score = vselect(vindex() < left, *(const vf *)arc, vsplat(NEVER)) + from.score[i];
            const int inside = __builtin_ctz(~vreaches(score, floor)); /* the best come first */
            *(vf *)(to.score + to.size) = score;
            *(vi *)(to.senone + to.size) = *(const vi *)(arc + SENONE * count);
            *(vi *)(to.vertex + to.size) = *(const vi *)(arc + TARGET_VERTEX * count);
            *(vi *)(to.source + to.size) = (vi){0} + (int32_t)i;
            to.size += inside;
            if (inside < LANES) break;
        }
    }
    /* Pads the last vector with arcs that fail. */
    *(vf *)(to.score + to.size) = vsplat(NEVER), *(vi *)(to.senone + to.size) = (vi){0};
    s->tokens[CANDIDATES].size = to.size;
}

/* Sorts the candidates into those for junctions and those that enter an HMM with enough promise. */
INLINE void ISA(sift)(Search *s, const Gate gate, vf *best) {
    const Tokens from = s->tokens[CANDIDATES];
    s->tokens[TO_JUNCTIONS].size = 0;
    reserve_tokens(s->tokens + TO_HMMS, from.size, s->n.fail);
    reserve_tokens(s->tokens + TO_JUNCTIONS, from.size, s->n.fail);
    Tokens hmms = s->tokens[TO_HMMS], junctions = s->tokens[TO_JUNCTIONS];
    for (int64_t i = 0; i < from.size; i += LANES) {
        const vi senone = *(vi *)(from.senone + i), vertex = *(vi *)(from.vertex + i), source = *(vi *)(from.source + i);
        const vi is_junction = senone >> 31, sounds = senone & ~is_junction;
        const vf before = *(vf *)(from.score + i), emitted = ISA(emitted)(&gate, (const int32_t *)&sounds);
        const vf score = vselect(is_junction, vsplat(NEVER), before + emitted);
        *best = vmax(*best, score);
        ISA(append)(&hmms, vreaches(score + emitted * TREND, gate.least_promise), score, vertex, source);
        /* A fan wakes many HMMs at once, so it gets the narrower beam. */
        const unsigned passes = vreaches(before, gate.word_floor) | vnegative(senone - TO_FAN);
        ISA(append)(&junctions, vnegative(senone) & passes, before, vertex, source);
    }
    s->tokens[TO_HMMS].size = hmms.size, s->tokens[TO_JUNCTIONS].size = junctions.size;
}

/* Gives every token of a list its target. */
INLINE void ISA(resolve_all)(Search *s, const Tokens *t) {
    int64_t count = 0;
    RESERVE(s->chosen, t->size + 2 * LANES, s->n.fail);
    *(vi *)(t->vertex + t->size) = (vi){0};
    for (int i = 0; i < t->size; i += LANES) {
        const unsigned unresolved = vnegative(*(vi *)(t->vertex + i));
        vpack(s->chosen.at + count, unresolved, vindex() + i), count += vcount(unresolved);
    }
    resolve_chosen(s, t, count);
}

/* The HMMs already awake take the frame first. That sets the floor, so no HMM is woken only to be dropped. */
KERNEL void ISA(step)(Search *s, const float *scores, float filler) {
    Hmms *h = &s->hmms;
    Gate gate = {scores, s->best + filler, s->best - s->beam, word_floor(s)};
    vf best = vsplat(NEVER), most = best;
    for (int list = 0; list < LISTS; list++) s->tokens[list].size = 0;
    reserve_tokens(s->tokens + SOURCES, h->count + 2, s->n.fail); /* two more tokens begin an utterance */
    reserve_tokens(s->tokens + WORD_EXITS, h->count, s->n.fail);
    ISA(update)(s, gate, CHAINS, &CHAIN, &best, &most);
    ISA(update)(s, gate, OTHERS, h->shapes + OTHERS, &best, &most);
    s->evaluated += h->count;
    if (s->n.p.spots) most = vsplat(0); /* the beam lies below the filler model, so one phrase never prunes another */
    s->beam = h->count > s->max_active ? ISA(crowded_beam)(s, vgreatest(most)) : s->n.p.beam;
    gate.least_promise = max2(vgreatest(most) - s->beam, NEVER / 2);
    ISA(prune)(s, gate.least_promise);

    end_words(s);
    if (s->n.p.spots) leave_filler(s);
    else if (!s->frame) gate.word_floor = gate.floor = begin_utterance(s);
    for (int64_t done = 0; done < s->tokens[SOURCES].size;) {
        ISA(spread)(s, done, gate.floor);
        ISA(sift)(s, gate, &best);
        ISA(resolve_all)(s, s->tokens + TO_JUNCTIONS);
        done = s->tokens[SOURCES].size;
        cross_junctions(s);
    }
    reserve_tokens(s->tokens + TO_HMMS, 0, s->n.fail);
    ISA(resolve_all)(s, s->tokens + TO_HMMS);
    enter_hmms(s);
    s->offset += s->best, s->frame++;
    s->best = vgreatest(best) > NEVER / 2 && !s->n.p.spots ? vgreatest(best) : 0;
}
