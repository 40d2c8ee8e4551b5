/* Reads the piecewise quadratic laws that law_table.py packs into one array. */
#pragma once
#include "mesh/simplex.h"

enum { CAPACITY, EMISSION, CONDUCTION };

typedef struct {
    i64 intervals, buckets, laws;
    double low, high, scale;
    const double *knots, *first, *coefficients;
} Table;

/* One phase's laws at one temperature. Past the table's ends they keep their end values. */
typedef struct {
    const double *coefficients;
    double offset, beyond;
} Place;

INLINE Table unpack(const double *packed) {
    Table t = {.intervals = packed[0], .buckets = packed[1], .laws = packed[2], .knots = packed + 3};
    t.low = t.knots[0], t.high = t.knots[t.intervals], t.scale = (t.buckets - 1) / (t.high - t.low);
    t.first = t.knots + t.intervals + 1, t.coefficients = t.first + t.buckets;
    return t;
}

INLINE Place find(const Table *t, i64 phase, double T) {
    const double inside = lesser(greater(T, t->low), t->high);
    i64 k = 0;
    if (t->intervals > 1)
        for (k = t->first[(i64)((inside - t->low) * t->scale)]; t->knots[k + 1] < inside;) k++;
    return (Place){t->coefficients + (phase * t->intervals + k) * t->laws * 4, inside - t->knots[k], T - inside};
}

INLINE double value(Place p, i64 law) {
    const double *c = p.coefficients + law * 4;
    return c[1] + p.offset * (c[2] + p.offset * c[3]);
}

INLINE double slope(Place p, i64 law) {
    const double *c = p.coefficients + law * 4;
    return p.beyond == 0 ? c[2] + 2 * p.offset * c[3] : 0;
}

INLINE double integral(Place p, i64 law) {
    const double *c = p.coefficients + law * 4, s = p.offset;
    const double inside = c[0] + s * (c[1] + s / 2 * (c[2] + s * (2. / 3) * c[3]));
    return __builtin_expect(p.beyond == 0, 1) ? inside : inside + p.beyond * value(p, law);
}
