/* The kernel of tensors.py. */
#include "mesh/simplex.h"

enum { MOST_SWEEPS = 12 };

/* Jacobi's rotations leave the eigenvalues on the diagonal of `a`, and the eigenvectors in the columns of `v`. */
INLINE void diagonalize(const int d, double a[3][3], double v[3][3]) {
    for (int sweep = 0, turned = 1; turned && sweep < MOST_SWEEPS; sweep++) {
        turned = 0;
        for (int p = 0; p < d; p++)
            for (int q = p + 1; q < d; q++) {
                if (!(fabs(a[p][q]) > 1e-13 * (fabs(a[p][p]) + fabs(a[q][q])))) continue;
                const double cotangent = (a[q][q] - a[p][p]) / (2 * a[p][q]);
                const double t = copysign(1, cotangent) / (fabs(cotangent) + sqrt(cotangent * cotangent + 1));
                const double c = 1 / sqrt(t * t + 1), s = t * c;
                a[p][p] -= t * a[p][q], a[q][q] += t * a[p][q], a[p][q] = a[q][p] = 0, turned = 1;
                for (int r = 0; r < d; r++) {
                    const double ap = a[r][p], aq = a[r][q], vp = v[r][p], vq = v[r][q];
                    if (r != p && r != q) a[r][p] = a[p][r] = c * ap - s * aq, a[r][q] = a[q][r] = s * ap + c * aq;
                    v[r][p] = c * vp - s * vq, v[r][q] = s * vp + c * vq;
                }
            }
    }
}

INLINE void powers_body(const int d, i64 count, const double *tensors, double exponent, double least, double *out) {
    for (i64 e = 0; e < count; e++, tensors += d * d, out += d * d) {
        double a[3][3], v[3][3], values[3], floor = least;
        for (int i = 0; i < d; i++)
            for (int j = 0; j < d; j++) a[i][j] = (tensors[i * d + j] + tensors[j * d + i]) / 2, v[i][j] = i == j;
        diagonalize(d, a, v);
        for (int i = 0; i < d; i++) floor = greater(floor, 1e-14 * a[i][i]);
        for (int i = 0; i < d; i++) values[i] = greater(a[i][i], floor);
        for (int i = 0; i < d && exponent != 1; i++) values[i] = exponent == 0.5 ? sqrt(values[i]) : pow(values[i], exponent);
        for (int i = 0; i < d; i++)
            for (int j = 0; j < d; j++) {
                out[i * d + j] = 0;
                for (int k = 0; k < d; k++) out[i * d + j] += v[i][k] * values[k] * v[j][k];
            }
    }
}

KERNEL void powers(i64 dim, i64 count, const double tensors[count * dim * dim], double exponent, double least,
                   double out[count * dim * dim]) {
    BY_DIM(dim, powers_body, count, tensors, exponent, least, out);
}
