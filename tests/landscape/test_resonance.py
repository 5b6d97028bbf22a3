"""Modes along a sweep."""

import csv
import json
import shutil

import numpy as np
import pytest
from support import GAMMA, NM, ROOT, SPIN, TWO_PI

import fe_ll
from fe_ll.landscape.hessian import Hessian

pytestmark = pytest.mark.filterwarnings("ignore::fe_ll.InputWarning")


@pytest.mark.parametrize(("first", "last"), [(0, 0.2), (0.2, 0)])
def test_the_hard_axis_of_one_spin(first, last):
    sim = fe_ll.Simulation(SPIN, fe_ll.Magnet(fe_ll.Material(Ms=1e6, A=1e-11, Ku=5e4), unit=NM), (0.1, 0, 1))
    modes = sim.sweep([first, 0, 0], [last, 0, 0], 40, modes=1).modes
    B = modes.B[:, 0]
    expected = GAMMA / TWO_PI * np.sqrt(np.where(B < 0.1, 0.1**2 - B**2, B * (B - 0.1)))
    assert (B[20], len(B)) == (0.1, 41)
    assert np.delete(modes.frequency[:, 0], 20) == pytest.approx(np.delete(expected, 20), rel=1e-4)
    assert modes.frequency[20, 0] < 1e-3 * GAMMA / TWO_PI * 0.1


def film(**keys):
    model = fe_ll.Magnet(fe_ll.Material(Ms=8e5, A=1.3e-11, alpha=0.01), unit=NM, thickness=5)
    return fe_ll.Simulation(fe_ll.box_mesh([0, 0], [120, 60], [24, 12]), model, (1, 0.1, 0), **keys)


def test_a_film_has_the_modes_of_separate_stages_for_under_half_the_products(monkeypatch):
    products = []
    times = Hessian.times
    monkeypatch.setattr(Hessian, "times", lambda *given: products.append(1) or times(*given))
    modes = film().sweep([0.1, 0.02, 0], [0.01, 0.02, 0], 9, modes=3).modes
    of_sweep = len(products)
    sim = film()
    for B, frequency, decay in zip(modes.B, modes.frequency, modes.decay, strict=True):
        sim.relax(1e-7, B=B)
        expected = sim.modes(3, B=B)
        assert frequency == pytest.approx(expected.frequency, rel=2e-4)
        assert decay == pytest.approx(expected.decay, rel=5e-3)
    assert of_sweep < 0.5 * (len(products) - of_sweep)


def test_a_mode_that_comes_down_from_far_above_is_found():
    """Twenty rods that do not touch. The last two lie against the field, so their modes fall past all others."""
    fine = fe_ll.box_mesh([0], [400], [400], regions={"gaps": "mod(x, 20) > 19"})
    material = fe_ll.Material(Ms=1e6, A=1e-10, Ku="where(x > 360, 3e5, 1e4 + 50 * x)", regions={"gaps": {"Ms": 0}})
    sim = fe_ll.Simulation(fine, fe_ll.Magnet(material, unit=NM), (0, 0, "where(x > 359.5, -1, 1)"))
    modes = sim.sweep([0, 0, 0], [0, 0, 0.5], 5, modes=2).modes
    B = modes.B[:, 2:]
    assert modes.frequency == pytest.approx(GAMMA / TWO_PI * np.minimum(B + [0.02095, 0.02295], 0.6 - B), rel=2e-3)


def test_they_leave_the_sweep_as_it_is_and_survive_a_stop(tmp_path):
    keys = {"B_from": [0.02, 0.01, 0], "B_to": [-0.12, 0.01, 0], "steps": 4, "refine": 0.01}
    plain, whole = film().sweep(**keys), film().sweep(**keys, modes=2)
    assert (plain.modes, len(plain.B) > 5) == (None, True)
    assert whole.m == pytest.approx(plain.m, abs=1e-8)

    def stop(row):
        if row["Bx"] < -0.04:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        film(out=tmp_path).sweep(**keys, modes=2, callback=stop)
    for _ in range(2):  # and once more, when it is done already
        sim = film(out=tmp_path, resume=True)
        assert sim.sweep(**keys, modes=2).modes.frequency.tolist() == whole.modes.frequency.tolist()
    sim.modes(1, B=keys["B_to"])
    table = np.genfromtxt(tmp_path / "modes.csv", delimiter=",", names=True)
    assert table["Bx"].tolist() == [*whole.modes.B[:, 0].repeat(2), -0.12]
    assert table["frequency"][-1] == pytest.approx(table["frequency"][-3], rel=2e-4)
    assert (tmp_path / "sweep.png").stat().st_size > 10_000


def test_until_ends_them_too():
    assert film().sweep([0.1, 0, 0], [0, 0, 0], 10, modes=1, until="Bx < 0.085").modes.frequency.shape == (3, 1)


def test_a_released_run_whose_modes_have_no_field_takes_a_further_stage(cli, tmp_path):
    out = shutil.copytree(ROOT / "tests" / "checkpoints" / "format_1_modes", tmp_path / "out")
    before = list(csv.DictReader((out / "modes.csv").read_text().splitlines()))
    further = '[[stage]]\nkind = "sweep"\nB_from = [0.1, 0, 0]\nB_to = [0.2, 0, 0]\nsteps = 1\nmodes = 2\n'
    (tmp_path / "case.toml").write_text((out / "case.toml").read_text() + further)
    assert cli("run", tmp_path / "case.toml", "--out", out, "--resume")[0] == 0
    rows = list(csv.DictReader((out / "modes.csv").read_text().splitlines()))
    assert ("Bx" in before[0], [row["Bx"] for row in rows]) == (False, ["0.1"] * 4 + ["0.2"] * 2)
    assert all(old.items() <= new.items() for old, new in zip(before, rows[:2], strict=True))
    assert float(rows[2]["frequency"]) == pytest.approx(float(rows[0]["frequency"]), rel=1e-3)
    assert len(json.loads((out / "run.json").read_text())["modes"]) == 1
