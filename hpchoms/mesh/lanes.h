/* Four items at a time, one in each lane of a vector. */
#pragma once
#include "mesh/simplex.h"

#define EACH_LANE for (int l = 0; l < LANES; l++)
static const Four ZERO = {0};

/* Places in an array. Lanes past the `used` ones repeat the first. */
typedef struct {
    i64 at[LANES], used;
    int adjacent;
} Lanes;

/* The next four of `count` items. */
INLINE Lanes lanes_from(i64 first, i64 count) {
    const i64 used = count - first;
    if (__builtin_expect(used >= LANES, 1)) return (Lanes){{first, first + 1, first + 2, first + 3}, LANES, 1};
    return (Lanes){{first, first + (used > 1), first + 2 * (used > 2), first}, used, 0};
}

/* The places that a list has there. */
INLINE Lanes listed(const i32 *list, Lanes in) {
    return (Lanes){{list[in.at[0]], list[in.at[1]], list[in.at[2]], list[in.at[3]]}, in.used, 0};
}

/* The same for a list that rises strictly, in which most entries follow each other. */
INLINE Lanes listed_rising(const i32 *list, Lanes in) {
    Lanes found = listed(list, in);
    found.adjacent = in.adjacent && found.at[3] - found.at[0] == 3;
    return found;
}

INLINE Lanes all_at(i64 place) { return (Lanes){{place, place, place, place}, LANES, 0}; }

/* One column of an array whose rows have `width` entries. */
INLINE Four column(const double *values, i64 width, Lanes in) {
    if (in.adjacent && width == 1) return *(const Four *)(values + in.at[0]);
    return (Four){values[in.at[0] * width], values[in.at[1] * width], values[in.at[2] * width], values[in.at[3] * width]};
}

INLINE void set_column(double *values, i64 width, Lanes in, Four x) {
    if (in.adjacent && width == 1) *(Four *)(values + in.at[0]) = x;
    else EACH_LANE values[in.at[l] * width] = x[l];
}

INLINE Four taken(const double *values, Lanes in) { return column(values, 1, in); }
INLINE void put(double *values, Lanes in, Four x) { set_column(values, 1, in, x); }

INLINE void add(double *values, Lanes in, Four x) {
    if (in.adjacent) *(Four *)(values + in.at[0]) += x;
    else EACH_LANE if (l < in.used) values[in.at[l]] += x[l];
}

INLINE Four every(double x) { return (Four){x, x, x, x}; }
INLINE Four where(FourBits mask, Four a, Four b) { return (Four)((mask & (FourBits)a) | (~mask & (FourBits)b)); }
INLINE Four sizes(Four a) { return (Four)((FourBits)a & INT64_MAX); }

#ifdef __AVX__
INLINE Four lessers(Four a, Four b) { return __builtin_ia32_minpd256(a, b); }
INLINE Four greaters(Four a, Four b) { return __builtin_ia32_maxpd256(a, b); }
INLINE int all(FourBits mask) { return __builtin_ia32_movmskpd256((Four)mask) == 15; }
#else
INLINE Four lessers(Four a, Four b) { return where(a < b, a, b); }
INLINE Four greaters(Four a, Four b) { return where(a > b, a, b); }
INLINE int all(FourBits mask) { return (mask[0] & mask[1] & mask[2] & mask[3]) != 0; }
#endif
