"""Meshes with edges of half the length: made anew from a geometry, or subdivided."""

import numpy as np
import pytest
from support import MESHES, geometry

import fe_ll
from fe_ll.mesh.finer import finer
from fe_ll.mesh.mesh import describe
from fe_ll.mesh.subdivide import subdivided


@pytest.mark.parametrize("cells", [[3], [1], [2, 1], [2, 3], [1, 2, 3], [2, 2, 2]])
@pytest.mark.parametrize("is_periodic", [False, True])
def test_a_subdivided_box_is_the_box_of_twice_the_cells(cells, is_periodic):
    def box(counts):
        periodic = list("xyz"[: len(cells)]) * is_periodic
        return fe_ll.box_mesh([0] * len(cells), cells, counts, periodic, regions={"first": "x < 1"})

    mesh, doubled = subdivided(box(cells)), box([2 * count for count in cells])
    found, expected = describe(mesh), describe(doubled)
    for key in ("nodes", "points", "cells", "measure", "regions", "surfaces"):
        assert found[key] == pytest.approx(expected[key])
    offsets = mesh.points - mesh.points[mesh.point_of_node[mesh.node_of_point]]
    assert not np.mod(offsets[:, : len(cells)], cells).any()


def test_subdivided_tetrahedra_fit_together_and_keep_their_shape():
    coarse = fe_ll.read_mesh(MESHES / "ball.geo", size=0.5)
    mesh = subdivided(subdivided(coarse))
    faces = np.sort(mesh.cells[:, [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]]].reshape(-1, 3), axis=1)
    faces, counts = np.unique(faces, axis=0, return_counts=True)
    assert (counts.max(), np.linalg.norm(mesh.points[faces[counts == 1]], axis=2).min() > 0.9) == (2, True)
    assert mesh.measure == pytest.approx(coarse.measure)
    assert describe(mesh)["quality"]["min"] > 0.6 * describe(coarse)["quality"]["min"]


@pytest.mark.parametrize(
    "make",
    [
        lambda folder: geometry(folder, "Disk(1) = {0, 0, 0, 1};", size=0.3),
        lambda folder: geometry(folder, "Disk(1) = {0, 0, 0, 1}; MeshSize{:} = 0.3; Mesh 2;"),
        lambda folder: geometry(folder, "Disk(1) = {0, 0, 0, 1}; Transfinite Curve{1} = 21;"),
        lambda folder: fe_ll.shape_mesh(fe_ll.Shape("ellipse", sides=(2, 2)), 0.9),
        lambda folder: fe_ll.shape_mesh(fe_ll.Shape("ellipse", sides=(2, 2), size=0.2), 5, regions={"a": "x > 0"}),
    ],
)
def test_a_geometry_is_meshed_anew_whatever_sets_its_sizes(tmp_path, make):
    coarse = make(tmp_path)
    mesh, ratio, is_subdivided = finer(coarse)
    assert (is_subdivided, list(mesh.regions), ratio) == (False, list(coarse.regions), pytest.approx(2, rel=0.25))
    assert (np.pi - coarse.measure) / (np.pi - mesh.measure) == pytest.approx(4, rel=0.15)


def test_a_layer_that_is_thinner_than_the_cells_is_halved_too():
    mesh = finer(fe_ll.shape_mesh(fe_ll.Shape("rectangle", sides=(20, 20), z=(0, 1)), 5)).mesh
    assert np.unique(mesh.points[:, 2]).tolist() == [0, 0.5, 1]


def test_a_geometry_that_no_size_refines_is_subdivided():
    assert finer(fe_ll.shape_mesh(fe_ll.Shape("rectangle", sides=(1, 1)), 100)).is_subdivided
