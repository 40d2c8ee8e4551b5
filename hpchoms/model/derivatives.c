/* Make recovered derivatives obey the homogenized equation, and interpolate them. */
#include "heat/table.h"

INLINE void balance_body(const int d, const double *packed, i64 row, i64 terms, i64 places, const double *tensors,
                         const double *divergences, i64 count, const i32 *which, const double *inverses, const double *T,
                         const double *demand, double *derivatives) {
    const Table table = unpack(packed);
    const int n = d * (d + 3) / 2;
    for (i64 i = 0; i < count; i++) {
        const Place at = find(&table, all_at(row), every(T[i]));
        double *D = derivatives + i * n, k[9] = {0}, move[9], lack = demand[i];
        for (i64 t = 0; t < terms; t++) {
            const i64 own = (places > 1 ? i : 0) * terms + t;
            const double *A = tensors + own * d * d, kappa = value(at, CONDUCTION + t)[0], rise = slope(at, CONDUCTION + t)[0];
            lack -= kappa * dot(d, divergences + own * d, D);
            for (int a = 0, pair = d; a < d; a++) {
                lack -= rise * D[a] * dot(d, A + a * d, D);
                for (int b = a; b < d; b++) k[pair++] += (a == b ? 1 : 2) * kappa * A[a * d + b];
            }
        }
        lack -= dot(n - d, k + d, D + d);
        for (int a = d; a < n; a++) move[a] = dot(n - d, inverses + ((i64)which[i] * n + a) * n + d, k + d);
        const double gain = dot(n - d, k + d, move + d);
        for (int a = d; a < n && gain > 0; a++) D[a] += lack / gain * move[a];
    }
}

/* Changes each node's Hessian by as little as its fit allows, until div(k grad T) = demand. The laws are the table's
   `row`. Its tensors, turned to the part's axes, and their divergences are given at one place or at every node. */
KERNEL void balance(i64 dim, const double *packed, i64 row, i64 terms, i64 places,
                    const double tensors[places * terms * dim * dim], const double divergences[places * terms * dim],
                    i64 count, const i32 which[count], const double *inverses, const double temperature[count],
                    const double demand[count], double derivatives[count * dim * (dim + 3) / 2]) {
    BY_DIM(dim, balance_body, packed, row, terms, places, tensors, divergences, count, which, inverses, temperature, demand,
           derivatives);
}

INLINE void interpolate_body(const int d, const double *points, const double *T, const double *rate,
                             const double *derivatives, i64 quadratic, i64 count, const i32 *nodes, const double *weights,
                             double *out_T, double *out_rate, double *out_derivatives) {
    const int n = d * (d + 3) / 2;
    for (i64 p = 0; p < count; p++) {
        const i32 *corner = nodes + p * (d + 1);
        const double *l = weights + p * (d + 1);
        double value = 0, speed = 0, D[9] = {0}, x[3] = {0};
        for (int c = 0; c <= d; c++) {
            value += l[c] * T[corner[c]], speed += l[c] * rate[corner[c]];
            for (int a = 0; a < n; a++) D[a] += l[c] * derivatives[(i64)corner[c] * n + a];
            for (int a = 0; a < d; a++) x[a] += l[c] * points[(i64)corner[c] * d + a];
        }
        /* Half of each node's Taylor step makes the interpolation exact for quadratics. */
        for (int c = 0; c <= d && quadratic; c++)
            for (int a = 0; a < d; a++)
                value += 0.5 * l[c] * derivatives[(i64)corner[c] * n + a] * (x[a] - points[(i64)corner[c] * d + a]);
        out_T[p] = value, out_rate[p] = speed;
        for (int a = 0; a < n; a++) out_derivatives[p * n + a] = D[a];
    }
}

KERNEL void interpolate(i64 dim, i64 node_count, const double points[node_count * dim], const double temperature[node_count],
                        const double rate[node_count], const double derivatives[node_count * dim * (dim + 3) / 2],
                        i64 quadratic, i64 count, const i32 nodes[count * (dim + 1)], const double weights[count * (dim + 1)],
                        double out_temperature[count], double out_rate[count],
                        double out_derivatives[count * dim * (dim + 3) / 2]) {
    BY_DIM(dim, interpolate_body, points, temperature, rate, derivatives, quadratic, count, nodes, weights, out_temperature,
           out_rate, out_derivatives);
}
