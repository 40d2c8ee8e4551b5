/* The terms of terms.h at a list of temperatures, for one row of a table. */
#include "heat/terms.h"

KERNEL void stored_heats(const double *packed, i64 phase, i64 count, const double T[count], double out[count]) {
    const Table table = unpack(packed);
    for (i64 i = 0; i < count; i += LANES) {
        const Lanes in = lanes_from(i, count);
        put(out, in, stored_heat(find(&table, all_at(phase), taken(T, in))));
    }
}

/* With no `rates`, those of a steady state. */
KERNEL void sinks(const double *packed, i64 phase, i64 count, const double T[count], const double rates[count],
                  double out[count]) {
    const Table table = unpack(packed);
    for (i64 i = 0; i < count; i += LANES) {
        const Lanes in = lanes_from(i, count);
        const Four here = taken(T, in);
        put(out, in, sink(find(&table, all_at(phase), here), here, rates ? taken(rates, in) : ZERO));
    }
}
