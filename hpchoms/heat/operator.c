/* Residual and matrix of the heat equation. A slot is one phase's copy of a node; see fem/assembly.py. */
#include "heat/terms.h"

INLINE void laws_body(const int terms, const double *packed, i64 slots, i64 owned_slots, const i32 *node,
                      const i32 *phase, const double *mass, const double *T, double rate, const double *old,
                      i64 lagged, double *theta, double *kappa, double *glow, double *residual, double *diagonal) {
    const Table table = unpack(packed);
    for (i64 s = 0; s < slots; s++) {
        const i64 i = node[s];
        const Place at = find(&table, phase[s], T[i]);
        for (int t = 0; t < terms; t++) {
            theta[s * terms + t] = integral(at, CONDUCTION + t);
            kappa[s * terms + t] = value(at, CONDUCTION + t);
        }
        const double e = value(at, EMISSION);
        glow[2 * s] = T[i], glow[2 * s + 1] = e;
        if (s >= owned_slots) continue;
        const double c = capacity(at);
        residual[i] += mass[s] * rate * (old ? c * (T[i] - old[i]) : stored_heat(at));
        diagonal[i] += mass[s] * (rate * c + emission_slope(at, T[i], lagged));
    }
}

/* Evaluates the laws at each slot, and adds the capacity term and the matrix's lumped part. */
KERNEL void laws(i64 terms, const double *packed, i64 slots, i64 owned_slots, const i32 *node, const i32 *phase,
                 const double *mass, const double *T, double rate, const double *old, i64 lagged, double *theta,
                 double *kappa, double *glow, double *residual, double *diagonal) {
#define REST packed, slots, owned_slots, node, phase, mass, T, rate, old, lagged, theta, kappa, glow, residual, diagonal
    terms == 1 ? laws_body(1, REST) : laws_body(terms, REST);
#undef REST
}

KERNEL void enthalpy(const double *packed, i64 owned_slots, const i32 *node, const i32 *phase, const double *mass,
                     const double *T, double *out) {
    const Table table = unpack(packed);
    for (i64 s = 0; s < owned_slots; s++) out[node[s]] += mass[s] * stored_heat(find(&table, phase[s], T[node[s]]));
}

/* Adds ∫ e T^4 v on four elements, by the rule of degree two, whose points lie one towards each corner.
   T^4 keeps the sign of T, so that a negative iterate is pushed back. */
INLINE void emit_four(const int d, const i32 *corner, Four volume, const double *glow, double *sink) {
    const double far = d == 2 ? 1. / 6 : 0.1381966011250105, extra = 1 - (d + 1) * far;
    Four T[4], e[4], q[4], sum_T = {0}, sum_e = {0}, total = {0};
    for (int k = 0; k <= d; k++) {
        const double *g[4];
        for (int j = 0; j < 4; j++) g[j] = glow + 2 * (i64)corner[j * (d + 1) + k];
        sum_T += T[k] = (Four){g[0][0], g[1][0], g[2][0], g[3][0]};
        sum_e += e[k] = (Four){g[0][1], g[1][1], g[2][1], g[3][1]};
    }
    for (int k = 0; k <= d; k++) {
        const Four at = far * sum_T + extra * T[k];
        const Four size = {fabs(at[0]), fabs(at[1]), fabs(at[2]), fabs(at[3])};
        total += q[k] = EMISSION_LAW(far * sum_e + extra * e[k], at, size);
    }
    /* With the indices in registers, no store waits for a load to learn its address. */
    uint64_t pairs[8];
    memcpy(pairs, corner, 4 * (d + 1) * sizeof *corner);
    for (int m = 0; m < 2 * (d + 1); m++) __asm__("" : "+r"(pairs[m]));
    for (int k = 0; k <= d; k++) {
        const Four share = volume * (far / (d + 1) * total + extra / (d + 1) * q[k]);
        for (int j = 0, m = k; j < 4; j++, m += d + 1) {
            i32 pair[2];
            memcpy(pair, pairs + m / 2, sizeof pair);
            sink[pair[m % 2]] += share[j];
        }
    }
}

INLINE void emit_body(const int d, i64 count, const i32 *elements, const double *volumes, const double *glow, double *sink) {
    i64 e = 0;
    for (; e + 4 <= count; e += 4) emit_four(d, elements + e * (d + 1), *(const Four *)(volumes + e), glow, sink);
    for (; e < count; e++) {
        i32 same[16];
        for (int k = 0; k < 4 * (d + 1); k++) same[k] = elements[e * (d + 1) + k % (d + 1)];
        emit_four(d, same, (Four){volumes[e]}, glow, sink);
    }
}

KERNEL void emit(i64 dim, i64 count, const i32 *elements, const double *volumes, const double *glow, double *sink) {
    BY_DIM(dim, emit_body, count, elements, volumes, glow, sink);
}

