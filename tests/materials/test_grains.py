"""Grains, anisotropy of second order, and the figures of a loop."""

import json

import numpy as np
import pytest
from cases import written
from folders import assert_same_results, deaths_until_done
from support import MU0, NM, SPIN, prism_factor

import fe_ll
from fe_ll import Grains, InputError, Magnet, Material, Simulation

pytestmark = pytest.mark.filterwarnings("ignore::fe_ll.InputWarning")
MS, A, KU = 8e5, 1.3e-11, 2e5
SHEET = fe_ll.box_mesh([0, 0], [90, 90], [90, 90])


def granular(mesh, m0=(0, 0, 1), Ku_axis=(0, 0, 1), **grains):
    material = Material(MS, A, Ku=KU, Ku_axis=Ku_axis, grains=Grains(**grains))
    return Simulation(mesh, Magnet(material, unit=NM, demag=False), m0)


def by_grain(run, name):
    grains = run.snapshot().grains[run._engine.now.space.part.cell_numbers]
    problem = run._engine.now.problem
    return problem.composition_of(problem.model).per_cell(name)[np.unique(grains, return_index=True)[1]]


@pytest.mark.slow
def test_uncoupled_random_grains_are_stoner_and_wohlfarths():
    """For 900 grains of unequal sizes the standard errors are 0.011 and, over seeds, 0.006 H_K."""
    mesh = fe_ll.box_mesh([0, 0], [60, 60], [45, 45])
    branch = granular(mesh, size=2, seed=1, axes="random", J=0).sweep((0, 0, 0.6), (0, 0, -0.3), 36, torque=1e-4)
    assert branch.remanence == pytest.approx(0.5, abs=0.025)
    assert branch.coercive_field / (2 * KU / MS) == pytest.approx(0.48, abs=0.015)


@pytest.mark.parametrize(("cells", "seed"), [(40, 1), (30, 2)])
@pytest.mark.slow
def test_no_grain_is_thrown_over_by_anothers_switch(cells, seed):
    run = granular(fe_ll.box_mesh([0, 0], [120, 120], [cells, cells]), size=6, seed=seed, axes="random", J=0)
    axes, engine, seen = by_grain(run, "Ku_axis"), run._engine, []
    first = np.unique(run.snapshot().grains[engine.now.space.part.cell_numbers], return_index=True)[1]
    nodes = engine.now.space.partition.cells[first, 0]
    along = np.abs(axes[:, 2])
    switching = 2 * KU / MS / (along ** (2 / 3) + (1 - along**2) ** (1 / 3)) ** 1.5

    def note(row):
        has_switched = (engine.now.m[nodes] * axes).sum(axis=1) * axes[:, 2] < 0
        seen.append(np.abs(-row["Bz"] / switching - 1)[has_switched != (-row["Bz"] > switching)].max(initial=0))

    run.sweep((0, 0, 0), (0, 0, -0.55), 24, callback=note)
    assert max(seen) < 2e-4


@pytest.mark.parametrize(("cells", "count"), [([60], 10), ([60, 30], 50), ([30, 15, 1], 50), ([20, 10, 6], 150)])
def test_grains_have_their_mean_size_and_follow_the_seed(cells, count):
    mesh = fe_ll.box_mesh([0] * len(cells), [60, 30, 3 * cells[-1]][: len(cells)], cells)
    first, again, other = (granular(mesh, size=6, seed=seed).snapshot().grains for seed in (1, 1, 2))
    assert len(np.unique(first)) == pytest.approx(count, rel=0.05)
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_grains_go_on_across_a_period():
    grains = granular(fe_ll.box_mesh([0], [40], [400], ["x"]), size=10, J=1e-3).snapshot().grains
    assert grains[0] == grains[-1]


def test_axes_and_spreads_have_their_statistics():
    run = granular(SHEET, size=3, axes="textured", tilt=10, spread={"Ku": 0.2, "Ms": 0.05}, Ku_axis=(1, 0, 0))
    tilts = np.degrees(np.arccos(by_grain(run, "Ku_axis")[:, 0]))
    assert np.sqrt(np.mean(tilts**2)) == pytest.approx(10, rel=0.06)
    for name, mean, share in (("Ku", KU, 0.2), ("Ms", MS, 0.05)):
        values = by_grain(run, name) / mean
        assert (values.mean(), values.std()) == pytest.approx((1, share), abs=0.1 * share)
    planar = by_grain(granular(SHEET, size=3, axes="textured", tilt=0, texture=(0, 0, 1), Ku_axis=(1, 0, 0)), "Ku_axis")
    assert np.mean(planar**2, axis=0) == pytest.approx([0.5, 0.5, 0], abs=0.04)
    frames = by_grain(granular(SHEET, size=3, axes="random"), "Kc_axes")
    assert np.mean(frames**4, axis=0) == pytest.approx(np.full((3, 3), 0.2), abs=0.03)


