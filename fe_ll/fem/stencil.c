/* Passes over the stiffness matrix, for all three components at once.
 *
 * The matrix is stored without its diagonal, as weights w_ij = -K_ij, and (K u)_i = sum of w_ij (u_i - u_j).
 * A constant then gives exactly zero, and the energy is a sum of squares that does not cancel.
 * Rows come in slices of four, interleaved and padded to one length, so that a loop's overhead is shared.
 */
#include <math.h>
#include "vectors.h"

#define SLICE 4
#define EACH_ROW _Pragma("GCC unroll 4") for (int r = 0; r < SLICE; r++)

typedef float Float4 __attribute__((vector_size(16), aligned(4)));
/* offset: 3 j. anchor: what the diagonal has beyond the sum of the weights, or absent */
typedef struct { long n, columns; const long *start; const int *offset; const double *weight, *mass, *anchor; } Matrix;

#define CROSS(Type, a, b)                                              \
    ((Type){a[1], a[2], a[0], a[3]} * (Type){b[2], b[0], b[1], b[3]} - \
     (Type){a[2], a[0], a[1], a[3]} * (Type){b[1], b[2], b[0], b[3]})
#define SUM3(v) ((v)[0] + (v)[1] + (v)[2])

/* own = u and pull = -K u on the slice that starts at row i. Returns the sum of w_ij (u_i - u_j)^2. */
static inline Double4 slice_product(const Matrix *K, long i, const double *u, Double4 *own, Double4 *pull)
{
    Double4 squares[2] = {{0}, {0}};
    EACH_ROW own[r] = load3(u + 3 * (i + r < K->n ? i + r : i)), pull[r] = (Double4){0};
    for (long e = K->start[i / SLICE], end = K->start[i / SLICE + 1]; e < end; e += SLICE) EACH_ROW {
        if (r == 0) READ_AHEAD(K->weight + e), READ_AHEAD(K->offset + e);
        Double4 difference = load3(u + K->offset[e + r]) - own[r], term = K->weight[e + r] * difference;
        pull[r] += term, squares[r % 2] += term * difference;
    }
    return squares[0] + squares[1];
}

/* field = -M^-1 K m. Returns this rank's share of m.K m / 2. */
EXPORT double exchange(const Matrix matrix[1], const double m[3 * matrix->columns],
                       double field[restrict 3 * matrix->n])
{
    const Matrix K = *matrix;
    long double energy = 0;
    for (long first = 0; first < K.n; first += 64) {
        Double4 block = {0}, own[SLICE], pull[SLICE];
        for (long i = first; i < first + 64 && i < K.n; i += SLICE) {
            block += slice_product(&K, i, m, own, pull);
            EACH_ROW if (i + r < K.n) store3(field + 3 * (i + r), pull[r] * (1 / K.mass[i + r]));
        }
        energy += SUM3(block);
    }
    return energy / 4;
}

/* The smallest m_i.m_j over the spins that exchange couples. */
EXPORT double smallest_cosine(const Matrix matrix[1], const double m[3 * matrix->columns])
{
    const Matrix K = *matrix;
    double smallest = 1;
    for (long i = 0; i < K.n; i++)
        for (long e = K.start[i / SLICE] + i % SLICE; e < K.start[i / SLICE + 1]; e += SLICE) {
            double cosine = SUM3(load3(m + 3 * i) * load3(m + K.offset[e]));
            if (K.weight[e] != 0 && cosine < smallest) smallest = cosine;
        }
    return smallest;
}

/* out = scale (shift M u + gamma K u - beta axis x K u). A stride of 0 makes a coefficient uniform. */
EXPORT void predictor(const Matrix matrix[1], double shift, long stride, const double gamma[stride ? matrix->n : 1],
                      const double beta[stride ? matrix->n : 1], OPTIONAL const double axis[3 * matrix->n],
                      const double scale[matrix->n], const double u[3 * matrix->columns],
                      double out[restrict 3 * matrix->n])
{
    const Matrix K = *matrix;
    for (long first = 0; first < K.n; first += SLICE) {
        Double4 own[SLICE], pull[SLICE];
        slice_product(&K, first, u, own, pull);
        EACH_ROW if (first + r < K.n) {
            long i = first + r;
            if (K.anchor) pull[r] -= K.anchor[i] * own[r];
            Double4 result = shift * K.mass[i] * own[r] - gamma[i * stride] * pull[r];
            if (axis) {
                Double4 a = load3(axis + 3 * i);
                result += beta[i * stride] * CROSS(Double4, a, pull[r]);
            }
            store3(out + 3 * i, scale[i] * result);
        }
    }
}

