/* The volumes of simplices. */
#include "mesh/simplex.h"

INLINE void volumes_body(const int d, const double *points, i64 count, const i32 *elements, double *out) {
    double g[4][3];
    for (i64 e = 0; e < count; e++) out[e] = shape(d, points, elements + e * (d + 1), g);
}

KERNEL void volumes(i64 dim, const double *points, i64 count, const i32 elements[count * (dim + 1)], double out[count]) {
    BY_DIM(dim, volumes_body, points, count, elements, out);
}
