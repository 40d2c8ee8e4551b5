/* The kernels of triangles.py. A slot of the operator is one phase's copy of a node; see fem/assembly.py. */
#include "fem/edges.h"

enum { FIXED = -1, NO_ENTRY = -1 };

#define EACH_NEIGHBOUR(i, j)                                \
    for (i64 s = first_slots[i]; s < first_slots[i + 1]; s++) \
        EACH_EDGE(s, k)                                     \
            for (i64 j = node[s + offsets[k]], once = 1; once; once = 0)

/* Names a free owned neighbour of each free ghost, and flags the nodes that have one of the first `lower_ghosts`. */
KERNEL void ghost_neighbours(i64 owned, const i32 first_slots[owned + 1], const i32 *node, const i32 *stencils,
                             const i64 *rows, const i32 *offsets, i64 nodes, const flag fixed[nodes], i64 lower_ghosts,
                             flag late[nodes], i32 neighbours[nodes - owned]) {
    for (i64 i = 0; i < owned; i++) EACH_NEIGHBOUR(i, j) {
        if (j < owned || fixed[i] || fixed[j]) continue;
        neighbours[j - owned] = i, late[i] |= j < owned + lower_ghosts;
    }
}

/* Takes the free nodes in their `order`, of which the `early` ones come before all others. A node's level is one more than
   that of its last neighbour in the lower triangle. `turns` number all local nodes as they are eliminated. */
KERNEL void levels(i64 owned, const i32 first_slots[owned + 1], const i32 *node, const i32 *stencils, const i64 *rows,
                   const i32 *offsets, i64 count, const i32 order[count], i64 early, i64 nodes, const i32 turns[nodes],
                   i32 seen[nodes], i32 level[owned], i32 lower_counts[owned], i32 upper_counts[owned]) {
    for (i64 n = 0, least = 0, highest = -1; n < count; n++) {
        const i64 i = order[n];
        if (n == early) least = highest + 1;
        i64 own = least, lower = 0, upper = 0;
        EACH_NEIGHBOUR(i, j) {
            if (turns[j] == FIXED || seen[j] == i) continue;
            seen[j] = i;
            if (turns[j] > turns[i]) upper++;
            else lower++, own = j < owned && level[j] >= own ? level[j] + 1 : own;
        }
        level[i] = own, lower_counts[i] = lower, upper_counts[i] = upper, highest = own > highest ? own : highest;
    }
}

/* Lists the columns, given each local node's `place` among them. `targets` get each edge's position in its row: n in the
   lower triangle, -2 - n in the upper one, or NO_ENTRY. */
KERNEL void pattern(i64 owned, const i32 first_slots[owned + 1], const i32 *node, const i32 *stencils, const i64 *rows,
                    const i32 *offsets, i64 nodes, const i32 turns[nodes], const i32 place[nodes], i32 seen[nodes],
                    int16_t known[nodes], const i32 *lower_starts, i32 *lower_columns, const i32 *upper_starts,
                    i32 *upper_columns, int16_t *targets) {
    for (i64 i = 0; i < owned; i++) {
        const i64 block = place[i] / LANES, lane = place[i] % LANES;
        i64 lower = 0, upper = 0;
        EACH_NEIGHBOUR(i, j) {
            if (turns[i] == FIXED || turns[j] == FIXED) {
                *targets++ = NO_ENTRY;
                continue;
            }
            if (seen[j] != i && turns[j] > turns[i])
                upper_columns[(upper_starts[block] + upper) * LANES + lane] = place[j], known[j] = -2 - upper++;
            else if (seen[j] != i) lower_columns[(lower_starts[block] + lower) * LANES + lane] = place[j], known[j] = lower++;
            seen[j] = i, *targets++ = known[j];
        }
    }
}

INLINE void fill_body(const int terms, i64 owned, const i32 *first_slots, const i32 *stencils, const i64 *rows,
                      const i32 *offsets, const double *weights, const double *kappa, double scale, i64 size, const i32 *place,
                      const int16_t *targets, const i32 *lower_starts, float *lower, const i32 *upper_starts, float *upper,
                      float *held) {
    for (i64 i = 0; i < owned; i++) {
        const i64 block = place[i] / LANES, lane = place[i] % LANES;
        float *below = lower + (i64)lower_starts[block] * LANES + lane, *above = upper + (i64)upper_starts[block] * LANES + lane;
        float ground = 0;
        for (i64 s = first_slots[i]; s < first_slots[i + 1]; s++) EACH_EDGE(s, k) {
            const i64 target = *targets++;
            double w = 0;
            for (int t = 0; t < terms; t++) w += weights[k * terms + t] * (kappa[s * terms + t] + kappa[(s + offsets[k]) * terms + t]);
            if (target == NO_ENTRY) ground += (float)(scale / 2 * w);
            else *(target >= 0 ? below + target * LANES : above + (-2 - target) * LANES) += (float)(scale / 2 * w);
        }
        if (place[i] < size) held[place[i]] = ground;
    }
}

/* Adds `scale` times the conductances, with k frozen at each edge's mean, to the triangles. Those to fixed nodes are
   summed in `held`. */
KERNEL void fill(i64 terms, i64 owned, const i32 first_slots[owned + 1], const i32 *stencils, const i64 *rows,
                 const i32 *offsets, const double *weights, const double *kappa, double scale, i64 size,
                 const i32 place[static owned], const int16_t *targets, const i32 *lower_starts, float *lower,
                 const i32 *upper_starts, float *upper, float held[size]) {
#define REST owned, first_slots, stencils, rows, offsets, weights, kappa, scale, size, place, targets, lower_starts, lower, upper_starts, upper, held
    terms == 1 ? fill_body(1, REST) : fill_body(terms, REST);
#undef REST
}

/* Whether any conductivity has left the one that was `kept` by more than a share of it. */
KERNEL i64 has_drifted(i64 count, const double kappa[count], const float kept[count], double share) {
    i64 found = 0;
    for (i64 k = 0; k < count; k++) found |= fabs(kappa[k] - kept[k]) > share * fabs(kappa[k]);
    return found;
}

/* Puts `scale` times the owned nodes' values into their rows. Fixed nodes have none. */
KERNEL void to_rows(i64 owned, const i32 place[static owned], i64 size, double scale, const double values[owned], double out[static size]) {
    for (i64 i = 0; i < owned; i++)
        if (place[i] < size) out[place[i]] = scale * values[i];
}

KERNEL void from_rows(i64 owned, const i32 place[static owned], i64 size, const double x[static size], double alpha,
                      const double t[static size], double out[owned]) {
    for (i64 i = 0; i < owned; i++) out[i] = place[i] < size ? x[place[i]] + alpha * t[place[i]] : 0;
}
