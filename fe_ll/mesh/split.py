"""Cells of any shape to simplices that meet face to face."""

import numpy as np

from fe_ll.mesh import geometry

# Corners are in VTK's order, and a face lists them in turn round its edge.
_FACES: dict[str, list[tuple[int, ...]]] = {
    "hexahedron": [(0, 1, 2, 3), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)],
    "wedge": [(0, 1, 2), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)],
    "pyramid": [(0, 1, 2, 3), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)],
}
# shape: (dimension, corners)
SHAPES = {
    "vertex": (0, 1),
    "line": (1, 2),
    "triangle": (2, 3),
    "quad": (2, 4),
    "tetra": (3, 4),
    "pyramid": (3, 5),
    "wedge": (3, 6),
    "hexahedron": (3, 8),
}


def to_simplices(shape: str, cells: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The simplices, and the cell that each came from."""
    if shape == "quad":
        simplices, parents = _split_quadrilaterals(cells, points)
    elif shape in _FACES:
        simplices, parents = _split_solids(cells, _FACES[shape])
    else:
        return cells, np.arange(len(cells))
    # Some formats write a simpler shape by repeating a corner.
    proper = (np.diff(np.sort(simplices, axis=1), axis=1) != 0).all(axis=1)
    lost = np.bincount(parents[proper], minlength=len(cells)) == 0
    keep = proper | lost[parents]  # a wholly collapsed cell stays, to be reported as flat
    return simplices[keep], parents[keep]


def as_facets(faces: np.ndarray) -> np.ndarray:
    """The faces of solids, with quadrilaterals cut as the solids are."""
    if faces.shape[1] < 4:
        return faces
    ring = np.take_along_axis(faces, (faces.argmin(axis=1)[:, None] + np.arange(4)) % 4, axis=1)
    return ring[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)


def _split_quadrilaterals(cells: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    def fullness(corners: np.ndarray) -> np.ndarray:
        """The product of the halves' signed areas, which is negative if the diagonal lies outside."""
        a, b, c = (corners[:, k] - corners[:, 0] for k in (1, 2, 3))
        return geometry.dot(np.cross(a, b), np.cross(b, c))

    turned = np.roll(cells, 1, axis=1)
    better = geometry.in_chunks(fullness, points, turned) > 1.5 * geometry.in_chunks(fullness, points, cells)
    cells = np.where(better[:, None], turned, cells)
    return cells[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3), np.repeat(np.arange(len(cells)), 2)


def _split_solids(cells: np.ndarray, faces: list[tuple[int, ...]]) -> tuple[np.ndarray, np.ndarray]:
    """Join each cell's lowest-numbered point to its other faces.

    Every quadrilateral is cut through its own lowest-numbered point, so neighbours cut it alike.
    """
    apex = cells.min(axis=1)
    pieces = []
    parents = []
    for face in faces:
        chosen = np.flatnonzero(cells[:, face].min(axis=1) != apex)
        ring = cells[chosen][:, face]
        from_lowest = (ring.argmin(axis=1)[:, None] + np.arange(len(face))) % len(face)
        ring = np.take_along_axis(ring, from_lowest, axis=1)
        for k in range(1, len(face) - 1):
            pieces.append(np.column_stack([apex[chosen], ring[:, 0], ring[:, k], ring[:, k + 1]]))
            parents.append(chosen)
    order = np.argsort(np.concatenate(parents), kind="stable")
    return np.concatenate(pieces)[order], np.concatenate(parents)[order]
