/* The stiffness of linear elements, as weights on edges: (K u)_i = sum over j of w_ij (u_i - u_j). */
#include "fem/simplex.h"

/* Gives each phase its own copy of a node, a "slot". Slots are ordered by node, then phase. */
KERNEL void mark_slots(i64 count, i64 corners, const i32 *elements, const i32 *phases, i64 kinds, i32 *present) {
    for (i64 e = 0; e < count; e++)
        for (i64 k = 0; k < corners; k++) present[elements[e * corners + k] * kinds + phases[e]] = 1;
}

KERNEL void use_slots(i64 count, i64 corners, const i32 *elements, const i32 *phases, i64 kinds, const i32 *slot,
                      i32 *out) {
    for (i64 e = 0; e < count; e++)
        for (i64 k = 0; k < corners; k++) out[e * corners + k] = slot[elements[e * corners + k] * kinds + phases[e]];
}

INLINE i64 weights_body(const int d, const double *points, const i32 *elements, const i32 *phases, const i64 *start,
                        const i32 *around, i64 first, i64 last, i64 terms, const double *tensors, i32 *seen,
                        i64 room, i64 *rows, i32 *columns, double *weights, double *mass) {
    i64 used = rows[first];
    for (i64 i = first; i < last; i++) {
        if (used + (start[i + 1] - start[i]) * d > room) return i;
        const i64 begin = used;
        double volume = 0, size = 0;
        for (i64 k = start[i]; k < start[i + 1]; k++) {
            const i32 *corner = elements + (i64)around[k] * (d + 1);
            double g[4][3], flux[6][3];
            const double v = shape(d, points, corner, g);
            int own = 0;
            for (int c = 1; c <= d; c++) own += c * (corner[c] == i);
            volume += v;
            for (i64 t = 0; t < terms; t++)
                for (int a = 0; a < d; a++)
                    flux[t][a] = -v * dot(d, tensors + ((phases[around[k]] * terms + t) * d + a) * d, g[own]);
            for (int step = 1; step <= d; step++) {
                const int c = (own + step) % (d + 1);
                if (!seen[corner[c]]) {
                    columns[used] = corner[c];
                    for (i64 t = 0; t < terms; t++) weights[used * terms + t] = 0;
                    seen[corner[c]] = ++used - begin;
                }
                double *w = weights + (begin + seen[corner[c]] - 1) * terms;
                for (i64 t = 0; t < terms; t++) w[t] += dot(d, flux[t], g[c]);
            }
        }
        mass[i] = volume / (d + 1);
        /* Edges opposite right angles carry nothing: half of all edges in a structured mesh. */
        for (i64 k = begin * terms; k < used * terms; k++) size = greater(size, fabs(weights[k]));
        const i64 end = used;
        used = begin;
        for (i64 k = begin; k < end; k++) {
            double most = 0;
            seen[columns[k]] = 0;
            for (i64 t = 0; t < terms; t++) most = greater(most, fabs(weights[k * terms + t]));
            if (most <= 1e-12 * size) continue;
            for (i64 t = 0; t < terms; t++) weights[used * terms + t] = weights[k * terms + t];
            columns[used++] = columns[k];
        }
        rows[i + 1] = used;
    }
    return last;
}

/* Fills rows from `first` until `last`, or until `room` is used up. Returns the row that it reached. */
KERNEL i64 edge_weights(i64 dim, const double *points, const i32 *elements, const i32 *phases, const i64 *start,
                        const i32 *around, i64 first, i64 last, i64 terms, const double *tensors, i32 *seen,
                        i64 room, i64 *rows, i32 *columns, double *weights, double *mass) {
    return BY_DIM(dim, weights_body, points, elements, phases, start, around, first, last, terms, tensors, seen, room,
                  rows, columns, weights, mass);
}
