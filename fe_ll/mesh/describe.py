"""A mesh in figures."""

from typing import Any

import numpy as np

from fe_ll.mesh import faces, geometry, topology
from fe_ll.mesh.mesh import Mesh


def describe(mesh: Mesh) -> dict[str, Any]:
    return {
        "dimension": mesh.dimension,
        "nodes": mesh.node_count,
        "cells": len(mesh.cells),
        "measure": mesh.measure,
        "regions": {name: float(mesh.cell_measures[cells].sum()) for name, cells in mesh.regions.items()},
        "region_tags": mesh.region_aliases,
        "surfaces": {name: faces.measure_of(mesh, mesh.surface(name)) for name in mesh.surfaces},
        "surface_tags": {str(tag): name for name, tag in mesh.surfaces.items() if name != str(tag)},
        "orientations": len(mesh._orientations),
        "periodic": mesh.periodic,
        "points": len(mesh.points),
        "bodies": int(topology.components(mesh.node_of_point[mesh.cells], mesh.node_count).max()) + 1,
        "lower": mesh.points.min(axis=0).tolist(),
        "upper": mesh.points.max(axis=0).tolist(),
        "edge_length": _spread(geometry.in_chunks(geometry.edge_lengths, mesh.points, mesh.cells)),
        "quality": _spread(geometry.in_chunks(geometry.qualities, mesh.points, mesh.cells)),
    }


def _spread(values: np.ndarray) -> dict[str, float]:
    return {"min": float(values.min()), "mean": float(values.mean()), "max": float(values.max())}
