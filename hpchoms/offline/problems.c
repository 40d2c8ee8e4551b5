/* Loads of the cell problems, each of the form ∫ s v - ∫ F . grad v, and the moments of E_a = u_a + grad M_a. */
#include "fem/simplex.h"

INLINE void load_body(const int d, const double *points, i64 count, const i32 *elements, const i32 *phases,
                      const double *k, const double *source, i64 a, i64 b, const double *slope_of, const double *weight,
                      double *out) {
    for (i64 e = 0; e < count; e++) {
        const i32 *corner = elements + e * (d + 1);
        const double *tensor = k + phases[e] * d * d;
        double g[4][3], E[3] = {0}, q[3], w = 1;
        const double volume = shape(d, points, corner, g);
        if (slope_of) gradient(d, g, corner, slope_of, E);
        for (int i = 0; i < d; i++) E[i] += i == b;
        for (int i = 0; i < d; i++) q[i] = dot(d, tensor + i * d, E);
        if (weight) {
            w = 0;
            for (int c = 0; c <= d; c++) w += weight[corner[c]] * (1. / (d + 1));
        }
        for (int c = 0; c <= d; c++)
            out[corner[c]] += volume * (source ? source[phases[e]] * (1. / (d + 1)) : a >= 0 ? q[a] * (1. / (d + 1)) : -w * dot(d, q, g[c]));
    }
}

/* With q = k (u_b + grad slope_of), where b = -1 and NULL stand for nothing, adds one of:
   ∫ source v, if that is given; ∫ (q . u_a) v, if a >= 0; otherwise -∫ weight q . grad v. */
KERNEL void load(i64 dim, const double *points, i64 count, const i32 *elements, const i32 *phases, const double *k,
                 const double *source, i64 a, i64 b, const double *slope_of, const double *weight, double *out) {
    BY_DIM(dim, load_body, points, count, elements, phases, k, source, a, b, slope_of, weight, out);
}

INLINE void moments_body(const int d, const double *points, i64 nodes, i64 count, const i32 *elements, const i32 *phases,
                         const double *M, double *out) {
    for (i64 e = 0; e < count; e++) {
        double g[4][3], E[9], *into = out + phases[e] * d * d * d * d;
        const double volume = shape(d, points, elements + e * (d + 1), g);
        for (int a = 0; a < d; a++) gradient(d, g, elements + e * (d + 1), M + a * nodes, E + a * d), E[a * d + a] += 1;
        for (int i = 0; i < d * d; i++)
            for (int j = 0; j < d * d; j++) into[i * d * d + j] += volume * E[i] * E[j];
    }
}

/* out[phase, a, i, b, j] += ∫ over the phase of (E_a)_i (E_b)_j. */
KERNEL void moments(i64 dim, const double *points, i64 nodes, i64 count, const i32 *elements, const i32 *phases,
                    const double *M, double *out) {
    BY_DIM(dim, moments_body, points, nodes, count, elements, phases, M, out);
}
