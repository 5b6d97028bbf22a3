/* Sparse matrices: summed from elements, and multiplied row by row. */
#include <math.h>
#include "vectors.h"

/* While a matrix is summed, each row is a list of entries. An entry is `width` numbers, and 0 ends a list. */
typedef struct { long rows, columns, width, room; int *first, *next, *column; double *value; } Lists;

/* Adds matrices of a x b entries, from the k-th on, until all are done or the room runs out. Returns the next k. */
EXPORT long add_elements(const Lists lists[1], long used[1], long k, long count, long a, long b,
                         const int rows[count * a], const int columns[count * b],
                         const double values[count * a * b * lists->width])
{
    const Lists L = *lists;
    for (; k < count && *used + a * b <= L.room; k++)
        for (long i = 0; i < a; i++) {
            const int row = rows[k * a + i];
            if (row < 0 || row >= L.rows) continue;
            for (long j = 0; j < b; j++) {
                const double *v = values + ((k * a + i) * b + j) * L.width;
                int column = columns[k * b + j], is_zero = 1, e = L.first[row];
                for (long w = 0; w < L.width; w++) is_zero &= v[w] == 0;
                if (is_zero || column < 0 || column >= L.columns) continue;
                while (e && L.column[e] != column) e = L.next[e];
                if (!e) e = (*used)++, L.next[e] = L.first[row], L.first[row] = e, L.column[e] = column;
                for (long w = 0; w < L.width; w++) L.value[e * L.width + w] += v[w];
            }
        }
    return k;
}

static inline double size_of(const Lists *L, long e)
{
    double size = 0;
    for (long w = 0; w < L->width; w++) size += fabs(L->value[e * L->width + w]);
    return size;
}

/* The entries row by row and by rising column, without those that are round-off against the largest of their row. */
EXPORT void list_entries(const Lists L[1], const long used[1], int start[L->rows + 1], int entries[*used])
{
    int count = start[0] = 0;
    for (long row = 0; row < L->rows; start[++row] = count) {
        double largest = 0;
        for (int e = L->first[row]; e; e = L->next[e]) largest = fmax(largest, size_of(L, e));
        for (int e = L->first[row]; e; e = L->next[e]) {
            if (size_of(L, e) <= 1e-14 * largest) continue;
            int at = count++;
            for (; at > start[row] && L->column[entries[at - 1]] > L->column[e]; at--) entries[at] = entries[at - 1];
            entries[at] = e;
        }
    }
}

typedef struct { long rows, columns; const int *start, *column; const double *value; } Matrix;

/* y = base + A x, where base may be y itself, or absent */
EXPORT void times_numbers(const Matrix matrix[1], const double x[matrix->columns],
                          OPTIONAL const double base[matrix->rows], double y[matrix->rows])
{
    const Matrix A = *matrix;
    for (long i = 0, e = 0; i < A.rows; i++) {
        double even = base ? base[i] : 0, odd = 0;
        for (long end = A.start[i + 1]; e + 1 < end; e += 2)
            even += A.value[e] * x[A.column[e]], odd += A.value[e + 1] * x[A.column[e + 1]];
        if (e < A.start[i + 1]) even += A.value[e] * x[A.column[e]], e++;
        y[i] = even + odd;
    }
}

/* y = A x, on each of three components */
EXPORT void times_field(const Matrix matrix[1], const double x[3 * matrix->columns],
                        double y[restrict 3 * matrix->rows])
{
    const Matrix A = *matrix;
    for (long i = 0, e = 0; i < A.rows; i++) {
        Double4 even = {0}, odd = {0};
        READ_AHEAD(A.value + e), READ_AHEAD(A.value + e + 8), READ_AHEAD(A.column + e);
        for (long end = A.start[i + 1]; e + 1 < end; e += 2)
            even += A.value[e] * load3(x + 3L * A.column[e]), odd += A.value[e + 1] * load3(x + 3L * A.column[e + 1]);
        if (e < A.start[i + 1]) even += A.value[e] * load3(x + 3L * A.column[e]), e++;
        store3(y + 3 * i, even + odd);
    }
}

/* For entries that are vectors: y_i = scale_i * sum of A_ij x_j */
EXPORT void to_field(const Matrix matrix[1], const double x[matrix->columns], const double scale[matrix->rows],
                     double y[restrict 3 * matrix->rows])
{
    const Matrix A = *matrix;
    for (long i = 0, e = 0; i < A.rows; i++) {
        Double4 even = {0}, odd = {0};
        for (long end = A.start[i + 1]; e + 1 < end; e += 2) {
            READ_AHEAD(A.value + 3 * e);
            even += x[A.column[e]] * load3(A.value + 3 * e), odd += x[A.column[e + 1]] * load3(A.value + 3 * e + 3);
        }
        if (e < A.start[i + 1]) even += x[A.column[e]] * load3(A.value + 3 * e), e++;
        store3(y + 3 * i, scale[i] * (even + odd));
    }
}

/* y_i = scale_i * sum of (u_i . A_ij) x_j */
EXPORT void along(const Matrix matrix[1], const double u[3 * matrix->rows], const double x[3 * matrix->columns],
                  const double scale[matrix->rows], double y[restrict 3 * matrix->rows])
{
    const Matrix A = *matrix;
    for (long i = 0, e = 0; i < A.rows; i++, u += 3) {
        Double4 sum = {0};
        for (long end = A.start[i + 1]; e < end; e++)
            sum += (A.value[3 * e] * u[0] + A.value[3 * e + 1] * u[1] + A.value[3 * e + 2] * u[2]) * load3(x + 3L * A.column[e]);
        store3(y + 3 * i, scale[i] * sum);
    }
}

/* For entries that are vectors: y_i = sum of x_j x A_ij */
EXPORT void crossed(const Matrix matrix[1], const double x[3 * matrix->columns], double y[restrict 3 * matrix->rows])
{
    const Matrix A = *matrix;
    for (long i = 0, e = 0; i < A.rows; i++) {
        double sum[3] = {0};
        for (long end = A.start[i + 1]; e < end; e++) {
            const double *a = x + 3L * A.column[e];
            const double *b = A.value + 3 * e;
            sum[0] += a[1] * b[2] - a[2] * b[1];
            sum[1] += a[2] * b[0] - a[0] * b[2];
            sum[2] += a[0] * b[1] - a[1] * b[0];
        }
        for (int k = 0; k < 3; k++) y[3 * i + k] = sum[k];
    }
}

/* The transpose of to_field: y_j += sum of A_ij . x_i */
EXPORT void from_field(const Matrix matrix[1], const double x[3 * matrix->rows], double y[restrict matrix->columns])
{
    const Matrix A = *matrix;
    for (long i = 0, e = 0; i < A.rows; i++, x += 3)
        for (long end = A.start[i + 1]; e < end; e++) {
            READ_AHEAD(A.value + 3 * e);
            y[A.column[e]] += A.value[3 * e] * x[0] + A.value[3 * e + 1] * x[1] + A.value[3 * e + 2] * x[2];
        }
}
