/* A block times a vector. The size of every cluster but the last is a multiple of the processor's vectors. */
#ifdef __SSE__
#include <immintrin.h>
#endif
#if defined __AVX512F__
#define LANES 8
#define WIDENED(p) _mm512_cvtps_pd(_mm256_loadu_ps(p))
#define WIDENED_SHORTS(p) _mm512_cvtepi32_pd(_mm256_cvtepi16_epi32(_mm_loadu_si128((const __m128i *)(p))))
#define TOTAL(v) _mm512_reduce_add_pd(v)
#elif defined __AVX__
#define LANES 4
#define WIDENED(p) _mm256_cvtps_pd(_mm_loadu_ps(p))
#define WIDENED_SHORTS(p) _mm256_cvtepi32_pd(_mm_cvtepi16_epi32(_mm_loadl_epi64((const __m128i *)(p))))
#define TOTAL(v) ({ __m128d half = _mm256_castpd256_pd128(v) + _mm256_extractf128_pd(v, 1); half[0] + half[1]; })
#else /* a vector wider than the processor's is far slower than a narrow one */
#define LANES 2
#define WIDENED(p) ((Lanes){(p)[0], (p)[1]})
#define WIDENED_SHORTS WIDENED
#define TOTAL(v) (v[0] + v[1])
#endif
typedef double Lanes __attribute__((vector_size(8 * LANES), aligned(8)));
#define AT(p) (*(Lanes *)(p))

/* A pass takes `count` rows of the matrix, and `many` vectors that lie `gap` apart. */
typedef struct { int count, many, is_dense; long gap; } Pass;
#define ENTRY(k) (P.is_dense ? ((const float *)A)[k] : ((const short *)A)[k])
#define ENTRIES(k) (P.is_dense ? WIDENED((const float *)A + (k)) : WIDENED_SHORTS((const short *)A + (k)))
#define EACH_ROW UNROLLED for (int r = 0; r < P.count; r++)
#define EACH_VECTOR UNROLLED for (int v = 0; v < P.many; v++)

/* For rows of length n: dots = A x if x is given, and to += A^T s if s is given. */
INLINE void rows_pass(const Pass P, long n, const void *A, const double *x, double (*dots)[4], double (*s)[4],
                      double *restrict to)
{
    Lanes sums[3][4] = {{{0}}}, a[4];
    long j = 0;
    for (; j + LANES <= n; j += LANES) {
        if (x) READ_AHEAD((const char *)A + (P.is_dense ? 4 : 2) * P.count * (j + n));
        EACH_ROW a[r] = ENTRIES(r * n + j);
        EACH_VECTOR {
            Lanes gathered = s ? AT(to + v * P.gap + j) : (Lanes){0};
            EACH_ROW {
                if (x) sums[v][r] += a[r] * AT(x + v * P.gap + j);
                if (s) gathered += s[v][r] * a[r];
            }
            if (s) AT(to + v * P.gap + j) = gathered;
        }
    }
    if (x) EACH_VECTOR EACH_ROW dots[v][r] = TOTAL(sums[v][r]);
    for (; j < n; j++) EACH_VECTOR EACH_ROW {
        if (x) dots[v][r] += ENTRY(r * n + j) * x[v * P.gap + j];
        if (s) to[v * P.gap + j] += s[v][r] * ENTRY(r * n + j);
    }
}

/* Rows or ranks of a block, from the k-th on, and their mirror image. */
INLINE void block_pass(const Pass P, const Block *b, long k, const double *x, double *y)
{
    long m = b->rows, n = b->columns;
    double along_u[3][4], along_v[3][4];
    if (P.is_dense) {
        EACH_VECTOR EACH_ROW along_u[v][r] = x[v * P.gap + b->row + k + r];
        rows_pass(P, n, b->data + k * n, x + b->column, along_v, along_u, y + b->column);
        EACH_VECTOR EACH_ROW y[v * P.gap + b->row + k + r] += along_v[v][r];
        return;
    }
    const short *U = factors_of(b) + k * m;
    const short *V = factors_of(b) + b->rank * m + k * n;
    rows_pass(P, m, U, x + b->row, along_u, NULL, NULL);
    EACH_VECTOR EACH_ROW along_u[v][r] *= b->data[k + r];
    rows_pass(P, n, V, x + b->column, along_v, along_u, y + b->column);
    EACH_VECTOR EACH_ROW along_v[v][r] *= b->data[k + r];
    rows_pass(P, m, U, NULL, NULL, along_v, y + b->row);
}

INLINE void in_passes(const int many, const int is_dense, long gap, const Block *b, const double *x, double *y)
{
    const int most = many == 1 || LANES == 8 ? 4 : 2; /* as many sums as there are registers for */
    long count = is_dense ? b->rows : b->rank, k = 0;
    for (; k + most <= count; k += most) block_pass((Pass){most, many, is_dense, gap}, b, k, x, y);
    if (most > 2 && k + 2 <= count) block_pass((Pass){2, many, is_dense, gap}, b, k, x, y), k += 2;
    if (k < count) block_pass((Pass){1, many, is_dense, gap}, b, k, x, y);
}

INLINE void block_product(const int many, long gap, const Block *b, const double *x, double *y)
{
    if (b->rank < 0) in_passes(many, 1, gap, b, x, y);
    else in_passes(many, 0, gap, b, x, y);
}
