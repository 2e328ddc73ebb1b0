/* Vectors of LANES floats (vf), int32 (vi) or uint32 (vu), or of HALF as many doubles (vd), in GCC's and Clang's
 * notation. Included once per instruction set. Any float pointer may be cast to vf *: no alignment is assumed. */
#ifndef vf
#define vf ISA(vf)
#define vi ISA(vi)
#define vu ISA(vu)
#define vd ISA(vd)
#define HALF (LANES / 2)
#define vsplat ISA(vsplat)
#define vselect ISA(vselect)
#define vmax ISA(vmax)
#define vmin ISA(vmin)
#define vclamp ISA(vclamp)
#define vsqrt ISA(vsqrt)
#define vexp ISA(vexp)
#define vlog ISA(vlog)
#define vabove ISA(vabove)
#define vgather ISA(vgather)
#define vgreatest ISA(vgreatest)
#endif

typedef float vf __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
typedef int32_t vi __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
typedef uint32_t vu __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
typedef double vd __attribute__((vector_size(4 * LANES), aligned(8), may_alias));

INLINE vf vsplat(float x) { return x - (vf){0}; }

INLINE vf vselect(vi mask, vf yes, vf no) { return (vf)((mask & (vi)yes) | (~mask & (vi)no)); }

/* vmax and vmin return b where a is NaN, so clamping also removes NaN. vabove gives a bit per lane with a > b. */
#if LANES == 16
INLINE vf vmax(vf a, vf b) { return _mm512_max_ps(a, b); }
INLINE vf vmin(vf a, vf b) { return _mm512_min_ps(a, b); }
INLINE vf vsqrt(vf a) { return _mm512_sqrt_ps(a); }
INLINE unsigned vabove(vf a, vf b) { return _mm512_cmp_ps_mask(a, b, _CMP_GT_OQ); }
#elif LANES == 8
INLINE vf vmax(vf a, vf b) { return _mm256_max_ps(a, b); }
INLINE vf vmin(vf a, vf b) { return _mm256_min_ps(a, b); }
INLINE vf vsqrt(vf a) { return _mm256_sqrt_ps(a); }
INLINE unsigned vabove(vf a, vf b) { return _mm256_movemask_ps((vf)(a > b)); }
#elif defined(__x86_64__)
INLINE vf vmax(vf a, vf b) { return _mm_max_ps(a, b); }
INLINE vf vmin(vf a, vf b) { return _mm_min_ps(a, b); }
INLINE vf vsqrt(vf a) { return _mm_sqrt_ps(a); }
INLINE unsigned vabove(vf a, vf b) { return _mm_movemask_ps((vf)(a > b)); }
#elif defined(__aarch64__)
INLINE vf vmax(vf a, vf b) { return vmaxnmq_f32(a, b); }
INLINE vf vmin(vf a, vf b) { return vminnmq_f32(a, b); }
INLINE vf vsqrt(vf a) { return vsqrtq_f32(a); }
INLINE unsigned vabove(vf a, vf b) { return vaddvq_s32((a > b) & (vi){1, 2, 4, 8}); }
#else
INLINE vf vmax(vf a, vf b) { return vselect(a > b, a, b); }
INLINE vf vmin(vf a, vf b) { return vselect(a < b, a, b); }
INLINE vf vsqrt(vf a) { return (vf){sqrtf(a[0]), sqrtf(a[1]), sqrtf(a[2]), sqrtf(a[3])}; }
INLINE unsigned vabove(vf a, vf b) {
    vi bits = (a > b) & (vi){1, 2, 4, 8};
    return bits[0] | bits[1] | bits[2] | bits[3];
}
#endif

INLINE vf vclamp(vf x, float low, float high) { return vmin(vmax(x, vsplat(low)), vsplat(high)); }

INLINE vf vgather(const float *values, const int32_t *index) {
#if LANES == 16
    return _mm512_i32gather_ps(_mm512_loadu_si512(index), values, 4);
#else /* AVX2's gather is slower than plain loads on many processors */
    vf result = {0};
    for (int i = 0; i < LANES; i++) result[i] = values[index[i]];
    return result;
#endif
}

/* The greatest lane; none may be NaN. */
INLINE float vgreatest(vf a) {
#if LANES == 16
    return _mm512_reduce_max_ps(a);
#elif LANES == 8
    a = vmax(a, _mm256_permute2f128_ps(a, a, 1));
    a = vmax(a, _mm256_permute_ps(a, 0x4e));
    return vmax(a, _mm256_permute_ps(a, 0xb1))[0];
#else
    a = vmax(a, (vf){a[2], a[3], a[0], a[1]});
    return vmax(a, (vf){a[1], a[0], a[3], a[2]})[0];
#endif
}

/* exp(x) for x <= 80, relative error under 1e-5. It stops at exp(-60), which keeps products of the result
 * out of the slow denormal range. */
INLINE vf vexp(vf x) {
    x = vmax(x, vsplat(-60.0f));
    vf shifted = x * 1.44269504f + 12582912.0f; /* 1.5 * 2^23 leaves round(x / ln 2) in the low bits */
    vf r = x - (shifted - 12582912.0f) * 0.693147181f;
    vf p = 1.0f + r * (1.0f + r * (0.5f + r * (0.166665f + r * (0.041875f + r * 0.008365f))));
    return (vf)((vu)p + ((vu)shifted << 23));
}

/* log(x) for normal positive x, absolute error under 1e-6 plus rounding. */
INLINE vf vlog(vf x) {
    vi exponent = ((vi)x - 0x3f3504f3) >> 23; /* leaves a mantissa in [sqrt(1/2), sqrt(2)) */
    vf m = (vf)((vi)x - exponent * (1 << 23));
    vf s = (m - 1.0f) / (m + 1.0f), z = s * s;
    vf series = s * (2.0f + z * (0.666666667f + z * (0.4f + z * 0.2924f)));
    return series + __builtin_convertvector(exponent, vf) * 0.693147181f;
}
