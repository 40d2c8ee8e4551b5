/* The sweeps of eisenstat.py. A rank's block of the matrix is L + diagonal + U, and D holds the pivots. */
#include "mesh/simplex.h"

/* The rows of the arrays `diagonals` and `work`. */
#define DIAGONALS *before = diagonals, *after = diagonals + size, *pivots = diagonals + 2 * size, *excess = diagonals + 3 * size
#define VECTORS *r = work, *p = work + size, *t = work + 2 * size, *u = work + 3 * size

/* Of sorted compressed rows: how many entries each has below and above the three middle diagonals, and their columns
   unless those are NULL. The upper triangle is listed from its last row, as the backward sweep takes it. */
KERNEL void pattern(i64 size, const i64 rows[size + 1], const i32 columns[static rows[size]], i32 lower_counts[size],
                    i32 upper_counts[size], i32 *lower_columns, i32 *upper_columns) {
    for (i64 i = 0; i < size; i++) {
        const i64 back = size - 1 - i;
        i64 below = 0, above = 0;
        for (i64 k = rows[i]; k < rows[i + 1] && columns[k] < i - 1; k++, below++)
            if (lower_columns) *lower_columns++ = columns[k];
        for (i64 k = rows[back + 1] - 1; k >= rows[back] && columns[k] > back + 1; k--, above++)
            if (upper_columns) *upper_columns++ = columns[k];
        lower_counts[i] = below, upper_counts[back] = above;
    }
}

/* Finds D, and copies L / D and U / D, with the entries next to the diagonal apart. `excess` is 2 - diagonal / D.
   The product (D + L) (D + U) / D has fill, of which the share `relaxation` is taken off the diagonal. `shifts` are added
   to it. A pivot keeps the share `least` of its diagonal entry, and outweighs its row of U: the row's sum or, if
   `cautious`, that of its sizes, with which the sweeps cannot grow. `work` is room to work in. */
KERNEL void factor(i64 size, const i64 rows[size + 1], const i32 columns[static rows[size]], const double values[rows[size]],
                   double relaxation, double least, i64 cautious, const double shifts[size], const i32 lower_counts[size], const i32 upper_counts[size],
                   i64 upper_entries, double *lower, double upper[upper_entries], double diagonals[4 * size], double work[4 * size]) {
    double DIAGONALS, *inverses = work, *sums = work + size;
    upper += upper_entries;
    for (i64 i = 0; i < size; i++) {
        const i64 first = rows[i], last = rows[i + 1] - 1, below = lower_counts[i], above = upper_counts[i];
        i64 centre = first + below;
        const int left = columns[centre] < i, right = (centre += left) < last - above;
        double pivot = values[centre] + (shifts ? shifts[i] : 0), sum = 0, weight = 0;
        for (i64 k = first; k < centre; k++) {
            const i64 j = columns[k];
            pivot -= values[k] * ((1 - relaxation) * values[k] * inverses[j] + relaxation * sums[j]);
        }
        for (i64 k = centre + 1; k <= last; k++) sum += values[k], weight += cautious ? fabs(values[k]) : -values[k];
        const double inverse = 1 / (pivot = greater(pivot, greater(least * fabs(values[centre]), weight)));
        pivots[i] = pivot, inverses[i] = inverse, sums[i] = sum * inverse, excess[i] = 2 - values[centre] * inverse;
        before[i] = left ? values[centre - 1] * inverse : 0, after[i] = right ? values[centre + 1] * inverse : 0;
        upper -= above;
        for (i64 k = 0; k < below; k++) *lower++ = values[first + k] * inverse;
        for (i64 k = 0; k < above; k++) upper[k] = values[last - k] * inverse;
    }
}

/* `sum` less a row's entries times `known`. Moves on to the next row. */
INLINE double less_row(double sum, i64 count, const i32 **columns, const double **entries, const double *known) {
    const i32 *column = *columns;
    const double *entry = *entries;
    *columns += count, *entries += count;
    if (count == 2) return sum - entry[0] * known[column[0]] - entry[1] * known[column[1]];
    for (; count >= 2; count -= 2, column += 2, entry += 2) sum -= entry[0] * known[column[0]] + entry[1] * known[column[1]];
    return count ? sum - entry[0] * known[column[0]] : sum;
}

/* Sets r = (D + L)⁻¹ b, and the other vectors to zero. Each row waits for the one before, whose value therefore stays in a register. */
KERNEL void start(i64 size, const i32 counts[size], const i32 *columns, const double *entries, const double diagonals[4 * size],
                  const double b[size], double work[4 * size]) {
    const double DIAGONALS;
    double VECTORS, last = 0;
    memset(p, 0, 3 * size * sizeof *p);
    for (i64 i = 0; i < size; i++) r[i] = last = less_row(b[i] / pivots[i], counts[i], &columns, &entries, r) - before[i] * last;
}

/* Takes the step `alpha` along the old direction, turns it by `beta`, and sets t = (1 + U / D)⁻¹ p. */
KERNEL void backward(i64 size, const i32 counts[size], const i32 *columns, const double *entries, const double diagonals[4 * size],
                     double alpha, double beta, double x[size], double work[4 * size]) {
    const double DIAGONALS;
    double VECTORS, last = 0;
    for (i64 i = size - 1; i >= 0; i--) {
        const double residual = r[i] - alpha * (t[i] + u[i]), direction = residual + beta * p[i];
        const double sum = less_row(direction, counts[i], &columns, &entries, t);
        x[i] += alpha * t[i], r[i] = residual, p[i] = direction;
        t[i] = last = sum - after[i] * last;
    }
}

/* Sets u, for which q = t + u is the preconditioned matrix times p. `coupled` is what other ranks' t add to A t.
   `products` get r.r, r.q, q.q and p.q weighted by D, then the same with no weight. */
KERNEL void forward(i64 size, const i32 counts[size], const i32 *columns, const double *entries, const double diagonals[4 * size],
                    const double coupled[size], double work[4 * size], double products[8]) {
    const double DIAGONALS;
    double VECTORS, last = 0;
    Four weighted = {0}, plain = {0};
    for (i64 i = 0; i < size; i++) {
        double sum = p[i] - excess[i] * t[i];
        if (coupled && coupled[i] != 0) sum += coupled[i] / pivots[i];
        u[i] = last = less_row(sum, counts[i], &columns, &entries, u) - before[i] * last;
        const double q = t[i] + last;
        const Four each = (Four){r[i], r[i], q, p[i]} * (Four){r[i], q, q, q};
        weighted += pivots[i] * each, plain += each;
    }
    *(Four *)products = weighted, *(Four *)(products + 4) = plain;
}
