/* Fields on a slab, laid out as slab.py says. Axis 0 is x, along a row; 1 is y; 2 is z, across the planes. */
#pragma once
#include "mesh/simplex.h"

typedef struct {
    i64 planes, rows, columns;
} Slab;

#define UNROLLED _Pragma("GCC unroll 8")

INLINE i64 field_size(Slab s) { return (s.planes + 2) * s.rows * s.columns; }

/* Where a row starts. The slab's own planes are 1 to `planes`; row numbers -1 and `rows` wrap round. */
INLINE i64 row_start(Slab s, i64 plane, i64 row) {
    return (plane * s.rows + (row < 0 ? s.rows - 1 : row == s.rows ? 0 : row)) * s.columns;
}

/* Runs an assignment for each column i of one of the slab's own rows, with its periodic neighbours. So that the loop is
   whole vectors, the two ends are first done with their neighbours in memory, and then again. */
#define ALONG_ROW(columns, ...)                                                                                        \
    do {                                                                                                               \
        const i64 last_ = (columns) - 1;                                                                               \
        for (i64 i = 0; i <= last_; i++) { const i64 before = i - 1, after = i + 1; __VA_ARGS__; }                     \
        { const i64 i = 0, before = last_, after = last_ > 0; __VA_ARGS__; }                                           \
        if (last_) { const i64 i = last_, before = i - 1, after = 0; __VA_ARGS__; }                                    \
    } while (0)

/* A voxel's tensor along x, y and z: R k R^T, where the columns of R are its axes. Without axes it is its phase's. */
INLINE void voxel_tensor(const double *k, const uint8_t *phases, const float *axes, i64 voxel, double out[3][3]) {
    const double *own = k + 9 * phases[voxel];
    if (!axes) {
        memcpy(out, own, 9 * sizeof(double));
        return;
    }
    const float *R = axes + 9 * voxel;
    for (int a = 0; a < 3; a++) {
        double half[3];
        for (int j = 0; j < 3; j++) half[j] = R[3 * a] * own[j] + R[3 * a + 1] * own[3 + j] + R[3 * a + 2] * own[6 + j];
        for (int b = 0; b < 3; b++) out[a][b] = half[0] * R[3 * b] + half[1] * R[3 * b + 1] + half[2] * R[3 * b + 2];
    }
}
