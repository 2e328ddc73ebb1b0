#include "classes.h"

#define SIMD_SOURCE "classes_simd.h"
#include "simd_each.h"

void add_classes(int level, const Heard *h, const Equations *e) { SIMD_PICK(level, add)(h, e); }
