/* Linear elements on a grid. Each voxel is six tetrahedra round its main diagonal, as in mesh/structured.py.

   A node has the place of the voxel above it. Loops that add to nodes start at the lower ghost plane of voxels, so
   that the slab's own nodes are complete with no communication. */
#include "offline/voxels/slab.h"

/* A tetrahedron is a path along the voxel's edges, through the axes in one of these orders. */
static const int ORDERS[6][3] = {{0, 1, 2}, {0, 2, 1}, {1, 0, 2}, {1, 2, 0}, {2, 0, 1}, {2, 1, 0}};
/* Bit a of a corner's number says that it is the far one along axis a. This is the kind, as stencil.c orders them, of the
   edge between corners whose numbers differ so. */
static const int KINDS[8] = {-1, 0, 1, 3, 2, 4, 5, 6};

#define EACH_VOXEL(s, first_plane)                                                                                     \
    for (i64 plane = (first_plane); plane <= (s).planes; plane++)                                                      \
        for (i64 row = 0; row < (s).rows; row++)                                                                       \
            for (i64 column = 0; column < (s).columns; column++)

INLINE void voxel_nodes(Slab s, i64 plane, i64 row, i64 column, i64 nodes[8]) {
    const i64 after = column + 1 == s.columns ? 0 : column + 1;
    UNROLLED for (int c = 0; c < 8; c++) nodes[c] = row_start(s, plane + (c >> 2), row + (c >> 1 & 1)) + (c & 1 ? after : column);
}

INLINE void path_corners(const int *order, int corners[4]) {
    corners[0] = 0, corners[1] = 1 << order[0], corners[2] = corners[1] | 1 << order[1], corners[3] = 7;
}

/* The stiffness as conductances of edges. With `kinds` = 3 the tensors' entries off the diagonal are left out.

   On a path with differences d0, d1, d2 the energy is sum K_ab d_a d_b. Its mixed terms are squares of differences too:
   2 d0 d1 = (d0 + d1)^2 - d0^2 - d1^2, and 2 d0 d2 = (d0 + d1 + d2)^2 - (d0 + d1)^2 - (d1 + d2)^2 + d1^2. */
KERNEL void conductances(i64 planes, i64 rows, i64 columns, const double spacing[3],
                         const uint8_t phases[(planes + 2) * rows * columns],
                         const float axes[(planes + 2) * rows * columns * 9], const double *k, i64 kinds,
                         float out[kinds * (planes + 2) * rows * columns]) {
    const Slab s = {planes, rows, columns};
    double scale[3][3];
    for (int a = 0; a < 3; a++)
        for (int b = 0; b < 3; b++) scale[a][b] = spacing[0] * spacing[1] * spacing[2] / (6 * spacing[a] * spacing[b]);
    EACH_VOXEL(s, 0) {
        i64 nodes[8];
        double K[3][3];
        voxel_nodes(s, plane, row, column, nodes);
        voxel_tensor(k, phases, axes, nodes[0], K);
        UNROLLED for (int t = 0; t < 6; t++) {
            const int a = ORDERS[t][0], b = ORDERS[t][1], c = ORDERS[t][2];
            int corner[4];
            path_corners(ORDERS[t], corner);
#define ADD(from, to, value) out[KINDS[corner[to] - corner[from]] * field_size(s) + nodes[corner[from]]] += (value)
#define ENTRY(a, b) (K[a][b] * scale[a][b])
            if (kinds == 3) {
                ADD(0, 1, ENTRY(a, a)), ADD(1, 2, ENTRY(b, b)), ADD(2, 3, ENTRY(c, c));
                continue;
            }
            ADD(0, 1, ENTRY(a, a) - ENTRY(a, b));
            ADD(1, 2, ENTRY(b, b) - ENTRY(a, b) - ENTRY(b, c) + ENTRY(a, c));
            ADD(2, 3, ENTRY(c, c) - ENTRY(b, c));
            ADD(0, 2, ENTRY(a, b) - ENTRY(a, c));
            ADD(1, 3, ENTRY(b, c) - ENTRY(a, c));
            ADD(0, 3, ENTRY(a, c));
        }
    }
}

/* Adds ∫ source v, for a source that is constant in each phase. */
KERNEL void phase_load(i64 planes, i64 rows, i64 columns, double volume,
                       const uint8_t phases[(planes + 2) * rows * columns], const double *source,
                       double out[(planes + 2) * rows * columns]) {
    const Slab s = {planes, rows, columns};
    EACH_VOXEL(s, 0) {
        i64 nodes[8];
        voxel_nodes(s, plane, row, column, nodes);
        const double share = source[phases[nodes[0]]] * volume / 12; /* the diagonal's ends are in all six tetrahedra */
        if (share) UNROLLED for (int c = 0; c < 8; c++) out[nodes[c]] += c % 7 ? share : 3 * share;
    }
}

