/* The Galerkin single-layer matrix on triangles, V_ab = mean over both of 1 / |x - y|, as a hierarchical matrix. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#define MAX_RANK 64

typedef struct { double x, y, z; } Point;
static inline Point sub(Point a, Point b) { return (Point){a.x - b.x, a.y - b.y, a.z - b.z}; }
static inline Point add(Point a, Point b) { return (Point){a.x + b.x, a.y + b.y, a.z + b.z}; }
static inline Point mul(double s, Point a) { return (Point){s * a.x, s * a.y, s * a.z}; }
static inline double dot(Point a, Point b) { return a.x * b.x + a.y * b.y + a.z * b.z; }
static inline double norm(Point a) { return sqrt(dot(a, a)); }
static inline Point cross(Point a, Point b)
{
    return (Point){a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x};
}

typedef struct {
    Point corner[3], outward[3], normal, centre;
    double edge[3], area, radius, moment[6]; /* the covariance: xx yy zz xy xz yz */
} Triangle;

typedef struct { long row, rows, column, columns, rank; float *data; } Block; /* rank -1: dense */
typedef struct { Triangle *triangles; Block *blocks; long count; } Matrix;

static Triangle triangle_from(const Point *c)
{
    Triangle t = {.corner = {c[0], c[1], c[2]}, .centre = mul(1.0 / 3, add(add(c[0], c[1]), c[2]))};
    Point n = cross(sub(c[1], c[0]), sub(c[2], c[0]));
    t.area = norm(n) / 2, t.normal = mul(1 / norm(n), n);
    for (int k = 0; k < 3; k++) {
        Point along = sub(c[(k + 1) % 3], c[k]), d = sub(c[k], t.centre);
        t.edge[k] = norm(along), t.outward[k] = mul(1 / t.edge[k], cross(along, t.normal));
        t.radius = fmax(t.radius, norm(d));
        double products[6] = {d.x * d.x, d.y * d.y, d.z * d.z, d.x * d.y, d.x * d.z, d.y * d.z};
        for (int j = 0; j < 6; j++) t.moment[j] += products[j] / 12;
    }
    return t;
}

/* The integral of 1 / |x - y| over y in t, in closed form: a logarithm for each edge, and the solid angle. */
static double potential(const Triangle *t, Point x)
{
    Point r[3] = {sub(t->corner[0], x), sub(t->corner[1], x), sub(t->corner[2], x)};
    double l[3] = {norm(r[0]), norm(r[1]), norm(r[2])}, sum = 0, height = fabs(dot(r[0], t->normal));
    for (int k = 0; k < 3; k++) {
        double both = l[k] + l[(k + 1) % 3], gap = both - t->edge[k];
        if (gap > 1e-15 * both) sum += dot(r[k], t->outward[k]) * log((both + t->edge[k]) / gap);
    }
    if (height < 1e-14 * t->radius) return sum;
    double below = l[0] * l[1] * l[2] + dot(r[0], r[1]) * l[2] + dot(r[0], r[2]) * l[1] + dot(r[1], r[2]) * l[0];
    return sum - 2 * height * atan2(2 * t->area * height, below);
}

/* Far apart: the centres, corrected by the second moments. */
static inline double far_entry(const Triangle *a, const Triangle *b)
{
    Point d = sub(a->centre, b->centre);
    double c[6], inverse = 1 / dot(d, d);
    for (int j = 0; j < 6; j++) c[j] = a->moment[j] + b->moment[j];
    double along = c[0] * d.x * d.x + c[1] * d.y * d.y + c[2] * d.z * d.z +
                   2 * (c[3] * d.x * d.y + c[4] * d.x * d.z + c[5] * d.y * d.z);
    return sqrt(inverse) * (1 + inverse * (1.5 * along * inverse - 0.5 * (c[0] + c[1] + c[2])));
}

static double distance_to_edges(const Triangle *t, Point x)
{
    double nearest = INFINITY;
    for (int k = 0; k < 3; k++) {
        Point along = sub(t->corner[(k + 1) % 3], t->corner[k]), r = sub(x, t->corner[k]);
        double s = dot(r, along) / (t->edge[k] * t->edge[k]);
        Point miss = sub(r, mul(s < 0 ? 0 : s > 1 ? 1 : s, along));
        nearest = dot(miss, miss) < nearest ? dot(miss, miss) : nearest;
    }
    return sqrt(nearest);
}

