/* Point location in a grid of bins. A grid is (origin, bins per unit length), three numbers each, and a shape. */
#include "fem/simplex.h"

#define EACH_BIN(from, to, size)                       \
    for (i64 i = from[0]; i <= to[0]; i++)             \
        for (i64 j = from[1]; j <= to[1]; j++)         \
            for (i64 k = from[2], bin = (i * size[1] + j) * size[2] + k; k <= to[2]; k++, bin++)

INLINE void bin_of(const int d, const double *grid, const i64 *size, const double *x, double shift, i64 *bin) {
    bin[2] = 0;
    for (int a = 0; a < d; a++) bin[a] = lesser(greater((x[a] - grid[a]) * grid[3 + a] + shift, 0), size[a] - 1);
}

/* Shrinking the box keeps a structured mesh's elements out of the bins that they only touch. */
INLINE void bins_of(const int d, int corners, const double *points, const i32 *nodes, const double *grid,
                    const i64 *size, i64 *from, i64 *to) {
    double low[3], high[3];
    bounding_box(d, corners, points, nodes, low, high);
    bin_of(d, grid, size, low, 1e-10, from);
    bin_of(d, grid, size, high, -1e-10, to);
    for (int a = 0; a < d; a++)
        if (to[a] < from[a]) to[a] = from[a]--; /* a facet that lies between two bins is in both */
}

/* Counts into `start` while `members` is NULL; then fills them, moving `start` on by one bin. */
KERNEL void fill_bins(i64 dim, i64 nodes, const double points[nodes * dim], i64 count, i64 corners,
                      const i32 simplices[count * corners], const double grid[6], const i64 size[3],
                      i64 start[static size[0] * size[1] * size[2]], i32 *members) {
    i64 from[3], to[3];
    for (i64 e = 0; e < count; e++) {
        BY_DIM(dim, bins_of, corners, points, simplices + e * corners, grid, size, from, to);
        EACH_BIN(from, to, size) {
            if (members) members[start[bin]] = e;
            start[bin]++;
        }
    }
}

/* Flags the simplices that reach into a bin which one of the boxes reaches into. */
KERNEL void overlapping(i64 dim, i64 nodes, const double points[nodes * dim], i64 count, i64 corners,
                        const i32 simplices[count * corners], i64 boxes, const double low[boxes * dim],
                        const double high[boxes * dim], const double grid[6], const i64 size[3],
                        flag marked[size[0] * size[1] * size[2]], flag out[count]) {
    i64 from[3], to[3];
    for (i64 b = 0; b < boxes; b++) {
        BY_DIM(dim, bin_of, grid, size, low + b * dim, -1e-9, from);
        BY_DIM(dim, bin_of, grid, size, high + b * dim, 1e-9, to);
        EACH_BIN(from, to, size) marked[bin] = 1;
    }
    for (i64 e = 0; e < count; e++) {
        BY_DIM(dim, bins_of, corners, points, simplices + e * corners, grid, size, from, to);
        flag any = 0;
        EACH_BIN(from, to, size) any |= marked[bin];
        out[e] = any;
    }
}

/* The lowest and highest corner of the box round each run of elements. */
KERNEL void run_boxes(i64 dim, i64 nodes, const double points[nodes * dim], i64 runs, const i64 start[runs + 1],
                      const i32 elements[start[runs] * (dim + 1)], double out[runs * 2 * dim]) {
    for (i64 r = 0; r < runs; r++) {
        const int corners = (start[r + 1] - start[r]) * (dim + 1);
        double *low = out + r * 2 * dim;
        BY_DIM(dim, bounding_box, corners, points, elements + start[r] * (dim + 1), low, low + dim);
    }
}

/* Barycentric coordinates; returns the least. */
INLINE double coordinates(const int d, const double *points, const i32 *nodes, double g[4][3], const double *x, double *w) {
    double r[3], least = 1;
    for (int a = 0; a < d; a++) r[a] = x[a] - points[(i64)nodes[0] * d + a];
    for (int k = 0; k <= d; k++) least = lesser(least, w[k] = (k == 0) + dot(d, g[k], r));
    return least;
}

INLINE void contain_body(const int d, const double *points, const i32 *elements, const double *grid, const i64 *size,
                         const i64 *start, const i32 *members, i64 count, const double *targets, i32 *found,
                         double *weights) {
    i64 last = -1, bin[3];
    double g[4][3];
    for (i64 p = 0; p < count; p++) {
        const double *x = targets + p * d;
        double *w = weights + p * (d + 1);
        if (last < 0 || coordinates(d, points, elements + last * (d + 1), g, x, w) < -1e-9) {
            bin_of(d, grid, size, x, 0, bin);
            const i64 b = (bin[0] * size[1] + bin[1]) * size[2] + bin[2];
            last = -1;
            for (i64 k = start[b]; k < start[b + 1] && last < 0; k++) {
                const i32 *nodes = elements + (i64)members[k] * (d + 1);
                if (shape(d, points, nodes, g) > 0 && coordinates(d, points, nodes, g, x, w) >= -1e-9) last = members[k];
            }
        }
        found[p] = last;
    }
}