INLINE double conduct_body(const int terms, i64 owned_slots, const i32 *node, const i64 *rows, const i32 *columns,
                           const double *weights, const double *theta, const double *sink, double *residual) {
    double radiated = 0;
    for (i64 s = 0; s < owned_slots; s++) {
        double sum = sink[s];
        for (i64 k = rows[s]; k < rows[s + 1]; k++)
            for (int t = 0; t < terms; t++)
                sum += weights[k * terms + t] * (theta[s * terms + t] - theta[(i64)columns[k] * terms + t]);
        residual[node[s]] += sum;
        radiated += sink[s];
    }
    return radiated;
}

/* Adds conduction and the slots' emission to their nodes. Returns the total emission. */
KERNEL double conduct(i64 terms, i64 owned_slots, const i32 *node, const i64 *rows, const i32 *columns,
                      const double *weights, const double *theta, const double *sink, double *residual) {
#define REST owned_slots, node, rows, columns, weights, theta, sink, residual
    return terms == 1 ? conduct_body(1, REST) : conduct_body(terms, REST);
#undef REST
}

/* Merges the slots' edges into sorted rows of nodes, split as PETSc wants them: columns of owned nodes, and
   of ghosts. Fixed nodes keep only their diagonal. `target` gets each edge's place: k in the first block,
   -2 - k in the second, -1 in neither. */
KERNEL void pattern(i64 owned, i64 owned_slots, const i32 *node, const i64 *rows, const i32 *columns, const flag *fixed,
                    i32 *place, i32 *row, i64 *near_rows, i32 *near, i64 *far_rows, i32 *far, i32 *centre, i32 *target) {
    for (i64 i = 0, s = 0; i < owned; i++) {
        const i64 begin = rows[s];
        while (s < owned_slots && node[s] == i) s++;
        i64 count = 0, in = near_rows[i], out = far_rows[i];
        row[count++] = i;
        for (i64 k = begin; k < rows[s] && !fixed[i]; k++) {
            const i32 j = node[columns[k]];
            i64 at = count;
            while (at && row[at - 1] > j) at--;
            if (fixed[j] || (at && row[at - 1] == j)) continue;
            for (i64 m = count++; m > at; m--) row[m] = row[m - 1];
            row[at] = j;
        }
        for (i64 m = 0; m < count; m++) {
            if (row[m] < owned) place[row[m]] = in, near[in++] = row[m];
            else place[row[m]] = -2 - out, far[out++] = row[m] - owned;
        }
        near_rows[i + 1] = in, far_rows[i + 1] = out, centre[i] = place[i];
        for (i64 k = begin; k < rows[s]; k++) target[k] = fixed[i] || fixed[node[columns[k]]] ? -1 : place[node[columns[k]]];
    }
}

INLINE void fill_body(const int terms, i64 owned_slots, const i32 *node, const i64 *rows, const i32 *columns,
                      const double *weights, const double *kappa, i64 symmetric, const i32 *centre, const i32 *target,
                      double *near, double *far, double *diagonal) {
    for (i64 s = 0; s < owned_slots; s++) {
        double total = 0;
        for (i64 k = rows[s]; k < rows[s + 1]; k++) {
            double own = 0, other = 0;
            for (int t = 0; t < terms; t++) {
                own += weights[k * terms + t] * kappa[s * terms + t];
                other += weights[k * terms + t] * kappa[(i64)columns[k] * terms + t];
            }
            if (symmetric) own = other = (own + other) / 2;
            total += own;
            if (target[k] >= 0) near[target[k]] -= other;
            else if (target[k] < -1) far[-2 - target[k]] -= other;
        }
        near[centre[node[s]]] = diagonal[node[s]] += total;
    }
}

/* Fills the matrix from the lumped `diagonal`, which is updated, and conduction:
   its exact derivative, or, if `symmetric`, k frozen at each edge's mean. */
KERNEL void fill(i64 terms, i64 owned_slots, const i32 *node, const i64 *rows, const i32 *columns, const double *weights,
                 const double *kappa, i64 symmetric, const i32 *centre, const i32 *target, double *near, double *far, double *diagonal) {
#define REST owned_slots, node, rows, columns, weights, kappa, symmetric, centre, target, near, far, diagonal
    terms == 1 ? fill_body(1, REST) : fill_body(terms, REST);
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
        const Place at = find(&table, phases[e], mean);
        for (i64 t = 0; t < terms; t++)
            for (int a = 0; a < d; a++)
                q[a] -= value(at, CONDUCTION + t) * dot(d, tensors + ((phases[e] * terms + t) * d + a) * d, rise);
        for (int a = 0; a < 3; a++) out[e * 3 + a] = axes && a < d ? dot(d, axes + (e * d + a) * d, q) : q[a];
    }
}

KERNEL void flux(i64 dim, const double *packed, i64 terms, const double *tensors, const double *points, i64 count,
                 const i32 *elements, const i32 *phases, const double *axes, const double *T, double *out) {
    BY_DIM(dim, flux_body, packed, terms, tensors, points, count, elements, phases, axes, T, out);
}
