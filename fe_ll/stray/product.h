/* A block times a vector. It works on 8 numbers at a time, and the size of every cluster but the last is a multiple of that. */
typedef double Double8 __attribute__((vector_size(64), aligned(8)));
typedef float Float8 __attribute__((vector_size(32), aligned(4)));
#define AT(p) (*(Double8 *)(p))
#ifdef __AVX512F__
#include <immintrin.h>
#define WIDENED(p) ((Double8)_mm512_cvtps_pd(_mm256_loadu_ps(p)))
#define TOTAL(v) _mm512_reduce_add_pd(v)
#else
#define WIDENED(p) __builtin_convertvector(*(const Float8 *)(p), Double8)
#define TOTAL(v) (((v[0] + v[4]) + (v[1] + v[5])) + ((v[2] + v[6]) + (v[3] + v[7])))
#endif

/* For `count` rows of length n: dots = A x if x is given, and to += A^T s if s is given. */
static inline __attribute__((always_inline)) void rows_pass(const int count, long n, const float *A, const double *x,
                                                            double *dots, const double *s, double *restrict to)
{
    Double8 sums[4] = {{0}};
    long j = 0;
    for (; j + 8 <= n; j += 8) {
        Double8 gathered = s ? AT(to + j) : (Double8){0};
        for (int r = 0; r < count; r++) {
            Double8 a = WIDENED(A + r * n + j);
            if (x) sums[r] += a * AT(x + j);
            if (s) gathered += s[r] * a;
        }
        if (s) AT(to + j) = gathered;
    }
    for (int r = 0; r < count && x; r++) dots[r] = TOTAL(sums[r]);
    for (; j < n; j++)
        for (int r = 0; r < count; r++) {
            if (x) dots[r] += A[r * n + j] * x[j];
            if (s) to[j] += s[r] * A[r * n + j];
        }
}

/* `count` rows or ranks of a block, from the k-th on, and their mirror image. */
static inline __attribute__((always_inline)) void block_pass(const int count, const Block *b, long k, const double *x,
                                                             double *y)
{
    long m = b->rows, n = b->columns;
    double along_u[4], along_v[4];
    if (b->rank < 0) {
        for (int r = 0; r < count; r++) along_u[r] = x[b->row + k + r];
        rows_pass(count, n, b->data + k * n, x + b->column, along_v, along_u, y + b->column);
        for (int r = 0; r < count; r++) y[b->row + k + r] += along_v[r];
        return;
    }
    rows_pass(count, m, b->data + k * m, x + b->row, along_u, NULL, NULL);
    rows_pass(count, n, b->data + b->rank * m + k * n, x + b->column, along_v, along_u, y + b->column);
    rows_pass(count, m, b->data + k * m, NULL, NULL, along_v, y + b->row);
}
