/* The kernels of shells.py. An entry is the volume that one phase has in one shell. */
#include "heat/terms.h"

enum { MOST_SHELLS = 48, MOST_ITERATIONS = 60, MOST_HALVINGS = 30 };

#define EACH_LANE for (int l = 0; l < LANES; l++)
static const Four ZERO = {0};
static const double ROUND_OFF = 1e-12;

/* The cells of four nodes, one in each lane. No lane's result depends on the others. */
typedef struct {
    Table table;
    i64 entries;
    const i32 *shell, *phase;
    const double *w, *mass, *factors[LANES], *sources[LANES], *gains[LANES];
    double rate;
    Four heat, emitted, supplied, history[MOST_SHELLS], gradient[MOST_SHELLS], diagonal[MOST_SHELLS];
    Four stiffness[MOST_SHELLS * MOST_SHELLS];
} Cells;

INLINE Four where(FourBits mask, Four a, Four b) { return (Four)((mask & (FourBits)a) | (~mask & (FourBits)b)); }
INLINE Four largest(Four size, Four a) { return where(a > size, a, where(-a > size, -a, size)); }
INLINE int all(FourBits mask) { return (mask[0] & mask[1] & mask[2] & mask[3]) != 0; }

INLINE Four inner(i64 n, const Four *a, const Four *b) {
    Four sum = ZERO;
    for (i64 i = 0; i < n; i++) sum += a[i] * b[i];
    return sum;
}

/* The power that leaves each shell beyond its share of the whole, and the derivative of its local part. */
INLINE void evaluate(Cells *c, const i64 n, const Four *tau) {
    c->heat = c->emitted = c->supplied = ZERO;
    for (i64 i = 0; i < n; i++) {
        Four flow = -c->rate * c->history[i];
        for (i64 j = 0; j < n; j++) flow += c->stiffness[i * n + j] * (tau[j] - tau[i]);
        c->gradient[i] = flow, c->diagonal[i] = ZERO;
    }
    for (i64 e = 0; e < c->entries; e++) {
        const i64 i = c->shell[e], phase = c->phase[e];
        Four mass, heat, emitted, supplied, slope;
        EACH_LANE {
            const double T = tau[i][l], *gain = c->gains[l] ? c->gains[l] + 2 * e : (double[2]){0};
            const Place at = find(&c->table, phase, T);
            mass[l] = c->mass[e] * c->factors[l][phase], heat[l] = stored_heat(at), emitted[l] = emitted_power(at, T);
            supplied[l] = c->sources[l][phase] + gain[0] + gain[1] * T;
            slope[l] = c->rate * capacity(at) + emission_slope(at, T, 0) - gain[1];
        }
        c->heat += mass * heat, c->emitted += mass * emitted, c->supplied += mass * supplied;
        c->gradient[i] += mass * (c->rate * heat + emitted - supplied), c->diagonal[i] += mass * slope;
    }
    Four power = ZERO;
    for (i64 i = 0; i < n; i++) power += c->gradient[i];
    for (i64 i = 0; i < n; i++) c->gradient[i] -= power * c->w[i];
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
    Four a[n * n], w[n], step[n], response[n], trial[n], shift = ZERO, slope = ZERO + NAN;
    FourBits done = {0};
    evaluate(c, n, tau);
    if (n == 1) return c->diagonal[0];
    for (i64 i = 0; i < n; i++) shift = largest(shift, c->stiffness[i * n + i]), w[i] = ZERO + c->w[i];
    for (int iteration = 0; iteration < MOST_ITERATIONS && !all(done); iteration++) {
        /* The shift keeps the matrix regular where nothing is stored, and changes nothing while the mean is kept. */
        for (i64 i = 0; i < n; i++) {
            for (i64 j = i; j < n; j++) a[i * n + j] = c->stiffness[i * n + j] + shift * w[i] * w[j];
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
        const FourBits converged = ~done & (length == 1) & ((size <= tolerance) | (left < tolerance / (double)n));
        slope = where(converged, conductance - shift, slope), done |= converged;
    }
    return slope;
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
    Cells c = {unpack(packed), entries, shell, phase, w, mass, .rate = rate};
    for (i64 first = 0; first < count; first += LANES) {
        Four own[n], slopes;
        EACH_LANE {
            const i64 p = first + l < count ? first + l : first;
            const double place = lesser(greater((T0[p] - low) / (high - low), 0), 1 - 1e-12) * (knots - 1);
            const double *below = stiffness + (i64)place * n * n, s = place - (i64)place;
            double gap = 0;
            for (i64 i = 0; i < n; i++) gap += w[i] * (T0[p] - tau[p * n + i]);
            for (i64 k = 0; k < n * n; k++) c.stiffness[k][l] = below[k] + s * (below[k + n * n] - below[k]);
            for (i64 i = 0; i < n; i++) own[i][l] = isfinite(gap) ? tau[p * n + i] + gap : T0[p];
            for (i64 i = 0; i < n; i++) c.history[i][l] = history ? history[p * n + i] : 0;
            c.factors[l] = factors + p * phases, c.sources[l] = sources + p * phases;
            c.gains[l] = gains ? gains + p * entries * 2 : NULL;
        }
        switch (n) { /* the compiler unrolls the loops of the usual counts */
            case 5: slopes = settled(&c, 5, tolerance, own); break;
            case 6: slopes = settled(&c, 6, tolerance, own); break;
            default: slopes = settled(&c, n, tolerance, own);
        }
        for (i64 l = 0, p = first; l < LANES && p < count; l++, p++) {
            double heat = c.heat[l], emitted = c.emitted[l], supplied = c.supplied[l], slope = slopes[l];
            for (i64 i = 0; i < n; i++) tau[p * n + i] = own[i][l];
            if (isnan(slope)) supplied = tau[p * n] = NAN;
            for (i64 k = 0; k < phases; k++) {
                if (!fractions[k]) continue;
                const Place at = find(&c.table, k, T0[p]);
                heat -= fractions[k] * stored_heat(at), emitted -= fractions[k] * emitted_power(at, T0[p]);
                supplied -= fractions[k] * c.sources[l][k];
                slope -= fractions[k] * (rate * capacity(at) + emission_slope(at, T0[p], lagged));
            }
            out[p] = heat, out[count + p] = emitted, out[2 * count + p] = supplied, out[3 * count + p] = slope;
        }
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