INLINE void load_body(Slab s, const double *spacing, const uint8_t *phases, const float *axes, const double *k,
                      const int as_source, i64 a, i64 b, const double *function, const double *weight, double *out) {
    const double volume = spacing[0] * spacing[1] * spacing[2] / 6;
    const double inverse[3] = {1 / spacing[0], 1 / spacing[1], 1 / spacing[2]}, unit[3] = {b == 0, b == 1, b == 2};
    EACH_VOXEL(s, 0) {
        i64 nodes[8];
        double K[3][3], f[8] = {0}, w[8], sum[8] = {0}, along[3];
        voxel_nodes(s, plane, row, column, nodes);
        voxel_tensor(k, phases, axes, nodes[0], K);
        if (as_source) memcpy(along, K[a], sizeof along);
        UNROLLED for (int c = 0; c < 8; c++) f[c] = function ? function[nodes[c]] : 0, w[c] = weight ? weight[nodes[c]] : 1;
        UNROLLED for (int t = 0; t < 6; t++) {
            const int *order = ORDERS[t];
            int corner[4];
            double E[3];
            path_corners(order, corner);
            UNROLLED for (int n = 0; n < 3; n++)
                E[order[n]] = unit[order[n]] + (function ? (f[corner[n + 1]] - f[corner[n]]) * inverse[order[n]] : 0);
            if (as_source) {
                const double share = dot(3, along, E) * (volume / 4);
                UNROLLED for (int n = 0; n < 4; n++) sum[corner[n]] += share;
                continue;
            }
            const double weighted = (w[0] + w[7] + w[corner[1]] + w[corner[2]]) * (volume / 4);
            UNROLLED for (int n = 0; n < 3; n++) {
                const double flow = weighted * (dot(3, K[order[n]], E) * inverse[order[n]]);
                sum[corner[n]] += flow, sum[corner[n + 1]] -= flow;
            }
        }
        UNROLLED for (int c = 0; c < 8; c++) out[nodes[c]] += sum[c];
    }
}

/* With q = k (u_b + grad function), where b = -1 and NULL stand for nothing, adds ∫ (q . u_a) v if a >= 0, and
   otherwise -∫ weight q . grad v. */
KERNEL void flux_load(i64 planes, i64 rows, i64 columns, const double spacing[3],
                      const uint8_t phases[(planes + 2) * rows * columns],
                      const float axes[(planes + 2) * rows * columns * 9], const double *k, i64 a, i64 b,
                      const double function[(planes + 2) * rows * columns],
                      const double weight[(planes + 2) * rows * columns], double out[(planes + 2) * rows * columns]) {
    const Slab s = {planes, rows, columns};
    if (a >= 0) load_body(s, spacing, phases, axes, k, 1, a, b, function, NULL, out);
    else if (function) load_body(s, spacing, phases, axes, k, 0, a, b, function, weight, out);
    else if (weight) load_body(s, spacing, phases, axes, k, 0, a, b, NULL, weight, out);
    else load_body(s, spacing, phases, axes, k, 0, a, b, NULL, NULL, out);
}

/* out[phase, a, i, j, b] += the sum over the phase's tetrahedra of (E_a)_i (E_b)_j in each voxel's own axes, for j >= i
   and with room for four b. E_a = u_a + grad M_a, and `along_y` is NULL in 2D. */
KERNEL void moments(i64 planes, i64 rows, i64 columns, const double spacing[3],
                    const uint8_t phases[(planes + 2) * rows * columns],
                    const float axes[(planes + 2) * rows * columns * 9],
                    const double along_x[(planes + 2) * rows * columns],
                    const double along_y[(planes + 2) * rows * columns],
                    const double along_z[(planes + 2) * rows * columns], double *restrict out) {
    const Slab s = {planes, rows, columns};
    const double *M[3] = {along_x, along_y, along_z}, inverse[3] = {1 / spacing[0], 1 / spacing[1], 1 / spacing[2]};
    EACH_VOXEL(s, 1) {
        i64 nodes[8];
        Four f[8], E[6][3]; /* with a lane for each a */
        voxel_nodes(s, plane, row, column, nodes);
        UNROLLED for (int c = 0; c < 8; c++) f[c] = (Four){M[0][nodes[c]], M[1] ? M[1][nodes[c]] : 0, M[2][nodes[c]], 0};
        UNROLLED for (int t = 0; t < 6; t++) {
            int corner[4];
            path_corners(ORDERS[t], corner);
            UNROLLED for (int n = 0; n < 3; n++) {
                const int i = ORDERS[t][n];
                E[t][i] = (Four){i == 0, i == 1, i == 2, 0} + (f[corner[n + 1]] - f[corner[n]]) * inverse[i];
            }
            if (!axes) continue;
            const float *R = axes + 9 * nodes[0];
            const Four x = E[t][0], y = E[t][1], z = E[t][2];
            UNROLLED for (int i = 0; i < 3; i++) E[t][i] = (double)R[i] * x + (double)R[3 + i] * y + (double)R[6 + i] * z;
        }
        Four *into = (Four *)out + 27 * phases[nodes[0]];
        UNROLLED for (int i = 0; i < 3; i++)
            UNROLLED for (int a = 0; a < 3; a++)
                UNROLLED for (int j = i; j < 3; j++) {
                    Four sum = {0};
                    UNROLLED for (int t = 0; t < 6; t++) sum += E[t][i][a] * E[t][j];
                    into[9 * a + 3 * i + j] += sum;
                }
    }
}
