/* The kernels of emission.py. `T`, `e` and `power` are given at slots; see fem/assembly.py. */
#include "heat/terms.h"

/* The rule of degree two has one point towards each corner: there the corner's shape function is FAR + EXTRA, and
   the others' are FAR. `quadrature` leaves out the factor SCALE, which its callers put into the volumes. */
#define FAR(d) ((d) == 2 ? 1. / 6 : 0.1381966011250105)
#define EXTRA(d) (1 - ((d) + 1) * FAR(d))
#define SCALE(d) (EXTRA(d) * EMISSION_LAW(1, EXTRA(d), EXTRA(d)) / ((d) + 1))

/* ∫ e T^4 v over four elements of unit volume, for each corner's v. With no `e`, e is one and no T is negative. */
INLINE void quadrature(const int d, const Four *T, const Four *e, Four *shares) {
    const double ratio = FAR(d) / EXTRA(d);
    Four sum_T = T[0], sum_e = e ? e[0] : T[0], total;
    for (int k = 1; k <= d; k++) sum_T += T[k], sum_e += e ? e[k] : T[k];
    for (int k = 0; k <= d; k++) {
        const Four at = ratio * sum_T + T[k], size = sizes(at);
        shares[k] = e ? EMISSION_LAW(FAR(d) * sum_e + EXTRA(d) * e[k], at, size) : EMISSION_LAW(1, at, at);
        total = k ? total + shares[k] : shares[k];
    }
    for (int k = 0; k <= d; k++) shares[k] += ratio * total;
}

INLINE Four gathered(const double *values, const i32 *slots, int stride) {
    return (Four){values[slots[0]], values[slots[stride]], values[slots[2 * stride]], values[slots[3 * stride]]};
}

INLINE void single_body(const int d, const int uniform, i64 groups, const i32 *corners, const Four *volumes, const double *T,
                        const double *e, double *power) {
    for (i64 g = 0; g < groups; g++, corners += LANES * (d + 1)) {
        Four at[4], emissions[4], shares[4], volume = SCALE(d) * volumes[g];
        for (int k = 0; k <= d; k++) at[k] = gathered(T, corners + k, d + 1);
        for (int k = 0; k <= d && !uniform; k++) emissions[k] = gathered(e, corners + k, d + 1);
        if (uniform) volume *= gathered(e, corners, d + 1);
        quadrature(d, at, uniform ? NULL : emissions, shares);
        /* With the indices in registers, no store waits for a load to learn its address. */
        uint64_t pairs[8];
        memcpy(pairs, corners, LANES * (d + 1) * sizeof *corners);
        for (int m = 0; m < 2 * (d + 1); m++) __asm__("" : "+r"(pairs[m]));
        for (int k = 0; k <= d; k++) {
            const Four share = volume * shares[k];
            for (int j = 0, m = k; j < LANES; j++, m += d + 1) {
                i32 pair[2];
                memcpy(pair, pairs + m / 2, sizeof pair);
                power[pair[m % 2]] += share[j];
            }
        }
    }
}

/* Adds the emission of elements that repeat nowhere, in groups of LANES. With `uniform`, e does not depend on the
   temperature, and no temperature is negative. */
KERNEL void emit_single(i64 dim, i64 groups, const i32 elements[groups * 4 * (dim + 1)], const double volumes[groups * 4],
                        i64 uniform, const double *T, const double *e, double *power) {
#define REST groups, elements, (const Four *)volumes, T, e, power
    uniform ? BY_DIM(dim, single_body, 1, REST) : BY_DIM(dim, single_body, 0, REST);
#undef REST
}

INLINE void copies_body(const int d, const int uniform, i64 count, const uint16_t *corners, const double *volumes, i64 size,
                        const i32 *slots, Four scale, const double *T, const double *e, Four *work, double *power) {
    Four *own_T = work, *own_power = work + size, *own_e = work + 2 * size;
    for (i64 n = 0; n < size; n++) {
        own_T[n] = gathered(T, slots + n * LANES, 1), own_power[n] = (Four){0};
        if (!uniform) own_e[n] = gathered(e, slots + n * LANES, 1);
    }
    for (i64 n = 0; n < count; n++) {
        Four at[4], emissions[4], shares[4];
        i64 corner[4];
        const double volume = volumes[n];
        for (int k = 0; k <= d; k++) corner[k] = corners[n * (d + 1) + k], at[k] = own_T[corner[k]];
        for (int k = 0; k <= d && !uniform; k++) emissions[k] = own_e[corner[k]];
        quadrature(d, at, uniform ? NULL : emissions, shares);
        for (int k = 0; k <= d; k++) own_power[corner[k]] += volume * shares[k];
    }
    for (i64 n = 0; n < size; n++) {
        Four share = SCALE(d) * scale * own_power[n];
        if (uniform) share *= gathered(e, slots + n * LANES, 1);
        i64 slot[LANES];
        for (int j = 0; j < LANES; j++) slot[j] = slots[n * LANES + j];
        for (int j = 0; j < LANES; j++) power[slot[j]] += share[j];
    }
}

/* Adds the emission of the runs that repeat, LANES copies at a time. A row of `groups` has a pattern's first element,
   its number of elements, and its number of slots. */
KERNEL void emit_copies(i64 dim, i64 count, const i64 groups[count * 3], const uint16_t *corners, const double *volumes,
                        const i32 *slots, const double scales[count * 4], i64 uniform, const double *T, const double *e,
                        double *work, double *power) {
    Four *aligned = (Four *)(((uintptr_t)work + sizeof(Four) - 1) / sizeof(Four) * sizeof(Four));
    for (const i64 *group = groups; group < groups + count * 3; slots += group[2] * LANES, scales += LANES, group += 3) {
#define REST group[1], corners + group[0] * (dim + 1), volumes + group[0], group[2], slots, *(const Four *)scales, T, e, aligned, power
        uniform ? BY_DIM(dim, copies_body, 1, REST) : BY_DIM(dim, copies_body, 0, REST);
#undef REST
    }
}
