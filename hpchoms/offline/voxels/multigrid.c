/* One level of the multigrid cycle, for conductances along the axes. A coarse point joins 1 or 2 fine ones each way. */
#include "offline/voxels/slab.h"

/* What row_defect gives: the heat that each point lacks; the change of its value that would make that up; or that
   change while the field is still zero. */
enum { DEFECT, CHANGE, FIRST_CHANGE };

INLINE void row_defect(Slab s, i64 plane, i64 row, const int wanted, const float *conductances, const float *load,
                       const float *field, float *restrict out) {
    const i64 here = row_start(s, plane, row), front = row_start(s, plane, row - 1), back = row_start(s, plane, row + 1);
    const i64 below = row_start(s, plane - 1, row), above = row_start(s, plane + 1, row);
    const float *wx = conductances, *wy = wx + field_size(s), *wz = wy + field_size(s);
    ALONG_ROW(s.columns, {
        const float u = field[here + i];
        const float w[6] = {wx[here + before], wx[here + i], wy[front + i], wy[here + i], wz[below + i], wz[here + i]};
        const float inflow = (w[0] * (field[here + before] - u) + w[1] * (field[here + after] - u)) +
                             (w[2] * (field[front + i] - u) + w[3] * (field[back + i] - u)) +
                             (w[4] * (field[below + i] - u) + w[5] * (field[above + i] - u));
        const float defect = wanted == FIRST_CHANGE ? load[here + i] : load[here + i] + inflow;
        const float diagonal = (w[0] + w[1]) + (w[2] + w[3]) + (w[4] + w[5]);
        out[i] = wanted == DEFECT ? defect : defect / (diagonal > 0 ? diagonal : INFINITY);
    });
}

/* Red-black Gauss-Seidel within the slab, the second colour a plane behind the first so that both find their data in
   the cache. `backward` does the same steps in the opposite order, which makes the cycle symmetric. Points are left
   alone at the places along `held_axis` (-1 for none) where `held`, which is laid out as a field's axis, is set. */
KERNEL void relax(i64 planes, i64 rows, i64 columns, const float conductances[3 * (planes + 2) * rows * columns],
                  const float load[(planes + 2) * rows * columns], i64 backward, i64 from_zero, i64 held_axis,
                  const uint8_t *held, float field[(planes + 2) * rows * columns], float work[columns]) {
    const Slab s = {planes, rows, columns};
    for (i64 pass = 0; pass <= planes; pass++)
        for (i64 second = 0; second < 2; second++) {
            const i64 reached = pass + 1 - second, plane = backward ? planes + 1 - reached : reached;
            for (i64 n = 0; n < rows && plane >= 1 && plane <= planes; n++) {
                /* Order matters only for the last of an odd number of rows, which meets the first in its own colour. */
                const i64 row = !backward ? n : n ? n - 1 : rows - 1;
                if ((held_axis == 2 && held[plane]) || (held_axis == 1 && held[row])) continue;
                if (from_zero && !second && n < rows - 1) row_defect(s, plane, row, FIRST_CHANGE, conductances, load, field, work);
                else row_defect(s, plane, row, CHANGE, conductances, load, field, work);
                if (held_axis == 0)
                    for (i64 i = 0; i < columns; i++) work[i] *= !held[i];
                float *u = field + row_start(s, plane, row);
                const int shift = (plane + row + (second != backward)) & 1;
                for (int i = 0; i < (int)columns; i++) u[i] += work[i] * ((i + shift) & 1);
            }
        }
}

INLINE Slab coarser(Slab s, const i64 *halved) {
    return (Slab){(s.planes + halved[2]) >> halved[2], (s.rows + halved[1]) >> halved[1], (s.columns + halved[0]) >> halved[0]};
}

INLINE i64 coarse_row(Slab s, const i64 *halved, i64 plane, i64 row) {
    return row_start(coarser(s, halved), ((plane - 1) >> halved[2]) + 1, row >> halved[1]);
}

INLINE void add_to_coarse(i64 columns, i64 halved, const float *fine, float *restrict coarse) {
    if (halved) {
        for (i64 i = 0; i < columns / 2; i++) coarse[i] += fine[2 * i] + fine[2 * i + 1];
        if (columns & 1) coarse[columns / 2] += fine[columns - 1];
    } else
        for (i64 i = 0; i < columns; i++) coarse[i] += fine[i];
}

/* Adds load - A field to the coarse field. `halved` is 1 for the axes that are coarsened, else 0. */
KERNEL void restrict_defect(i64 planes, i64 rows, i64 columns,
                            const float conductances[3 * (planes + 2) * rows * columns],
                            const float load[(planes + 2) * rows * columns],
                            const float field[(planes + 2) * rows * columns], const i64 halved[3], float *coarse,
                            float work[columns]) {
    const Slab s = {planes, rows, columns};
    for (i64 plane = 1; plane <= planes; plane++)
        for (i64 row = 0; row < rows; row++) {
            row_defect(s, plane, row, DEFECT, conductances, load, field, work);
            add_to_coarse(columns, halved[0], work, coarse + coarse_row(s, halved, plane, row));
        }
}

/* Adds to each fine point the value of its coarse one. */
KERNEL void prolong(i64 planes, i64 rows, i64 columns, const i64 halved[3], const float *restrict coarse,
                    float field[(planes + 2) * rows * columns]) {
    const Slab s = {planes, rows, columns};
    for (i64 plane = 1; plane <= planes; plane++)
        for (i64 row = 0; row < rows; row++) {
            const float *from = coarse + coarse_row(s, halved, plane, row);
            float *u = field + row_start(s, plane, row);
            if (halved[0]) {
                for (i64 i = 0; i < columns / 2; i++) u[2 * i] += from[i], u[2 * i + 1] += from[i];
                if (columns & 1) u[columns - 1] += from[columns / 2];
            } else
                for (i64 i = 0; i < columns; i++) u[i] += from[i];
        }
}

/* Adds to the coarse field the conductances along one axis of the edges that leave their coarse point. */
KERNEL void coarsen(i64 planes, i64 rows, i64 columns, i64 axis, const float conductances[(planes + 2) * rows * columns],
                    const i64 halved[3], float *coarse, float work[columns]) {
    const Slab s = {planes, rows, columns};
    const i64 last[3] = {columns - 1, rows - 1, planes - 1};
    for (i64 plane = 1; plane <= planes; plane++)
        for (i64 row = 0; row < rows; row++) {
            const float *w = conductances + row_start(s, plane, row);
            for (i64 i = 0; i < columns; i++) {
                const i64 place = axis == 0 ? i : axis == 1 ? row : plane - 1;
                work[i] = !halved[axis] || place & 1 || place == last[axis] ? w[i] : 0;
            }
            add_to_coarse(columns, halved[0], work, coarse + coarse_row(s, halved, plane, row));
        }
}
