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
        "orientations": len(mesh.orientations),
        "file_unit": mesh.unit_name,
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


def as_text(facts: dict[str, Any]) -> str:
    dimension = facts["dimension"]
    tags, marks = (
        {name: f" (tag {tag})" for tag, name in facts[key].items()} for key in ("region_tags", "surface_tags")
    )
    spread = "{min:.3g} to {max:.3g}, mean {mean:.3g}"
    lines = [
        ("dimension", dimension),
        ("nodes", f"{facts['nodes']:,}"),
        ("cells", f"{facts['cells']:,} {('intervals', 'triangles', 'tetrahedra')[dimension - 1]}"),
        ("measure", f"{facts['measure']:.9g}"),
        ("extent", " x ".join(f"[{a:.6g}, {b:.6g}]" for a, b in zip(facts["lower"], facts["upper"], strict=True))),
        *[("unit", f"{facts['file_unit']}, as the file declares")] * bool(facts["file_unit"]),
        ("bodies", facts["bodies"]),
        ("periodic", ", ".join(facts["periodic"]) or "no"),
        ("edge length", spread.format(**facts["edge_length"])),
        ("quality", spread.format(**facts["quality"]) + " (1 is regular, 0 is flat)"),
        *(("region", f"{name}{tags.get(name, '')}: {measure:.9g}") for name, measure in facts["regions"].items()),
        *(("surface", f"{name}{marks.get(name, '')}: {measure:.9g}") for name, measure in facts["surfaces"].items()),
        *[("orientations", f"for {facts['orientations']} grains")] * bool(facts["orientations"]),
    ]
    return "\n".join(f"{label:<13}{value}" for label, value in lines)
