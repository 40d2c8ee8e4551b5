/* The stiffness of linear elements and contacts, as weights on edges: (K u)_i = sum over j of w_ij (u_i - u_j). */
#include "mesh/simplex.h"

/* A node has one bit for each kind of slot, in `words` words. `kinds` tells each item's. */
KERNEL void mark_slots(i64 count, i64 corners, const i32 items[count * corners], const i32 kinds[count], i64 words,
                       i64 *present) {
    for (i64 e = 0; e < count; e++)
        for (i64 k = 0; k < corners; k++) present[items[e * corners + k] * words + kinds[e] / 64] |= 1ull << kinds[e] % 64;
}

/* Sets the first slot of each word, and returns the number of slots. Their nodes and kinds are listed unless NULL. */
KERNEL i64 list_slots(i64 nodes, i64 words, const i64 present[nodes * words], i32 first[nodes * words], i32 *node, i32 *kind) {
    i64 slots = 0;
    for (i64 w = 0; w < nodes * words; w++) {
        first[w] = slots;
        for (uint64_t bits = present[w]; bits; bits &= bits - 1, slots++)
            if (node) node[slots] = w / words, kind[slots] = w % words * 64 + __builtin_ctzll(bits);
    }
    return slots;
}

KERNEL void use_slots(i64 count, i64 corners, const i32 items[count * corners], const i32 kinds[count], i64 words,
                      const i64 *present, const i32 *first, i32 out[count * corners]) {
    for (i64 e = 0; e < count; e++)
        for (i64 k = 0; k < corners; k++) {
            const i64 w = items[e * corners + k] * words + kinds[e] / 64;
            out[e * corners + k] = first[w] + __builtin_popcountll(present[w] & ((1ull << kinds[e] % 64) - 1));
        }
}

/* The row being built: its edges are `begin` to `end`, and `seen` has one more than each column's place in it. */
typedef struct {
    i64 begin, end, terms;
    i32 *seen, *columns;
    double *weights;
} Row;

INLINE double *edge_to(Row *row, i32 column) {
    if (!row->seen[column]) {
        row->columns[row->end] = column;
        for (i64 t = 0; t < row->terms; t++) row->weights[row->end * row->terms + t] = 0;
        row->seen[column] = ++row->end - row->begin;
    }
    return row->weights + (row->begin + row->seen[column] - 1) * row->terms;
}

/* Adds an element to the row of its corner i. Returns its volume. */
INLINE double add_element(const int d, Row *row, i64 i, const double *points, const i32 *corner, const double *axes,
                          const double *tensors) {
    double g[4][3], flux[MOST_TERMS][3];
    const double volume = shape(d, points, corner, g);
    for (int c = 0; c <= d && axes; c++) to_frame(d, axes, g[c]);
    int own = 0;
    for (int c = 1; c <= d; c++) own += c * (corner[c] == i);
    for (i64 t = 0; t < row->terms; t++)
        for (int a = 0; a < d; a++) flux[t][a] = -volume * dot(d, tensors + (t * d + a) * d, g[own]);
    for (int step = 1; step <= d; step++) {
        const int c = (own + step) % (d + 1);
        double *w = edge_to(row, corner[c]);
        for (i64 t = 0; t < row->terms; t++) w[t] += dot(d, flux[t], g[c]);
    }
    return volume;
}

/* A contact point's matrix is conductance * jump jump'. Its rows add up to zero, so it is made of edges too. */
INLINE void add_contact(Row *row, i64 i, i64 width, const i32 *nodes, const double *jump, const double *conductance) {
    double own = 0;
    for (i64 c = 0; c < width; c++) own += nodes[c] == i ? jump[c] : 0;
    for (i64 c = 0; c < width; c++) {
        if (nodes[c] == i) continue;
        double *w = edge_to(row, nodes[c]);
        for (i64 t = 0; t < row->terms; t++) w[t] -= conductance[t] * own * jump[c];
    }
}

/* Edges opposite right angles carry nothing: half of all edges in a structured mesh. */
INLINE void drop_round_off(Row *row) {
    const i64 end = row->end, terms = row->terms;
    double size = 0, *weights = row->weights;
    for (i64 k = row->begin * terms; k < end * terms; k++) size = greater(size, fabs(weights[k]));
    row->end = row->begin;
    for (i64 k = row->begin; k < end; k++) {
        double most = 0;
        row->seen[row->columns[k]] = 0;
        for (i64 t = 0; t < terms; t++) most = greater(most, fabs(weights[k * terms + t]));
        if (most <= 1e-12 * size) continue;
        for (i64 t = 0; t < terms; t++) weights[row->end * terms + t] = weights[k * terms + t];
        row->columns[row->end++] = row->columns[k];
    }
}

