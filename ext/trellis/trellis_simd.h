/* One frame of the forward pass over states [low, high), widened to whole vectors: the states outside have no
 * live predecessor, so they come out as NEVER. Returns the best score. */
INLINE float ISA(forward_row)(const Graph *g, const float *before, float *now, const float *scores, ptrdiff_t low,
                              ptrdiff_t high, const int soft) {
    for (ptrdiff_t s = low & -LANES; s < high; s += LANES) {
        vf stay = *(vf *)(before + s) + *(vf *)(g->loop + s), move = *(vf *)(before + s - 1) + *(vf *)(g->step + s);
        vf best = vmax(stay, move);
        if (soft) best += vlog(1.0f + vexp(vmin(stay, move) - best));
        *(vf *)(now + s) = best;
    }
    for (const Jump *j = g->jumps + g->first_jump[low], *end = g->jumps + g->first_jump[high]; j < end; j++) {
        float a = now[j->target], b = before[j->source] + j->weight, best = a > b ? a : b, gap = -fabsf(a - b);
        now[j->target] = soft && gap > -12 && best > NEVER ? best + log1pf(expf(gap)) : best;
    }
    vf best = vsplat(NEVER);
    for (ptrdiff_t s = low & -LANES; s < high; s += LANES) {
        vf score = vmax(*(vf *)(now + s) + vgather(scores, g->column + s), vsplat(NEVER));
        *(vf *)(now + s) = score;
        best = vmax(best, score);
    }
    return vgreatest(best);
}

KERNEL void ISA(advance)(Trellis *t, const float *scores, int frames, int columns) {
    const Graph *g = &t->graph;
    const size_t stride = row_length(g);
    RESERVE(t->forward, (int64_t)frames * (g->states < t->width ? g->states : t->width) + LANES, t->fail);
    RESERVE(t->bands, frames, t->fail);
    for (int frame = 0; frame < frames; frame++, scores += columns) {
        int64_t time = t->bands.size;
        float *now = t->rows + PADDING + (time & 1) * stride, *before = t->rows + PADDING + (~time & 1) * stride;
        ptrdiff_t low = 0, high = g->states;
        float best = NEVER;
        if (time) {
            Band last = t->bands.at[time - 1];
            low = g->retreat[last.low], high = g->reach[last.high - 1];
            best = t->soft ? ISA(forward_row)(g, before, now, scores, low, high, 1)
                           : ISA(forward_row)(g, before, now, scores, low, high, 0);
            for (ptrdiff_t s = last.low & -LANES; s < last.high; s += LANES) *(vf *)(before + s) = vsplat(NEVER);
        } else
            for (int s = 0; s < high; s++) best = fmaxf(best, now[s] = g->initial[s] + scores[g->column[s]]);
        float floor = best - t->beam > NEVER / 2 ? best - t->beam : NEVER / 2;
        while (low + 1 < high && !(now[low] > floor)) now[low++] = NEVER;
        while (low + 1 < high && !(now[high - 1] > floor)) now[--high] = NEVER;
        while (high - low > t->width) {
            if (now[low] < now[high - 1]) now[low++] = NEVER;
            else now[--high] = NEVER;
        }
        if (!(best > NEVER / 2)) best = 0; /* every path has ended: let the scores stay at NEVER */
        t->total += best;
        t->bands.at[t->bands.size++] = (Band){t->forward.size, low, high};
        for (ptrdiff_t s = low; s < high; s += LANES)
            *(vf *)(t->forward.at + t->forward.size + s - low) = *(vf *)(now + s) - best;
        for (ptrdiff_t s = low & -LANES; s < high; s += LANES) *(vf *)(now + s) -= best;
        t->forward.size += high - low;
    }
}
