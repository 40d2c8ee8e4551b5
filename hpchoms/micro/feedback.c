/* The heat that the phases' own temperatures store and emit beyond what T0 does. */
#include "heat/table.h"

/* `offsets` are the phases' means less T0. They follow the second-order `means` with the cell's time lag,
   `keep` being the share that is left of the last step's, and are damped by the cell's own radiation. */
KERNEL void excess(const double *packed, i64 phases, const double *fractions, i64 count, const double *T0,
                   const double *means, double keep, double damping, double *offsets, double *stored, double *emitted) {
    const Table table = unpack(packed);
    for (i64 p = 0; p < phases; p++)
        for (i64 i = 0; i < count && fractions[p] > 0; i++) {
            const double linear = means[p * count + i], cube = fabs(linear * linear * linear);
            double *offset = offsets + p * count + i;
            *offset = keep * *offset + (1 - keep) * (linear - T0[i]) / (1 + damping * cube);
            const double T = T0[i] + *offset, square = T * T, plain = T0[i] * T0[i];
            const Place own = find(&table, p, T), macro = find(&table, p, T0[i]);
            stored[i] += fractions[p] * (integral(own, CAPACITY) - integral(macro, CAPACITY));
            emitted[i] += fractions[p] * (value(own, EMISSION) * square * square - value(macro, EMISSION) * plain * plain);
        }
}
