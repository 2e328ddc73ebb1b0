/* First-order vector Taylor series compensation of diagonal Gaussians, one Gaussian in each SIMD lane. */
#pragma once
#include <stddef.h>

#define MAX_CEPSTRA 64

typedef struct {
    int cepstra, filters, orders;
    const float *forward;         /* (cepstra, filters) from log energies to cepstra */
    const float *inverse;         /* (filters, cepstra) */
    const float *products;        /* (filters, cepstra, cepstra) at [j][i][k], forward[i][j] * inverse[j][k] */
    float sharpness;              /* energies add after being raised to this power */
    float floor;                  /* no variance falls below this */
    const float *channel, *noise; /* (cepstra,) */
    const float *variances;       /* (orders, cepstra) the noise's variances */
} Room;

/* The means and variances, old and new, are (count, orders, cepstra). `shares` is NULL or (count, filters), the
 * speech's share of each filter. Returns -1 if memory runs out. */
extern int (*const compensate_all[])(const Room *room, const float *means, const float *variances, ptrdiff_t count,
                                     float *new_means, float *new_variances, float *shares);
