/* Norms of linear fields, and the elements round each node. */
#include "mesh/simplex.h"

INLINE void integrals_body(const int d, const double *points, i64 nodes, i64 count, const i32 *elements, i64 fields,
                           const double *values, const i32 *groups, double *out) {
    double g[4][3], slope[3];
    for (i64 e = 0; e < count; e++) {
        const i32 *corner = elements + e * (d + 1);
        const double volume = shape(d, points, corner, g);
        for (i64 f = 0; f < fields; f++) {
            const double *u = values + f * nodes;
            double sum = 0, squares = 0, *into = out + ((groups ? groups[e] : 0) * fields + f) * 4;
            for (int k = 0; k <= d; k++) sum += u[corner[k]], squares += u[corner[k]] * u[corner[k]];
            gradient(d, g, corner, u, slope);
            into[0] += volume;
            into[1] += volume * sum * (1. / (d + 1));
            into[2] += volume * (squares + sum * sum) * (1. / ((d + 1) * (d + 2)));
            into[3] += volume * dot(d, slope, slope);
        }
    }
}

KERNEL void integrals(i64 dim, i64 nodes, const double points[nodes * dim], i64 count, const i32 elements[count * (dim + 1)],
                      i64 fields, const double values[fields * nodes], const i32 groups[count], double out[static fields * 4]) {
    BY_DIM(dim, integrals_body, points, nodes, count, elements, fields, values, groups, out);
}

KERNEL void energies(i64 dim, i64 nodes, const double points[nodes * dim], i64 count, const i32 elements[count * (dim + 1)],
                     const i32 phases[count], const double axes[count * dim * dim], const double *tensors, i64 fields,
                     const double values[fields * nodes], double out[count * fields * fields]) {
    double g[4][3], slopes[fields][3], flux[3];
    for (i64 e = 0; e < count; e++) {
        const i32 *corner = elements + e * (dim + 1);
        shape(dim, points, corner, g);
        for (i64 f = 0; f < fields; f++) {
            gradient(dim, g, corner, values + f * nodes, slopes[f]);
            if (axes) to_frame(dim, axes + e * dim * dim, slopes[f]);
        }
        for (i64 f = 0; f < fields; f++) {
            for (i64 a = 0; a < dim; a++) flux[a] = dot(dim, tensors + (phases[e] * dim + a) * dim, slopes[f]);
            for (i64 other = 0; other < fields; other++) *out++ = dot(dim, flux, slopes[other]);
        }
    }
}

/* The elements round each node, as compressed rows. `start` comes zeroed, with two spare entries. */
KERNEL void incidence(i64 nodes, i64 count, i64 corners, const i32 elements[count * corners], i64 start[nodes + 2],
                      i32 around[count * corners]) {
    for (i64 k = 0; k < count * corners; k++) start[elements[k] + 2]++;
    for (i64 i = 0; i < nodes; i++) start[i + 2] += start[i + 1];
    for (i64 e = 0; e < count; e++)
        for (i64 k = 0; k < corners; k++) around[start[elements[e * corners + k] + 1]++] = e;
}