def test_the_boundaries_have_the_length_of_a_voronoi_pattern():
    """It is 2√λ for each unit of area, though the cells make a staircase of it."""
    run = granular(fe_ll.box_mesh([0, 0], [120, 120], [120, 120], ["x", "y"]), size=6, J=1e-3)
    assert -run.table["E_interface"][0] / (1e-3 * NM) == pytest.approx(2 / 6 * 120**2, rel=0.06)


def neper_file(folder, version, kind, rows):
    elements = "".join(f"{k} 1 2 {k} {k} {k} {k + 1}\n" for k in (1, 2))
    (path := folder / "grains.msh").write_text(
        f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$MeshVersion\n{version}\n$EndMeshVersion\n"
        f"$Nodes\n3\n1 0 0 0\n2 1 0 0\n3 2 0 0\n$EndNodes\n$Elements\n2\n{elements}$EndElements\n"
        f"$ElsetOrientations\n{len(rows)} {kind}\n{''.join(f'{k} {row} ' for k, row in enumerate(rows, 1))}\n"
        "$EndElsetOrientations\n"
    )
    return fe_ll.read_mesh(path)


@pytest.mark.parametrize(
    ("version", "kind", "row", "sense"),
    [
        ("2.3", "rodrigues:passive", "0.267949192 0 0", 1),
        ("2.3", "rodrigues:active", "0.267949192 0 0", -1),
        ("2.2.2", "rodrigues:active", "0.267949192 0 0", 1),
        ("2.2.2", "rodrigues:passive", "0.267949192 0 0", -1),
        ("2.3", "euler-bunge", "0 30 0", 1),
        ("2.3", "euler-kocks:passive", "270 30 90", 1),
        ("2.3", "euler-roe:passive", "270 30 90", 1),
        ("2.3", "rotmat:passive", "1 0 0 0 0.866025404 0.5 0 -0.5 0.866025404", 1),
        ("2.3", "axis-angle:passive", "1 0 0 30", 1),
        ("2.3", "quaternion:passive", "0.965925826 0.258819045 0 0", 1),
    ],
)
def test_nepers_orientations(tmp_path, version, kind, row, sense):
    """Its manual gives these values for a crystal that is turned by 30° about x."""
    run = granular(neper_file(tmp_path, version, kind, [row, row]))
    run.relax(1e-8)
    assert run.snapshot().m[0] == pytest.approx([0, -sense / 2, 0.75**0.5], abs=1e-6)


@pytest.mark.parametrize(
    ("kind", "rows", "message"),
    [
        ("", ["0 0 0"] * 2, "a count and a kind"),
        ("rodrigues", ["0 0 0 1 0 0 1", ""], "damaged"),
        ("miller", ["1"], "Known"),
    ],
)
def test_damaged_orientations_are_refused(tmp_path, kind, rows, message):
    with pytest.raises(InputError, match=message):
        neper_file(tmp_path, "2.3", kind, rows)


def test_a_grain_with_two_orientations_is_refused(tmp_path):
    neper_file(tmp_path, "2.3", "rodrigues", ["0 0 0", "1 0 0"])
    (path,) = tmp_path.glob("*.msh")
    path.write_text(path.read_text().replace("1 0 0 0 2 1 0 0", "1 0 0 0 1 1 0 0"))
    with pytest.raises(InputError, match="a grain twice"):
        fe_ll.read_mesh(path)


def test_a_grain_with_no_orientation_is_refused(tmp_path):
    with pytest.raises(InputError, match="no orientation for the region 2"):
        granular(neper_file(tmp_path, "2.3", "rodrigues", ["0 0 0"]))


@pytest.mark.parametrize(
    ("grains", "message"),
    [
        ({}, "only one"),
        ({"size": 20e-9}, "far smaller"),
        ({"size": 500}, "exceed the body"),
        ({"size": 9, "axes": "randm"}, "Did you mean 'random'"),
        ({"size": 9, "axes": "textured"}, "tilt"),
        ({"size": 9, "spread": {"Ku": 10}}, "share"),
        ({"size": 9, "spread": {"K": 0.1}}, "unknown key 'K'"),
        ({"size": 9, "seed": 1.5}, "whole number"),
    ],
)
def test_what_is_refused(grains, message):
    with pytest.raises(InputError, match=message):
        granular(SHEET, **grains)


