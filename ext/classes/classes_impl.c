#include "classes.h"

enum { GROUP = 24 }; /* Up to this many Gaussians of one class are added to its sums together. */

/* Room for a row, and for the zeros that vectors read and write past its end. */
static inline ptrdiff_t padded(ptrdiff_t length) { return (length + SLACK + 7) & -8; }

#define SIMD_SOURCE "classes_simd.h"
#include "simd_each.h"

SIMD_EXPORT(move_gaussians);
SIMD_EXPORT(add_classes);
SIMD_EXPORT(step_class);