static const double SAME = 1e-12; /* of a row's largest weight: what round-off makes of two copies */

/* Turns the row's columns into offsets from `i`, and returns an earlier stencil that is the same, or else its own `number`.
   `known` holds one more than the last stencil with each digest. */
INLINE i64 same_stencil(Row *row, i64 i, i64 number, const i64 *rows, i64 digests, i32 *known) {
    const i64 count = row->end - row->begin, terms = row->terms;
    const double *weights = row->weights + row->begin * terms;
    i32 *offsets = row->columns + row->begin;
    double size = 1e-300;
    for (i64 k = 0; k < count * terms; k++) size = greater(size, fabs(weights[k]));
    const union { double value; uint64_t bits; } scale = {size * M_PI}; /* keeps round numbers off the rounding's edges */
    uint64_t digest = scale.bits >> 36;
    for (i64 k = 0; k < count; k++) digest = mixed(digest, offsets[k] -= i);
    for (i64 k = 0; k < count * terms; k++) digest = mixed(digest, (i64)(weights[k] * (1e4 * M_PI / size)));
    const i64 other = known[digest % digests] - 1;
    int same = other >= 0 && rows[other + 1] - rows[other] == count;
    for (i64 k = 0; same && k < count; k++) same = offsets[k] == row->columns[rows[other] + k];
    for (i64 k = 0; same && k < count * terms; k++) same = fabs(weights[k] - row->weights[rows[other] * terms + k]) <= SAME * size;
    if (!same) known[digest % digests] = number + 1;
    return same ? other : number;
}

/* Fills rows from `first` until `last`, or until `room` is used up. Returns the row that it reached.
   `start` and `around` list the elements round each node, `contact_start` and `contact_around` the contact points.
   `conductances` are times the points' areas, and a row's weights times its `factors`. There are `made[0]` stencils. */
KERNEL i64 edge_weights(i64 dim, i64 nodes, const double points[nodes * dim], i64 count, const i32 elements[count * (dim + 1)],
                        const i32 phases[count], const double axes[count * dim * dim], const i64 start[nodes + 1],
                        const i32 *around, i64 terms, const double *tensors, i64 contacts, i64 width,
                        const i32 contact_nodes[contacts * width], const double jumps[contacts * width],
                        const double conductances[contacts * terms], const i64 contact_start[nodes + 1],
                        const i32 *contact_around, const double factors[nodes], i64 first, i64 last, i32 seen[nodes],
                        i64 digests, i32 known[digests], i64 made[1], i32 stencils[last], i64 room, i64 rows[last + 1],
                        i32 offsets[room], double weights[room * terms], double mass[last]) {
    for (i64 i = first; i < last; i++) {
        const i64 from = contacts ? contact_start[i] : 0, to = contacts ? contact_start[i + 1] : 0;
        if (rows[*made] + (start[i + 1] - start[i]) * dim + (to - from) * width > room) return i;
        Row row = {rows[*made], rows[*made], terms, seen, offsets, weights};
        double volume = 0;
        for (i64 k = start[i]; k < start[i + 1]; k++) {
            const i64 e = around[k];
            volume += BY_DIM(dim, add_element, &row, i, points, elements + e * (dim + 1), axes ? axes + e * dim * dim : NULL,
                             tensors + phases[e] * terms * dim * dim);
        }
        for (i64 k = from; k < to; k++) {
            const i64 p = contact_around[k];
            if (k == from || p != contact_around[k - 1]) /* a point may name a node twice */
                add_contact(&row, i, width, contact_nodes + p * width, jumps + p * width, conductances + p * terms);
        }
        drop_round_off(&row);
        for (i64 k = row.begin * terms; factors && k < row.end * terms; k++) weights[k] *= factors[i];
        mass[i] = volume / (dim + 1), stencils[i] = same_stencil(&row, i, *made, rows, digests, known);
        if (stencils[i] == *made) rows[++*made] = row.end;
    }
    return last;
}
