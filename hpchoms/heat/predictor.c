/* The kernels of predictor.py. The trends are kept in single precision, and summed in double. */
#include "mesh/simplex.h"

enum { STRETCH = 512 }; /* nodes that stay in the first cache while every trend passes over them */

/* Sets the trend at `place`, and adds its products with the first `known` ones. */
KERNEL void remember(i64 owned, const double before[static owned], const double after[static owned], double step, i64 place,
                     i64 known, float trends[static known * owned], double products[known]) {
    float *own = trends + place * owned;
    for (i64 first = 0; first < owned; first += STRETCH) {
        const i64 last = first + STRETCH < owned ? first + STRETCH : owned;
        for (i64 i = first; i < last; i++) own[i] = (after[i] - before[i]) * (1 / step);
        for (i64 k = 0; k < known; k++) {
            const float *other = trends + k * owned;
            double sum = 0;
#pragma omp simd reduction(+ : sum)
            for (i64 i = first; i < last; i++) sum += (double)own[i] * other[i];
            products[k] += sum;
        }
    }
}

/* Adds the weighted trends to a field. */
KERNEL void go_on(i64 owned, i64 known, const float trends[static known * owned], const double weights[known], double field[owned]) {
    for (i64 first = 0; first < owned; first += STRETCH) {
        const i64 last = first + STRETCH < owned ? first + STRETCH : owned;
        for (i64 k = 0; k < known; k++) {
            const double weight = weights[k];
            for (i64 i = first; i < last; i++) field[i] += weight * trends[k * owned + i];
        }
    }
}
