"""Initial states: presets and states by region, with the charge and the centre that they have."""

import firedrake as fd
import numpy as np
import pytest
from support import (
    MESHES,
    NM,
    TWO_PI,
    simplices,
    unit_cell,
)

import fe_ll
from fe_ll import InputError, Magnet, Material, Simulation

pytestmark = pytest.mark.filterwarnings("ignore::fe_ll.InputWarning")
MODEL = fe_ll.LandauLifshitz()
PERMALLOY = Magnet(Material(8e5, 1.3e-11, 0.1), unit=NM)


@pytest.mark.parametrize(
    "make",
    [
        lambda: fe_ll.box_mesh([0, 0], [1, 1], [4, 4]),
        lambda: fd.UnitSquareMesh(4, 4, quadrilateral=True),
        lambda: fe_ll.FourierGrid([0, 0], [1, 1], [4, 4]),
    ],
    ids=["box", "firedrake", "fourier"],
)
def test_regions_by_condition_on_any_mesh(make):
    regions = {"right": "x > 0.75", "top": lambda y: y > 0.5}
    m0 = {"m": (0, 0, 1), "regions": {"top": (1, 0, 0), "right": {"m": (0, 1, 0)}}}
    run = Simulation(make(), MODEL, m0, regions=regions, columns=["regions"])
    sizes = {name: run.mesh.cell_measures[cells].sum() for name, cells in run.mesh.regions.items()}
    assert sizes == pytest.approx({"0": 0.375, "right": 0.25, "top": 0.5})
    assert (run.table["my_right"], run.table["mz_top"]) == pytest.approx((1, 0))
    assert run.snapshot().at([[0.25, 0.25], [0.25, 0.75]]) == pytest.approx(np.array([[0, 0, 1], [1, 0, 0]]))


def test_a_regions_state_may_come_from_a_file_that_covers_only_it(tmp_path):
    Simulation(fe_ll.box_mesh([9], [10], [3]), MODEL, (0, 1, 0)).snapshot().save(tmp_path / "end.vtu")
    mesh = fe_ll.box_mesh([0], [10], [10], regions={"end": "x > 9"})
    run = Simulation(mesh, MODEL, {"m": (1, 0, 0), "regions": {"end": tmp_path / "end.vtu"}})
    assert run.snapshot().m[:, 1].tolist() == [0] * 9 + [1, 1]


def test_the_random_preset():
    mesh = fe_ll.box_mesh([0, 0], [1, 1], [60, 60])
    a, b, c = (Simulation(mesh, MODEL, {"preset": "random", "seed": seed}).snapshot().m for seed in (1, 1, 2))
    assert np.array_equal(a, b) and abs(np.mean(a * c)) < 0.02
    assert np.histogram(a[:, 2], 4, (-1, 1))[0] / len(a) == pytest.approx(0.25, abs=0.025)  # Archimedes


def read_texture(mesh, m0, model=MODEL):
    table = Simulation(mesh, model, m0, columns=["topological_charge", "centre"]).table
    return table["topological_charge"][0], [table[name][0] for name in table if name.startswith("centre")]


@pytest.mark.parametrize("polarity", [1, -1])
@pytest.mark.parametrize(
    ("make", "centre"),
    [
        (lambda: fe_ll.read_mesh(MESHES / "disk.geo", size=0.04), (0.3, -0.1)),
        (lambda: fe_ll.read_mesh(MESHES / "periodic_cell.msh"), (0.45, -0.4)),
        (lambda: unit_cell(32), (-0.49, 0.2)),
        (lambda: fe_ll.box_mesh([-1, -1, 0], [1, 1, 0.2], [40, 40, 2]), (0.3, -0.1, 0.1)),
    ],
    ids=["disk", "periodic", "fourier", "solid"],
)
def test_the_charge_and_the_centre_of_a_skyrmion(make, centre, polarity):
    charge, found = read_texture(make(), {"preset": "skyrmion", "centre": centre, "radius": 0.2, "polarity": polarity})
    assert charge == pytest.approx(polarity, abs=1e-12)
    assert found == pytest.approx(centre, abs=6e-3)


@pytest.mark.parametrize(("polarity", "circulation"), [(1, 1), (-1, 1), (1, -1)])
def test_a_vortex_has_half_a_charge(polarity, circulation):
    mesh = fe_ll.read_mesh(MESHES / "disk.geo", size=0.04)
    m0 = {"preset": "vortex", "centre": (0.4, 0), "polarity": polarity, "circulation": circulation}
    assert read_texture(mesh, m0) == (pytest.approx(polarity / 2, abs=1e-3), pytest.approx([0.4, 0], abs=3e-3))
    assert Simulation(mesh, MODEL, m0).snapshot().at([0.9, 0])[0] == pytest.approx([0, circulation, 0], abs=0.01)


def test_the_charge_on_shells_whose_cells_run_either_way():
    shell = fe_ll.read_mesh(MESHES / "shell.msh")
    mixed = simplices(shell.points, np.random.default_rng(0).permuted(shell.cells, axis=1))
    for m0, charge in ((lambda x, y, z: (x, y, z), 1), (lambda x, y, z: (x * x - y * y, 2 * x * y, -z), -2)):
        assert read_texture(mixed, m0)[0] == pytest.approx(charge, abs=1e-12)
    turn, across = np.arange(24).repeat(2) * TWO_PI / 24, np.tile([-0.2, 0.2], 24)
    radius = 1 + across * np.cos(turn / 2)
    points = np.column_stack([radius * np.cos(turn), radius * np.sin(turn), across * np.sin(turn / 2)])
    order = [*range(48), 1, 0]
    with pytest.raises(InputError, match="only one side"):
        read_texture(simplices(points, [order[k : k + 3] for k in range(48)]), (0, 0, 1))


@pytest.mark.parametrize("polarity", [1, -1])
@pytest.mark.parametrize("dmi", [{kind: d} for kind in ("D_bulk", "D_interface") for d in (3e-3, -3e-3)])
def test_a_skyrmion_turns_as_the_dmi_favours(dmi, polarity):
    mesh, magnet = fe_ll.box_mesh([0, 0], [40, 40], [20, 20]), Magnet(Material(8e5, 1e-11, **dmi), unit=NM)
    states = [
        {"preset": "skyrmion", "polarity": polarity} | turn for turn in ({}, *({"helicity": 90 * k} for k in range(4)))
    ]
    default, *others = (Simulation(mesh, magnet, m0).table["E_dmi"][0] for m0 in states)
    assert default / min(others) == pytest.approx(1)


def test_the_wall_preset():
    mesh, magnet = fe_ll.box_mesh([0], [100], [400]), Magnet(Material(1e6, 1e-11, Ku=4e5), unit=NM)
    run = Simulation(mesh, magnet, {"preset": "wall", "centre": [37.1]}, columns=["centre"])
    assert run.energy == pytest.approx(4 * np.sqrt(1e-11 * 4e5), rel=1e-3)
    assert run.table["centre_x"] == pytest.approx(37.1, abs=1e-3)
    assert run.snapshot().at([[0], [37.1], [100]]) == pytest.approx(
        np.array([[0, 0, 1], [0, 1, 0], [0, 0, -1]]), abs=2e-3
    )
    strip = Simulation(fe_ll.box_mesh([0, 0, 0], [20, 200, 4], [2, 20, 1]), PERMALLOY, "wall").snapshot()
    assert strip.at([[0, 0], [0, 100], [0, 200]]) == pytest.approx(
        np.array([[0, 1, 0], [1, 0, 0], [0, -1, 0]]), abs=1e-3
    )
