/* The gradient of a homogeneous polynomial in m at each node. */
#define UNROLLED _Pragma("GCC unroll 16")

/* The coefficients are those of x^a y^b z^c, by rising a and then b. */
static inline __attribute__((always_inline)) void gradients(const int degree, long n, const double *coefficients,
                                                            const long stride, const double *m, double *restrict out)
{
    for (long i = 0; i < n; i++) {
        double x[8] = {1}, y[8] = {1}, z[8] = {1}, along_x = 0, along_y = 0, along_z = 0;
        UNROLLED for (int p = 1; p <= degree; p++)
            x[p] = x[p - 1] * m[3 * i], y[p] = y[p - 1] * m[3 * i + 1], z[p] = z[p - 1] * m[3 * i + 2];
        const double *k = coefficients + i * stride;
        UNROLLED for (int a = 0; a <= degree; a++)
            UNROLLED for (int b = 0; b <= degree - a; b++, k++) {
                int c = degree - a - b;
                if (a) along_x += a * *k * (x[a - 1] * y[b] * z[c]);
                if (b) along_y += b * *k * (x[a] * y[b - 1] * z[c]);
                if (c) along_z += c * *k * (x[a] * y[b] * z[c - 1]);
            }
        out[3 * i] = along_x, out[3 * i + 1] = along_y, out[3 * i + 2] = along_z;
    }
}

/* Of degree 2, 4 or 6, with one set of coefficients for all nodes or one for each. */
EXPORT void gradient(long degree, long n, long for_each,
                     const double coefficients[(degree + 1) * (degree + 2) / 2 * (for_each ? n : 1)], const double m[3 * n],
                     double out[3 * n])
{
    if (degree == 2) for_each ? gradients(2, n, coefficients, 6, m, out) : gradients(2, n, coefficients, 0, m, out);
    else if (degree == 4) for_each ? gradients(4, n, coefficients, 15, m, out) : gradients(4, n, coefficients, 0, m, out);
    else for_each ? gradients(6, n, coefficients, 28, m, out) : gradients(6, n, coefficients, 0, m, out);
}
