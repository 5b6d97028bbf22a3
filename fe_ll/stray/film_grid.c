/* A film's single layer through a grid: the near pairs of elements, and the way to the grid and back. See film_grid.py.
 *
 * The elements are sorted by their square of the grid, row by row. `first` has the first element of each square, so
 * the neighbours of an element in one row of squares are one run of numbers, and no pair needs an index.
 * The elements of one square have the same neighbours. They are taken in groups of up to three, which share the reading
 * and writing of each neighbour. `group` has the first element of each group, and the one after its last.
 */
#include <stdlib.h>
#ifdef __AVX__
#include <immintrin.h>
#endif
#include "elementary.h"
#include "integrals.h"
#include "film_integrals.h"
#include "lattice.h"
#include "kernel.h"

#define NEAR 3             /* squares on either side, within which pairs are near. grid_kernel.py has the same */
#define TABLE (NEAR + 4)   /* the offsets between the grid points of a near pair are less than this */

/* The three charges or potentials of one element or grid point, and a fourth number that fills the vector. */
typedef double Triple __attribute__((vector_size(32), aligned(8)));

/* The near partners of the group that starts at element a, which lie `up` rows of squares above it. */
#define RUN_START(a, up) ((up) ? first[square[a] + (up) * width - NEAR] : (a))
#define RUN_END(a, up) first[square[a] + (up) * width + NEAR + 1]

EXPORT void summarise(long count, const Point corners[3 * count], double summaries[10 * count])
{
    Kernel K = {.corners = corners};
    point_into(&K, summaries, count);
    fill_summaries(&K, count);
}

/* The potential of an element's own 4 x 4 grid charges, at all the points that its partners use. */
static void potential_on_grid(const float weights[16], const double *table, double potential[NEAR + 4][2 * NEAR + 4])
{
    memset(potential, 0, (NEAR + 4) * sizeof *potential);
    for (int k = 0; k < 16; k++)
        for (int row = 0; row < NEAR + 4; row++)
            for (int column = 0; column < 2 * NEAR + 4; column++)
                potential[row][column] += weights[k] * table[TABLE * abs(row - k / 4) + abs(column - NEAR - k % 4)];
}

/* For each partner of each group, and each of the group's elements: the entry, less what the grid gives for that pair.
 * Each pair belongs to its earlier element. `out` comes filled with zeros. */
EXPORT void near_entries(long count, const Point corners[3 * count], double summaries[10 * count], double thickness,
                         double reach, long width, long squares, const int square[count], const int first[squares + 1],
                         const float weights[16 * count], const double table[TABLE * TABLE], long groups,
                         const int group[2 * groups], long size, float out[size], long longest, double exact[longest])
{
    Kernel K = {.thickness = thickness, .reach = reach, .corners = corners};
    point_into(&K, summaries, count);
    for (long g = 0; g < groups; g++) {
        const long members = group[2 * g + 1] - group[2 * g];
        long partners = 0;
        for (long a = group[2 * g]; a < group[2 * g + 1]; a++) {
            double potential[NEAR + 4][2 * NEAR + 4];
            potential_on_grid(weights + 16 * a, table, potential);
            const long member = a - group[2 * g];
            partners = member;
            for (int up = 0; up <= NEAR; up++) {
                const long from = RUN_START(a, up);
                const long to = RUN_END(a, up);
                entries(&K, a, from, to - from, exact);
                for (long b = from; b < to; b++, partners++) {
                    const long across = square[b] - square[a] - up * width + NEAR;
                    double by_grid = 0;
                    for (int k = 0; k < 16; k++) by_grid += weights[16 * b + k] * potential[up + k / 4][across + k % 4];
                    /* Each entry also stands for its mirror image, so the diagonal is halved. */
                    out[members * partners + member] = (exact[b - from] - by_grid) * (b == a ? 0.5 : 1);
                }
            }
        }
        out += members * partners;
    }
}

/* A single-precision number in all lanes. Spreading it before it is converted saves an instruction. */
INLINE Triple spread(float number)
{
#ifdef __AVX__
    return _mm256_cvtps_pd(_mm_set1_ps(number));
#else
    return (Triple){number, number, number, number};
#endif
}

#ifdef __AVX512F__
/* As the loop in add_group, for two partners at once, whose Triples fill one vector. Returns the first that is left. */
INLINE long add_twins(const int members, long b, long to, const float *near, const Triple *restrict charges,
                      Triple *restrict potentials, const Triple *own, __m512d *sums)
{
    for (; b + 2 <= to; b += 2, near += 2 * members) {
        const __m512d entries = _mm512_cvtps_pd(_mm256_maskz_loadu_ps((1 << 2 * members) - 1, near));
        const __m512d charge = _mm512_loadu_pd(charges + b);
        __m512d potential = _mm512_loadu_pd(potentials + b);
        UNROLLED for (int k = 0; k < members; k++) {
            const long other = members + k;
            const __m512d entry = _mm512_permutexvar_pd((__m512i){k, k, k, k, other, other, other, other}, entries);
            sums[k] += entry * charge;
            potential += entry * _mm512_broadcast_f64x4(own[k]);
        }
        _mm512_storeu_pd(potentials + b, potential);
    }
    return b;
}
#endif

