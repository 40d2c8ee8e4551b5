/* Types and the geometry of one simplex, shared by all kernels. */
#pragma once
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

typedef int32_t i32;
typedef int64_t i64;
typedef uint8_t flag;
typedef double Four __attribute__((vector_size(4 * sizeof(double)), aligned(sizeof(double))));
typedef i64 FourBits __attribute__((vector_size(sizeof(Four)))); /* what comparing them gives */
enum { LANES = 4 };

/* Marks a function that Python calls. Its parameters are i64, double, or arrays. */
#define KERNEL __attribute__((visibility("default")))
#define INLINE static inline __attribute__((always_inline))
/* Calls an inlined body with the dimension as a constant, so that its short loops unroll. */
#define BY_DIM(dim, body, ...) ((dim) == 2 ? body(2, __VA_ARGS__) : body(3, __VA_ARGS__))

enum { MOST_TERMS = 6 }; /* the symmetric tensors that span all others in 3D */

INLINE double lesser(double a, double b) { return a < b ? a : b; }
INLINE double greater(double a, double b) { return a > b ? a : b; }

/* Adds a word to a digest. */
INLINE uint64_t mixed(uint64_t digest, uint64_t word) {
    digest = (digest ^ word) * 0x9e3779b97f4a7c15u;
    return digest ^ digest >> 29;
}

/* The gradients of the barycentric coordinates. Returns the volume. */
INLINE double shape(const int d, const double *points, const i32 *nodes, double g[4][3]) {
    double e[3][3], det;
    for (int k = 0; k < d; k++)
        for (int a = 0; a < d; a++) e[k][a] = points[(i64)nodes[k + 1] * d + a] - points[(i64)nodes[0] * d + a];
    if (d == 2) {
        g[1][0] = e[1][1], g[1][1] = -e[1][0], g[2][0] = -e[0][1], g[2][1] = e[0][0];
        det = e[0][0] * e[1][1] - e[0][1] * e[1][0];
    } else {
        for (int k = 0; k < 3; k++) {
            const double *u = e[(k + 1) % 3], *v = e[(k + 2) % 3];
            g[k + 1][0] = u[1] * v[2] - u[2] * v[1];
            g[k + 1][1] = u[2] * v[0] - u[0] * v[2];
            g[k + 1][2] = u[0] * v[1] - u[1] * v[0];
        }
        det = e[0][0] * g[1][0] + e[0][1] * g[1][1] + e[0][2] * g[1][2];
    }
    const double inverse = det != 0 ? 1 / det : 0;
    for (int a = 0; a < d; a++) {
        g[0][a] = 0;
        for (int k = 1; k <= d; k++) g[0][a] -= g[k][a] *= inverse;
    }
    return fabs(det) * (d == 2 ? 1. / 2 : 1. / 6);
}

INLINE void gradient(const int d, double g[4][3], const i32 *nodes, const double *values, double *out) {
    for (int a = 0; a < d; a++) {
        out[a] = 0;
        for (int k = 1; k <= d; k++) out[a] += g[k][a] * (values[nodes[k]] - values[nodes[0]]);
    }
}

INLINE double dot(const int d, const double *u, const double *v) {
    double sum = 0;
    for (int a = 0; a < d; a++) sum += u[a] * v[a];
    return sum;
}

/* Turns a vector into its components along `axes`, a matrix whose columns they are. */
INLINE void to_frame(const int d, const double *axes, double *v) {
    double turned[3] = {0};
    for (int a = 0; a < d; a++)
        for (int b = 0; b < d; b++) turned[b] += axes[a * d + b] * v[a];
    for (int a = 0; a < d; a++) v[a] = turned[a];
}

INLINE void bounding_box(const int d, int corners, const double *points, const i32 *nodes, double *low, double *high) {
    for (int a = 0; a < d; a++) {
        low[a] = high[a] = points[(i64)nodes[0] * d + a];
        for (int k = 1; k < corners; k++) {
            low[a] = lesser(low[a], points[(i64)nodes[k] * d + a]);
            high[a] = greater(high[a], points[(i64)nodes[k] * d + a]);
        }
    }
}
