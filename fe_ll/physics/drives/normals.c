/* Normal random numbers that depend only on a key and a counter, by Philox 4x32-10 (Salmon and others, 2011). */
#include <math.h>
#include <stdint.h>

static inline void philox(uint32_t *c, uint32_t k0, uint32_t k1)
{
    _Pragma("GCC unroll 10") for (int round = 0; round < 10; round++, k0 += 0x9E3779B9, k1 += 0xBB67AE85) {
        uint64_t a = (uint64_t)0xD2511F53 * c[0], b = (uint64_t)0xCD9E8D57 * c[2];
        c[0] = b >> 32 ^ c[1] ^ k0, c[1] = b, c[2] = a >> 32 ^ c[3] ^ k1, c[3] = a;
    }
}

/* The four words for a counter and a key, to check them against the published ones. */
EXPORT void words(uint32_t counter[4], const uint32_t key[2]) { philox(counter, key[0], key[1]); }

#define BLOCK 64

/* Three for each node, by Box and Muller's transform. Its tails reach 6.6. */
EXPORT void normals(long n, const int nodes[n], long seed, long level, long index, double out[restrict 3 * n])
{
    for (long start = 0; start < n; start += BLOCK) {
        long size = n - start < BLOCK ? n - start : BLOCK;
        float u[4][BLOCK];
        for (long i = 0; i < size; i++) {
            uint32_t c[4] = {nodes[start + i], level, index, index >> 32};
            philox(c, seed, seed >> 32);
            for (int k = 0; k < 4; k++) u[k][i] = ((int32_t)(c[k] >> 1) + 0.5f) * 0x1p-31f;
        }
        for (long i = 0; i < size; i++, out += 3) {
            float first = sqrtf(-2 * logf(u[0][i])), angle = 2 * (float)M_PI * u[1][i];
            out[0] = first * cosf(angle), out[1] = first * sinf(angle);
            out[2] = sqrtf(-2 * logf(u[2][i])) * cosf((float)M_PI * u[3][i]);
        }
    }
}
