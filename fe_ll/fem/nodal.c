/* Node-by-node algebra on vector fields, stored as x y z x y z ... */
#include <math.h>
#include <string.h>

#define EXPORT
#define BLOCK 256 /* nodes whose partial results stay in the first cache */

typedef struct { double factor; const double *weight, *field; } Summand;

static inline void cross3(const double *a, const double *b, double *out)
{
    out[0] = a[1] * b[2] - a[2] * b[1];
    out[1] = a[2] * b[0] - a[0] * b[2];
    out[2] = a[0] * b[1] - a[1] * b[0];
}

static inline double dot3(const double *a, const double *b) { return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]; }

/* out = scale * sum of the summands. With `length`, out is normalised instead. Each array is read once. */
EXPORT void combine(long n, long count, const Summand *summands, const double *scale, double *out, double *length)
{
    for (long start = 0; start < n; start += BLOCK) {
        long size = n - start < BLOCK ? n - start : BLOCK;
        double sum[3 * BLOCK];
        memset(sum, 0, sizeof sum);
        for (long k = 0; k < count; k++) {
            const double c = summands[k].factor, *v = summands[k].field + 3 * start;
            if (summands[k].weight) {
                const double *w = summands[k].weight + start;
                for (long i = 0; i < size; i++)
                    for (int a = 0; a < 3; a++) sum[3 * i + a] += c * w[i] * v[3 * i + a];
            } else
                for (long i = 0; i < 3 * size; i++) sum[i] += c * v[i];
        }
        double *restrict target = out + 3 * start;
        if (length) {
            double *restrict l = length + start;
            for (long i = 0; i < size; i++) {
                l[i] = sqrt(dot3(sum + 3 * i, sum + 3 * i));
                double inverse = 1 / l[i];
                for (int a = 0; a < 3; a++) target[3 * i + a] = sum[3 * i + a] * inverse;
            }
        } else if (scale) {
            for (long i = 0; i < size; i++)
                for (int a = 0; a < 3; a++) target[3 * i + a] = sum[3 * i + a] * scale[start + i];
        } else
            memcpy(target, sum, 3 * size * sizeof(double));
    }
}

EXPORT void cross(long n, const double *a, const double *b, double *restrict out)
{
    for (long i = 0; i < n; i++) cross3(a + 3 * i, b + 3 * i, out + 3 * i);
}

EXPORT void dot(long n, const double *a, const double *b, double *restrict out)
{
    for (long i = 0; i < n; i++) out[i] = dot3(a + 3 * i, b + 3 * i);
}

/* Summed block by block, so that round-off does not grow with the mesh. */
EXPORT double inner(long n, const double *mass, const double *a, const double *b)
{
    long double total = 0;
    for (long start = 0; start < n; start += BLOCK) {
        long end = n - start < BLOCK ? n : start + BLOCK;
        double sum = 0;
#pragma omp simd reduction(+ : sum)
        for (long i = start; i < end; i++) sum += mass[i] * dot3(a + 3 * i, b + 3 * i);
        total += sum;
    }
    return total;
}

/* out = (sum of mass |a|^2, max |a|^2) */
EXPORT void norms(long n, const double *mass, const double *a, double *out)
{
    double sum = 0, largest = 0;
#pragma omp simd reduction(+ : sum) reduction(max : largest)
    for (long i = 0; i < n; i++) {
        double square = dot3(a + 3 * i, a + 3 * i);
        sum += mass[i] * square;
        largest = square > largest ? square : largest;
    }
    out[0] = sum, out[1] = largest;
}

/* out = (sum of mass m, max | |m| - 1 |) */
EXPORT void averages(long n, const double *mass, const double *m, double *out)
{
    double x = 0, y = 0, z = 0, longest = 1, shortest = 1;
#pragma omp simd reduction(+ : x, y, z) reduction(max : longest) reduction(min : shortest)
    for (long i = 0; i < n; i++) {
        double square = dot3(m + 3 * i, m + 3 * i);
        x += mass[i] * m[3 * i], y += mass[i] * m[3 * i + 1], z += mass[i] * m[3 * i + 2];
        longest = square > longest ? square : longest;
        shortest = square < shortest ? square : shortest;
    }
    out[0] = x, out[1] = y, out[2] = z, out[3] = fmax(sqrt(longest) - 1, 1 - sqrt(shortest));
}

/* out = sums of (a |m x h|^2 at the midpoint, b |m1 - m0|^2, mass |h1|_1) */
EXPORT void dissipation(long n, const double *m0, const double *h0, const double *m1, const double *h1,
                        const double *a, const double *b, const double *mass, double *out)
{
    double torque = 0, motion = 0, magnitude = 0;
#pragma omp simd reduction(+ : torque, motion, magnitude)
    for (long i = 0; i < n; i++) {
        long x = 3 * i, y = x + 1, z = x + 2;
        double mx = m0[x] + m1[x], my = m0[y] + m1[y], mz = m0[z] + m1[z];
        double hx = h0[x] + h1[x], hy = h0[y] + h1[y], hz = h0[z] + h1[z];
        double tx = my * hz - mz * hy, ty = mz * hx - mx * hz, tz = mx * hy - my * hx;
        double dx = m1[x] - m0[x], dy = m1[y] - m0[y], dz = m1[z] - m0[z];
        torque += a[i] * (tx * tx + ty * ty + tz * tz);
        motion += b[i] * (dx * dx + dy * dy + dz * dz);
        magnitude += mass[i] * (fabs(h1[x]) + fabs(h1[y]) + fabs(h1[z]));
    }
    out[0] = torque / 16, out[1] = motion, out[2] = magnitude;
}