/* The mean of t's potential over (p, q, r) by Radon's seven points, bisecting near t's edges, where it is not smooth. */
static double mean_potential(const Triangle *t, Point p, Point q, Point r, int depth)
{
    Point c[3] = {p, q, r}, centre = mul(1.0 / 3, add(add(p, q), r));
    int longest = 0;
    double sides[3] = {norm(sub(q, p)), norm(sub(r, q)), norm(sub(p, r))};
    for (int k = 1; k < 3; k++) longest = sides[k] > sides[longest] * (1 + 1e-9) ? k : longest;
    if (depth > 0 && distance_to_edges(t, centre) < 0.61 * sides[longest]) {
        Point a = c[longest], b = c[(longest + 1) % 3], apex = c[(longest + 2) % 3], middle = mul(0.5, add(a, b));
        return (mean_potential(t, a, middle, apex, depth - 1) + mean_potential(t, middle, b, apex, depth - 1)) / 2;
    }
    const double root = sqrt(15.0);
    double sum = 0.225 * potential(t, centre);
    for (int sign = -1; sign <= 1; sign += 2)
        for (int k = 0; k < 3; k++)
            sum += (155 + sign * root) / 1200 *
                   potential(t, add(centre, mul((1 - sign * root) / 7, sub(c[k], centre))));
    return sum;
}

/* The mean of t's potential from p to q by Gauss's rule, with the points drawn toward the ends. */
static double mean_on_edge(const Triangle *t, Point p, Point q)
{
    static const double nodes[] = {0.1252334085114689, 0.3678314989981802, 0.5873179542866175,
                                   0.7699026741943047, 0.9041172563704749, 0.9815606342467192};
    static const double weights[] = {0.2491470458134028, 0.2334925365383548, 0.2031674267230659,
                                     0.1600783285433462, 0.1069393259953184, 0.0471753363865118};
    Point middle = mul(0.5, add(p, q)), half = mul(0.5, sub(q, p));
    double sum = 0;
    for (int k = 0; k < 6; k++) {
        double s = nodes[k];
        Point offset = mul(s * (3 - s * s) / 2, half);
        sum += 0.75 * weights[k] * (1 - s * s) * (potential(t, add(middle, offset)) + potential(t, sub(middle, offset)));
    }
    return sum;
}

static double entry(const Triangle *a, const Triangle *b)
{
    if (norm(sub(a->centre, b->centre)) > 2.01 * (a->radius + b->radius)) return far_entry(a, b);
    /* About a shared corner the integral is homogeneous of degree 3, which reduces it to the two far edges. */
    for (int i = 0; i < 3; i++)
        for (int j = 0; j < 3; j++)
            if (!memcmp(&a->corner[i], &b->corner[j], sizeof(Point)))
                return 2.0 / 3 * (mean_on_edge(b, a->corner[(i + 1) % 3], a->corner[(i + 2) % 3]) / b->area +
                                  mean_on_edge(a, b->corner[(j + 1) % 3], b->corner[(j + 2) % 3]) / a->area);
    if (a->radius > b->radius * (1 + 1e-9)) return entry(b, a);
    return mean_potential(b, a->corner[0], a->corner[1], a->corner[2], 8) / b->area;
}

static inline double inner(long n, const double *a, const double *b)
{
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (long i = 0; i < n; i++) sum += a[i] * b[i];
    return sum;
}

static inline void add_multiple(long n, double s, const double *restrict a, double *restrict to)
{
    for (long i = 0; i < n; i++) to[i] += s * a[i];
}

