/* The Galerkin single-layer matrix on triangles, V_ab = mean over both of 1 / |x - y|, as a hierarchical matrix. */
#include "elementary.h"
#include "integrals.h"
#include "film_integrals.h"
#include "lattice.h"
#include "kernel.h"
#include "compression.h"
#include "product.h"

typedef struct { Block *blocks; long count; double *summaries; Kernel kernel; long size; } Matrix;

static long size_at(long address) { return ((const Matrix *)address)->size; }

/* Python holds the matrix by its address. 0: out of memory. The corners and the table must outlive the set-up. */
EXPORT long create(long count, const Point corners[3 * count], long block_count, double thickness, double reach,
                   const Lattice lattice[1], const Row table[table_size(lattice)])
{
    Matrix *M = malloc(sizeof(Matrix));
    if (!M) return 0;
    *M = (Matrix){calloc(block_count + 1, sizeof(Block)), 0, malloc(10 * count * sizeof(double)),
                  {thickness, reach, *lattice, table, corners}, count};
    if (!M->summaries || !M->blocks) return 0;
    point_into(&M->kernel, M->summaries, count);
    fill_summaries(&M->kernel, count);
    return (long)M;
}

EXPORT void forget_elements(long address)
{
    Matrix *M = (Matrix *)address;
    free(M->summaries), M->summaries = NULL;
}

/* Adds blocks given as (row, rows, column, columns, is far). Returns the numbers stored, or -1 if memory ran out. */
EXPORT long add_blocks(long address, long count, const long blocks[5 * count], double tolerance)
{
    Matrix *M = (Matrix *)address;
    long stored = 0;
    for (long k = 0; k < count; k++, blocks += 5) {
        Block *b = M->blocks + M->count++;
        *b = (Block){blocks[0], blocks[1], blocks[2], blocks[3], -1, NULL};
        long size = blocks[4] ? compress(&M->kernel, b, tolerance) : 0;
        if (!size && !(size = fill_dense(&M->kernel, b))) return -1;
        stored += size;
    }
    return stored;
}

EXPORT void destroy(long address)
{
    Matrix *M = (Matrix *)address;
    for (long k = 0; k < M->count; k++) free(M->blocks[k].data);
    free(M->blocks), free(M->summaries), free(M);
}

/* y += V x, for one or three vectors. The entries are single precision and the sums double, so the product is
 * symmetric to round-off. */
EXPORT void multiply(long address, long vectors, const double x[vectors * size_at(address)],
                     double y[vectors * size_at(address)])
{
    const Matrix *M = (Matrix *)address;
    const long n = M->size;
    for (const Block *b = M->blocks; b < M->blocks + M->count; b++)
        if (vectors == 3) block_product(3, n, b, x, y);
        else block_product(1, n, b, x, y);
}
