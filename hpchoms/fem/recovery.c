/* First and second derivatives of a linear field at its nodes. */
#include "mesh/simplex.h"

#define TERMS(d) ((d) * ((d) + 3) / 2)

/* What multiplies the gradient and the upper triangle of the Hessian in a Taylor series. */
INLINE void monomials(const int d, const double *points, i64 centre, i64 other, double *m) {
    for (int a = 0; a < d; a++) m[a] = points[other * d + a] - points[centre * d + a];
    for (int a = 0, k = d; a < d; a++)
        for (int b = a; b < d; b++) m[k++] = m[a] * m[b] * (a == b ? 0.5 : 1);
}

/* Appends the unseen neighbours of a node. Returns the new end, or -1 without room. */
INLINE i64 add_ring(const int d, const i32 *elements, const i64 *start, const i32 *around, i64 node, i32 stamp,
                    i32 *seen, i32 *patch, i64 used, i64 room) {
    if (used < 0 || used + (start[node + 1] - start[node]) * (d + 1) > room) return -1;
    for (i64 k = start[node]; k < start[node + 1]; k++)
        for (int c = 0; c <= d; c++) {
            const i32 other = elements[(i64)around[k] * (d + 1) + c];
            patch[used] = other;
            used += seen[other] != stamp;
            seen[other] = stamp;
        }
    return used;
}

/* Inverts the normal equations by sweeps, lowest order first. A term that the patch cannot tell from
   the earlier ones, as across a strip one element thick, is left at zero. Returns how many were. */
INLINE int invert(const int d, const double *points, i64 centre, const i32 *patch, i64 count, double *out) {
    const int n = TERMS(d);
    double A[9][9] = {{0}}, m[9], size[9];
    int dropped = 0;
    for (i64 j = 0; j < count; j++) {
        monomials(d, points, centre, patch[j], m);
        for (int a = 0; a < n; a++)
            for (int b = 0; b < n; b++) A[a][b] += m[a] * m[b];
    }
    for (int a = 0; a < d; a++) size[a] = A[a][a];
    for (int a = 0, k = d; a < d; a++)
        for (int b = a; b < d; b++) size[k++] = size[a] * size[b] / (count ? count : 1);
    for (int p = 0; p < n; p++) {
        if (!(A[p][p] > (p < d ? 1e-12 : 1e-5) * size[p])) {
            for (int a = 0; a < n; a++) A[a][p] = A[p][a] = 0;
            dropped++;
            continue;
        }
        const double pivot = 1 / A[p][p];
        double row[9];
        for (int b = 0; b < n; b++) row[b] = A[p][b];
        for (int a = 0; a < n; a++)
            for (int b = 0; b < n; b++) A[a][b] -= row[a] * pivot * row[b];
        for (int a = 0; a < n; a++) A[a][p] = A[p][a] = row[a] * pivot;
        A[p][p] = -pivot;
    }
    for (int a = 0; a < n; a++)
        for (int b = 0; b < n; b++) out[a * n + b] = -A[a][b];
    return dropped;
}

/* Whether row r has the same offsets as the row before, as along a line of a structured mesh. */
INLINE int repeats(const int d, const double *points, const i32 *centres, const i64 *rows, const i32 *patch, i64 r, i64 end) {
    if (!r || end - rows[r] != rows[r] - rows[r - 1]) return 0;
    for (i64 j = rows[r], k = rows[r - 1]; j < end; j++, k++) {
        double here[9], there[9];
        monomials(d, points, centres[r], patch[j], here);
        monomials(d, points, centres[r - 1], patch[k], there);
        for (int a = 0; a < d; a++)
            if (fabs(here[a] - there[a]) > 1e-12 * fabs(here[a])) return 0;
    }
    return 1;
}

