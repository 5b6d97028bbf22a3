/* The three components of a node in one of the processor's vectors. */
#ifdef __SSE__
#include <immintrin.h>
#endif

typedef double Double4 __attribute__((vector_size(32)));

static inline Double4 load3(const double *p)
{
#ifdef __AVX__
    return _mm256_maskload_pd(p, _mm256_set_epi64x(0, -1, -1, -1));
#else
    return (Double4){p[0], p[1], p[2], 0};
#endif
}

static inline void store3(double *p, Double4 v)
{
#ifdef __AVX512VL__
    _mm256_mask_storeu_pd(p, 7, v);
#else
    p[0] = v[0], p[1] = v[1], p[2] = v[2];
#endif
}
