"""Results that are what was asked for, but would mislead, come with a word."""

import json
import warnings

import numpy as np
import pytest
from cases import MAGNET, written
from support import NM, SPIN

import fe_ll
from fe_ll import InputWarning, Magnet, Material, Simulation

PERMALLOY = Material(8e5, 1.3e-11, 0.1)


@pytest.mark.parametrize(
    ("cells", "periodic", "terms", "cause"),
    [
        ([2, 2], [], None, "3D mesh"),
        ([2, 2, 1], ["x", "y"], None, "periodic"),
        ([2, 2, 1], [], [fe_ll.Exchange()], r"lacks Demag\(\)"),
    ],
)
def test_a_missing_stray_field_is_named_unless_that_was_said(cells, periodic, terms, cause):
    mesh = fe_ll.box_mesh([0] * len(cells), cells, cells, periodic)
    with pytest.warns(InputWarning, match=f"no stray field.*{cause}.*demag = false"):
        Simulation(mesh, Magnet(PERMALLOY, terms, NM), (0, 0, 1))
    with warnings.catch_warnings(action="error"):
        assert "E_demag" not in Simulation(mesh, Magnet(PERMALLOY, terms, NM, demag=False), (0, 0, 1)).table


def test_demag_and_terms_must_agree():
    body = fe_ll.box_mesh([0, 0, 0], [2, 2, 2], [1, 1, 1])
    assert "E_demag" in Simulation(body, Magnet(PERMALLOY, [fe_ll.Exchange()], NM, demag=True), (0, 0, 1)).table
    with pytest.raises(fe_ll.InputError, match="demag is false"):
        Magnet(PERMALLOY, [fe_ll.Exchange(), fe_ll.Demag()], NM, demag=False)


@pytest.mark.parametrize(("line", "is_named"), [("", True), ("demag = false\n", False)])
def test_a_missing_stray_field_in_a_run_file(cli, tmp_path, line, is_named):
    text = MAGNET[: MAGNET.index('[[stage]]\nkind = "evolve"')].replace("unit =", 'periodic = ["y"]\nunit =')
    status, _, said = cli("run", written(tmp_path, text.replace("Ms =", line + "Ms =")))
    assert (status, "no stray field" in said) == (0, is_named)


def smooth_skyrmion(x, y):
    r = np.hypot(x, y) + 1e-9
    theta = 2 * np.arctan2(np.sinh(10 / 5), np.sinh(r / 5))
    return np.sin(theta) * x / r, np.sin(theta) * y / r, np.cos(theta)


@pytest.mark.parametrize("m0", [smooth_skyrmion, lambda x, y: (x / 100, y / 100, np.sign(np.hypot(x, y) - 5.1))])
def test_a_skyrmion_that_shrinks_through_the_mesh(m0):
    magnet = Magnet(Material(5.8e5, 1.5e-11, Ku=6e5, D_interface=5e-4), unit=NM, demag=False)
    run = Simulation(fe_ll.box_mesh([-30, -30], [30, 30], [40, 40]), magnet, m0)
    with pytest.warns(InputWarning, match="neighbouring spins"):
        run.relax()
    assert run.snapshot().m[:, 2].min() > 0.9


@pytest.mark.filterwarnings("error")
def test_a_rough_guess_that_the_relaxation_smooths_gets_no_warning():
    magnet = Magnet(Material(1e6, 1e-11, Ku=5e5), unit=NM)
    run = Simulation(fe_ll.box_mesh([-60], [60], [240]), magnet, lambda x: (0, 0.1, np.sign(x)))
    run.relax()
    assert run.energy == pytest.approx(4 * np.sqrt(1e-11 * 5e5), rel=1e-2)


def test_a_wall_in_a_strip_is_a_saddle():
    def relaxed(**choice):
        mesh = fe_ll.box_mesh([0, 0, 0], [240, 20, 4], [60, 5, 1])
        run = Simulation(mesh, Magnet(PERMALLOY, unit=NM), lambda x: (np.sinh((120 - x) / 12), 1, 0))
        run.relax(**choice)
        return abs(run.table["mx"][-1])

    with pytest.warns(InputWarning, match='saddle = "stay"'):
        assert relaxed() > 0.99
    with warnings.catch_warnings(action="error"):
        assert relaxed(saddle="stay") < 1e-3


STONER = """[mesh]\nlower = [0]\nupper = [1]\ncells = [2]\nunit = 1e-9\n[material]\nMs = 1e6\nA = 1e-11\nKu = 2.6e5
[initial]\nm = [0, 0, 1]\n[[stage]]\nkind = "relax"\nB = [0, 0, -1]\nsaddle = "stay"
[[stage]]\nkind = "sweep"\nB_from = [0, 0, 1]\nB_to = [0, 0, -1]\nsteps = 20\n"""


def test_a_coercive_field_comes_with_its_bracket(cli, tmp_path):
    status, said, warned = cli("run", written(tmp_path, STONER))
    assert (status, "between 0.5 and 0.6 T" in said, "between 0.5 and 0.6 T" in warned) == (0, True, True)
    (sweep,) = json.loads((tmp_path / "case.out" / "run.json").read_text())["sweeps"]
    assert sweep["coercive_bracket"] == pytest.approx([0.5, 0.6])
    assert fe_ll.read_table(tmp_path / "case.out")["mz"].tolist()[:2] == [1, 1]


@pytest.mark.filterwarnings("error")
def test_a_fine_sweep_or_a_smooth_one_gets_no_warning():
    run = Simulation(SPIN, Magnet(Material(1e6, 1e-11, Ku=2.6e5), unit=NM), (0, 0, 1))
    *_, coercive_field, _ = branch = run.sweep((0, 0, -0.405), (0, 0, -0.605), 20)
    assert branch.coercive_bracket == pytest.approx((0.515, 0.525))
    assert coercive_field == pytest.approx(0.52)
    assert run.sweep((0.41, 0, 0), (-0.4, 0, 0), 20).coercive_field < 1e-3


@pytest.mark.parametrize("key", ["dt", "dt_min", "dt_max", "record_every", "snapshot_every"])
def test_an_interval_longer_than_the_stage(key):
    with pytest.warns(InputWarning, match=f"{key} = 1 is longer.*units"):
        Simulation(SPIN, Magnet(PERMALLOY, unit=NM), (0, 0, 1)).evolve(1e-12, **{key: 1})
