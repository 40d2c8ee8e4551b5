/* Point location in a grid of bins, and nearest facets in a tree of boxes.
   A grid is (origin, bins per unit length), three numbers each, and a shape. */
#include "mesh/simplex.h"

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
        if (to[a] < from[a]) to[a] = from[a]--; /* a flat box that lies between two bins is in both */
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
INLINE double closest(const int d, const double *points, const i32 *nodes, const double *x, double *w) {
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

/* Arranges some facets so that the first `wanted` have the lowest centres along an axis (Hoare's selection). */
static void select_lowest(const double *along, i64 stride, i64 *order, i64 count, i64 wanted) {
    for (i64 low = 0, high = count - 1; low < high;) {
        const double pivot = along[order[(low + high) / 2] * stride];
        i64 i = low, j = high;
        while (i <= j) {
            while (along[order[i] * stride] < pivot) i++;
            while (along[order[j] * stride] > pivot) j--;
            if (i > j) break;
            const i64 moved = order[i];
            order[i++] = order[j], order[j--] = moved;
        }
        if (wanted > j && wanted < i) return;
        if (wanted <= j) high = j;
        else low = i;
    }
}

/* Orders facets for a tree with so many `leaves`: each group is split across its longest extent. */
KERNEL void split_order(i64 dim, const double *centres, i64 count, i64 leaves, i64 order[count]) {
    while (leaves > 1 && count <= leaves / 2) leaves /= 2;
    if (count <= 2) return;
    i64 axis = 0;
    double longest = 0;
    for (i64 a = 0; a < dim; a++) {
        double low = INFINITY, high = -INFINITY;
        for (i64 n = 0; n < count; n++) low = lesser(low, centres[order[n] * dim + a]), high = greater(high, centres[order[n] * dim + a]);
        if (high - low > longest) longest = high - low, axis = a;
    }
    select_lowest(centres + axis, dim, order, count, leaves /= 2);
    split_order(dim, centres, leaves, leaves, order), split_order(dim, centres, count - leaves, leaves, order + leaves);
}

/* Boxes round ever larger groups of facets, in their `order`. Box n holds the boxes 2n and 2n + 1, and box
   leaves + i the facet order[i]. */
KERNEL void box_tree(i64 dim, i64 nodes, const double points[nodes * dim], i64 count, const i32 facets[count * dim],
                     const i64 order[count], i64 leaves, float boxes[4 * leaves * dim]) {
    for (i64 n = 2 * leaves - 1; n > 0; n--) {
        float *box = boxes + 2 * n * dim;
        const float *pair = boxes + 4 * n * dim;
        for (int a = 0; a < dim; a++) {
            box[a] = n < leaves ? lesser(pair[a], pair[2 * dim + a]) : INFINITY;
            box[dim + a] = n < leaves ? greater(pair[dim + a], pair[3 * dim + a]) : -INFINITY;
        }
        if (n < leaves || n - leaves >= count) continue;
        double low[3], high[3];
        BY_DIM(dim, bounding_box, dim, points, facets + order[n - leaves] * dim, low, high);
        for (int a = 0; a < dim; a++) /* rounded outwards */
            box[a] = nextafterf(low[a], -INFINITY), box[dim + a] = nextafterf(high[a], INFINITY);
    }
}

INLINE double squared_gap(const int d, const float *box, const double *x) {
    double sum = 0;
    for (int a = 0; a < d; a++) {
        const double beyond = greater(greater(box[a] - x[a], x[a] - box[d + a]), 0);
        sum += beyond * beyond;
    }
    return sum;
}

INLINE void nearest_body(const int d, const double *points, const i32 *facets, const i64 *order, i64 leaves,
                         const float *boxes, i64 count, const double *targets, double reach, i32 *found,
                         double *weights, double *distances) {
    double round_off = 0;
    for (int a = 0; a < d; a++) round_off += 1e-24 * pow(boxes[3 * d + a] - boxes[2 * d + a], 2);
    for (i64 p = 0; p < count; p++) {
        const double *x = targets + p * d;
        double best = INFINITY, w[3], gaps[64];
        i64 stack[64];
        gaps[0] = squared_gap(d, boxes + 2 * d, x), stack[0] = 1;
        /* The last target's facet is seldom far, and rules out most others by their boxes. */
        found[p] = p ? found[p - 1] : -1;
        if (found[p] >= 0) best = closest(d, points, facets + (i64)found[p] * d, x, weights + p * d);
        if (best > reach * reach) best = INFINITY, found[p] = -1;
        for (int top = 1; top--;) {
            const i64 n = stack[top];
            if (isinf(gaps[top]) || gaps[top] > (1 + 1e-9) * lesser(best, reach * reach) + round_off) continue;
            if (n < leaves) {
                const double pair[2] = {squared_gap(d, boxes + 4 * n * d, x), squared_gap(d, boxes + (4 * n + 2) * d, x)};
                const int nearer = pair[1] < pair[0];
                stack[top] = 2 * n + !nearer, gaps[top++] = pair[!nearer];
                stack[top] = 2 * n + nearer, gaps[top++] = pair[nearer];
                continue;
            }
            const i64 facet = order[n - leaves];
            const double gap = closest(d, points, facets + facet * d, x, w);
            if (gap < best || (gap == best && facet < found[p]))
                best = gap, found[p] = facet, memcpy(weights + p * d, w, d * sizeof *w);
        }
        distances[p] = sqrt(best);
    }
}

/* The facet nearest to each target. Of equals, the first wins. */
KERNEL void nearest(i64 dim, i64 nodes, const double points[nodes * dim], const i32 *facets, const i64 *order,
                    i64 leaves, const float boxes[4 * leaves * dim], i64 count, const double targets[count * dim],
                    double reach, i32 found[count], double weights[count * dim], double distances[count]) {
    BY_DIM(dim, nearest_body, points, facets, order, leaves, boxes, count, targets, reach, found, weights, distances);
}

/* A ray runs along the last axis, tilted by these slopes so that it misses the edges of any grid. */
static const double SLOPE[2] = {0.01234567890123, 0.01732050807569};

INLINE flag ray_meets(const int d, const float *box, const double *x) {
    const double near = greater(box[d - 1] - x[d - 1], 0), far = box[2 * d - 1] - x[d - 1];
    flag meets = far >= 0;
    for (int a = 0; a < d - 1; a++) {
        const double slack = 1e-12 * (fabs(x[a]) + far);
        meets &= x[a] + SLOPE[a] * near <= box[d + a] + slack && x[a] + SLOPE[a] * far >= box[a] - slack;
    }
    return meets;
}

INLINE flag ray_crosses(const int d, const double *points, const i32 *nodes, const double *x) {
    double across[3][2], along[3], sum = 0, height = 0;
    int positive = 0;
    for (int k = 0; k < d; k++) {
        const double *corner = points + (i64)nodes[k] * d;
        along[k] = corner[d - 1] - x[d - 1];
        for (int a = 0; a < d - 1; a++) across[k][a] = corner[a] - x[a] - SLOPE[a] * along[k];
    }
    for (int k = 0; k < d; k++) {
        const double *u = across[(k + 1) % d], *v = across[(k + 2) % d];
        const double weight = d == 2 ? (k ? -u[0] : u[0]) : u[0] * v[1] - u[1] * v[0];
        positive += weight > 0, sum += weight, height += weight * along[k];
    }
    return positive % d == 0 && height * sum > 0;
}

INLINE void enclose_body(const int d, const double *points, const i32 *facets, const i64 *order, i64 leaves,
                         const float *boxes, const double *outwards, i64 count, const double *targets, flag *inside) {
    for (i64 p = 0; p < count; p++) {
        const double *x = targets + p * d;
        i64 stack[64] = {1}, winding = 0;
        for (int top = 1; top--;) {
            const i64 n = stack[top];
            if (!ray_meets(d, boxes + 2 * n * d, x)) continue;
            if (n < leaves) {
                stack[top++] = 2 * n, stack[top++] = 2 * n + 1;
                continue;
            }
            const i64 facet = order[n - leaves];
            const double *normal = outwards + facet * d, leaving = dot(d - 1, normal, SLOPE) + normal[d - 1];
            if (ray_crosses(d, points, facets + facet * d, x)) winding += (leaving > 0) - (leaving < 0);
        }
        inside[p] = winding > 0;
    }
}

/* Flags the targets from which a ray leaves the facets' surface more often than it enters. */
KERNEL void enclose(i64 dim, i64 nodes, const double points[nodes * dim], const i32 *facets, const i64 *order,
                    i64 leaves, const float boxes[4 * leaves * dim], const double *outwards, i64 count,
                    const double targets[count * dim], flag inside[count]) {
    BY_DIM(dim, enclose_body, points, facets, order, leaves, boxes, outwards, count, targets, inside);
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

/* Weighted sums of rows of `values`. Negative nodes count from the end, as in numpy. Returns 1 if one is no row. */
KERNEL i64 combine(i64 count, i64 k, const i32 nodes[count * k], const double weights[count * k], i64 rows, i64 width,
                   const double values[rows * width], double out[count * width]) {
    for (i64 c = 0; c < count * k; c++)
        if (nodes[c] >= rows || nodes[c] < -rows) return 1;
    for (i64 p = 0; p < count; p++)
        for (i64 a = 0; a < width; a++) {
            double sum = 0;
            for (i64 c = p * k; c < (p + 1) * k; c++) sum += weights[c] * values[(nodes[c] + (nodes[c] < 0) * rows) * width + a];
            out[p * width + a] = sum;
        }
    return 0;
}
