/* Loads of the cell problems, each of the form ∫ s v - ∫ F . grad v, and the moments of E_a = u_a + grad M_a. */
#include "mesh/simplex.h"

/* A vector's components along an element's axes, the columns of R. */
INLINE void to_axes(const int d, const double *R, double *v) {
    double local[3] = {0};
    for (int i = 0; i < d; i++)
        for (int j = 0; j < d; j++) local[j] += R[i * d + j] * v[i];
    for (int j = 0; j < d; j++) v[j] = local[j];
}

INLINE void load_body(const int d, const double *points, i64 count, const i32 *elements, const i32 *phases,
                      const double *axes, const double *k, i64 a, i64 b, const double *function, const double *weight,
                      double *out) {
    for (i64 e = 0; e < count; e++) {
        const i32 *corner = elements + e * (d + 1);
        const double *tensor = k + phases[e] * d * d;
        double g[4][3], E[3] = {0}, q[3], w = 1;
        const double volume = shape(d, points, corner, g);
        if (function) gradient(d, g, corner, function, E);
        for (int i = 0; i < d; i++) E[i] += i == b;
        if (axes) to_axes(d, axes + e * d * d, E);
        for (int i = 0; i < d; i++) q[i] = dot(d, tensor + i * d, E);
        if (axes) {
            const double local[3] = {q[0], q[1], q[d - 1]};
            for (int i = 0; i < d; i++) q[i] = dot(d, axes + (e * d + i) * d, local);
        }
        if (weight) {
            w = 0;
            for (int c = 0; c <= d; c++) w += weight[corner[c]] * (1. / (d + 1));
        }
        for (int c = 0; c <= d; c++) out[corner[c]] += volume * (a >= 0 ? q[a] * (1. / (d + 1)) : -w * dot(d, q, g[c]));
    }
}

/* With q = k (u_b + grad function), where -1 and NULL stand for nothing, adds ∫ (q . u_a) v if a is given, and
   otherwise -∫ weight q . grad v. */
KERNEL void load(i64 dim, i64 nodes, const double points[nodes * dim], i64 count, const i32 elements[count * (dim + 1)],
                 const i32 phases[count], const double axes[count * dim * dim], i64 kinds,
                 const double k[kinds * dim * dim], i64 a, i64 b, const double function[nodes],
                 const double weight[nodes], double out[nodes]) {
    BY_DIM(dim, load_body, points, count, elements, phases, axes, k, a, b, function, weight, out);
}

INLINE void moments_body(const int d, i64 nodes, const double *points, i64 count, const i32 *elements, const i32 *phases,
                         const double *axes, const double *M, double *out) {
    for (i64 e = 0; e < count; e++) {
        double g[4][3], E[9], *into = out + phases[e] * d * d * d * d;
        const double volume = shape(d, points, elements + e * (d + 1), g);
        for (int a = 0; a < d; a++) {
            gradient(d, g, elements + e * (d + 1), M + a * nodes, E + a * d);
            E[a * d + a] += 1;
            if (axes) to_axes(d, axes + e * d * d, E + a * d);
        }
        for (int i = 0; i < d * d; i++)
            for (int j = 0; j < d * d; j++) into[i * d * d + j] += volume * E[i] * E[j];
    }
}

/* out[phase, a, i, b, j] += ∫ over the phase of (E_a)_i (E_b)_j, with i and j along each element's axes. */
KERNEL void moments(i64 dim, i64 nodes, const double points[nodes * dim], i64 count, const i32 elements[count * (dim + 1)],
                    const i32 phases[count], const double axes[count * dim * dim], const double M[dim * nodes], i64 kinds,
                    double out[kinds * dim * dim * dim * dim]) {
    BY_DIM(dim, moments_body, nodes, points, count, elements, phases, axes, M, out);
}
