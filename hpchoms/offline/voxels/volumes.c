/* Cell-centred finite volumes. A voxel's face along axis a is the one on its far side, and has the voxel's place.

   The flow through it is conductance * (the difference of u across it + drop[a] + the mean `skew` of its two voxels).
   Skews are what the tensors' entries off the diagonal add, and NULL where there are none. */
#include "offline/voxels/slab.h"

/* A voxel's conductance along each axis, and for each pair of axes (named by the third) K_ab / (K_aa K_bb). */
KERNEL void voxel_conductances(i64 planes, i64 rows, i64 columns, const double spacing[3],
                               const uint8_t phases[(planes + 2) * rows * columns],
                               const float axes[(planes + 2) * rows * columns * 9], const double *k,
                               float out[3 * (planes + 2) * rows * columns],
                               float couplings[3 * (planes + 2) * rows * columns]) {
    const i64 size = field_size((Slab){planes, rows, columns});
    const double volume = spacing[0] * spacing[1] * spacing[2];
    const double scale[3] = {volume / (spacing[0] * spacing[0]), volume / (spacing[1] * spacing[1]), volume / (spacing[2] * spacing[2])};
    for (i64 voxel = 0; voxel < size; voxel++) {
        double K[3][3];
        voxel_tensor(k, phases, axes, voxel, K);
        for (int c = 0; c < 3; c++) {
            const int a = (c + 1) % 3, b = (c + 2) % 3;
            out[c * size + voxel] = K[c][c] * scale[c];
            if (couplings)
                couplings[c * size + voxel] = K[a][b] ? K[a][b] * spacing[a] * spacing[b] / (K[a][a] * K[b][b] * volume) : 0;
        }
    }
}

INLINE float in_series(double first, double second) { return first > 0 && second > 0 ? 2 * first * second / (first + second) : 0; }

/* The faces' conductances along one axis: the harmonic means of their voxels'. */
KERNEL void face_conductances(i64 planes, i64 rows, i64 columns, i64 axis,
                              const float voxels[(planes + 2) * rows * columns], float out[(planes + 2) * rows * columns]) {
    const Slab s = {planes, rows, columns};
    for (i64 plane = 1; plane <= planes; plane++)
        for (i64 row = 0; row < rows; row++) {
            const i64 here = row_start(s, plane, row), ahead = row_start(s, plane + (axis == 2), row + (axis == 1));
            if (axis) ALONG_ROW(columns, out[here + i] = in_series(voxels[here + i], voxels[ahead + i]));
            else ALONG_ROW(columns, out[here + i] = in_series(voxels[here + i], voxels[here + after]));
        }
}

typedef struct {
    Slab s;
    const float *conductances;
    const double *u, *drop, *skews;
} Flows;

INLINE void axis_flows(Flows f, const int a, const int skewed, i64 plane, i64 row, double *restrict near, double *restrict far) {
    const i64 here = row_start(f.s, plane, row), size = field_size(f.s);
    const i64 ahead = row_start(f.s, plane + (a == 2), row + (a == 1)), behind = row_start(f.s, plane - (a == 2), row - (a == 1));
    const float *w = f.conductances + a * size;
    const double drop = f.drop[a];
    const double *skew = f.skews ? f.skews + a * size : NULL;
    ALONG_ROW(f.s.columns, {
        const i64 at = here + i, next = ahead + (a ? i : after), last = behind + (a ? i : before);
        near[i] = w[last] * (f.u[at] - f.u[last] + drop + (skewed ? (skew[at] + skew[last]) / 2 : 0));
        far[i] = w[at] * (f.u[next] - f.u[at] + drop + (skewed ? (skew[next] + skew[at]) / 2 : 0));
    });
}

/* The flows through the near and far faces of a row of voxels, as (3, columns) each. */
static void row_flows(Flows f, i64 plane, i64 row, double *near, double *far) {
    const i64 n = f.s.columns;
    UNROLLED for (int a = 0; a < 3; a++) {
        if (f.skews) axis_flows(f, a, 1, plane, row, near + a * n, far + a * n);
        else axis_flows(f, a, 0, plane, row, near + a * n, far + a * n);
    }
}

