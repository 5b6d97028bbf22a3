"""Users can see and steer a run: fields, regions, presets, columns, until, and a stage's own material."""

import json
import re

import firedrake as fd
import meshio
import numpy as np
import pytest
from cases import MAGNET, SPECTRAL, written
from support import (
    GAMMA,
    MESHES,
    MU0,
    NM,
    ROOT,
    SPIN,
    TWO_PI,
    assert_promise,
    geometry,
    halves,
    ring,
    simplices,
    unit_cell,
)
from test_magnets import TWO_MATERIALS, own_term, texture

import fe_ll
from fe_ll import InputError, Magnet, Material, Simulation

pytestmark = pytest.mark.filterwarnings("ignore::fe_ll.InputWarning")
MODEL = fe_ll.LandauLifshitz()
PERMALLOY = Magnet(Material(8e5, 1.3e-11, 0.1), unit=NM)


def test_the_fields_of_a_uniform_cube():
    magnet = Magnet(Material(8e5, 1.3e-11, 0.1, Ku=2e5), unit=NM)
    run, m = Simulation(fe_ll.box_mesh([0, 0, 0], [6, 6, 6], [3, 3, 3]), magnet, (0.6, 0, 0.8)), np.array([0.6, 0, 0.8])
    run.evolve(1e-24, B=(0, 0.1, 0))

    def mean(name):
        field = run.field(name)
        return np.array([fd.assemble(part * fd.dx) for part in (field if field.ufl_shape else [field])]) / 216

    expected = {"B_zeeman": [0, 0.1, 0], "B_anisotropy": [0, 0, 0.4], "B_demag": -MU0 * 8e5 / 3 * m, "B_dmi": [0, 0, 0]}
    total = np.sum(list(expected.values()), axis=0)
    for name, value in {**expected, "B_exchange": [0, 0, 0], "B_eff": total, "torque": np.cross(m, total)}.items():
        assert mean(name) == pytest.approx(value, abs=3e-4), name
    assert mean("energy_density") == pytest.approx(2e5 * 0.36 + MU0 * 8e5**2 / 6, rel=1e-3)


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.slow
def test_the_parts_add_up(dimension):
    terms = [kind() for kind in (fe_ll.Exchange, fe_ll.UniaxialAnisotropy, fe_ll.CubicAnisotropy, fe_ll.BulkDMI)]
    terms += [fe_ll.EnergyDensity(own_term, "own"), fe_ll.Zeeman(lambda x: (x, 0, 1))]
    mesh = halves(fe_ll.box_mesh([0] * dimension, [8] * dimension, [4] * dimension))
    run = Simulation(mesh, Magnet(TWO_MATERIALS, terms, NM, demag=dimension == 3), texture)
    names = [name for name in run.table if name.startswith("E_")]
    total = sum(run.field(f"B_{name[2:]}").dat.data_ro for name in names)
    assert run.field("B_eff").dat.data_ro == pytest.approx(total, abs=1e-12)
    assert fd.assemble(run.field("energy_density") * fd.dx) * NM**dimension / run.energy == pytest.approx(1)


def test_the_energy_density_of_a_wall():
    run = Simulation(fe_ll.box_mesh([-40], [40], [400]), Magnet(Material(1e6, 1e-11, Ku=4e5), unit=NM), "wall")
    x = run.mesh.points[:, 0]
    assert run.field("energy_density").dat.data_ro == pytest.approx(8e5 / np.cosh(x / 5) ** 2, abs=2e3)


def test_fields_on_a_fourier_grid():
    run = Simulation(ring(8), MODEL, lambda x: (np.cos(2 * x), np.sin(2 * x), 0))
    assert run.field("B_eff")(0.3) == pytest.approx([-4 * np.cos(0.6), -4 * np.sin(0.6), 0])
    assert run.field("energy_density")([0.3, 1.0]) == pytest.approx(2)
    with pytest.raises(InputError, match="Did you mean 'B_eff'"):
        run.field("Beff")


STEERED = (
    MAGNET[: MAGNET.index("[[stage]]")]
    + """[mesh.regions]\ntip = "x > 16"\n"a, b" = "x < 4 and y > 4"
[material.regions.tip]\nKu = "1e3 * x"
[initial.regions.tip]\nm = [0, 0, -1]
[[stage]]\nkind = "evolve"\nduration = 1e-9\nB = [0, "x / 100", 2]\nmaterial = { alpha = 1 }\nuntil = "mz_tip > 0"
[[stage]]\nkind = "evolve"\nduration = 1e-12\nB = [0, "1e9 * t", 2]
[output]\nfields = ["B_demag", "energy_density"]\ncolumns = ["regions", "topological_charge", "centre"]\n"""
)