/* Adaptive cross approximation of a far block as U V^T. Returns the rank, or -1 if it would not be small. */
static long cross_approximation(const Triangle *rows, long m, const Triangle *columns, long n, double tolerance,
                                double *U, double *V, char *used)
{
    double total = 0;
    long row = 0, small_in_a_row = 0;
    for (long k = 0; k < MAX_RANK; k++) {
        double *u = U + k * m, *v = V + k * n;
        for (long j = 0; j < n; j++) v[j] = far_entry(rows + row, columns + j);
        for (long l = 0; l < k; l++) add_multiple(n, -U[l * m + row], V + l * n, v);
        long column = 0;
        for (long j = 1; j < n; j++) column = fabs(v[j]) > fabs(v[column]) ? j : column;
        if (v[column] == 0) return k;
        for (long i = 0; i < m; i++) u[i] = far_entry(rows + i, columns + column);
        for (long l = 0; l < k; l++) add_multiple(m, -V[l * n + column], U + l * m, u);
        double inverse = 1 / v[column];
        for (long j = 0; j < n; j++) v[j] *= inverse;

        double size = inner(m, u, u) * inner(n, v, v);
        total += size;
        small_in_a_row = size < 0.1 * tolerance * tolerance * total ? small_in_a_row + 1 : 0;
        if (small_in_a_row == 2 || k + 1 == m || k + 1 == n) return k + 1;
        used[row] = 1, row = -1;
        for (long i = 0; i < m; i++) row = !used[i] && (row < 0 || fabs(u[i]) > fabs(u[row])) ? i : row;
    }
    return -1;
}

/* One step of Gram-Schmidt on the columns of A, with the inverse step on B, so that A B^T stays as it is. */
static void orthogonalise(long k, long rank, double *A, long m, double *B, long n)
{
    double square = inner(m, A + k * m, A + k * m);
    for (long l = k + 1; l < rank && square > 0; l++) {
        double s = inner(m, A + k * m, A + l * m) / square;
        add_multiple(m, -s, A + k * m, A + l * m), add_multiple(n, s, B + l * n, B + k * n);
    }
}

static void swap(long n, double *a, double *b)
{
    for (long i = 0; i < n; i++) { double kept = a[i]; a[i] = b[i], b[i] = kept; }
}

/* The cross approximation overshoots the rank. Make V orthonormal, then truncate a pivoted QR of U. */
static long recompress(long rank, double tolerance, double *U, long m, double *V, long n)
{
    for (long k = 0; k < rank; k++) {
        orthogonalise(k, rank, V, n, U, m);
        double length = sqrt(inner(n, V + k * n, V + k * n));
        for (long j = 0; j < n && length > 0; j++) V[k * n + j] /= length;
        for (long i = 0; i < m; i++) U[k * m + i] *= length;
    }
    double total = inner(rank * m, U, U);
    for (long k = 0; k < rank; k++) {
        long best = k;
        double left = 0, largest = 0;
        for (long l = k; l < rank; l++) {
            double square = inner(m, U + l * m, U + l * m);
            left += square;
            if (square > largest) largest = square, best = l;
        }
        if (left < tolerance * tolerance * total) return k;
        swap(m, U + k * m, U + best * m), swap(n, V + k * n, V + best * n);
        orthogonalise(k, rank, U, m, V, n);
    }
    return rank;
}

static long compress(Block *b, const Triangle *t, double tolerance)
{
    long m = b->rows, n = b->columns;
    double *U = malloc(MAX_RANK * (m + n) * sizeof(double)), *V = U + MAX_RANK * m;
    char *used = calloc(m, 1);
    b->rank = U && used ? cross_approximation(t + b->row, m, t + b->column, n, tolerance, U, V, used) : -1;
    if (b->rank > 0) b->rank = recompress(b->rank, tolerance, U, m, V, n);
    if (b->rank * (m + n) >= m * n) b->rank = -1;
    if (b->rank > 0 && (b->data = malloc(b->rank * (m + n) * sizeof(float)))) {
        for (long i = 0; i < b->rank * m; i++) b->data[i] = U[i];
        for (long j = 0; j < b->rank * n; j++) b->data[b->rank * m + j] = V[j];
    }
    free(U), free(used);
    return b->data ? b->rank * (m + n) : 0;
}

/* Each block also stands for its mirror image, so one on the diagonal holds its lower half, and half its diagonal. */
static long fill_dense(Block *b, const Triangle *t)
{
    b->rank = -1;
    if (!(b->data = malloc(b->rows * b->columns * sizeof(float)))) return 0;
    for (long i = 0; i < b->rows; i++)
        for (long j = 0; j < b->columns; j++) {
            double share = b->row != b->column || j < i ? 1 : j == i ? 0.5 : 0;
            b->data[i * b->columns + j] = share ? share * entry(t + b->row + i, t + b->column + j) : 0;
        }
    return b->rows * b->columns;
}

