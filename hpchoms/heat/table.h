/* Reads the piecewise quadratic laws that law_table.py packs into one array, at four temperatures at a time. */
#pragma once
#include "mesh/lanes.h"

enum { CAPACITY, EMISSION, CONDUCTION };

typedef struct {
    i64 intervals, buckets, laws;
    double low, high, scale;
    const double *knots, *first, *coefficients;
} Table;

/* Each lane's laws at its temperature. Past the table's ends they keep their end values. */
typedef struct {
    const double *coefficients[LANES];
    int alike; /* whether all lanes have the same coefficients */
    Four offset, beyond;
} Place;

INLINE Table unpack(const double *packed) {
    Table t = {.intervals = packed[0], .buckets = packed[1], .laws = packed[2], .knots = packed + 3};
    t.low = t.knots[0], t.high = t.knots[t.intervals], t.scale = (t.buckets - 1) / (t.high - t.low);
    t.first = t.knots + t.intervals + 1, t.coefficients = t.first + t.buckets;
    return t;
}

INLINE Place find(const Table *t, Lanes phase, Four T) {
    const Four inside = lessers(greaters(T, every(t->low)), every(t->high));
    Place p = {.offset = inside - t->low, .beyond = T - inside};
    Lanes k = all_at(0);
    if (t->intervals > 1) {
        EACH_LANE for (k.at[l] = t->first[(i64)(p.offset[l] * t->scale)]; t->knots[k.at[l] + 1] < inside[l];) k.at[l]++;
        p.offset = inside - taken(t->knots, k);
    }
    EACH_LANE p.coefficients[l] = t->coefficients + (phase.at[l] * t->intervals + k.at[l]) * t->laws * 4;
    const double **c = p.coefficients;
    p.alike = (c[0] == c[1]) & (c[0] == c[2]) & (c[0] == c[3]);
    return p;
}

INLINE Four coefficient(const Place *p, i64 law, int power) {
    const double *const *c = p->coefficients;
    const i64 k = law * 4 + power;
    return p->alike ? every(c[0][k]) : (Four){c[0][k], c[1][k], c[2][k], c[3][k]};
}

INLINE Four value(Place p, i64 law) {
    return coefficient(&p, law, 1) + p.offset * (coefficient(&p, law, 2) + p.offset * coefficient(&p, law, 3));
}

INLINE Four slope(Place p, i64 law) {
    return where(p.beyond == 0, coefficient(&p, law, 2) + 2 * p.offset * coefficient(&p, law, 3), ZERO);
}

INLINE Four integral(Place p, i64 law) {
    const Four s = p.offset, higher = coefficient(&p, law, 2) + s * (2. / 3) * coefficient(&p, law, 3);
    return coefficient(&p, law, 0) + s * (coefficient(&p, law, 1) + s / 2 * higher) + p.beyond * value(p, law);
}
