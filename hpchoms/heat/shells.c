/* The kernels of shells.py. An entry is the volume that one phase has in one shell. */
#include "heat/terms.h"

enum { MOST_SHELLS = 48, MOST_ITERATIONS = 60, MOST_HALVINGS = 30 };

typedef struct {
    Table table;
    i64 n, entries;
    const i32 *shell, *phase;
    const double *w, *mass, *factors, *history, *sources, *gains;
    double rate, stiffness[MOST_SHELLS * MOST_SHELLS];
    double gradient[MOST_SHELLS], diagonal[MOST_SHELLS], heat, emitted, supplied;
} Cell;

/* The power that leaves each shell beyond its share of the whole, and the derivative of its local part. */
INLINE void evaluate(Cell *c, const double *tau) {
    c->heat = c->emitted = c->supplied = 0;
    for (i64 i = 0; i < c->n; i++) {
        double flow = c->history ? -c->rate * c->history[i] : 0;
        for (i64 j = 0; j < c->n; j++) flow += c->stiffness[i * c->n + j] * (tau[j] - tau[i]);
        c->gradient[i] = flow, c->diagonal[i] = 0;
    }
    for (i64 e = 0; e < c->entries; e++) {
        const i64 i = c->shell[e];
        const double T = tau[i], mass = c->mass[e] * c->factors[c->phase[e]], gain = c->gains ? c->gains[2 * e + 1] : 0;
        const Place at = find(&c->table, c->phase[e], T);
        const double heat = mass * stored_heat(at), emitted = mass * emitted_power(at, T);
        const double supplied = mass * (c->sources[c->phase[e]] + (c->gains ? c->gains[2 * e] + gain * T : 0));
        c->heat += heat, c->emitted += emitted, c->supplied += supplied;
        c->gradient[i] += c->rate * heat + emitted - supplied;
        c->diagonal[i] += mass * (c->rate * capacity(at) + emission_slope(at, T, 0) - gain);
    }
    double power = 0;
    for (i64 i = 0; i < c->n; i++) power += c->gradient[i];
    for (i64 i = 0; i < c->n; i++) c->gradient[i] -= power * c->w[i];
}

/* Overwrites two right-hand sides with their solutions. Returns 0 if the matrix is not definite. */
INLINE int solve(i64 n, double *a, double *x, double *y) {
    for (i64 k = 0; k < n; k++) {
        if (!(a[k * n + k] > 0)) return 0;
        const double inverse = a[k * n + k] = 1 / a[k * n + k];
        for (i64 i = k + 1; i < n; i++) {
            const double factor = a[k * n + i] * inverse;
            for (i64 j = i; j < n; j++) a[i * n + j] -= factor * a[k * n + j];
            x[i] -= factor * x[k], y[i] -= factor * y[k];
        }
    }
    for (i64 k = n - 1; k >= 0; k--) {
        for (i64 j = k + 1; j < n; j++) x[k] -= a[k * n + j] * x[j], y[k] -= a[k * n + j] * y[j];
        x[k] *= a[k * n + k], y[k] *= a[k * n + k];
    }
    return 1;
}

INLINE double inner(i64 n, const double *a, const double *b) {
    double sum = 0;
    for (i64 i = 0; i < n; i++) sum += a[i] * b[i];
    return sum;
}

/* Newton's method for the shells whose mean, weighted by w, stays as it is. Returns the derivative of the cell's
   power by that mean, or NAN if it has no stable state. */
INLINE double settled(Cell *c, double tolerance, double *tau) {
    const double *w = c->w;
    const i64 n = c->n;
    double a[n * n], step[n], response[n], trial[n], shift = 0;
    evaluate(c, tau);
    if (n == 1) return c->diagonal[0];
    for (i64 i = 0; i < n; i++) shift = greater(shift, c->stiffness[i * n + i]);
    for (int iteration = 0; iteration < MOST_ITERATIONS; iteration++) {
        /* The shift keeps the matrix regular where nothing is stored, and changes nothing while the mean is kept. */
        for (i64 i = 0; i < n; i++) {
            for (i64 j = i; j < n; j++) a[i * n + j] = c->stiffness[i * n + j] + shift * w[i] * w[j];
            a[i * n + i] += c->diagonal[i], step[i] = -c->gradient[i], response[i] = w[i];
        }
        if (!solve(n, a, step, response)) return NAN;
        const double compliance = inner(n, w, response), excess = inner(n, w, step) / compliance;
        double size = 0, length = 1, left = 0;
        for (i64 i = 0; i < n; i++) step[i] -= excess * response[i], size = greater(size, fabs(step[i]));
        const double start = inner(n, step, c->gradient);
        for (int halving = 0; halving < MOST_HALVINGS; halving++, length /= 2) {
            for (i64 i = 0; i < n; i++) trial[i] = tau[i] + length * step[i];
            evaluate(c, trial);
            if (size <= tolerance || inner(n, step, c->gradient) <= -0.5 * start) break;
        }
        for (i64 i = 0; i < n; i++) tau[i] = trial[i], left = greater(left, fabs(c->gradient[i]) * a[i * n + i]);
        if (length == 1 && (size <= tolerance || left < tolerance / n)) return 1 / compliance - shift;
    }
    return NAN;
}

