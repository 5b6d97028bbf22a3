/* The Galerkin single-layer matrix on triangles, V_ab = mean over both of 1 / |x - y|, as a hierarchical matrix. */
#include "integrals.h"
#include "film_integrals.h"
#include "lattice.h"
#include "kernel.h"
#include "compression.h"
#include "product.h"

typedef struct { Element *triangles; Block *blocks; long count; Kernel kernel; } Matrix;

/* Python holds the matrix by its address. 0: out of memory. The caller keeps the table alive. */
EXPORT long create(long triangle_count, const Point *corners, long block_count, double thickness, double reach,
                   const Lattice *lattice, const Row *table)
{
    Matrix *M = malloc(sizeof(Matrix));
    if (!M) return 0;
    *M = (Matrix){malloc(triangle_count * sizeof(Element)), calloc(block_count + 1, sizeof(Block)), 0,
                  {thickness, reach, *lattice, table}};
    if (!M->triangles || !M->blocks) return 0;
    for (long i = 0; i < triangle_count; i++, corners += 3) /* a ramp repeats its second corner */
        M->triangles[i] = memcmp(corners + 1, corners + 2, sizeof(Point)) ? triangle_from(corners) : ramp_from(corners);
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
        long size = blocks[4] ? compress(&M->kernel, b, M->triangles, tolerance) : 0;
        if (!size && !(size = fill_dense(&M->kernel, b, M->triangles))) return -1;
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

/* y += V x, for several vectors of length n. The entries are single precision and the sums double, so the product is
 * symmetric to round-off. */
EXPORT void multiply(long address, long vectors, long n, const double *x, double *y)
{
    const Matrix *M = (Matrix *)address;
    if (!x || !y) return;
    for (const Block *b = M->blocks; b < M->blocks + M->count; b++)
        for (long v = 0; v < vectors * n; v += n) {
            long count = b->rank < 0 ? b->rows : b->rank, k = 0;
            for (; k + 4 <= count; k += 4) block_pass(4, b, k, x + v, y + v);
            if (k + 2 <= count) block_pass(2, b, k, x + v, y + v), k += 2;
            if (k < count) block_pass(1, b, k, x + v, y + v);
        }
}
