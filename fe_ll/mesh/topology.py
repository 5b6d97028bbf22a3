"""What follows from the cells' corner numbers alone."""

import numpy as np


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


def boundary_facets(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The facets that belong to one cell only: their points, their cell, and the cell's remaining point."""
    corners = cells.shape[1]
    facet_corners = np.array([[c for c in range(corners) if c != opposite] for opposite in range(corners)])
    facets = cells[:, facet_corners].reshape(-1, corners - 1)
    order, starts = equal_rows(facets)
    single = order[starts & np.append(starts[1:], True)]
    return facets[single], single // corners, cells.ravel()[single]


def components(links: np.ndarray, count: int) -> np.ndarray:
    """Label `count` items so that those which a row of `links` joins share a label."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    first, others = np.repeat(links[:, 0], links.shape[1] - 1), links[:, 1:].ravel()
    graph = coo_array((np.ones(len(first), dtype=bool), (first, others)), shape=(count, count))
    return connected_components(graph, directed=False)[1].astype(np.int32)
