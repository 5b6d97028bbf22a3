/* A block times a vector. The size of every cluster but the last is a multiple of the processor's vectors. */
#ifdef __SSE__
#include <immintrin.h>
#endif
#if defined __AVX512F__
#define LANES 8
#define WIDENED(p) _mm512_cvtps_pd(_mm256_loadu_ps(p))
#define TOTAL(v) _mm512_reduce_add_pd(v)
#elif defined __AVX__
#define LANES 4
#define WIDENED(p) _mm256_cvtps_pd(_mm_loadu_ps(p))
#define TOTAL(v) ({ __m128d half = _mm256_castpd256_pd128(v) + _mm256_extractf128_pd(v, 1); half[0] + half[1]; })
#else /* a vector wider than the processor's is far slower than a narrow one */
#define LANES 2
#define WIDENED(p) ((Lanes){(p)[0], (p)[1]})
#define TOTAL(v) (v[0] + v[1])
#endif
typedef double Lanes __attribute__((vector_size(8 * LANES), aligned(8)));
#define AT(p) (*(Lanes *)(p))
#define AHEAD 512 /* numbers. A block's rows are too short for the processor to foresee them */

/* For `count` rows of length n: dots = A x if x is given, and to += A^T s if s is given. */
INLINE void rows_pass(const int count, long n, const float *A, const double *x, double *dots, const double *s,
                      double *restrict to)
{
    Lanes sums[4] = {{0}};
    long j = 0;
    for (; j + LANES <= n; j += LANES) {
        Lanes gathered = s ? AT(to + j) : (Lanes){0};
        if (x) __builtin_prefetch(A + count * j + AHEAD + count * n);
        UNROLLED for (int r = 0; r < count; r++) {
            Lanes a = WIDENED(A + r * n + j);
            if (x) sums[r] += a * AT(x + j);
            if (s) gathered += s[r] * a;
        }
        if (s) AT(to + j) = gathered;
    }
    if (x) UNROLLED for (int r = 0; r < count; r++) dots[r] = TOTAL(sums[r]);
    for (; j < n; j++)
        UNROLLED for (int r = 0; r < count; r++) {
            if (x) dots[r] += A[r * n + j] * x[j];
            if (s) to[j] += s[r] * A[r * n + j];
        }
}

/* `count` rows or ranks of a block, from the k-th on, and their mirror image. */
INLINE void block_pass(const int count, const Block *b, long k, const double *x, double *y)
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
