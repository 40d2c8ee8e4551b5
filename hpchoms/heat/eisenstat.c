/* The sweeps of eisenstat.py, on the matrix diagonal - L - U as triangles.py holds it. D are the pivots. */
#include "mesh/lanes.h"

typedef float FourFloats __attribute__((vector_size(LANES * sizeof(float)), aligned(sizeof(float))));

INLINE Four entry(const float *entries, i64 k) {
    const FourFloats four = ((const FourFloats *)entries)[k];
#ifdef __AVX__
    return __builtin_ia32_cvtps2pd256(four);
#else
    return __builtin_convertvector(four, Four);
#endif
}

INLINE Four at_columns(const double *values, const i32 *columns, i64 k) {
    const i32 *c = columns + k * LANES;
    return (Four){values[c[0]], values[c[1]], values[c[2]], values[c[3]]};
}

/* A block's rows of a triangle, times a vector. */
INLINE Four times(const i32 *starts, const i32 *columns, const float *entries, i64 block, const double *values) {
    Four sum = ZERO;
    for (i64 k = starts[block]; k < starts[block + 1]; k++) sum += entry(entries, k) * at_columns(values, columns, k);
    return sum;
}

#define OF_BLOCK(vector) (((Four *)(vector))[block])

/* Finds D for some blocks. The product (D - L) (D - U) / D has fill, of which the share `relaxation` is taken off the
   diagonal. A pivot keeps the share `least` of its diagonal entry, and outweighs its row of U: the row's sum or, if
   `cautious`, that of its sizes, with which the sweeps cannot grow. The diagonal is summed from the rounded entries, so
   that a uniform field stays in balance. It sets the `excess`, 2 - diagonal / D, and for later rows 1 / D and U 1 / D. */
KERNEL void factor(i64 first, i64 last, const i32 lower_starts[static last + 1], const i32 *lower_columns, const float *lower,
                   const i32 upper_starts[static last + 1], const float *upper, double relaxation, double least, i64 cautious,
                   const double *lumped, const float *held, double *pivots, double *excess, double *inverses, double *sums) {
    for (i64 block = first; block < last; block++) {
        Four diagonal = OF_BLOCK(lumped) + entry(held, block), taken_off = ZERO, sum = ZERO, size = ZERO;
        for (i64 k = lower_starts[block]; k < lower_starts[block + 1]; k++) {
            const Four w = entry(lower, k), own = (1 - relaxation) * w * at_columns(inverses, lower_columns, k);
            diagonal += w, taken_off += w * (own + relaxation * at_columns(sums, lower_columns, k));
        }
        for (i64 k = upper_starts[block]; k < upper_starts[block + 1]; k++)
            sum += entry(upper, k), size += sizes(entry(upper, k));
        diagonal = where(diagonal + sum == 0, every(1), diagonal + sum); /* nothing touches the row */
        const Four pivot = greaters(diagonal - taken_off, greaters(least * sizes(diagonal), cautious ? size : sum)), inverse = 1 / pivot;
        OF_BLOCK(pivots) = pivot, OF_BLOCK(excess) = 2 - diagonal * inverse;
        OF_BLOCK(inverses) = inverse, OF_BLOCK(sums) = sum * inverse;
    }
}

/* Turns r into (D - L)⁻¹ r. */
KERNEL void start(i64 first, i64 last, const i32 starts[static last + 1], const i32 *columns, const float *entries,
                  const double *pivots, double *r) {
    for (i64 block = first; block < last; block++)
        OF_BLOCK(r) = (OF_BLOCK(r) + times(starts, columns, entries, block, r)) / OF_BLOCK(pivots);
}

/* Takes the step `alpha` along the old direction, turns it by `beta`, and sets t = (1 - U / D)⁻¹ p. */
KERNEL void backward(i64 first, i64 last, const i32 starts[static last + 1], const i32 *columns, const float *entries,
                     const double *pivots, double alpha, double beta, double *x, double *r, double *p, double *t,
                     const double *u) {
    for (i64 block = last - 1; block >= first; block--) {
        const Four old = OF_BLOCK(t), inverse = 1 / OF_BLOCK(pivots);
        const Four residual = OF_BLOCK(r) - alpha * (old + OF_BLOCK(u)), direction = residual + beta * OF_BLOCK(p);
        OF_BLOCK(x) += alpha * old, OF_BLOCK(r) = residual, OF_BLOCK(p) = direction;
        OF_BLOCK(t) = direction + inverse * times(starts, columns, entries, block, t);
    }
}

/* Sets u, for which q = t + u is the preconditioned matrix times p. To the `products` are added r.r, r.q, q.q and p.q
   weighted by D, and then the first three with no weight. */
KERNEL void forward(i64 first, i64 last, const i32 starts[static last + 1], const i32 *columns, const float *entries,
                    const double *pivots, const double *excess, const double *r, const double *p, const double *t, double *u,
                    double products[7]) {
    Four sums[7] = {0};
    for (i64 block = first; block < last; block++) {
        const Four pivot = OF_BLOCK(pivots), inverse = 1 / pivot, residual = OF_BLOCK(r);
        const Four own = OF_BLOCK(p) - OF_BLOCK(excess) * OF_BLOCK(t) + inverse * times(starts, columns, entries, block, u);
        const Four q = OF_BLOCK(t) + own, each[4] = {residual * residual, residual * q, q * q, OF_BLOCK(p) * q};
        OF_BLOCK(u) = own;
        for (int k = 0; k < 4; k++) sums[k] += pivot * each[k];
        for (int k = 0; k < 3; k++) sums[4 + k] += each[k];
    }
    for (int k = 0; k < 7; k++) products[k] += sums[k][0] + sums[k][1] + sums[k][2] + sums[k][3];
}
