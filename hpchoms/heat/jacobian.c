/* The matrix of the heat equation. A slot is one phase's copy of a node; see fem/assembly.py. */
#include "fem/edges.h"

/* Merges the slots' edges into sorted rows of nodes, split as PETSc wants them: columns of owned nodes, and
   of ghosts. Fixed nodes keep only their diagonal. `target` gets each edge's place: k in the first block,
   -2 - k in the second, -1 in neither. */
KERNEL void pattern(i64 owned, i64 owned_slots, const i32 node[static owned_slots], const i32 stencils[owned_slots],
                    const i64 *rows, const i32 *offsets, i64 edges, i64 nodes, const flag fixed[nodes], i32 place[nodes],
                    i32 row[nodes], i64 near_rows[owned + 1], i32 near[edges + owned], i64 far_rows[owned + 1], i32 far[edges],
                    i32 centre[owned], i32 target[edges]) {
    for (i64 i = 0, after = 0; i < owned; i++) {
        const i64 first = after;
        while (after < owned_slots && node[after] == i) after++;
        i64 count = 0, in = near_rows[i], out = far_rows[i];
        row[count++] = i;
        for (i64 s = first; s < after && !fixed[i]; s++) EACH_EDGE(s, k) {
            const i32 j = node[s + offsets[k]];
            i64 at = count;
            while (at && row[at - 1] > j) at--;
            if (fixed[j] || (at && row[at - 1] == j)) continue;
            for (i64 m = count++; m > at; m--) row[m] = row[m - 1];
            row[at] = j;
        }
        for (i64 m = 0; m < count; m++) {
            if (row[m] < owned) place[row[m]] = in, near[in++] = row[m];
            else place[row[m]] = -2 - out, far[out++] = row[m] - owned;
        }
        near_rows[i + 1] = in, far_rows[i + 1] = out, centre[i] = place[i];
        for (i64 s = first; s < after; s++)
            EACH_EDGE(s, k) *target++ = fixed[i] || fixed[node[s + offsets[k]]] ? -1 : place[node[s + offsets[k]]];
    }
}

INLINE void fill_body(const int terms, i64 owned_slots, const i32 *node, const i32 *stencils, const i64 *rows,
                      const i32 *offsets, const double *weights, const double *kappa, i64 symmetric, const i32 *centre,
                      const i32 *targets, double *near, double *far, double *diagonal) {
    for (i64 s = 0; s < owned_slots; s++) {
        double total = 0;
        EACH_EDGE(s, k) {
            const i64 target = *targets++;
            double own = 0, other = 0;
            for (int t = 0; t < terms; t++) {
                own += weights[k * terms + t] * kappa[s * terms + t];
                other += weights[k * terms + t] * kappa[(s + offsets[k]) * terms + t];
            }
            if (symmetric) own = other = (own + other) / 2;
            total += own;
            if (target >= 0) near[target] -= other;
            else if (target < -1) far[-2 - target] -= other;
        }
        near[centre[node[s]]] = diagonal[node[s]] += total;
    }
}

/* Fills the matrix from the lumped `diagonal`, which is updated, and conduction:
   its exact derivative, or, if `symmetric`, k frozen at each edge's mean. */
KERNEL void fill(i64 terms, i64 slots, i64 owned_slots, const i32 node[slots], const i32 stencils[owned_slots], const i64 *rows,
                 const i32 *offsets, const double *weights, const double kappa[slots * terms], i64 symmetric, i64 owned,
                 const i32 centre[owned], const i32 *target, double *near, double *far, double diagonal[owned]) {
#define REST owned_slots, node, stencils, rows, offsets, weights, kappa, symmetric, centre, target, near, far, diagonal
    terms == 1 ? fill_body(1, REST) : fill_body(terms, REST);
#undef REST
}
