/* T0 + eps M_a d_a T0 + eps^2 (M_ab d_ab T0 + Q_ab d_a T0 d_b T0 + G dT0/dt + N T0^4). */
#include "heat/table.h"

#define PAIRS(d) ((d) * ((d) + 1) / 2)

typedef struct {
    i64 count, phases;
    const double *knots;
    const i32 *states;
    double eps;
    Table table;
} Cell;

/* What multiplies each stored function, for macro derivatives D: the gradient, then the Hessian. */
INLINE void factors(const int d, const Cell *cell, double T, double rate, const double *D, double *w) {
    const double eps = cell->eps, fourth = T * T * T * T;
    for (int a = 0; a < d; a++) w[a] = eps * D[a];
    for (int a = 0, k = d; a < d; a++)
        for (int b = a; b < d; b++, k++) {
            const double twice = (a == b ? 1 : 2) * eps * eps;
            w[k] = twice * D[k], w[k + PAIRS(d)] = twice * D[a] * D[b];
        }
    double first = 0;
    for (i64 p = 0; p < cell->phases; p++) {
        const Place at = find(&cell->table, p, T);
        const double sink = value(at, CAPACITY) * rate + value(at, EMISSION) * fourth;
        if (p) w[d + 2 * PAIRS(d) + p - 1] = eps * eps * (sink - first);
        else first = sink;
    }
}

/* The library's interval that holds T, searched from the last one, and the weight of its upper end. */
INLINE double interval(const Cell *cell, double T, i64 *k) {
    while (*k > 0 && T < cell->knots[*k]) --*k;
    while (*k < cell->count - 2 && T > cell->knots[*k + 1]) ++*k;
    return lesser(greater((T - cell->knots[*k]) / (cell->knots[*k + 1] - cell->knots[*k]), 0), 1);
}

INLINE void evaluate_body(const int d, const Cell *cell, const double *points, const double *T0, const double *rates,
                          const double *derivatives, i64 curved, i64 count, const i32 *nodes, const double *weights,
                          i64 width, const i32 *cell_nodes, const double *cell_weights, i64 size, const double *functions,
                          double *out) {
    const int n = d + PAIRS(d);
    const i64 F = d + 2 * PAIRS(d) + cell->phases - 1;
    double w[F + 1];
    for (i64 p = 0, k = 0; p < count; p++) {
        const i32 *corner = nodes + p * (d + 1);
        const double *l = weights + p * (d + 1);
        double T = 0, rate = 0, D[9] = {0}, x[3] = {0}, first = 0, second = 0;
        for (int c = 0; c <= d; c++) {
            T += l[c] * T0[corner[c]], rate += l[c] * rates[corner[c]];
            for (int a = 0; a < n; a++) D[a] += l[c] * derivatives[(i64)corner[c] * n + a];
            for (int a = 0; a < d; a++) x[a] += l[c] * points[(i64)corner[c] * d + a];
        }
        /* Half of each node's Taylor step makes the interpolation exact for quadratics. */
        for (int c = 0; c <= d && curved; c++)
            for (int a = 0; a < d; a++)
                T += 0.5 * l[c] * derivatives[(i64)corner[c] * n + a] * (x[a] - points[(i64)corner[c] * d + a]);
        if (functions) {
            factors(d, cell, T, rate, D, w);
            const double s = interval(cell, T, &k);
            for (i64 c = p * width; c < (p + 1) * width; c++) {
                const double *low = functions + (cell->states[k] * size + cell_nodes[c]) * F;
                const double *high = functions + (cell->states[k + 1] * size + cell_nodes[c]) * F;
                for (int f = 0; f < d; f++) first += cell_weights[c] * w[f] * (low[f] + s * (high[f] - low[f]));
                for (i64 f = d; f < F; f++) second += cell_weights[c] * w[f] * (low[f] + s * (high[f] - low[f]));
            }
        }
        out[p] = T, out[count + p] = T + first, out[2 * count + p] = T + first + second;
    }
}

/* The homogenized, first-order and second-order fields at points given by stencils on the macro and cell meshes. */
KERNEL void evaluate(i64 dim, i64 knot_count, i64 phases, const double *knots, const i32 *states, double eps,
                     const double *packed, const double *points, const double *T0, const double *rates,
                     const double *derivatives, i64 curved, i64 count, const i32 *nodes, const double *weights, i64 width,
                     const i32 *cell_nodes, const double *cell_weights, i64 size, const double *functions, double *out) {
    const Cell cell = {knot_count, phases, knots, states, eps, unpack(packed)};
    BY_DIM(dim, evaluate_body, &cell, points, T0, rates, derivatives, curved, count, nodes, weights, width, cell_nodes,
           cell_weights, size, functions, out);
}

enum { LANES = 8 };

INLINE void levels_body(const int d, const Cell *cell, const double *T0, const double *rates, const double *derivatives,
                        i64 count, const i32 *nodes, i64 groups, const i32 *phase_of, const double *samples,
                        const double *means, double *out) {
    const i64 F = d + 2 * PAIRS(d) + cell->phases - 1;
    double w[F + 1];
    for (i64 p = 0, k = 0; p < count; p++) {
        const i64 i = nodes[p];
        factors(d, cell, T0[i], rates[i], derivatives + i * (d + PAIRS(d)), w);
        const double s = interval(cell, T0[i], &k);
        for (i64 group = 0; group < groups; group++) {
            const Four *low = (const Four *)(samples + (cell->states[k] * groups + group) * F * LANES);
            const Four *high = (const Four *)(samples + (cell->states[k + 1] * groups + group) * F * LANES);
            Four below[2] = {{0}}, above[2] = {{0}};
            for (i64 f = 0; f < F; f++)
                for (int j = 0; j < 2; j++) below[j] += w[f] * low[2 * f + j], above[j] += w[f] * high[2 * f + j];
            double most = -INFINITY, *best = out + phase_of[group] * count + p;
            for (int j = 0; j < 2; j++) below[j] += s * (above[j] - below[j]);
            for (int j = 0; j < 4; j++) most = greater(most, greater(below[0][j], below[1][j]));
            *best = greater(*best, T0[i] + most);
        }
        for (i64 phase = 0; phase < cell->phases; phase++) {
            const double *low = means + (cell->states[k] * cell->phases + phase) * F;
            const double *high = means + (cell->states[k + 1] * cell->phases + phase) * F;
            double below = 0, above = 0;
            for (i64 f = 0; f < F; f++) below += w[f] * low[f], above += w[f] * high[f];
            out[(cell->phases + phase) * count + p] = T0[i] + below + s * (above - below);
        }
    }
}

/* For a cell under the macro state of each node: the highest second-order value of each phase among the cell
   nodes sampled, (states, groups, functions, LANES) with each group from one phase; then each phase's mean. */
KERNEL void levels(i64 dim, i64 knot_count, i64 phases, const double *knots, const i32 *states, double eps,
                   const double *packed, const double *T0, const double *rates, const double *derivatives, i64 count,
                   const i32 *nodes, i64 groups, const i32 *phase_of, const double *samples, const double *means,
                   double *out) {
    const Cell cell = {knot_count, phases, knots, states, eps, unpack(packed)};
    BY_DIM(dim, levels_body, &cell, T0, rates, derivatives, count, nodes, groups, phase_of, samples, means, out);
}
