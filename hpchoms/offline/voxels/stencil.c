/* The operator (A u)_i = sum over the edges at i of conductance * (u_i - u_j), and the steps of conjugate gradients. */
#include "offline/voxels/slab.h"

/* The edges that leave a point are those along x, y and z, and then these diagonals of the voxel's simplices. */
static const int DIAGONALS[4][3] = {{1, 1, 0}, {1, 0, 1}, {0, 1, 1}, {1, 1, 1}};

INLINE double mixed_dot(i64 count, const float *single, const double *precise) {
    Four sums[4] = {{0}};
    i64 at = 0;
    for (; at + 16 <= count; at += 16)
        for (int n = 0; n < 4; n++) {
            const float *f = single + at + 4 * n;
            sums[n] += (Four){f[0], f[1], f[2], f[3]} * *(const Four *)(precise + at + 4 * n);
        }
    const Four sum = (sums[0] + sums[1]) + (sums[2] + sums[3]);
    double result = (sum[0] + sum[1]) + (sum[2] + sum[3]);
    for (; at < count; at++) result += single[at] * precise[at];
    return result;
}

/* A row of A u for the edges along the axes, in the precision of `out`. */
#define AXIAL_ROW(real, s, plane, row, conductances, field, out)                                                       \
    do {                                                                                                               \
        const i64 here = row_start(s, plane, row), front = row_start(s, plane, row - 1), back = row_start(s, plane, row + 1); \
        const i64 below = row_start(s, plane - 1, row), above = row_start(s, plane + 1, row);                          \
        const float *wx = conductances, *wy = wx + field_size(s), *wz = wy + field_size(s);                            \
        real *restrict into = out + here;                                                                              \
        ALONG_ROW(s.columns, {                                                                                         \
            const real own = field[here + i];                                                                          \
            into[i] = (wx[here + before] * (own - field[here + before]) + wx[here + i] * (own - field[here + after])) + \
                      (wy[front + i] * (own - field[front + i]) + wy[here + i] * (own - field[back + i])) +            \
                      (wz[below + i] * (own - field[below + i]) + wz[here + i] * (own - field[above + i]));            \
        });                                                                                                            \
    } while (0)

INLINE void add_diagonal(Slab s, i64 plane, i64 row, const int *step, const float *w, const float *field,
                         double *restrict out) {
    const i64 here = row_start(s, plane, row), last = s.columns - 1, shift = step[0];
    const i64 ahead = row_start(s, plane + step[2], row + step[1]), behind = row_start(s, plane - step[2], row - step[1]);
    const float *u = field + here;
    for (i64 i = 0; i <= last - shift; i++) out[i] += w[here + i] * ((double)u[i] - field[ahead + i + shift]);
    for (i64 i = shift; i <= last; i++) out[i] += w[behind + i - shift] * ((double)u[i] - field[behind + i - shift]);
    if (!shift) return;
    out[last] += w[here + last] * ((double)u[last] - field[ahead]);
    out[0] += w[behind + last] * ((double)u[0] - field[behind + last]);
}

/* out = A u for the first 3 or all 7 kinds of edge. Returns u . A u over the slab. */
KERNEL double apply(i64 planes, i64 rows, i64 columns, i64 kinds,
                    const float conductances[kinds * (planes + 2) * rows * columns],
                    const float u[(planes + 2) * rows * columns], double out[(planes + 2) * rows * columns]) {
    const Slab s = {planes, rows, columns};
    double energy = 0;
    for (i64 plane = 1; plane <= planes; plane++)
        for (i64 row = 0; row < rows; row++) {
            const i64 here = row_start(s, plane, row);
            AXIAL_ROW(double, s, plane, row, conductances, u, out);
            for (i64 kind = 3; kind < kinds; kind++)
                add_diagonal(s, plane, row, DIAGONALS[kind - 3], conductances + kind * field_size(s), u, out + here);
            energy += mixed_dot(columns, u + here, out + here);
        }
    return energy;
}

/* direction = correction + beta * direction */
KERNEL void turn(i64 count, double beta, const float correction[count], float direction[count]) {
    for (i64 i = 0; i < count; i++) direction[i] = correction[i] + (float)beta * direction[i];
}

/* Moves the solution along a direction whose product with A is `response`. `rounded` gets the new residual. */
KERNEL void advance(i64 count, double step, const float direction[count], const double response[count],
                    double solution[count], double residual[count], float rounded[count]) {
    for (i64 i = 0; i < count; i++) solution[i] += step * direction[i], rounded[i] = residual[i] -= step * response[i];
}

KERNEL double product(i64 count, const float first[count], const double second[count]) {
    return mixed_dot(count, first, second);
}

/* The same steps in single precision throughout. Sums of more than a stretch are in double. */
enum { STRETCH = 512 };

KERNEL double single_product(i64 count, const float first[count], const float second[count]) {
    double result = 0;
    for (i64 at = 0; at < count; at += STRETCH) {
        const i64 end = at + STRETCH < count ? at + STRETCH : count;
        float sum = 0;
#pragma omp simd reduction(+ : sum)
        for (i64 i = at; i < end; i++) sum += first[i] * second[i];
        result += sum;
    }
    return result;
}

KERNEL double single_apply(i64 planes, i64 rows, i64 columns, const float conductances[3 * (planes + 2) * rows * columns],
                           const float u[(planes + 2) * rows * columns], float out[restrict (planes + 2) * rows * columns]) {
    const Slab s = {planes, rows, columns};
    double energy = 0;
    for (i64 plane = 1; plane <= planes; plane++)
        for (i64 row = 0; row < rows; row++) {
            AXIAL_ROW(float, s, plane, row, conductances, u, out);
            energy += single_product(columns, u + row_start(s, plane, row), out + row_start(s, plane, row));
        }
    return energy;
}

KERNEL void single_advance(i64 count, double step, const float direction[count], const float response[count],
                           float solution[count], float residual[count]) {
    for (i64 i = 0; i < count; i++) solution[i] += (float)step * direction[i], residual[i] -= (float)step * response[i];
}
