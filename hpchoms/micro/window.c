/* Make recovered derivatives obey the homogenized equation. */
#include "heat/table.h"

INLINE void balance_body(const int d, const double *packed, i64 terms, const double *tensors, i64 count,
                         const i32 *centres, const i32 *which, const double *inverses, const double *T, const double *rates,
                         const double *source, double *derivatives) {
    const Table table = unpack(packed);
    const int n = d * (d + 3) / 2;
    for (i64 r = 0; r < count; r++) {
        const i64 i = centres[r];
        const Place at = find(&table, 0, T[i]);
        double *D = derivatives + i * n, row[9] = {0}, move[9], square = T[i] * T[i];
        double lack = value(at, CAPACITY) * rates[i] + value(at, EMISSION) * square * square - source[r];
        for (i64 t = 0; t < terms; t++) {
            const double *A = tensors + t * d * d, kappa = value(at, CONDUCTION + t), rise = slope(at, CONDUCTION + t);
            for (int a = 0, k = d; a < d; a++) {
                lack -= rise * D[a] * dot(d, A + a * d, D);
                for (int b = a; b < d; b++) row[k++] += (a == b ? 1 : 2) * kappa * A[a * d + b];
            }
        }
        lack -= dot(n - d, row + d, D + d);
        for (int a = d; a < n; a++) move[a] = dot(n - d, inverses + ((i64)which[r] * n + a) * n + d, row + d);
        const double gain = dot(n - d, row + d, move + d);
        for (int a = d; a < n && gain > 0; a++) D[a] += lack / gain * move[a];
    }
}

/* Changes each node's Hessian by as little as its fit allows, until div(k grad T) = c dT/dt + e T^4 - source. */
KERNEL void balance(i64 dim, const double *packed, i64 terms, const double *tensors, i64 count, const i32 *centres,
                    const i32 *which, const double *inverses, const double *T, const double *rates, const double *source,
                    double *derivatives) {
    BY_DIM(dim, balance_body, packed, terms, tensors, count, centres, which, inverses, T, rates, source, derivatives);
}
