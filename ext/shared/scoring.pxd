from libc.stdint cimport int32_t

cdef extern from "scoring.h":
    const char *SCORING_CAPSULE
    ctypedef struct Scoring:
        void *scorer
        int dims, senones
        int (*score)(int, void *, const float *, int, const int32_t *, int, float *) noexcept nogil
