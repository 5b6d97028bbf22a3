"""What follows from the cells' corner numbers alone."""

from collections.abc import Iterable

import numpy as np

from fe_ll.mesh.deferred import Rows, pieces


def equal_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An order that brings rows with the same entries together, and where each group of them starts."""
    ordered = np.sort(rows, axis=1)
    base = int(ordered.max()) + 1
    # Two columns fit one sort key, which halves the passes.
    keys = [
        ordered[:, k].astype(np.int64) * base + ordered[:, min(k + 1, rows.shape[1] - 1)]
        for k in range(0, rows.shape[1], 2)
    ]
    del ordered
    order = np.lexsort(keys[::-1])
    starts = np.zeros(len(rows), dtype=bool)
    starts[0] = True
    for key in keys:
        starts[1:] |= np.diff(key[order]) != 0
    return order, starts


def distinct_rows(columns: Iterable[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The first of each distinct row of these columns, and which of them each row is.

    Column by column is many times faster than np.unique on rows.
    """
    numbers: np.ndarray = np.zeros(1, dtype=np.int64)
    first = numbers
    for column in columns:
        values, codes = np.unique(column, return_inverse=True)
        _, first, numbers = np.unique(numbers * len(values) + codes, return_index=True, return_inverse=True)
    return first, numbers


def boundary_facets(cells: Rows) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The facets that belong to one cell only: their points, their cell, and the cell's remaining point."""
    corners = cells.shape[1]
    on_boundary = _is_on_boundary(cells)
    found = [start + np.flatnonzero(on_boundary[some].sum(axis=1) >= corners - 1) for start, some in pieces(cells)]
    outer = np.concatenate(found)
    cells = cells[outer]
    facet_corners = np.array([np.delete(np.arange(corners), opposite) for opposite in range(corners)])
    facets = cells[:, facet_corners].reshape(-1, corners - 1)
    # Any other cell with a facet whose points all lie on the boundary is among these too.
    candidates = np.flatnonzero(on_boundary[facets].all(axis=1))
    if len(candidates):
        order, starts = equal_rows(facets[candidates])
        candidates = candidates[order[starts & np.append(starts[1:], True)]]
    return facets[candidates], outer[candidates // corners], cells.ravel()[candidates]


def _is_on_boundary(cells: Rows) -> np.ndarray:
    """Which points lie on the boundary.

    Without sorting all facets: round an inner point each facet occurs twice, so their random marks cancel.
    """
    count = 1 + max(int(some.max()) for _, some in pieces(cells))
    keys = np.random.default_rng(0).integers(2**64, size=count, dtype=np.uint64)
    marks = np.zeros(count, dtype=np.uint64)
    for _, chunk in pieces(cells):
        opposite = keys[chunk].sum(axis=1, keepdims=True) - keys[chunk]
        np.bitwise_xor.at(
            marks, chunk.ravel(), (np.bitwise_xor.reduce(opposite, axis=1, keepdims=True) ^ opposite).ravel()
        )
    return marks != 0


def components(links: np.ndarray, count: int) -> np.ndarray:
    """Label `count` items so that those which a row of `links` joins share a label."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    first = np.repeat(links[:, 0], links.shape[1] - 1)
    others = links[:, 1:].ravel()
    graph = coo_array((np.ones(len(first), dtype=bool), (first, others)), shape=(count, count))
    return connected_components(graph, directed=False)[1].astype(np.int32)
