/* The local terms of  dH/dt - div(k grad T) + e T^4 = source  whose laws are tabulated. See terms.py. */
#pragma once
#include "heat/table.h"

/* Capacity: the enthalpy H per volume, and its derivative. */
INLINE Four stored_heat(Place at) { return integral(at, CAPACITY); }
INLINE Four capacity(Place at) { return value(at, CAPACITY); }

/* Emission. T^4 keeps the sign of T, so that a negative iterate is pushed back. */
#define EMISSION_LAW(e, T, size_of_T) ((e) * ((T) * (T)) * ((T) * (size_of_T)))
INLINE Four emitted_power(Place at, Four T) { return EMISSION_LAW(value(at, EMISSION), T, sizes(T)); }

/* Its derivative, or if `lagged` that of Picard's T^3 T, which is also the least that keeps the matrix definite. */
INLINE Four emission_slope(Place at, Four T, int lagged) {
    const Four e = value(at, EMISSION);
    return (lagged ? e : greaters(4 * e + slope(at, EMISSION) * T, e)) * sizes(T) * T * T;
}

/* The power per volume that they take together, where T rises at `rate`. */
INLINE Four sink(Place at, Four T, Four rate) { return capacity(at) * rate + emitted_power(at, T); }
