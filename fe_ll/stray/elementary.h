/* Logarithms and angles without branches or calls, so that a loop over points runs on the processor's vectors. */
#include <math.h>
#include <stdint.h>

#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 16")

typedef union { double number; uint64_t bits; } Bits;

INLINE double larger(double a, double b) { return a > b ? a : b; }
INLINE double smaller(double a, double b) { return a < b ? a : b; }

/* 1 + x/3 + x^2/5 + ..., the series of atanh(s)/s at x = s^2, and of atan(s)/s at x = -s^2 */
INLINE double odd_series(double x, const int terms)
{
    double even = 0, odd = 0;
    UNROLLED for (int k = terms - 2; k >= 0; k -= 2) {
        even = even * (x * x) + 1.0 / (2 * k + 1);
        odd = odd * (x * x) + 1.0 / (2 * k + 3);
    }
    return even + x * odd;
}

/* log(1 + y), for y >= 0 */
INLINE double log_one_plus(double y)
{
    const uint64_t root_half = 0x3fe6a09e667f3bcd, one = 0x3ff0000000000000, two_to_52 = 0x4330000000000000;
    uint64_t shifted = (Bits){1 + y}.bits + (one - root_half);
    double power = (Bits){.bits = shifted >> 52 | two_to_52}.number - (0x1p52 + 1023);
    double fraction = (Bits){.bits = (shifted & 0xfffffffffffff) + root_half}.number;
    double s = (power == 0 ? y : fraction - 1) / (fraction + 1);
    return M_LN2 * power + 2 * s * odd_series(s * s, 10);
}

/* asinh(a / b), where b > 0 and h = hypot(a, b) */
INLINE double asinh_of(double a, double b, double h)
{
    return copysign(log_one_plus(fabs(a) * (h + b + fabs(a)) / (b * (h + b))), a);
}

/* atan2(y, x) */
INLINE double angle_of(double y, double x)
{
    double low = smaller(fabs(x), fabs(y)), high = larger(larger(fabs(x), fabs(y)), 1e-300);
    double base = low > (M_SQRT2 - 1) * high ? 1 : 0, s = (low - base * high) / (high + base * low);
    double angle = base * M_PI_4 + s * odd_series(-s * s, 16);
    angle = fabs(y) > fabs(x) ? M_PI_2 - angle : angle;
    return copysign(x < 0 ? M_PI - angle : angle, y);
}