/* Python holds the matrix by its address. 0: out of memory. */
EXPORT long create(long triangle_count, const Point *corners, long block_count)
{
    Matrix *M = malloc(sizeof(Matrix));
    if (!M) return 0;
    *M = (Matrix){malloc(triangle_count * sizeof(Triangle)), calloc(block_count + 1, sizeof(Block)), 0};
    if (!M->triangles || !M->blocks) return 0;
    for (long i = 0; i < triangle_count; i++) M->triangles[i] = triangle_from(corners + 3 * i);
    return (long)M;
}

/* Adds blocks given as (row, rows, column, columns, is far). Returns the numbers stored, or -1 if memory ran out. */
EXPORT long add_blocks(long address, long count, const long *blocks, double tolerance)
{
    Matrix *M = (Matrix *)address;
    long stored = 0;
    for (long k = 0; k < count; k++, blocks += 5) {
        Block *b = M->blocks + M->count++;
        *b = (Block){blocks[0], blocks[1], blocks[2], blocks[3], -1, NULL};
        long size = blocks[4] ? compress(b, M->triangles, tolerance) : 0;
        if (!size && !(size = fill_dense(b, M->triangles))) return -1;
        stored += size;
    }
    return stored;
}

EXPORT void destroy(long address)
{
    Matrix *M = (Matrix *)address;
    for (long k = 0; k < M->count; k++) free(M->blocks[k].data);
    free(M->blocks), free(M->triangles), free(M);
}

/* The product works on 8 numbers at a time, and the size of every cluster but the last is a multiple of that. */
typedef double Double8 __attribute__((vector_size(64), aligned(8)));
typedef float Float8 __attribute__((vector_size(32), aligned(4)));
#define AT(p) (*(Double8 *)(p))
#ifdef __AVX512F__
#include <immintrin.h>
#define WIDENED(p) ((Double8)_mm512_cvtps_pd(_mm256_loadu_ps(p)))
#define TOTAL(v) _mm512_reduce_add_pd(v)
#else
#define WIDENED(p) __builtin_convertvector(*(const Float8 *)(p), Double8)
#define TOTAL(v) (((v[0] + v[4]) + (v[1] + v[5])) + ((v[2] + v[6]) + (v[3] + v[7])))
#endif

/* For `count` rows of length n: dots = A x if x is given, and to += A^T s if s is given. */
static inline __attribute__((always_inline)) void rows_pass(const int count, long n, const float *A, const double *x,
                                                            double *dots, const double *s, double *restrict to)
{
    Double8 sums[4] = {{0}};
    long j = 0;
    for (; j + 8 <= n; j += 8) {
        Double8 gathered = s ? AT(to + j) : (Double8){0};
        for (int r = 0; r < count; r++) {
            Double8 a = WIDENED(A + r * n + j);
            if (x) sums[r] += a * AT(x + j);
            if (s) gathered += s[r] * a;
        }
        if (s) AT(to + j) = gathered;
    }
    for (int r = 0; r < count && x; r++) dots[r] = TOTAL(sums[r]);
    for (; j < n; j++)
        for (int r = 0; r < count; r++) {
            if (x) dots[r] += A[r * n + j] * x[j];
            if (s) to[j] += s[r] * A[r * n + j];
        }
}

/* `count` rows or ranks of a block, from the k-th on, and their mirror image. */
static inline __attribute__((always_inline)) void block_pass(const int count, const Block *b, long k, const double *x,
                                                             double *y)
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

/* y += V x. The entries are single precision and the sums double, so the product is symmetric to round-off. */
EXPORT void multiply(long address, const double *x, double *y)
{
    const Matrix *M = (Matrix *)address;
    if (!x || !y) return;
    for (const Block *b = M->blocks; b < M->blocks + M->count; b++) {
        long count = b->rank < 0 ? b->rows : b->rank, k = 0;
        for (; k + 4 <= count; k += 4) block_pass(4, b, k, x, y);
        if (k + 2 <= count) block_pass(2, b, k, x, y), k += 2;
        if (k < count) block_pass(1, b, k, x, y);
    }
}
