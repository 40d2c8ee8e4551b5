/* The local terms of  dH/dt - div(k grad T) + e T^4 = source  whose laws are tabulated. See terms.py. */
#pragma once
#include "heat/table.h"

/* Capacity: the enthalpy H per volume, and its derivative. */
INLINE double stored_heat(Place at) { return integral(at, CAPACITY); }
INLINE double capacity(Place at) { return value(at, CAPACITY); }

/* Emission, of doubles or vectors. T^4 keeps the sign of T, so that a negative iterate is pushed back. */
#define EMISSION_LAW(e, T, size_of_T) ((e) * ((T) * (T)) * ((T) * (size_of_T)))
INLINE double emitted_power(Place at, double T) { return EMISSION_LAW(value(at, EMISSION), T, fabs(T)); }

/* Its derivative, or if `lagged` that of Picard's T^3 T, which is also the least that keeps the matrix definite. */
INLINE double emission_slope(Place at, double T, int lagged) {
    const double e = value(at, EMISSION);
    return (lagged ? e : greater(4 * e + slope(at, EMISSION) * T, e)) * fabs(T) * T * T;
}

/* The power per volume that they take together, where T rises at `rate`. */
INLINE double sink(Place at, double T, double rate) { return capacity(at) * rate + emitted_power(at, T); }
