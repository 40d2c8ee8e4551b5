/* The kernels of emission.py. `T`, `e` and `power` are given at slots; see fem/assembly.py. */
#include "heat/terms.h"

enum { LANES = 4 };
typedef i64 FourBits __attribute__((vector_size(sizeof(Four))));

/* ∫ e T^4 v over four elements of unit volume, for each corner's v. The rule of degree two has one point towards
   each corner. If `e` is NULL, it is one. */
INLINE void quadrature(const int d, const Four *T, const Four *e, Four *shares) {
    const double far = d == 2 ? 1. / 6 : 0.1381966011250105, extra = 1 - (d + 1) * far;
    Four sum_T = T[0], sum_e = e ? e[0] : T[0], at_point[4], total;
    for (int k = 1; k <= d; k++) sum_T += T[k], sum_e += e ? e[k] : T[k];
    for (int k = 0; k <= d; k++) {
        const Four at = far * sum_T + extra * T[k], size = (Four)((FourBits)at & INT64_MAX);
        at_point[k] = e ? EMISSION_LAW(far * sum_e + extra * e[k], at, size) : EMISSION_LAW(1, at, size);
        total = k ? total + at_point[k] : at_point[k];
    }
    for (int k = 0; k <= d; k++) shares[k] = far / (d + 1) * total + extra / (d + 1) * at_point[k];
}

INLINE Four gathered(const double *values, const i32 *slots, int stride) {
    return (Four){values[slots[0]], values[slots[stride]], values[slots[2 * stride]], values[slots[3 * stride]]};
}

INLINE void single_body(const int d, i64 count, const i32 *elements, const double *volumes, const double *T, const double *e,
                        double *power) {
    enum { BATCH = 64 }; /* loads and stores take turns in batches, so that neither waits for the other */
    for (i64 first = 0; first < count; first += BATCH) {
        const i64 size = count - first < BATCH ? count - first : BATCH;
        const i32 *corners = elements + first * (d + 1);
        Four shares[BATCH / LANES][4];
        for (i64 n = 0; n < size; n += LANES) {
            Four at[4], coefficient[4];
            for (int k = 0; k <= d; k++) {
                at[k] = gathered(T, corners + n * (d + 1) + k, d + 1);
                coefficient[k] = gathered(e, corners + n * (d + 1) + k, d + 1);
            }
            quadrature(d, at, coefficient, shares[n / LANES]);
            for (int k = 0; k <= d; k++) shares[n / LANES][k] *= *(const Four *)(volumes + first + n);
        }
        for (i64 n = 0; n < size; n += LANES) {
            i32 slot[LANES * 4];
            memcpy(slot, corners + n * (d + 1), LANES * (d + 1) * sizeof *slot);
            for (int k = 0; k <= d; k++)
                for (int j = 0; j < LANES; j++) power[slot[j * (d + 1) + k]] += ((double *)&shares[n / LANES][k])[j];
        }
    }
}

/* Adds the emission of elements that repeat nowhere. Their count is a multiple of LANES. */
KERNEL void emit_single(i64 dim, i64 groups, const i32 elements[groups * 4 * (dim + 1)], const double volumes[groups * 4],
                        const double *T, const double *e, double *power) {
    BY_DIM(dim, single_body, groups * LANES, elements, volumes, T, e, power);
}

INLINE void copies_body(const int d, const int uniform, i64 count, const uint16_t *corners, const double *volumes, i64 size,
                        const i32 *slots, Four scale, const double *T, const double *e, Four *work, double *power) {
    Four *own_T = work, *own_power = work + size, *own_e = work + 2 * size;
    for (i64 n = 0; n < size; n++) {
        own_T[n] = gathered(T, slots + n * LANES, 1), own_power[n] = (Four){0};
        own_e[n] = gathered(e, slots + n * LANES, 1);
    }
    for (i64 n = 0; n < count; n++) {
        Four at[4], coefficient[4], shares[4];
        i64 corner[4];
        for (int k = 0; k <= d; k++) corner[k] = corners[n * (d + 1) + k], at[k] = own_T[corner[k]];
        for (int k = 0; k <= d && !uniform; k++) coefficient[k] = own_e[corner[k]];
        quadrature(d, at, uniform ? NULL : coefficient, shares);
        for (int k = 0; k <= d; k++) own_power[corner[k]] += volumes[n] * shares[k];
    }
    for (i64 n = 0; n < size; n++) {
        const Four share = uniform ? scale * own_e[n] * own_power[n] : scale * own_power[n];
        i64 slot[LANES];
        for (int j = 0; j < LANES; j++) slot[j] = slots[n * LANES + j];
        for (int j = 0; j < LANES; j++) power[slot[j]] += share[j];
    }
}

/* Adds the emission of the runs that repeat, LANES copies at a time. A row of `groups` has a pattern's first element,
   its number of elements, and its number of slots. With `uniform`, e does not depend on the temperature. */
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
