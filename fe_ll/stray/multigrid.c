/* The products of a multigrid cycle, in single precision. See multigrid.py.
 *
 * Rows come in slices of eight, interleaved and padded to one length. The loop over a row then needs no branch of its
 * own, which in the usual layout costs more than the row's arithmetic.
 */
#define SLICE 8

/* `row` has the true number of each row of the slices. Those that only fill the last slice have -1. */
typedef struct { long rows, columns; const long *start; const int *row, *column; const float *value; } Sliced;

typedef float Float8 __attribute__((vector_size(32), aligned(4)));

/* The entries of x are loaded one by one, which is faster than the processor's own instruction for gathering. */
static inline Float8 slice_times(const Sliced *A, long slice, const float *x)
{
    Float8 sums = {0};
    for (long e = A->start[slice]; e < A->start[slice + 1]; e += SLICE) {
        const int *j = A->column + e;
        const Float8 gathered = {x[j[0]], x[j[1]], x[j[2]], x[j[3]], x[j[4]], x[j[5]], x[j[6]], x[j[7]]};
        sums += *(const Float8 *)(A->value + e) * gathered;
    }
    return sums;
}

/* y = base + factor A x. The base may be y itself, or absent. */
EXPORT void add_product(const Sliced matrix[1], double factor, const float x[matrix->columns],
                        OPTIONAL const float base[matrix->rows], float y[matrix->rows])
{
    const Sliced A = *matrix;
    for (long slice = 0; slice * SLICE < A.rows; slice++) {
        const Float8 sums = slice_times(&A, slice, x);
        for (int r = 0; r < SLICE; r++) {
            const int i = A.row[slice * SLICE + r];
            if (i >= 0) y[i] = (base ? base[i] : 0) + (float)factor * sums[r];
        }
    }
}

/* One step of Jacobi's iteration: y = x + weight scale (b - A x). */
EXPORT void relax(const Sliced matrix[1], double weight, const float scale[matrix->rows], const float b[matrix->rows],
                  const float x[matrix->columns], float y[restrict matrix->columns])
{
    const Sliced A = *matrix;
    for (long slice = 0; slice * SLICE < A.rows; slice++) {
        const Float8 sums = slice_times(&A, slice, x);
        for (int r = 0; r < SLICE; r++) {
            const int i = A.row[slice * SLICE + r];
            if (i >= 0) y[i] = x[i] + (float)weight * scale[i] * (b[i] - sums[r]);
        }
    }
}
