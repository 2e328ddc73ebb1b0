/* Choosing among a vector's lanes. A mask has a bit for each. Included once per instruction set. */
#ifndef ALL_LANES
#define ALL_LANES ((1u << LANES) - 1)
#define vreaches ISA(vreaches)
#define vnegative ISA(vnegative)
#define vcount ISA(vcount)
#define vpack ISA(vpack)
#define vindex ISA(vindex)

static const int32_t LANE_INDEX[MAX_LANES] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
/* For each mask of four lanes, the lanes that are in it. */
static const int32_t CHOSEN_LANES[16][4] = {
    {0}, {0},    {1},    {0, 1},    {2},    {0, 2},    {1, 2},    {0, 1, 2},
    {3}, {0, 3}, {1, 3}, {0, 1, 3}, {2, 3}, {0, 2, 3}, {1, 2, 3}, {0, 1, 2, 3},
};
#endif

INLINE vi vindex(void) { return *(const vi *)LANE_INDEX; }

INLINE unsigned vreaches(vf a, float floor) { return vabove(vsplat(floor), a) ^ ALL_LANES; }

INLINE unsigned vnegative(vi a) {
#if LANES == 16
    return _mm512_movepi32_mask((__m512i)a);
#elif LANES == 8
    return _mm256_movemask_ps((vf)a);
#elif defined(__x86_64__)
    return _mm_movemask_ps((vf)a);
#else
    return vabove(vsplat(0), __builtin_convertvector(a, vf));
#endif
}

INLINE int vcount(unsigned mask) {
#if LANES == 4
    return 0x4332322132212110u >> 4 * mask & 15; /* SSE2 has no instruction for it */
#else
    return __builtin_popcount(mask);
#endif
}

/* Stores the lanes of `mask` side by side. It may write a whole vector. */
INLINE void vpack(void *out, unsigned mask, vi values) {
#if LANES == 16
    *(vi *)out = (vi)_mm512_maskz_compress_epi32(mask, (__m512i)values);
#elif LANES == 8
    const __m128i *const orders = (const __m128i *)CHOSEN_LANES;
    const __m256i order = _mm256_loadu2_m128i(orders + (mask >> 4), orders + (mask & 15));
    const vf halves = _mm256_permutevar_ps((vf)values, order);
    _mm_storeu_ps(out, _mm256_castps256_ps128(halves));
    _mm_storeu_ps((float *)out + vcount(mask & 15), _mm256_extractf128_ps(halves, 1));
#else
    for (int i = 0; i < LANES; i++) {
        const int32_t value = values[i];
        memcpy((int32_t *)out + vcount(mask & ((1u << i) - 1)), &value, sizeof value);
    }
#endif
}