static inline double cell_gradients(long count, const int corners, const int *cells, const double *data,
                                    const double *m, double *restrict sums)
{
    double largest = 0;
    for (long c = 0; c < count; c++, cells += corners) {
        Double4 v[4], squares = {0};
        READ_AHEAD(data), READ_AHEAD(cells);
        for (int a = 0; a < corners; a++) v[a] = load3(m + 3L * cells[a]);
        for (int a = 0; a < corners; a++)
            for (int b = a + 1; b < corners; b++) squares += *data++ * ((v[a] - v[b]) * (v[a] - v[b]));
        double square = SUM3(squares), share = square * *data++;
        for (int a = 0; a < corners; a++) sums[cells[a]] += share;
        largest = square > largest ? square : largest;
    }
    return largest;
}

/* Adds each cell's |grad m|^2 to its corners, and returns the largest.
 * `data` holds for each cell the weights of its edges, then the share of each corner. */
EXPORT double gradients(long count, long corners, const int cells[count * corners],
                        const double data[count * (corners * (corners - 1) / 2 + 1)], long nodes,
                        const double m[3 * nodes], double sums[nodes])
{
    if (corners == 4) return cell_gradients(count, 4, cells, data, m, sums);
    return corners == 3 ? cell_gradients(count, 3, cells, data, m, sums) : cell_gradients(count, 2, cells, data, m, sums);
}

/* The Chebyshev preconditioner, in single precision. See polynomial.py for the method. */

typedef struct {
    long n;
    long padded;          /* the length of an iterate: the nodes, their ghosts and one more slice */
    const long *start;
    const int *offset;    /* 4 j */
    const float *weight;  /* w_ij / (M_i bound_i) */
    const float *row_sum; /* of those */
    const double *bound;
    Float4 *right;        /* the scaled right-hand side; without precession, its last lane holds shift / D */
    Float4 *share, *axis; /* shift / D as (real, imaginary, along the axis); with precession only */
} Sweeps;

/* Far from its source a residual decays into subnormal numbers, which are slow. */
#ifdef __SSE__
#define FLUSH_SUBNORMALS unsigned mode = _mm_getcsr(); _mm_setcsr(mode | 0x8040)
#define RESTORE_SUBNORMALS _mm_setcsr(mode)
#else
#define FLUSH_SUBNORMALS
#define RESTORE_SUBNORMALS
#endif

/* y = K x / (M bound) on the slice that starts at row i */
static inline void scaled_product(const Sweeps *S, long i, const Float4 *x, Float4 *y)
{
    EACH_ROW y[r] = S->row_sum[i + r] * x[i + r];
    for (long e = S->start[i / SLICE], end = S->start[i / SLICE + 1]; e < end; e += SLICE) {
        READ_AHEAD(S->weight + e), READ_AHEAD(S->offset + e);
        EACH_ROW y[r] -= S->weight[e + r] * *(const Float4 *)((const float *)x + S->offset[e + r]);
    }
}

/* right = factor D^-1 row residual, and the first two iterates: older = 0 and x = first * right */
EXPORT void real_begin(const Sweeps sweeps[1], double shift, long stride, const double gamma[stride ? sweeps->n : 1],
                       const double row[sweeps->n], double factor, double first, const double residual[3 * sweeps->n],
                       Float4 x[sweeps->padded], Float4 older[sweeps->padded])
{
    const Sweeps S = *sweeps;
    FLUSH_SUBNORMALS;
    for (long i = 0; i < S.n; i++) {
        double inverse = 1 / (shift + gamma[i * stride] * S.bound[i]);
        Float4 right = __builtin_convertvector(factor * row[i] * inverse * load3(residual + 3 * i), Float4);
        x[i] = (float)first * right, older[i] = (Float4){0};
        right[3] = shift * inverse;
        S.right[i] = right;
    }
    RESTORE_SUBNORMALS;
}