/* Along each axis, the flow that a voxel's gradients along the other two drive, over its own conductance. */
KERNEL void find_skews(i64 planes, i64 rows, i64 columns, const float conductances[3 * (planes + 2) * rows * columns],
                       const double u[(planes + 2) * rows * columns], const double drop[3],
                       const float couplings[3 * (planes + 2) * rows * columns],
                       double skews[3 * (planes + 2) * rows * columns], double work[6 * columns]) {
    const Flows f = {{planes, rows, columns}, conductances, u, drop, NULL};
    const i64 size = field_size(f.s);
    double *near = work, *far = work + 3 * columns;
    for (i64 plane = 1; plane <= planes; plane++)
        for (i64 row = 0; row < rows; row++) {
            const i64 here = row_start(f.s, plane, row);
            row_flows(f, plane, row, near, far);
            for (i64 i = 0; i < 3 * columns; i++) near[i] = (near[i] + far[i]) / 2;
            for (int a = 0; a < 3; a++) {
                const int b = (a + 1) % 3, c = (a + 2) % 3;
                for (i64 i = 0; i < columns; i++)
                    skews[a * size + here + i] = couplings[c * size + here + i] * near[b * columns + i] +
                                                 couplings[b * size + here + i] * near[c * columns + i];
            }
        }
}

/* The flows through each voxel's near faces less those through its far ones, which is A u where nothing drops. */
KERNEL void imbalance(i64 planes, i64 rows, i64 columns, const float conductances[3 * (planes + 2) * rows * columns],
                      const double u[(planes + 2) * rows * columns], const double drop[3],
                      const double skews[3 * (planes + 2) * rows * columns], double out[(planes + 2) * rows * columns],
                      double work[6 * columns]) {
    const Flows f = {{planes, rows, columns}, conductances, u, drop, skews};
    double *near = work, *far = work + 3 * columns;
    for (i64 plane = 1; plane <= planes; plane++)
        for (i64 row = 0; row < rows; row++) {
            double *into = out + row_start(f.s, plane, row);
            row_flows(f, plane, row, near, far);
            for (i64 i = 0; i < columns; i++)
                into[i] = (near[i] - far[i]) + (near[columns + i] - far[columns + i]) + (near[2 * columns + i] - far[2 * columns + i]);
        }
}

INLINE void to_own_axes(const float *R, double *vector) {
    const double x = vector[0], y = vector[1], z = vector[2];
    for (int j = 0; j < 3; j++) vector[j] = R[j] * x + R[3 + j] * y + R[6 + j] * z;
}

/* out[phase, i, j] += the sum over the phase's voxels of q_i q_j in their own axes, for the flux q that varies linearly
   between opposite faces, by the trapezoidal rule. Returns the sum over the faces of flow * difference. */
KERNEL double flux_moments(i64 planes, i64 rows, i64 columns, const double spacing[3],
                           const uint8_t phases[(planes + 2) * rows * columns],
                           const float axes[(planes + 2) * rows * columns * 9],
                           const float conductances[3 * (planes + 2) * rows * columns],
                           const double u[(planes + 2) * rows * columns], const double drop[3],
                           const double skews[3 * (planes + 2) * rows * columns], double *restrict out,
                           double work[6 * columns]) {
    const Flows f = {{planes, rows, columns}, conductances, u, drop, skews};
    const double volume = spacing[0] * spacing[1] * spacing[2];
    const double per_area[3] = {spacing[0] / volume, spacing[1] / volume, spacing[2] / volume};
    double *near = work, *far = work + 3 * columns, energy = 0;
    for (i64 plane = 1; plane <= planes; plane++)
        for (i64 row = 0; row < rows; row++) {
            row_flows(f, plane, row, near, far);
            const i64 back = row_start(f.s, plane, row + 1), above = row_start(f.s, plane + 1, row);
            for (i64 i = 0, voxel = row_start(f.s, plane, row); i < columns; i++, voxel++) {
                double mean[3], spread[3], *into = out + 9 * phases[voxel];
                const i64 ahead[3] = {voxel + (i + 1 < columns ? 1 : -i), back + i, above + i};
                for (int a = 0; a < 3; a++) {
                    energy += far[a * columns + i] * (u[ahead[a]] - u[voxel] + drop[a]);
                    mean[a] = (far[a * columns + i] + near[a * columns + i]) * (per_area[a] / 2);
                    spread[a] = (far[a * columns + i] - near[a * columns + i]) * (per_area[a] / 2);
                }
                if (axes) to_own_axes(axes + 9 * voxel, mean);
                for (int a = 0; a < 3; a++) {
                    for (int b = 0; b < 3; b++) into[3 * a + b] += mean[a] * mean[b];
                    if (!axes) {
                        into[4 * a] += spread[a] * spread[a];
                        continue;
                    }
                    const float *along = axes + 9 * voxel + 3 * a;
                    for (int b = 0; b < 9; b++) into[b] += spread[a] * spread[a] * along[b / 3] * along[b % 3];
                }
            }
        }
    return energy;
}