/* The element that holds each target, or -1. */
KERNEL void contain(i64 dim, i64 nodes, const double points[nodes * dim], const i32 *elements, const double grid[6],
                    const i64 size[3], const i64 start[static size[0] * size[1] * size[2] + 1],
                    const i32 members[start[size[0] * size[1] * size[2]]], i64 count, const double targets[count * dim],
                    i32 found[count], double weights[count * (dim + 1)]) {
    BY_DIM(dim, contain_body, points, elements, grid, size, start, members, count, targets, found, weights);
}

/* The closest point of a segment or triangle, as weights. Returns the squared distance. */
static double closest(int d, const double *points, const i32 *nodes, const double *x, double *w) {
    double r[3][3], best = INFINITY;
    for (int k = 0; k < d; k++)
        for (int a = 0; a < d; a++) r[k][a] = points[(i64)nodes[k] * d + a] - x[a];
    for (int candidate = 0; candidate < (d == 2 ? 1 : 4); candidate++) {
        const int i = candidate % 3, j = (i + 1) % d;
        double t[3] = {0}, u[3], v[3], gap[3] = {0};
        for (int a = 0; a < d; a++) u[a] = r[j][a] - r[i][a], v[a] = r[d - 1][a] - r[0][a];
        if (candidate < 3) {
            t[j] = lesser(greater(-dot(d, r[i], u) / dot(d, u, u), 0), 1), t[i] = 1 - t[j];
        } else {
            const double uu = dot(3, u, u), uv = dot(3, u, v), vv = dot(3, v, v), det = uu * vv - uv * uv;
            t[1] = (uv * dot(3, r[0], v) - vv * dot(3, r[0], u)) / det;
            t[2] = (uv * dot(3, r[0], u) - uu * dot(3, r[0], v)) / det;
            t[0] = 1 - t[1] - t[2];
            if (!(t[0] >= 0 && t[1] >= 0 && t[2] >= 0)) continue;
        }
        for (int k = 0; k < d; k++)
            for (int a = 0; a < d; a++) gap[a] += t[k] * r[k][a];
        if (dot(d, gap, gap) < best) best = dot(d, gap, gap), memcpy(w, t, d * sizeof *w);
    }
    return best;
}

/* The facet nearest to each target, searching ever wider rings of bins. Of equals, the first wins. */
KERNEL void nearest(i64 dim, i64 nodes, const double points[nodes * dim], const i32 *facets, const double grid[6],
                    const i64 size[3], const i64 start[static size[0] * size[1] * size[2] + 1],
                    const i32 members[start[size[0] * size[1] * size[2]]], i64 count, const double targets[count * dim],
                    double reach, i32 found[count], double weights[count * dim], double distances[count]) {
    double width = INFINITY;
    for (int a = 0; a < dim; a++)
        if (size[a] > 1) width = lesser(width, 1 / grid[3 + a]);
    for (i64 p = 0; p < count; p++) {
        const double *x = targets + p * dim;
        i64 centre[3], from[3], to[3];
        double best = INFINITY, w[3];
        BY_DIM(dim, bin_of, grid, size, x, 0, centre);
        /* The last target's facet is seldom far, and rules out most others by their boxes. */
        found[p] = p ? found[p - 1] : -1;
        if (found[p] >= 0) best = closest(dim, points, facets + (i64)found[p] * dim, x, weights + p * dim);
        if (best > reach * reach) best = INFINITY, found[p] = -1;
        for (i64 ring = 0, whole = 0; !whole; ring++) {
            whole = 1;
            for (int a = 0; a < 3; a++) {
                from[a] = greater(centre[a] - ring, 0), to[a] = lesser(centre[a] + ring, size[a] - 1);
                whole &= from[a] == 0 && to[a] == size[a] - 1;
            }
            EACH_BIN(from, to, size) {
                if (llabs(i - centre[0]) < ring && llabs(j - centre[1]) < ring && llabs(k - centre[2]) < ring) continue;
                for (i64 m = start[bin]; m < start[bin + 1]; m++) {
                    double low[3], high[3], outside = 0;
                    BY_DIM(dim, bounding_box, dim, points, facets + (i64)members[m] * dim, low, high);
                    for (int a = 0; a < dim; a++) {
                        const double beyond = greater(greater(low[a] - x[a], x[a] - high[a]), 0);
                        outside += beyond * beyond;
                    }
                    if (outside > (1 + 1e-9) * lesser(best, reach * reach) + 1e-20 / (grid[3] * grid[3])) continue;
                    const double gap = closest(dim, points, facets + (i64)members[m] * dim, x, w);
                    if (gap < best || (gap == best && members[m] < found[p]))
                        best = gap, found[p] = members[m], memcpy(weights + p * dim, w, dim * sizeof *w);
                }
            }
            if (lesser(sqrt(best), reach) <= (ring + 1e-10) * width && (ring || best < INFINITY)) break;
        }
        distances[p] = sqrt(best);
    }
}

/* Flags the simplices that have at least `least` flagged nodes. */
KERNEL void touching(i64 count, i64 corners, const i32 simplices[count * corners], const flag *nodes, i64 least,
                     flag out[count]) {
    for (i64 e = 0; e < count; e++) {
        i64 sum = 0;
        for (i64 k = 0; k < corners; k++) sum += nodes[simplices[e * corners + k]];
        out[e] = sum >= least;
    }
}
