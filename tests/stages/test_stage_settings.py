"""A stage's own settings: columns, callbacks, until, and a material that holds for one stage."""

import json
import re

import firedrake as fd
import meshio
import numpy as np
import pytest
from cases import SPECTRAL, STEERED, written
from magnets import texture
from support import (
    GAMMA,
    NM,
    SPIN,
    assert_promise,
    geometry,
    halves,
)

import fe_ll
from fe_ll import InputError, Magnet, Material, Simulation

pytestmark = pytest.mark.filterwarnings("ignore::fe_ll.InputWarning")
PERMALLOY = Magnet(Material(8e5, 1.3e-11, 0.1), unit=NM)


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
        ('Ku = "1e3 * x"', 'gamma0 = "2e5 + t"', "not on the time"),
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
