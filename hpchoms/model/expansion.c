/* Sums of coefficient times cell function. The functions are linear in T between the library's temperatures. */
#include "mesh/simplex.h"

typedef struct {
    i64 knot_count, functions, quantity_count;
    const double *knots, *scales, *temperature, *quantities;
    const i32 *states, *places;
} Terms;

#define TERMS {knot_count, functions, quantity_count, knots, scales, temperature, quantities, states, places}

/* Fills w with the coefficients at point p. Moves k to the library's interval that holds its temperature, and
   returns the weight of that interval's upper end. */
INLINE double coefficients(const Terms *t, i64 p, i64 *k, double *w) {
    const double T = t->temperature[p], *q = t->quantities + p * t->quantity_count;
    for (i64 f = 0; f < t->functions; f++)
        w[f] = t->scales[f] * q[t->places[2 * f]] * q[t->places[2 * f + 1]];
    while (*k > 0 && T < t->knots[*k]) --*k;
    while (*k < t->knot_count - 2 && T > t->knots[*k + 1]) ++*k;
    return lesser(greater((T - t->knots[*k]) / (t->knots[*k + 1] - t->knots[*k]), 0), 1);
}

/* The first-order and the second-order sum at points with a stencil on the cell mesh. The functions are
   (states, cell_nodes, functions), as `values` or as `single_values`, and count from their `zeros`. */
KERNEL void corrections(i64 knot_count, const double knots[knot_count], const i32 states[knot_count], i64 functions,
                        const double scales[functions], const i32 places[2 * functions], i64 count,
                        const double temperature[count], i64 quantity_count,
                        const double quantities[count * quantity_count], const flag first_order[functions],
                        i64 width, const i32 nodes[count * width], const double weights[count * width], i64 cell_nodes,
                        const double *values, const float *single_values, const double *zeros, double out[2 * count]) {
    const Terms terms = TERMS;
    double w[functions];
    for (i64 p = 0, k = 0; p < count; p++) {
        const double s = coefficients(&terms, p, &k, w);
        double first = 0, second = 0;
        for (i64 c = p * width; c < (p + 1) * width; c++) {
            const i64 low = (states[k] * cell_nodes + nodes[c]) * functions;
            const i64 high = (states[k + 1] * cell_nodes + nodes[c]) * functions;
            for (i64 f = 0; f < functions; f++) {
                const double below = (values ? values[low + f] : single_values[low + f]) - zeros[states[k] * functions + f];
                const double above = (values ? values[high + f] : single_values[high + f]) - zeros[states[k + 1] * functions + f];
                const double term = weights[c] * w[f] * (below + s * (above - below));
                if (first_order[f]) first += term;
                else second += term;
            }
        }
        out[p] = first, out[count + p] = second;
    }
}

enum { BATCH = 8 };

/* The whole sum with each phase's `means` of the functions, (states, phases, functions); and `out_peaks` raised to
   the highest among each phase's `samples`, (states, groups, functions, BATCH). */
KERNEL void levels(i64 knot_count, const double knots[knot_count], const i32 states[knot_count], i64 functions,
                   const double scales[functions], const i32 places[2 * functions], i64 count,
                   const double temperature[count], i64 quantity_count, const double quantities[count * quantity_count],
                   i64 phases, const double means[static phases * functions], i64 groups, const i32 phase_of[groups],
                   const double samples[static groups * functions * 8], double out_means[phases * count],
                   double out_peaks[phases * count]) {
    const Terms terms = TERMS;
    double w[functions];
    for (i64 p = 0, k = 0; p < count; p++) {
        const double s = coefficients(&terms, p, &k, w);
        for (i64 phase = 0; phase < phases; phase++) {
            const double *low = means + (states[k] * phases + phase) * functions;
            const double *high = means + (states[k + 1] * phases + phase) * functions;
            double sum = 0;
            for (i64 f = 0; f < functions; f++) sum += w[f] * (low[f] + s * (high[f] - low[f]));
            out_means[phase * count + p] = sum;
        }
        for (i64 group = 0; group < groups; group++) {
            const Four *low = (const Four *)(samples + (states[k] * groups + group) * functions * BATCH);
            const Four *high = (const Four *)(samples + (states[k + 1] * groups + group) * functions * BATCH);
            Four below[2] = {{0}}, above[2] = {{0}};
            for (i64 f = 0; f < functions; f++)
                for (int j = 0; j < 2; j++) below[j] += w[f] * low[2 * f + j], above[j] += w[f] * high[2 * f + j];
            double *best = out_peaks + phase_of[group] * count + p, most = *best;
            for (int j = 0; j < 2; j++) below[j] += s * (above[j] - below[j]);
            for (int j = 0; j < 4; j++) most = greater(most, greater(below[0][j], below[1][j]));
            *best = most;
        }
    }
}