@pytest.mark.slow
def test_a_run_file_that_uses_it_all(cli, tmp_path):
    case, out = written(tmp_path, STEERED), tmp_path / "case.out"
    assert cli("run", case)[0] == 0
    table, first = fe_ll.read_table(out), meshio.read(out / "snapshots" / "m_000000.vtu")
    steered = table["mz_tip"][table["stage"] == 1]
    assert (steered[0], steered[:-1].max() <= 0 < steered[-1]) == (pytest.approx(-1), True)
    assert table["t"][-1] == pytest.approx(table["t"][len(steered) - 1] + 1e-12, abs=0)
    assert {"mx_a__b", "my_0", "topological_charge", "centre_z"} < set(table)

    assert first.point_data["B"] == pytest.approx(first.points[:, :1] * [0, 0.01, 0] + [0, 0, 2])
    tags = json.loads((out / "run.json").read_text())["mesh"]["region_tags"]
    is_tip = first.points[first.cells[0].data, 0].mean(axis=1) > 16
    assert np.array_equal(first.cell_data["region"][0] == tags["tip"], is_tip)
    final = fe_ll.read_snapshot(out)
    assert {name: values.shape[1:] for name, values in final.fields.items()} == {
        "B": (3,),
        "B_demag": (3,),
        "energy_density": (),
    }
    assert final.fields["B"][0] == pytest.approx([0, 1e9 * final.t, 2])
    assert len(fe_ll.read_mesh(out / "final.vtu").region(tags["tip"])) == is_tip.sum()

    before = (out / "table.csv").read_text()
    assert cli("run", case, "--resume")[0] == cli("plot", out)[0] == 0
    assert (out / "table.csv").read_text() == before
    assert cli("run", written(tmp_path, STEERED.replace("x > 16", "x > 12")), "--resume")[0] == 2


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"x > 16"', '"x > 16e9"', "holds no cell"),
        ('"x > 16"', '"x - 16"', "must be a condition"),
        ('"x > 16"', '"t > 16"', "'t' is not known"),
        ('"x > 16"', '"sqrt(x - 8) > 2"', "true or false"),
        ("tip = ", "0 = ", "already"),
        ('"1e3 * x"', '"1e3 * t"', "not on the time"),
        ('Ku = "1e3 * x"', 'A = "1e-11 * (20 - x)"', r"A must be at least 0, not -.* near \[2"),
        ('"1e3 * x"', '"sqrt(-x)"', "Ku must be finite"),
        ('"1e3 * x"', '"1e3 kJ"', "syntax"),
        ("initial.regions.tip", "initial.regions.top", "Did you mean 'tip'"),
        ("m = [0, 0, -1]", 'preset = "vortex"\nradios = 3', "Did you mean 'radius'"),
        ("m = [0, 0, -1]", 'preset = "vortex"\npolarity = 2', "1 or -1"),
        ("m = [0, 0, -1]", "m = [0, 0, -1]\nseed = 1", "unknown key 'seed'"),
        ('m = [1, "x / 24", 0.2]', "", "do not cover"),
        ("alpha = 1 }", "alfa = 1 }", "Did you mean 'alpha'"),
        ("alpha = 1 }", "alpha = -1 }", "at least 0"),
        ("alpha = 1 }", "Ms = 0 }", "must stay the same"),
        ("alpha = 1 }", "regions = { top = { A = 0 } } }", "no region 'top'"),
        ('"mz_tip > 0"', '"mz_top > 0"', "Did you mean 'mz_tip'"),
        ('"mz_tip > 0"', '"mz_tip"', "must be a condition"),
        ('"mz_tip > 0"', "0", "must be a condition"),
        ('"B_demag"', '"B_stray"', "not known"),
        ("Ms = ", "demag = false\nMs = ", "no stray field"),
        ('"centre"', '"center"', "Did you mean 'centre'"),
    ],
)
def test_its_faults_are_named_before_anything_is_written(cli, tmp_path, old, new, message):
    status, _, error = cli("run", written(tmp_path, STEERED.replace(old, new, 1)))
    assert (status, bool(re.search(message, error)), (tmp_path / "case.out").exists()) == (2, True, False), error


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


def test_a_column_of_ones_own_and_a_callback():
    def moment(sim):
        return fd.assemble(sim.m[2] * fd.dx)

    seen, run = (
        [],
        Simulation(SPIN, PERMALLOY, (1, 0, 0), columns=[moment, {"rows": lambda sim: len(sim.table.get("t", ()))}]),
    )
    run.evolve(1e-10, 1e-12, B=(0, 0, 1), record_every=5e-12, until="moment > 0.5 and t > 0", callback=seen.append)
    assert run.table["moment"] == pytest.approx(run.table["mz"])
    assert run.table["rows"].tolist() == list(range(len(seen)))
    assert [row["t"] for row in seen] == run.table["t"].tolist()
    assert run.t == pytest.approx(np.ceil(np.arctanh(0.5) * 1.01 / 0.1 / GAMMA / 5e-12) * 5e-12, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"mx": len}, "taken"),
        (["centre", {"centre_x": len}], "taken"),
        ({"=cmd": len}, "letters"),
        ([lambda sim: 1], "needs a name"),
        ({"a": lambda sim: (1, 2)}, "one number"),
        (["topological_charge"], "2D or 3D"),
        ({"a": lambda sim: sim.relax()}, "cannot be started"),
    ],
)
def test_bad_columns(columns, message):
    with pytest.raises(InputError, match=message):
        Simulation(SPIN, PERMALLOY, (1, 0, 0), columns=columns).evolve(1e-13)


