/* The residual of the heat equation. A slot is one phase's copy of a node; see fem/assembly.py. */
#include "fem/edges.h"
#include "heat/terms.h"

INLINE void laws_body(const int terms, const Table table, i64 slots, i64 owned_slots, const i32 *node, const i32 *kind,
                      const double *mass, const double *T, double rate, const double *old, double *theta, double *slot_T,
                      double *e, double *power, double *residual) {
    for (i64 s = 0, count; s < slots; s += count) {
        const Lanes in = lanes_from(s, s < owned_slots ? owned_slots : slots), nodes = listed(node, in);
        const Four here = taken(T, nodes);
        const Place at = find(&table, listed(kind, in), here);
        if (s < owned_slots)
            add(residual, nodes, taken(mass, in) * rate * (old ? capacity(at) * (here - taken(old, nodes)) : stored_heat(at)));
        for (int t = 0; t < terms; t++) set_column(theta + t, terms, in, integral(at, CONDUCTION + t));
        put(slot_T, in, here), put(power, in, ZERO), count = in.used;
        if (e) put(e, in, value(at, EMISSION));
    }
}

/* Adds the capacity term, and sets what the others need at each slot: Kirchhoff's integrals, the temperature,
   the emission coefficient unless `e` is NULL, and a `power` of zero. */
KERNEL void laws(i64 terms, const double *packed, i64 slots, i64 owned_slots, const i32 node[slots], const i32 kind[slots],
                 const double mass[owned_slots], i64 nodes, const double T[nodes], double rate, i64 owned, const double *old,
                 double theta[slots * terms], double slot_T[slots], double e[slots], double power[slots], double residual[owned]) {
#define REST unpack(packed), slots, owned_slots, node, kind, mass, T, rate, old, theta, slot_T, e, power, residual
    terms == 1 ? laws_body(1, REST) : laws_body(terms, REST);
#undef REST
}

/* Sets the conductivities at each slot, and adds the lumped derivative of capacity and emission. */
KERNEL void slopes(i64 terms, const double *packed, i64 slots, i64 owned_slots, const i32 node[slots], const i32 kind[slots],
                   const double mass[owned_slots], const double slot_T[slots], double rate, i64 lagged,
                   double kappa[slots * terms], i64 owned, double diagonal[owned]) {
    const Table table = unpack(packed);
    for (i64 s = 0, count; s < slots; s += count) {
        const Lanes in = lanes_from(s, s < owned_slots ? owned_slots : slots);
        const Four here = taken(slot_T, in);
        const Place at = find(&table, listed(kind, in), here);
        if (s < owned_slots)
            add(diagonal, listed(node, in), taken(mass, in) * (rate * capacity(at) + emission_slope(at, here, lagged)));
        for (i64 t = 0; t < terms; t++) set_column(kappa + t, terms, in, value(at, CONDUCTION + t));
        count = in.used;
    }
}

KERNEL void enthalpy(const double *packed, i64 owned_slots, const i32 node[static owned_slots], const i32 kind[static owned_slots],
                     const double mass[owned_slots], i64 owned, const double T[static owned], double out[owned]) {
    const Table table = unpack(packed);
    for (i64 s = 0; s < owned_slots; s += LANES) {
        const Lanes in = lanes_from(s, owned_slots), nodes = listed(node, in);
        add(out, nodes, taken(mass, in) * stored_heat(find(&table, listed(kind, in), taken(T, nodes))));
    }
}

INLINE double conduct_body(const int terms, i64 owned_slots, const i32 *node, const i32 *stencils, const i64 *rows,
                           const i32 *offsets, const double *weights, const double *theta, const double *power, double *residual) {
    double radiated = 0;
    for (i64 s = 0; s < owned_slots; s++) {
        const double *own = theta + s * terms;
        const i64 end = rows[stencils[s] + 1];
        i64 k = rows[stencils[s]];
        double sums[2] = {power[s], 0};
#define FLOW(k, t) (weights[(k) * terms + t] * (own[t] - own[(i64)offsets[k] * terms + t]))
        for (; k + 2 <= end; k += 2)
            for (int t = 0; t < terms; t++) sums[0] += FLOW(k, t), sums[1] += FLOW(k + 1, t);
        for (int t = 0; t < terms && k < end; t++) sums[0] += FLOW(k, t);
#undef FLOW
        residual[node[s]] += sums[0] + sums[1];
        radiated += power[s];
    }
    return radiated;
}

/* Adds conduction and the slots' emitted `power` to their nodes. Returns the total of that power. */
KERNEL double conduct(i64 terms, i64 slots, i64 owned_slots, const i32 node[slots], const i32 stencils[owned_slots],
                      const i64 *rows, const i32 *offsets, const double *weights, const double theta[slots * terms],
                      const double power[slots], i64 owned, double residual[owned]) {
#define REST owned_slots, node, stencils, rows, offsets, weights, theta, power, residual
    return terms == 1 ? conduct_body(1, REST) : conduct_body(terms, REST);
#undef REST
}

INLINE void flux_body(const int d, const double *packed, i64 terms, const double *tensors, const double *points, i64 count,
                      const i32 *elements, const i32 *phases, const double *axes, const double *T, double *out) {
    const Table table = unpack(packed);
    for (i64 e = 0; e < count; e++) {
        const i32 *corner = elements + e * (d + 1);
        double g[4][3], rise[3], mean = 0, q[3] = {0};
        shape(d, points, corner, g);
        gradient(d, g, corner, T, rise);
        if (axes) to_frame(d, axes + e * d * d, rise);
        for (int k = 0; k <= d; k++) mean += T[corner[k]] * (1. / (d + 1));
        const Place at = find(&table, all_at(phases[e]), every(mean));
        for (i64 t = 0; t < terms; t++)
            for (int a = 0; a < d; a++)
                q[a] -= value(at, CONDUCTION + t)[0] * dot(d, tensors + ((phases[e] * terms + t) * d + a) * d, rise);
        for (int a = 0; a < 3; a++) out[e * 3 + a] = axes && a < d ? dot(d, axes + (e * d + a) * d, q) : q[a];
    }
}

KERNEL void flux(i64 dim, const double *packed, i64 terms, const double *tensors, i64 nodes, const double points[nodes * dim],
                 i64 count, const i32 elements[count * (dim + 1)], const i32 phases[count], const double axes[count * dim * dim],
                 const double T[nodes], double out[count * 3]) {
    BY_DIM(dim, flux_body, packed, terms, tensors, points, count, elements, phases, axes, T, out);
}
