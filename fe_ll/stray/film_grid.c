/* A film's single layer through a grid: the near pairs of elements, and the way to the grid and back. See film_grid.py.
 *
 * The elements are sorted by their square of the grid, row by row. `first` has the first element of each square, so
 * the neighbours of an element in one row of squares are one run of numbers, and no pair needs an index.
 */
#include <stdlib.h>
#include "elementary.h"
#include "integrals.h"
#include "film_integrals.h"
#include "lattice.h"
#include "kernel.h"

#define NEAR 3             /* squares on either side, within which pairs are near. film_grid.py has the same */
#define TABLE (NEAR + 4)   /* the offsets between the grid points of a near pair are less than this */

/* The three charges or potentials of one element or grid point, and a fourth number that fills the vector. */
typedef double Triple __attribute__((vector_size(32), aligned(8)));

/* The near partners of element a that lie `up` rows of squares above it. Each pair belongs to its earlier element. */
#define RUN_START(a, up) ((up) ? first[square[a] + (up) * width - NEAR] : (a))
#define RUN_END(a, up) first[square[a] + (up) * width + NEAR + 1]

EXPORT void summarise(long count, const Point corners[3 * count], double summaries[10 * count])
{
    Kernel K = {.corners = corners};
    point_into(&K, summaries, count);
    fill_summaries(&K, count);
}

/* For the elements from `start` to `stop`: each near entry, less what the grid gives for that pair. */
EXPORT void near_entries(long count, const Point corners[3 * count], double summaries[10 * count], double thickness,
                         double reach, long width, long squares, const int square[count], const int first[squares + 1],
                         const float weights[16 * count], const double table[TABLE * TABLE], long start, long stop,
                         long size, float out[size], long longest, double exact[longest])
{
    Kernel K = {.thickness = thickness, .reach = reach, .corners = corners};
    point_into(&K, summaries, count);
    for (long a = start; a < stop; a++) {
        /* The potential of a's own 4 x 4 grid charges, at all the points that its partners use. */
        double potential[NEAR + 4][2 * NEAR + 4] = {{0}};
        for (int k = 0; k < 16; k++)
            for (int row = 0; row < NEAR + 4; row++)
                for (int column = 0; column < 2 * NEAR + 4; column++)
                    potential[row][column] +=
                        weights[16 * a + k] * table[TABLE * abs(row - k / 4) + abs(column - NEAR - k % 4)];

        for (int up = 0; up <= NEAR; up++) {
            long from = RUN_START(a, up);
            long to = RUN_END(a, up);
            entries(&K, a, from, to - from, exact);
            for (long b = from; b < to; b++) {
                long across = square[b] - square[a] - up * width + NEAR;
                double by_grid = 0;
                for (int k = 0; k < 16; k++) by_grid += weights[16 * b + k] * potential[up + k / 4][across + k % 4];
                /* Each entry also stands for its mirror image, so the diagonal is halved. */
                *out++ = (exact[b - from] - by_grid) * (b == a ? 0.5 : 1);
            }
        }
    }
}

/* y += (near entries) x. The entries are single precision and the sums double, so it is symmetric to round-off. */
EXPORT void add_near(long count, long width, long squares, const int square[count], const int first[squares + 1],
                     long start, long stop, long size, const float near[size], const double x[4 * count],
                     double y[4 * count])
{
    const Triple *restrict charges = (const Triple *)x;
    Triple *restrict potentials = (Triple *)y;
    for (long a = start; a < stop; a++) {
        const Triple own = charges[a];
        /* Two sums, so that one addition need not wait for the last. */
        Triple even = {0};
        Triple odd = {0};
        for (int up = 0; up <= NEAR; up++) {
            long b = RUN_START(a, up);
            const long to = RUN_END(a, up);
            for (; b + 1 < to; b += 2, near += 2) {
                const double one = near[0];
                const double other = near[1];
                even += one * charges[b];
                odd += other * charges[b + 1];
                potentials[b] += one * own;
                potentials[b + 1] += other * own;
            }
            if (b < to) {
                const double last = *near++;
                even += last * charges[b];
                potentials[b] += last * own;
            }
        }
        potentials[a] += even + odd;
    }
}

/* The 4 x 4 points of an element start one row and one column before its square. */
#define POINT(a, k) (square[a] + ((k) / 4 - 1) * width + (k) % 4 - 1)

EXPORT void to_grid(long count, long width, long squares, const int square[count], const float weights[16 * count],
                    long start, long stop, const double x[4 * count], double grid[4 * squares])
{
    for (long a = start; a < stop; a++) {
        const Triple own = ((const Triple *)x)[a];
        UNROLLED for (int k = 0; k < 16; k++) ((Triple *)grid)[POINT(a, k)] += (double)weights[16 * a + k] * own;
    }
}

EXPORT void add_from_grid(long count, long width, long squares, const int square[count],
                          const float weights[16 * count], long start, long stop, const double grid[4 * squares],
                          double y[4 * count])
{
    for (long a = start; a < stop; a++) {
        Triple sums[4] = {{0}};
        UNROLLED for (int k = 0; k < 16; k++)
            sums[k % 4] += (double)weights[16 * a + k] * ((const Triple *)grid)[POINT(a, k)];
        ((Triple *)y)[a] += sums[0] + sums[1] + sums[2] + sums[3];
    }
}
