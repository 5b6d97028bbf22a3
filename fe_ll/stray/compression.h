/* One block of the hierarchical matrix: of low rank between clusters that lie apart, or else dense. */
#include <stdlib.h>

#define MAX_RANK 64

/* A dense block has the rank -1, and `data` holds its rows. Otherwise it holds a scale for each rank, and then the
 * factors U and V as 16-bit numbers. A product waits for memory, and their rounding is under the tolerance. */
typedef struct { long row, rows, column, columns, rank; float *data; } Block;

static inline short *factors_of(const Block *b) { return (short *)(b->data + b->rank); }

static inline double inner(long n, const double *a, const double *b)
{
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (long i = 0; i < n; i++) sum += a[i] * b[i];
    return sum;
}

static inline void add_multiple(long n, double s, const double *restrict a, double *restrict to)
{
    for (long i = 0; i < n; i++) to[i] += s * a[i];
}

/* Adaptive cross approximation of a far block as U V^T. Returns the rank, or -1 if it would not be small. */
static long cross_approximation(const Kernel *K, const Block *b, double tolerance, double *U, double *V, char *used)
{
    double total = 0;
    long m = b->rows, n = b->columns, row = 0, small_in_a_row = 0;
    /* Along a period, or through a thick film, many rows are nearly alike, and a small term says little of the rest. */
    int has_twins = K->lattice.count || K->thickness;
    for (long k = 0; k < MAX_RANK; k++) {
        double *u = U + k * m, *v = V + k * n;
        far_entries(K, b->row + row, b->column, n, v);
        for (long l = 0; l < k; l++) add_multiple(n, -U[l * m + row], V + l * n, v);
        long column = 0;
        for (long j = 1; j < n; j++) column = fabs(v[j]) > fabs(v[column]) ? j : column;
        if (v[column] == 0 && !has_twins) return k;
        far_entries(K, b->column + column, b->row, m, u);
        for (long l = 0; l < k; l++) add_multiple(m, -V[l * n + column], U + l * m, u);
        double inverse = v[column] ? 1 / v[column] : 0;
        for (long j = 0; j < n; j++) v[j] *= inverse;

        double size = inner(m, u, u) * inner(n, v, v);
        total += size;
        small_in_a_row = size < 0.1 * tolerance * tolerance * total ? small_in_a_row + 1 : 0;
        if (small_in_a_row == 2 + has_twins || k + 1 == m || k + 1 == n) return k + 1;
        used[row] = 1;
        if (has_twins && small_in_a_row && k + 1 < MAX_RANK) { /* go on where some other column is worst */
            column = (long)(n * fmod(0.6180339887 * (k + 1), 1));
            u += m;
            far_entries(K, b->column + column, b->row, m, u);
            for (long l = 0; l <= k; l++) add_multiple(m, -V[l * n + column], U + l * m, u);
        }
        row = -1;
        for (long i = 0; i < m; i++) row = !used[i] && (row < 0 || fabs(u[i]) > fabs(u[row])) ? i : row;
    }
    return -1;
}

/* One step of Gram-Schmidt on the columns of A, with the inverse step on B, so that A B^T stays as it is. */
static void orthogonalise(long k, long rank, double *A, long m, double *B, long n)
{
    double square = inner(m, A + k * m, A + k * m);
    for (long l = k + 1; l < rank && square > 0; l++) {
        double s = inner(m, A + k * m, A + l * m) / square;
        add_multiple(m, -s, A + k * m, A + l * m), add_multiple(n, s, B + l * n, B + k * n);
    }
}

static void swap(long n, double *a, double *b)
{
    for (long i = 0; i < n; i++) {
        double kept = a[i];
        a[i] = b[i];
        b[i] = kept;
    }
}

/* The cross approximation overshoots the rank. Make V orthonormal, then truncate a pivoted QR of U. */
static long recompress(long rank, double tolerance, double *U, long m, double *V, long n)
{
    for (long k = 0; k < rank; k++) {
        orthogonalise(k, rank, V, n, U, m);
        double length = sqrt(inner(n, V + k * n, V + k * n));
        for (long j = 0; j < n && length > 0; j++) V[k * n + j] /= length;
        for (long i = 0; i < m; i++) U[k * m + i] *= length;
    }
    double total = inner(rank * m, U, U);
    for (long k = 0; k < rank; k++) {
        long best = k;
        double left = 0, largest = 0;
        for (long l = k; l < rank; l++) {
            double square = inner(m, U + l * m, U + l * m);
            left += square;
            if (square > largest) largest = square, best = l;
        }
        if (left < tolerance * tolerance * total) return k;
        swap(m, U + k * m, U + best * m), swap(n, V + k * n, V + best * n);
        orthogonalise(k, rank, U, m, V, n);
    }
    return rank;
}

/* Writes the values as multiples of a unit, which it returns. */
static double quantise(long n, const double *values, short *restrict multiples)
{
    double largest = 1e-300;
    for (long i = 0; i < n; i++) largest = larger(largest, fabs(values[i]));
    const double unit = largest / 32767;
    for (long i = 0; i < n; i++) multiples[i] = (short)rint(values[i] / unit);
    return unit;
}

static long compress(const Kernel *K, Block *b, double tolerance)
{
    long m = b->rows, n = b->columns;
    double *U = malloc(MAX_RANK * (m + n) * sizeof(double)), *V = U + MAX_RANK * m;
    char *used = calloc(m, 1);
    b->rank = U && used ? cross_approximation(K, b, tolerance, U, V, used) : -1;
    if (b->rank > 0) b->rank = recompress(b->rank, tolerance, U, m, V, n);
    if (b->rank * (m + n) >= m * n) b->rank = -1;
    if (b->rank > 0 && (b->data = malloc(b->rank * (sizeof(float) + (m + n) * sizeof(short))))) {
        short *left = factors_of(b);
        short *right = left + b->rank * m;
        for (long k = 0; k < b->rank; k++)
            b->data[k] = quantise(m, U + k * m, left + k * m) * quantise(n, V + k * n, right + k * n);
    }
    free(U), free(used);
    return b->data ? b->rank * (m + n) : 0;
}

/* Each block also stands for its mirror image, so one on the diagonal holds its lower half, and half its diagonal. */
static long fill_dense(const Kernel *K, Block *b)
{
    b->rank = -1;
    double *row = malloc(b->columns * sizeof(double));
    b->data = row ? calloc(b->rows * b->columns, sizeof(float)) : NULL;
    for (long i = 0; i < b->rows && b->data; i++) {
        long count = b->row == b->column ? i + 1 : b->columns;
        entries(K, b->row + i, b->column, count, row);
        if (b->row == b->column) row[i] /= 2;
        for (long j = 0; j < count; j++) b->data[i * b->columns + j] = row[j];
    }
    free(row);
    return b->data ? b->rows * b->columns : 0;
}
