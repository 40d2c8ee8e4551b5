/* The kernels of shells.py. An entry is the volume that one phase has in one shell. States have a row for each shell,
   and a column for each of the `owned` nodes. Four nodes are taken at a time; no lane's result depends on the others. */
#include "heat/terms.h"

enum { MOST_SHELLS = 48, MOST_ITERATIONS = 60, MOST_HALVINGS = 30 };
static const double ROUND_OFF = 1e-12;

/* The cells of four nodes. `masses`, `sources` and `gains` are by entry. */
typedef struct {
    Table table;
    i64 entries;
    const i32 *shell, *phase;
    const double *w;
    double rate;
    Four *masses, *sources, *gains, *history, *gradient, *diagonal, *stiffness, heat, emitted, supplied;
} Cells;

INLINE Four largest(Four size, Four a) { return greaters(sizes(a), size); }

INLINE Four inner(i64 n, const Four *a, const Four *b) {
    Four sum = ZERO;
    for (i64 i = 0; i < n; i++) sum += a[i] * b[i];
    return sum;
}

/* Matrices of `size` entries that are given at `knots` even temperatures, at T. */
INLINE void interpolate(i64 size, i64 knots, double low, double high, const double *matrices, Four T, Four *out) {
    const Four place = lessers(greaters((T - low) / (high - low), ZERO), every(1 - 1e-12)) * (double)(knots - 1);
    const Lanes below = {{place[0], place[1], place[2], place[3]}, LANES, 0};
    const Four s = place - (Four){below.at[0], below.at[1], below.at[2], below.at[3]};
    for (i64 k = 0; k < size; k++) {
        const Four first = column(matrices + k, size, below);
        out[k] = first + s * (column(matrices + size + k, size, below) - first);
    }
}

/* The power that leaves each shell beyond its share of the whole, and the derivative of its local part. */
INLINE void evaluate(Cells *c, const i64 n, const Four *tau) {
    Four heats = ZERO, emissions = ZERO, supplies = ZERO, power = ZERO;
    for (i64 i = 0; i < n; i++) c->gradient[i] = -c->rate * c->history[i], c->diagonal[i] = ZERO;
    for (i64 i = 0, k = 0; i < n; i++)
        for (i64 j = i + 1; j < n; j++, k++) {
            const Four flow = c->stiffness[k] * (tau[j] - tau[i]);
            c->gradient[i] += flow, c->gradient[j] -= flow;
        }
    for (i64 e = 0; e < c->entries; e++) {
        const i64 i = c->shell[e];
        const Four T = tau[i], mass = c->masses[e];
        const Place at = find(&c->table, all_at(c->phase[e]), T);
        const Four heat = stored_heat(at), emitted = emitted_power(at, T), supplied = c->sources[e] + c->gains[e] * T;
        heats += mass * heat, emissions += mass * emitted, supplies += mass * supplied;
        c->gradient[i] += mass * (c->rate * heat + emitted - supplied);
        c->diagonal[i] += mass * (c->rate * capacity(at) + emission_slope(at, T, 0) - c->gains[e]);
    }
    for (i64 i = 0; i < n; i++) power += c->gradient[i];
    for (i64 i = 0; i < n; i++) c->gradient[i] -= power * c->w[i];
    c->heat = heats, c->emitted = emissions, c->supplied = supplies;
}

/* Overwrites two right-hand sides with their solutions. Returns where the matrix is definite. */
INLINE FourBits solve(const i64 n, Four *a, Four *x, Four *y) {
    FourBits definite = ZERO == ZERO;
    for (i64 k = 0; k < n; k++) {
        definite &= a[k * n + k] > 0;
        const Four inverse = a[k * n + k] = 1 / a[k * n + k];
        for (i64 i = k + 1; i < n; i++) {
            const Four factor = a[k * n + i] * inverse;
            for (i64 j = i; j < n; j++) a[i * n + j] -= factor * a[k * n + j];
            x[i] -= factor * x[k], y[i] -= factor * y[k];
        }
    }
    for (i64 k = n - 1; k >= 0; k--) {
        for (i64 j = k + 1; j < n; j++) x[k] -= a[k * n + j] * x[j], y[k] -= a[k * n + j] * y[j];
        x[k] *= a[k * n + k], y[k] *= a[k * n + k];
    }
    return definite;
}

/* Newton's method for the shells whose mean, weighted by w, stays as it is. Returns the derivative of the cell's
   power by that mean, or NAN if it has no stable state. */