/* older += omega (x - older) + step D^-1 (r - A x), where D^-1 A x = y + (shift / D) (x - y) */
EXPORT void real_sweep(const Sweeps sweeps[1], double omega, double step, const Float4 x[sweeps->padded],
                       Float4 older[restrict sweeps->padded])
{
    const Sweeps S = *sweeps;
    const float w = omega;
    const Float4 s = {step, step, step, 0};
    FLUSH_SUBNORMALS;
    for (long first = 0; first < S.n; first += SLICE) {
        Float4 y[SLICE];
        scaled_product(&S, first, x, y);
#ifdef __AVX__
        for (int r = 0; r < SLICE; r += 2) { /* the same as below, two rows at a time */
            __m256 both = _mm256_set_m128(y[r + 1], y[r]), own = _mm256_loadu_ps((const float *)(x + first + r));
            __m256 right = _mm256_loadu_ps((const float *)(S.right + first + r));
            __m256 old = _mm256_loadu_ps((const float *)(older + first + r));
            __m256 defect = right - both - _mm256_permute_ps(right, 0xff) * (own - both);
            _mm256_storeu_ps((float *)(older + first + r), old + w * (own - old) + _mm256_set_m128(s, s) * defect);
        }
#else
        EACH_ROW {
            Float4 own = x[first + r], right = S.right[first + r];
            older[first + r] += w * (own - older[first + r]) + s * (right - y[r] - right[3] * (own - y[r]));
        }
#endif
    }
    RESTORE_SUBNORMALS;
}

/* A triple (p, q, r) acts as p + q axis x in the tangent plane, and as r along the axis. */
static inline Float4 turn(Float4 axis, Float4 by_p, Float4 by_q, Float4 by_r)
{
    Float4 along = axis * (by_r - by_p);
    return by_p + CROSS(Float4, axis, by_q) + SUM3(along) * axis;
}

EXPORT void complex_begin(const Sweeps sweeps[1], double shift, long stride, const double gamma[stride ? sweeps->n : 1],
                          const double beta[stride ? sweeps->n : 1], const double axis[3 * sweeps->n],
                          const double row[sweeps->n], double factor, const float first[3],
                          const double residual[3 * sweeps->n], Float4 x[sweeps->padded], Float4 older[sweeps->padded])
{
    const Sweeps S = *sweeps;
    FLUSH_SUBNORMALS;
    for (long i = 0; i < S.n; i++) {
        float real = 1 + gamma[i * stride] * S.bound[i] / shift, imaginary = -beta[i * stride] * S.bound[i] / shift;
        float inverse = 1 / (real * real + imaginary * imaginary);
        Float4 share = {real * inverse, -imaginary * inverse, 1 / real, 0};
        Float4 a = __builtin_convertvector(load3(axis + 3 * i), Float4);
        Float4 r = __builtin_convertvector(factor / shift * row[i] * load3(residual + 3 * i), Float4);
        r = turn(a, share[0] * r, share[1] * r, share[2] * r);
        S.share[i] = share, S.axis[i] = a, S.right[i] = r;
        x[i] = turn(a, first[0] * r, first[1] * r, first[2] * r), older[i] = (Float4){0};
    }
    RESTORE_SUBNORMALS;
}

/* As real_sweep, with omega and step given as triples. */
EXPORT void complex_sweep(const Sweeps sweeps[1], const float triples[6], const Float4 x[sweeps->padded],
                          Float4 older[restrict sweeps->padded])
{
    const Sweeps S = *sweeps;
    const float wp = triples[0], wq = triples[1], wr = triples[2], sp = triples[3], sq = triples[4], sr = triples[5];
    FLUSH_SUBNORMALS;
    for (long first = 0; first < S.n; first += SLICE) {
        Float4 y[SLICE];
        scaled_product(&S, first, x, y);
        EACH_ROW {
            long i = first + r;
            Float4 e = S.share[i], u = x[i] - older[i], v = S.right[i] - y[r], w = x[i] - y[r];
            float p = sp * e[0] - sq * e[1], q = sp * e[1] + sq * e[0], n = sr * e[2];
            older[i] += turn(S.axis[i], wp * u + sp * v - p * w, wq * u + sq * v - q * w, wr * u + sr * v - n * w);
        }
    }
    RESTORE_SUBNORMALS;
}

EXPORT void finish(const Sweeps sweeps[1], double factor, const Float4 x[sweeps->padded],
                   double out[restrict 3 * sweeps->n])
{
    for (long i = 0; i < sweeps->n; i++) store3(out + 3 * i, factor * __builtin_convertvector(x[i], Double4));
}
