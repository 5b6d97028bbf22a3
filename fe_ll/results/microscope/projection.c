/* The integral of a P1 field along parallel rays through tetrahedra.
 *
 * A point is given as (column, row, depth), so the ray of each pixel has whole numbers for its first two.
 */
#include <math.h>

static inline void cross(const double *a, const double *b, double *out)
{
    out[0] = a[1] * b[2] - a[2] * b[1];
    out[1] = a[2] * b[0] - a[0] * b[2];
    out[2] = a[0] * b[1] - a[1] * b[0];
}

/* The gradient of each corner's hat function. Returns 0 for a flat cell. */
static inline int hat_gradients(const double *const corner[4], double slope[4][3])
{
    double edge[3][3];
    for (int k = 0; k < 3; k++)
        for (int j = 0; j < 3; j++) edge[k][j] = corner[k + 1][j] - corner[0][j];
    for (int k = 0; k < 3; k++) cross(edge[(k + 1) % 3], edge[(k + 2) % 3], slope[k + 1]);
    double volume = edge[0][0] * slope[1][0] + edge[0][1] * slope[1][1] + edge[0][2] * slope[1][2];
    if (volume == 0) return 0;
    for (int j = 0; j < 3; j++) {
        for (int k = 1; k < 4; k++) slope[k][j] /= volume;
        slope[0][j] = -(slope[1][j] + slope[2][j] + slope[3][j]);
    }
    return 1;
}

/* The whole numbers from 0 to count - 1 that a cell spans along an axis. */
static inline void span(const double *const corner[4], int axis, long count, long *first, long *last)
{
    double low = corner[0][axis], high = low;
    for (int k = 1; k < 4; k++) {
        low = corner[k][axis] < low ? corner[k][axis] : low;
        high = corner[k][axis] > high ? corner[k][axis] : high;
    }
    *first = low < 0 ? 0 : (long)ceil(low);
    *last = high > count - 1 ? count - 1 : (long)floor(high);
}

/* out += the integral of saturation * m along each ray. */
EXPORT void add_integrals(long point_count, const double points[3 * point_count], const double m[3 * point_count],
                          long cell_count, const int cells[4 * cell_count], const double saturation[cell_count],
                          long rows, long columns, double out[restrict 3 * rows * columns])
{
    for (long c = 0; c < cell_count; c++) {
        const int *own = cells + 4 * c;
        const double *const corner[4] = {points + 3L * own[0], points + 3L * own[1], points + 3L * own[2], points + 3L * own[3]};
        long left, right, bottom, top;
        span(corner, 0, columns, &left, &right);
        span(corner, 1, rows, &bottom, &top);
        double slope[4][3], per_rise[4];
        if (left > right || bottom > top || !hat_gradients(corner, slope)) continue;
        /* A face along the beam is crossed infinitely far away, on the side that the ray's place decides. */
        for (int k = 0; k < 4; k++) per_rise[k] = slope[k][2] == 0 ? 1e200 : 1 / slope[k][2];

        for (long row = bottom; row <= top; row++)
            for (long column = left; column <= right; column++) {
                /* Along the ray each hat is linear, and the ray is inside while none is negative. */
                double hat[4], entry = -INFINITY, exit = INFINITY;
                for (int k = 0; k < 4; k++) {
                    hat[k] = (k == 0) + slope[k][0] * (column - corner[0][0]) + slope[k][1] * (row - corner[0][1]);
                    double crossing = -hat[k] * per_rise[k];
                    if (per_rise[k] > 0) entry = crossing > entry ? crossing : entry;
                    else exit = crossing < exit ? crossing : exit;
                }
                if (exit <= entry) continue;
                double *sum = out + 3 * (row * columns + column);
                for (int k = 0; k < 4; k++) {
                    double weight = saturation[c] * (exit - entry) * (hat[k] + slope[k][2] * (entry + exit) / 2);
                    for (int j = 0; j < 3; j++) sum[j] += weight * m[3L * own[k] + j];
                }
            }
    }
}