INLINE Four settled(Cells *c, const i64 n, double wanted, Four *tau) {
    _Alignas(sizeof(Four)) Four a[n * n], w[n], own[n], step[n], response[n], trial[n], shift = ZERO, slope = ZERO + NAN;
    FourBits done = {0};
    evaluate(c, n, tau);
    if (n == 1) return c->diagonal[0];
    for (i64 i = 0; i < n; i++) own[i] = ZERO, w[i] = every(c->w[i]);
    for (i64 i = 0, k = 0; i < n; i++)
        for (i64 j = i + 1; j < n; j++, k++) own[i] -= c->stiffness[k], own[j] -= c->stiffness[k];
    for (i64 i = 0; i < n; i++) shift = largest(shift, own[i]);
    for (int iteration = 0; iteration < MOST_ITERATIONS && !all(done); iteration++) {
        /* The shift keeps the matrix regular where nothing is stored, and changes nothing while the mean is kept. */
        for (i64 i = 0, k = 0; i < n; i++) {
            for (i64 j = i; j < n; j++) a[i * n + j] = (j > i ? c->stiffness[k++] : own[i]) + shift * w[i] * w[j];
            a[i * n + i] += c->diagonal[i], step[i] = -c->gradient[i], response[i] = w[i];
        }
        done |= ~solve(n, a, step, response);
        const Four conductance = 1 / inner(n, w, response), excess = inner(n, w, step) * conductance;
        Four size = ZERO, length = ZERO + 1, left = ZERO, tolerance = ZERO + wanted;
        for (i64 i = 0; i < n; i++) tolerance = largest(tolerance, ROUND_OFF * tau[i]);
        for (i64 i = 0; i < n; i++)
            step[i] = where(done, ZERO, step[i] - excess * response[i]), size = largest(size, step[i]);
        const Four start = inner(n, step, c->gradient);
        for (int halving = 0; halving < MOST_HALVINGS; halving++) {
            for (i64 i = 0; i < n; i++) trial[i] = tau[i] + length * step[i];
            evaluate(c, n, trial);
            const FourBits short_enough = (size <= tolerance) | (inner(n, step, c->gradient) <= -0.5 * start);
            if (all(short_enough)) break;
            length = where(short_enough, length, length / 2);
        }
        for (i64 i = 0; i < n; i++) tau[i] = trial[i], left = largest(left, c->gradient[i] * a[i * n + i]);
        const FourBits converged = ~done & (length == 1) & ((size <= tolerance) | (left * (double)n < tolerance));
        slope = where(converged, conductance - shift, slope), done |= converged;
    }
    return slope;
}

/* Moves `tau` to the shells' balance at each node's T0. To `out` is added what the nodes' cells store, emit and are
   supplied with beyond their phases at T0, and the derivative of the power that this takes. `couplings` are the entries
   of the stiffness above its diagonal; `gains` are the intercept and slope of each entry's source in T. */
