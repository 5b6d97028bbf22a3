"""Meshes of halved cells, and fields that move between them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import MESHES

import fe_ll
from fe_ll.adaptation.recovery import Recovery, Transfer
from fe_ll.mesh import faces, geometry
from fe_ll.mesh.forest import Forest
from fe_ll.mesh.mesh import measure_of

BASES = {
    "line": lambda: fe_ll.box_mesh([0], [1], [3], ["x"]),
    "torus of one cell": lambda: fe_ll.box_mesh([0, 0], [1, 2], [1, 1], ["x", "y"]),
    "rod": lambda: fe_ll.box_mesh([0, 0, 0], [1, 2, 1], [2, 2, 1], ["x"], regions={"end": "y > 1"}),
    **{
        name: lambda name=name: fe_ll.read_mesh(MESHES / f"{name}.msh")
        for name in ("plate_with_hole", "periodic_cell", "shell", "ball")
    },
}


def toward(forest, point, rounds):
    for _ in range(rounds):
        forest = forest.refitted(np.maximum(0.8 * geometry.length(forest.mesh.centres() - point), forest.sizes / 2.1))
    return forest


def area(mesh):
    """Of the faces with a cell on one side only. A hanging node, or a seam that does not match, would add to it."""
    found = faces.boundary(mesh)
    return found.areas_and_normals(mesh)[0].sum() if len(found.cells) else 0.0


@pytest.mark.parametrize("name", BASES)
@settings(max_examples=4)
@given(st.integers(0, 10**6), st.integers(1, 6))
def test_halving_keeps_the_body(name, seed, rounds):
    base = BASES[name]()
    forest = toward(Forest(base), base.points[seed % len(base.points)], rounds)
    mesh = forest.mesh
    assert mesh.cell_count > base.cell_count
    assert (mesh.measure, area(mesh)) == pytest.approx((base.measure, area(base)), rel=1e-12)
    for region, cells in base.regions.items():
        assert mesh.cell_measures[mesh.region(region)].sum() == pytest.approx(base.cell_measures[cells].sum())
    for surface in base.surfaces:
        assert measure_of(mesh, mesh.surface(surface)) == pytest.approx(measure_of(base, base.surface(surface)))
        assert len(set(faces.matching(mesh, mesh.surface(surface))[1])) == len(mesh.surface(surface))
    offsets = mesh.points - mesh.points[mesh.point_of_node[mesh.node_of_point]]
    periods = offsets @ np.linalg.pinv(np.reshape(base.periods, (-1, 3)))
    assert offsets == pytest.approx(np.rint(periods) @ np.reshape(base.periods, (-1, 3)), abs=1e-9)

    again = Forest(base).decoded(forest.code).mesh
    assert all(np.array_equal(getattr(again, key), getattr(mesh, key)) for key in ("points", "cells", "node_of_point"))
    assert forest.refitted(np.full(mesh.cell_count, np.inf)).mesh is base


@pytest.mark.parametrize("name", ["plate_with_hole", "rod", "ball"])
def test_the_quality_stays_bounded(name):
    base = BASES[name]()
    mesh = toward(Forest(base), base.centres()[7], 11).mesh
    assert mesh.cell_measures.min() < base.cell_measures[7] / 500**base.dimension
    worst, given_worst = (geometry.qualities(each.points[each.cells]).min() for each in (mesh, base))
    assert worst > 0.3 * given_worst


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_new_nodes_are_interpolated_to_third_order(dimension):
    def field(points):
        return np.sin(2 * np.pi * points @ [[1, 0, 1], [1, 1, 0], [0, 1, 1]] + [0, 1, 2])

    errors = []
    for n in (12, 24):
        old = Forest(fe_ll.box_mesh([0] * dimension, [1] * dimension, [n] * dimension, list("xyz"[:dimension])))
        new = old.refitted(np.where(old.mesh.centres()[:, 0] < 0.1, old.sizes / 1.5, np.inf))
        start, end = (field(each.mesh.points[each.mesh.point_of_node]) for each in (old, new))
        there, back = (Transfer(*(Recovery(each, each.mesh) for each in pair)) for pair in ((old, new), (new, old)))
        errors.append(np.abs(there(start) - end).max())
        assert np.array_equal(back(there(start)), start)
    assert 2.9 < np.log2(errors[0] / errors[1]) < 4.1