@pytest.mark.parametrize("until", ["mz < 0", lambda row: row["mz"] < 0])
def test_until_ends_a_sweep(until):
    run = Simulation(SPIN, Magnet(Material(1e6, 1e-11, Ku=2.6e5), unit=NM), (0, 0, 1))
    branch = run.sweep((0, 0, 0), (0, 0, -1), 20, until=until, snapshot_every=100)
    assert (branch.B[-1], len(branch.B), run.snapshots[-1].m[0, 2]) == pytest.approx((-0.55, 12, -1))
    assert len(run.sweep((0, 0, 0), (0, 0, 1), 20, until=until).B) == 1


def test_a_stages_material_is_its_own():
    run = Simulation(SPIN, Magnet(Material(8e5, 1e-11), unit=NM), (1, 0, 0))
    for alpha in (0.5, "0.1 + 0 * x"):
        run.evolve(1e-11, B=(0, 0, 1), material={"alpha": alpha}, tolerance=1e-7)
    assert run.table["mz"][-1] == pytest.approx(np.tanh(GAMMA * 1e-11 * (0.5 / 1.25 + 0.1 / 1.01)), abs=1e-4)
    with pytest.raises(InputError, match="alpha"):
        run.evolve(1e-12)
    run.relax(material={"Ku": 1e5, "Ku_axis": (0, 1, 0)})
    assert abs(run.table["my"][-1]) == pytest.approx(1)
    assert not run.table["E_anisotropy"][run.table["stage"] < 3].any()
    assert run.t == 2e-11
    assert_promise(run)


def test_a_region_keeps_its_own_value_unless_the_stage_names_it():
    material = Material(8e5, 0.0, 0.05, regions={"right": {"alpha": 0.5}})
    for changes, alphas in (({"alpha": 0.2}, (0.2, 0.5)), ({"regions": {"right": {"alpha": 1}}}, (0.05, 1))):
        run = Simulation(halves(fe_ll.box_mesh([0], [4], [4])), Magnet(material, unit=NM), (1, 0, 0))
        with pytest.warns(fe_ll.InputWarning, match="keeps its own") if "alpha" in changes else np.errstate():
            run.evolve(1e-11, B=(0, 0, 1), material=changes)
        expected = [np.tanh(a / (1 + a * a) * GAMMA * 1e-11) for a in alphas]
        assert run.snapshot().m[[0, -1], 2] == pytest.approx(expected, abs=1e-3)


def test_a_scan_sets_up_the_stray_field_once(monkeypatch, tmp_path):
    from fe_ll.stray import field

    mesh, made = geometry(tmp_path, "Sphere(1) = {0, 0, 0, 10};", 5), []
    monkeypatch.setattr(field, "SingleLayer", lambda *given, make=field.SingleLayer: made.append(1) or make(*given))
    run, scan = (
        Simulation(mesh, PERMALLOY, texture),
        ({"alpha": 1}, {"Ku": 1e5}, {"Ku": 2e5}, {"A": 2e-11}, {"Ms": 5e5}, {}),
    )
    ends = []
    for changes in scan:
        start = run.snapshot()
        run.evolve(2e-13, 2e-14, material=changes)
        ends.append((start, run.snapshot(), run.energy))
    assert (len(made), run.counts["steps"]) == (1, 60)
    for changes, (start, end, energy) in zip(scan, ends, strict=True):
        fresh = Simulation(mesh, Magnet(Material(**{"Ms": 8e5, "A": 1.3e-11, "alpha": 0.1, **changes}), unit=NM), start)
        fresh.evolve(2e-13, 2e-14)
        assert (fresh.distance(end).max, fresh.energy / energy) == pytest.approx((0, 1), abs=1e-9)


def test_until_and_fields_with_the_spectral_method(cli, tmp_path):
    text = SPECTRAL + 'until = "energy < 15"\n[output]\nfields = ["torque"]\ncolumns = ["topological_charge"]\n'
    assert cli("run", written(tmp_path, text.replace("0.01", "1")))[0] == 0
    table = fe_ll.read_table(tmp_path / "case.out")
    assert table["energy"][-1] < 15 <= table["energy"][-2]
    assert np.abs(table["topological_charge"]).max() < 1e-12


def test_a_new_column_and_a_new_term_as_the_manual_shows(monkeypatch):
    from fe_ll.physics import terms
    from fe_ll.physics.observables import columns

    _, _, term, column = (
        part.split("```")[0] for part in (ROOT / "docs/architecture.md").read_text().split("```python")
    )
    exec(term.replace("Kp", "Kc") + column, names := {"Term": terms.Term})
    monkeypatch.setitem(columns.COLUMNS, "max_torque", names["largest_torque"])
    run = Simulation(
        SPIN, Magnet(Material(8e5, 0, Kc=2e5), [names["EasyPlane"]()], NM), (0.6, 0, 0.8), columns=["max_torque"]
    )
    assert (run.table["E_easy_plane"] / NM, run.table["max_torque"]) == pytest.approx((2e5 * 0.64, 0.5 * 0.48))