KERNEL void settle(const double *packed, i64 n, i64 entries, const i32 shell[entries], const i32 phase[entries],
                   const double mass[entries], const double w[n], i64 phases, const double fractions[phases], i64 knots,
                   double low, double high, const double couplings[knots * n * (n - 1) / 2], i64 count,
                   const i32 nodes[count], const double volumes[count], const double factors[count * phases],
                   const double gains[count * entries * 2], i64 owned, const double T0[static owned],
                   const double sources[owned * phases], const double history[n * owned], double rate, i64 lagged,
                   double tolerance, double tau[n * owned], double out[4 * owned]) {
    _Alignas(sizeof(Four)) Four by_entry[3][entries], by_shell[4][n], stiffness[n * n], *own = by_shell[3];
    Cells c = {unpack(packed), entries, shell, phase, w, rate, by_entry[0], by_entry[1], by_entry[2],
               by_shell[0], by_shell[1], by_shell[2], stiffness};
    for (i64 first = 0; first < count; first += LANES) {
        const Lanes in = lanes_from(first, count), node = listed_rising(nodes, in);
        const Four T = taken(T0, node), volume = taken(volumes, in);
        Four gap = ZERO, slope;
        interpolate(n * (n - 1) / 2, knots, low, high, couplings, T, stiffness);
        for (i64 i = 0; i < n; i++) own[i] = taken(tau + i * owned, node), gap += w[i] * (T - own[i]);
        for (i64 i = 0; i < n; i++) own[i] = where(sizes(gap) < INFINITY, own[i] + gap, T);
        for (i64 i = 0; i < n; i++) c.history[i] = taken(history + i * owned, node);
        for (i64 e = 0; e < entries; e++) {
            c.masses[e] = mass[e] * column(factors + phase[e], phases, in);
            c.sources[e] = column(sources + phase[e], phases, node), c.gains[e] = ZERO;
            if (gains) c.sources[e] += column(gains + 2 * e, 2 * entries, in), c.gains[e] = column(gains + 2 * e + 1, 2 * entries, in);
        }
        switch (n) { /* the compiler unrolls the loops of the usual counts */
            case 5: slope = settled(&c, 5, tolerance, own); break;
            case 6: slope = settled(&c, 6, tolerance, own); break;
            default: slope = settled(&c, n, tolerance, own);
        }
        own[0] = where(slope == slope, own[0], slope), c.supplied = where(slope == slope, c.supplied, slope);
        for (i64 i = 0; i < n; i++) put(tau + i * owned, node, own[i]);
        for (i64 k = 0; k < phases; k++) {
            if (!fractions[k]) continue;
            const Place at = find(&c.table, all_at(k), T);
            c.heat -= fractions[k] * stored_heat(at), c.emitted -= fractions[k] * emitted_power(at, T);
            c.supplied -= fractions[k] * column(sources + k, phases, node);
            slope -= fractions[k] * (rate * capacity(at) + emission_slope(at, T, lagged));
        }
        add(out, node, volume * c.heat), add(out + owned, node, volume * c.emitted);
        add(out + 2 * owned, node, volume * c.supplied), add(out + 3 * owned, node, volume * slope);
    }
}

/* Adds `weight` times the shells' enthalpies per volume to `out`, unless that is NULL, and times what the nodes hold
   beyond their phases at T0 to `excess`. */
KERNEL void enthalpies(const double *packed, i64 n, i64 entries, const i32 shell[entries], const i32 phase[entries],
                       const double mass[entries], i64 phases, const double fractions[phases], i64 count,
                       const i32 nodes[count], const double volumes[count], const double factors[count * phases], i64 owned,
                       const double T0[static owned], const double tau[n * owned], double weight, double out[n * owned],
                       double excess[owned]) {
    const Table table = unpack(packed);
    for (i64 first = 0; first < count; first += LANES) {
        const Lanes in = lanes_from(first, count), node = listed_rising(nodes, in);
        Four total = ZERO;
        for (i64 e = 0; e < entries; e++) {
            const Place at = find(&table, all_at(phase[e]), taken(tau + shell[e] * owned, node));
            const Four heat = mass[e] * column(factors + phase[e], phases, in) * stored_heat(at);
            if (out) add(out + shell[e] * owned, node, weight * heat);
            total += heat;
        }
        for (i64 k = 0; k < phases; k++)
            if (fractions[k]) total -= fractions[k] * stored_heat(find(&table, all_at(k), taken(T0, node)));
        add(excess, node, weight * taken(volumes, in) * total);
    }
}

/* Adds to `out` its `shares` of the sinks that make up what the `whole` ones leave of the phases' means. `responses`
   are a matrix and its inverse at each knot. */
KERNEL void add_sinks(i64 n, i64 phases, const double means[phases * n], i64 knots, double low, double high,
                      const double responses[knots * 2 * phases * phases], i64 count, const i32 nodes[count], i64 owned,
                      const double T0[owned], const double tau[n * owned], const double whole[phases * owned],
                      const double shares[owned * phases], double out[phases * owned]) {
    Four response[2 * phases * phases], *inverse = response + phases * phases, left[phases];
    for (i64 first = 0; first < count; first += LANES) {
        const Lanes node = listed_rising(nodes, lanes_from(first, count));
        interpolate(2 * phases * phases, knots, low, high, responses, taken(T0, node), response);
        for (i64 p = 0; p < phases; p++) {
            left[p] = ZERO;
            for (i64 i = 0; i < n; i++) left[p] += means[p * n + i] * taken(tau + i * owned, node);
            for (i64 q = 0; q < phases; q++) left[p] -= response[p * phases + q] * taken(whole + q * owned, node);
        }
        for (i64 p = 0; p < phases; p++)
            add(out + p * owned, node, column(shares + p, phases, node) * inner(phases, inverse + p * phases, left));
    }
}
