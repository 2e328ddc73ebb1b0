/* First-order vector Taylor series compensation of diagonal Gaussians, one Gaussian in each SIMD lane. */
#ifndef FA_VTS_H
#define FA_VTS_H
#include <stddef.h>
#include <stdint.h>

#define MAX_CEPSTRA 64
#define MAX_FILTERS 128

typedef struct {
    int cepstra, filters, orders;
    const float *forward;   /* (cepstra, filters) from log energies to cepstra */
    const float *inverse;   /* (filters, cepstra) */
    const float *products;  /* (cepstra, filters, cepstra) forward[i][j] * inverse[j][k] */
    float sharpness;        /* energies add after being raised to this power */
    float floor;            /* no variance falls below this */
} Cepstra;

typedef struct {
    const float *channel, *noise; /* (cepstra,) */
    const float *variances;       /* (orders, cepstra) the noise's variances */
} Room;

typedef struct {
    float *means, *variances; /* (count, orders, cepstra) */
    float *slopes;            /* (count, filters) the speech's share of each filter, or NULL */
} Compensated;

/* means and variances are (count, orders, cepstra). Returns -1 if memory runs out. */
int compensate_all(int level, const Cepstra *c, const Room *room, const float *means, const float *variances,
                   ptrdiff_t count, const Compensated *out);

#endif
