"""The inside of a closed surface, meshed by Gmsh."""

import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np

from fe_ll.base.errors import InputError, warn
from fe_ll.mesh import geometry, topology
from fe_ll.mesh.clean import RawMesh
from fe_ll.mesh.formats import gmsh_files
from fe_ll.mesh.mesh import Mesh


def is_closed_surface(mesh: Mesh) -> bool:
    return mesh.dimension == 2 and mesh.embedding_dimension == 3 and not len(topology.boundary_facets(mesh.cells)[0])


def filled(surface: Mesh, size: float | None) -> RawMesh:
    """The tetrahedra that fill a closed surface.

    Each body is a region, and a shell within it is a hole. With no `size`, the surface keeps its triangles.
    """
    if surface.dimension != 2:
        raise InputError(f"fill needs a closed surface, and this mesh is {surface.dimension}D. Leave fill out.")
    edges = topology.boundary_facets(surface.cells)[0]
    if len(edges):
        raise InputError(
            f"fill needs a closed surface, and this one is open near {surface.points[edges[0, 0]].tolist()}."
        )
    shell_of = topology.components(surface.cells, len(surface.points))[surface.cells[:, 0]]
    # Gmsh's tolerances suit numbers near 1. A power of two keeps every digit.
    scale = 2.0 ** round(np.log2(surface.extent))
    with tempfile.TemporaryDirectory() as scratch:
        source = Path(scratch) / "surface.npz"
        raw = None
        np.savez(source, surface.points / scale, surface.cells, shell_of, _shells_around(surface, shell_of))
        inputs = [source.read_bytes()]
        if size:
            with suppress(InputError):
                raw = gmsh_files.run(source, inputs=inputs, task="remesh and fill", size=size / scale, patience=120)
        if raw is None:
            if size:
                warn("Gmsh could not mesh the surface anew, so it keeps its own triangles, whatever the size.")
            raw = gmsh_files.run(source, inputs=inputs, task="fill", size=(size or 0) / scale)
    raw.points = raw.points * scale
    return raw


def _shells_around(surface: Mesh, shell_of: np.ndarray) -> np.ndarray:
    """For each shell that is a hole, the number of the shell directly round it, and else −1.

    One shell lies within another if a ray from it crosses that one an odd number of times.
    """
    count = shell_of.max() + 1
    corners = surface.points[surface.cells]
    if count == 1:
        return np.array([-1])
    is_within = np.zeros((count, count), dtype=bool)
    ray = np.sqrt([2.0, 3.0, 7.0])  # a direction that no edge of a regular mesh lies in
    first_triangles = np.unique(shell_of, return_index=True)[1]
    for shell, first in enumerate(first_triangles):
        seen = corners - corners[first].mean(axis=0)
        normals = np.cross(seen, np.roll(seen, -1, axis=1))
        is_hit = ((normals @ ray) * geometry.dot(normals[:, 0], seen[:, 2])[:, None] > 0).all(axis=1)
        is_within[shell] = np.bincount(shell_of[is_hit & (shell_of != shell)], minlength=count) % 2
    depth = is_within.sum(axis=1)
    is_hole = depth % 2 == 1
    deepest_around = (is_within * (1 + depth)).argmax(axis=1)
    return np.where(is_hole, deepest_around, -1)