/* Moves `tau` to the shells' balance at each node's T0. `out` gets what a volume of cells stores, emits and is
   supplied with beyond its phases at T0, and the derivative of the power that this takes. The `stiffness` is given at
   `knots` even temperatures; `gains` are the intercept and slope of each entry's source in T. */
KERNEL void settle(const double *packed, i64 n, i64 entries, const i32 shell[entries], const i32 phase[entries],
                   const double mass[entries], const double w[n], i64 phases, const double fractions[phases], i64 knots,
                   double low, double high, const double stiffness[knots * n * n], i64 count, const double T0[count],
                   const double factors[count * phases], const double sources[count * phases],
                   const double gains[count * entries * 2], const double history[count * n], double rate, i64 lagged,
                   double tolerance, double tau[count * n], double out[4 * count]) {
    Cell c = {unpack(packed), n, entries, shell, phase, w, mass, .rate = rate};
    for (i64 p = 0; p < count; p++, tau += n) {
        const double place = lesser(greater((T0[p] - low) / (high - low), 0), 1 - 1e-12) * (knots - 1);
        const double *below = stiffness + (i64)place * n * n, s = place - (i64)place;
        double gap = 0;
        for (i64 i = 0; i < n; i++) gap += w[i] * (T0[p] - tau[i]);
        for (i64 k = 0; k < n * n; k++) c.stiffness[k] = below[k] + s * (below[k + n * n] - below[k]);
        for (i64 i = 0; i < n; i++) tau[i] = isfinite(gap) ? tau[i] + gap : T0[p];
        c.factors = factors + p * phases, c.sources = sources + p * phases;
        c.gains = gains ? gains + p * entries * 2 : NULL, c.history = history ? history + p * n : NULL;
        double slope = settled(&c, tolerance, tau);
        if (isnan(slope)) c.supplied = tau[0] = NAN;
        for (i64 k = 0; k < phases; k++) {
            if (!fractions[k]) continue;
            const Place at = find(&c.table, k, T0[p]);
            c.heat -= fractions[k] * stored_heat(at), c.emitted -= fractions[k] * emitted_power(at, T0[p]);
            c.supplied -= fractions[k] * c.sources[k];
            slope -= fractions[k] * (rate * capacity(at) + emission_slope(at, T0[p], lagged));
        }
        out[p] = c.heat, out[count + p] = c.emitted, out[2 * count + p] = c.supplied, out[3 * count + p] = slope;
    }
}

/* The enthalpy of each shell, and their sum less that of the phases at T0. */
KERNEL void enthalpies(const double *packed, i64 n, i64 entries, const i32 shell[entries], const i32 phase[entries],
                       const double mass[entries], i64 phases, const double fractions[phases], i64 count,
                       const double T0[count], const double factors[count * phases], const double tau[count * n],
                       double out[count * n], double excess[count]) {
    const Table table = unpack(packed);
    for (i64 p = 0; p < count; p++) {
        double total = 0;
        for (i64 i = 0; i < n; i++) out[p * n + i] = 0;
        for (i64 e = 0; e < entries; e++) {
            const Place at = find(&table, phase[e], tau[p * n + shell[e]]);
            const double heat = mass[e] * factors[p * phases + phase[e]] * stored_heat(at);
            out[p * n + shell[e]] += heat, total += heat;
        }
        for (i64 k = 0; k < phases; k++)
            if (fractions[k]) total -= fractions[k] * stored_heat(find(&table, k, T0[p]));
        excess[p] = total;
    }
}