@pytest.mark.slow
def test_anisotropy_of_second_order():
    cone = Simulation(SPIN, Magnet(Material(MS, A, Ku=-1e5, Ku2=2e5, Ku_axis=(0, 1, 0)), unit=NM), (0, 1, 0))
    cone.relax(1e-8)
    assert 1 - cone.table["my"][-1] ** 2 == pytest.approx(1e5 / 4e5)
    assert cone.table["E_anisotropy"][-1] == pytest.approx(-1e10 / 8e5 * NM)
    for Kc, Kc2 in ((0, -1e5), (1e4, -2e5)):
        cubic = Simulation(SPIN, Magnet(Material(MS, A, Kc=Kc, Kc2=Kc2), unit=NM), (1, 0.8, 0.9))
        cubic.relax(1e-8)
        assert cubic.snapshot().m == pytest.approx(3**-0.5)
        assert cubic.energy == pytest.approx((Kc / 3 + Kc2 / 27) * NM)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("demag", [False, True])
def test_the_energy_product_of_a_square_loop(sign, demag):
    model = Magnet(Material(1e6, 1e-11, Ku=4e6), unit=0.2 * NM, demag=demag)
    run = Simulation(fe_ll.box_mesh([0, 0, 0], [2, 2, 2], [2, 2, 2]), model, (0, 0, sign))
    branch = run.sweep((0, 0, sign), (0, 0, -2 * sign), 7)
    assert branch.energy_product == pytest.approx(MU0 * 1e12 / 4, rel=1e-3)
    assert len(branch) == 4
    assert run.sweep((0, 0, sign), (0, 0, -0.1 * sign), 3).energy_product is None


def test_the_energy_product_ends_at_a_switch():
    model = Magnet(Material(1e6, 1e-11, Ku=5e4), unit=0.1 * NM)
    run = Simulation(fe_ll.box_mesh([0, 0, 0], [2, 2, 2], [2, 2, 2]), model, (0, 0, 1))
    branch = run.sweep((0, 0, 0.31), (0, 0, -0.5), 5, refine=1e-4)
    assert branch.coercive_bracket == pytest.approx((0.1, 0.1), abs=2e-4)
    inside = 0.1 + prism_factor(1, 1, 1) * MU0 * 1e6
    assert branch.energy_product == pytest.approx(inside * (MU0 * 1e6 - inside) / MU0, rel=1e-3)
    assert (np.diff(branch.B) < 0).all()


DEVICE = """
[mesh]
lower = [0, 0, 0]
upper = [24, 16, 5]
cells = [6, 4, 5]
unit = 1e-9
pinned = ["anchor"]
[mesh.regions]
bottom = "z < 2"
spacer = "2 < z < 3"
top = "z > 3"
anchor = "x < 4 and y < 4 and z < 1"
[material]
Ms = 8e5
A = 1.3e-11
alpha = 0.1
Ku = 3e5
Ku2 = 5e4
Kc2 = 1e4
regions.spacer.Ms = 0
grains = { size = 8, seed = 3, axes = "textured", tilt = 10, J = 2e-3, spread = { Ms = 0.1 }, regions = ["top"] }
[[surface]]
where = "z > 4.9"
Ks = 5e-4
[[interface]]
regions = ["bottom", "top"]
J = -3e-4
J2 = 5e-5
[initial]
m = [0.1, 0, 1]
[[stage]]
kind = "evolve"
duration = 2e-13
dt = 5e-14
[[stage]]
kind = "sweep"
B_from = [0.1, 0, 1]
B_to = [0.1, 0, -2]
steps = 2
refine = 0.4
torque = 1e-2
"""


@pytest.mark.slow
def test_a_device_that_dies_again_and_again_ends_the_same(cli, tmp_path, monkeypatch):
    case = written(tmp_path, DEVICE + "[output]\ncheckpoint_seconds = 0\n")
    monkeypatch.setattr("fe_ll.results.painter.Painter.draw", lambda *arguments: None)
    assert cli("run", case, "--out", tmp_path / "whole")[0] == 0
    deaths, status = deaths_until_done(monkeypatch, lambda: cli("run", case, "--resume")[0], lambda k: 25 + 20 * k)
    assert (deaths > 3, status) == (True, 0)
    assert_same_results(tmp_path / "whole", tmp_path / "case.out")
    assert "energy_product" in json.loads((tmp_path / "case.out" / "run.json").read_text())["sweeps"][0]
    assert len(np.unique(fe_ll.read_snapshot(tmp_path / "whole").grains)) > 3
    for old, new in (("seed = 3", "seed = 4"), ("J = -3e-4", "J = 3e-4"), ("5e-4", "6e-4"), ('["anchor"]', "[]")):
        status, _, said = cli("run", written(tmp_path, DEVICE.replace(old, new)), "--resume")
        assert (status, "has changed" in said) == (2, True)