INLINE i64 patches_body(const int d, const double *points, const i32 *elements, const i64 *start, const i32 *around,
                        const i32 *centres, i64 first, i64 last, i32 *seen, i64 room, i64 *rows, i32 *patch,
                        i32 *which, double *inverses) {
    for (i64 r = first; r < last; r++) {
        const i64 centre = centres[r], begin = rows[r];
        const i32 next = r ? which[r - 1] + 1 : 0;
        double *inverse = inverses + (i64)next * TERMS(d) * TERMS(d), m[9], drift[3] = {0}, spread = 0;
        seen[centre] = r + 1;
        const i64 ring = add_ring(d, elements, start, around, centre, r + 1, seen, patch, begin, room);
        i64 used = ring;
        for (i64 j = begin; j < ring; j++) {
            monomials(d, points, centre, patch[j], m);
            spread += dot(d, m, m);
            for (int a = 0; a < d; a++) drift[a] += m[a];
        }
        /* One ring will do where it is symmetric. Elsewhere nodal errors are rough, and a second evens them out. */
        int same = ring >= 0 && repeats(d, points, centres, rows, patch, r, ring);
        if (!same && (dot(d, drift, drift) > 1e-14 * spread || invert(d, points, centre, patch + begin, ring - begin, inverse))) {
            for (i64 j = begin; j < ring; j++) used = add_ring(d, elements, start, around, patch[j], r + 1, seen, patch, used, room);
            if (used < 0) return r;
            if (!(same = repeats(d, points, centres, rows, patch, r, used))) invert(d, points, centre, patch + begin, used - begin, inverse);
        }
        which[r] = next - same;
        rows[r + 1] = used;
    }
    return last;
}

/* Prepares the fits from `first` until `last`, or until `room` is used up. Returns where it got to. */
KERNEL i64 patches(i64 dim, i64 nodes, const double points[nodes * dim], const i32 *elements, const i64 start[nodes + 1],
                   const i32 around[start[nodes]], i64 first, i64 last, const i32 centres[last], i32 seen[nodes], i64 room,
                   i64 rows[last + 1], i32 patch[room], i32 which[last], double *inverses) {
    return BY_DIM(dim, patches_body, points, elements, start, around, centres, first, last, seen, room, rows, patch, which, inverses);
}

INLINE void fit_body(const int d, const double *points, i64 count, const i32 *centres, const i64 *rows, const i32 *patch,
                     const i32 *which, const double *inverses, const double *values, double *out) {
    const int n = TERMS(d);
    for (i64 r = 0; r < count; r++) {
        const i64 centre = centres[r];
        double m[9], load[9] = {0};
        for (i64 j = rows[r]; j < rows[r + 1]; j++) {
            monomials(d, points, centre, patch[j], m);
            for (int a = 0; a < n; a++) load[a] += m[a] * (values[patch[j]] - values[centre]);
        }
        for (int a = 0; a < n; a++) out[r * n + a] = dot(n, inverses + ((i64)which[r] * n + a) * n, load);
    }
}

KERNEL void fit(i64 dim, i64 nodes, const double points[nodes * dim], i64 count, const i32 centres[count],
                const i64 rows[count + 1], const i32 patch[static rows[count]], const i32 which[count], const double *inverses,
                const double values[nodes], double out[count * dim * (dim + 3) / 2]) {
    BY_DIM(dim, fit_body, points, count, centres, rows, patch, which, inverses, values, out);
}

INLINE void average_body(const int d, const double *points, i64 count, const i32 *elements, i64 fields,
                         const double *values, double *out) {
    double g[4][3];
    for (i64 e = 0; e < count; e++) {
        const i32 *corner = elements + e * (d + 1);
        const double share = shape(d, points, corner, g) / (d + 1);
        for (i64 f = 0; f < fields; f++)
            for (int a = 0; a < d; a++) {
                double slope = 0;
                for (int k = 0; k <= d; k++) slope += g[k][a] * values[corner[k] * fields + f];
                for (int k = 0; k <= d; k++) out[(corner[k] * fields + f) * d + a] += share * slope;
            }
    }
}

/* Adds each element's gradients, times a node's share of its volume, to its nodes. */
KERNEL void spread_gradients(i64 dim, i64 nodes, const double points[nodes * dim], i64 count,
                             const i32 elements[count * (dim + 1)], i64 fields, const double values[nodes * fields],
                             double out[nodes * fields * dim]) {
    BY_DIM(dim, average_body, points, count, elements, fields, values, out);
}