/* Adds the near entries of the group that starts at element a. Returns the entries of the next group. */
INLINE const float *add_group(const int members, long a, long width, const int *square, const int *first,
                              const float *near, const Triple *restrict charges, Triple *restrict potentials)
{
    Triple own[3];
    Triple sums[3] = {{0}};
    UNROLLED for (int k = 0; k < members; k++) own[k] = charges[a + k];
#ifdef __AVX512F__
    __m512d twin_sums[3] = {{0}};
#endif
    for (int up = 0; up <= NEAR; up++) {
        long b = RUN_START(a, up);
        const long to = RUN_END(a, up);
        UNROLLED for (int line = 0; line < members; line++) READ_AHEAD(near + 16 * line);
#ifdef __AVX512F__
        const long left = add_twins(members, b, to, near, charges, potentials, own, twin_sums);
        near += members * (left - b);
        b = left;
#endif
        for (; b < to; b++, near += members) {
            const Triple charge = charges[b];
            Triple potential = potentials[b];
            UNROLLED for (int k = 0; k < members; k++) {
                const Triple entry = spread(near[k]);
                sums[k] += entry * charge;
                potential += entry * own[k];
            }
            potentials[b] = potential;
        }
    }
#ifdef __AVX512F__
    UNROLLED for (int k = 0; k < members; k++)
        sums[k] += _mm512_castpd512_pd256(twin_sums[k]) + _mm512_extractf64x4_pd(twin_sums[k], 1);
#endif
    UNROLLED for (int k = 0; k < members; k++) potentials[a + k] += sums[k];
    return near;
}

/* y += (near entries) x. The entries are single precision and the sums double, so it is symmetric to round-off. */
EXPORT void add_near(long count, long width, long squares, const int square[count], const int first[squares + 1],
                     long groups, const int group[2 * groups], long size, const float near[size],
                     const double x[4 * count], double y[4 * count])
{
    const Triple *charges = (const Triple *)x;
    Triple *potentials = (Triple *)y;
    for (long g = 0; g < groups; g++) {
        const long a = group[2 * g];
        const long members = group[2 * g + 1] - a;
        if (members == 1) near = add_group(1, a, width, square, first, near, charges, potentials);
        else if (members == 2) near = add_group(2, a, width, square, first, near, charges, potentials);
        else near = add_group(3, a, width, square, first, near, charges, potentials);
    }
}

/* The grid has a plane for each of the three charges, whose rows are `pitch` long. `corner` has the first of each
 * element's 4 x 4 points in a plane. A Line is four of those points, side by side. */
typedef double Line __attribute__((vector_size(32), aligned(8)));
#define POINTS(set, row) (*(Line *)(grid + (set) * plane + corner[first_member] + (row) * pitch))

INLINE Line widened(const float *numbers)
{
#ifdef __AVX__
    return _mm256_cvtps_pd(_mm_loadu_ps(numbers));
#else
    return (Line){numbers[0], numbers[1], numbers[2], numbers[3]};
#endif
}

EXPORT void to_grid(long count, long pitch, long plane, const int corner[count], const float weights[16 * count],
                    long groups, const int group[2 * groups], const double x[4 * count], double grid[restrict 3 * plane])
{
    for (long g = 0; g < groups; g++) {
        const long first_member = group[2 * g];
        Line sums[3][4] = {{{0}}};
        for (long a = first_member; a < group[2 * g + 1]; a++)
            UNROLLED for (int row = 0; row < 4; row++) {
                READ_AHEAD(weights + 16 * a);
                const Line weight = widened(weights + 16 * a + 4 * row);
                UNROLLED for (int set = 0; set < 3; set++) sums[set][row] += x[4 * a + set] * weight;
            }
        UNROLLED for (int set = 0; set < 3; set++)
            UNROLLED for (int row = 0; row < 4; row++) POINTS(set, row) += sums[set][row];
    }
}

EXPORT void add_from_grid(long count, long pitch, long plane, const int corner[count], const float weights[16 * count],
                          long groups, const int group[2 * groups], const double grid[3 * plane],
                          double y[restrict 4 * count])
{
    for (long g = 0; g < groups; g++) {
        const long first_member = group[2 * g];
        for (long a = first_member; a < group[2 * g + 1]; a++) {
            Line sums[3] = {{0}};
            UNROLLED for (int row = 0; row < 4; row++) {
                READ_AHEAD(weights + 16 * a);
                const Line weight = widened(weights + 16 * a + 4 * row);
                UNROLLED for (int set = 0; set < 3; set++) sums[set] += weight * POINTS(set, row);
            }
            UNROLLED for (int set = 0; set < 3; set++)
                y[4 * a + set] += (sums[set][0] + sums[set][2]) + (sums[set][1] + sums[set][3]);
        }
    }
}
