"""Energy barriers against closed forms."""

import json

import numpy as np
import pytest
from cases import LANDSCAPE, written
from support import MU0, NM, prism_factor

import fe_ll

pytestmark = pytest.mark.filterwarnings("ignore::fe_ll.InputWarning")
MS, A, KU = 8e5, 1e-11, 1e6
WALL = 4 * (A * KU) ** 0.5
GRAIN, VOLUME = fe_ll.box_mesh([0, 0, 0], [4, 4, 4], [2, 2, 2]), 64 * NM**3
UP, DOWN = (0, 0, 1), (0, 0, -1)


def simulation(mesh, m0=UP, demag=False, thickness=None, terms=None, material=None, **keys):
    material = fe_ll.Material(MS, A, **({"Ku": KU} if material is None else material))
    return fe_ll.Simulation(mesh, fe_ll.Magnet(material, terms, NM, demag, thickness), m0, **keys)


def about(expected, tolerance):
    return pytest.approx(expected, rel=tolerance, abs=0)


@pytest.mark.parametrize(("anisotropy", "h"), [(1e5, 0), (1e5, 0.3), (1e5, -0.5), (1e5, 0.98), (100, 0.3)])
def test_a_small_grain(anisotropy, h):
    run = simulation(GRAIN, material={"Ku": anisotropy})
    path = run.barrier(DOWN, B=(0, 0, -h * 2 * anisotropy / MS))
    assert [path.forward, path.backward] == about([anisotropy * VOLUME * (1 + s * h) ** 2 for s in (-1, 1)], 0.005)
    assert path.forward_kT == about(path.forward / (1.380649e-23 * 300), 1e-12)
    assert path.distance[-1] == about(np.pi, 0.01)
    assert path.saddle.m[:, 2] == pytest.approx(h, abs=0.01)
    assert run.distance(UP).max < 1e-9


def test_a_field_across_picks_the_nearer_side():
    path = simulation(GRAIN, material={"Ku": 1e5}).barrier(DOWN, B=(-0.06, -0.045, 0))
    assert path.forward == about(1e5 * VOLUME * 0.7**2, 1e-4)
    assert path.saddle.m[0] == pytest.approx([-0.8, -0.6, 0], abs=1e-3)


def test_states_along_the_way_pick_the_farther_side():
    """There the path has a top with one negative direction too, while the shape holds it in the plane."""
    terms = [fe_ll.Exchange(), fe_ll.UniaxialAnisotropy(), fe_ll.EnergyDensity(lambda m, p: 2e5 * m[1] ** 2)]
    run = simulation(GRAIN, terms=terms, material={"Ku": 1e5})
    assert run.barrier(DOWN, via=[(-1, 0, 0)], B=(0.025, 0, 0)).forward == about(1e5 * VOLUME * 1.1**2, 1e-4)
    assert run.barrier(DOWN, B=(0.025, 0, 0)).forward == about(1e5 * VOLUME * 0.9**2, 1e-4)


def test_a_path_over_a_summit_slides_to_the_saddle():
    run = simulation(fe_ll.box_mesh([0, 0, 0], [9, 6, 3], [6, 4, 2]), (1, 0, 0), demag=True, material={})
    path = run.barrier((-1, 0, 0), via=[UP])
    shape = prism_factor(3, 9, 6) - prism_factor(6, 3, 9)
    assert path.forward == about(MU0 * MS**2 / 2 * shape * 162 * NM**3, 0.02)


@pytest.mark.parametrize(("kc", "m0", "share"), [(-1e4, (1, 1, 1), 1 / 12), (1e4, UP, 1 / 4)])
def test_a_cubic_grain_passes_other_minima(kc, m0, share):
    path = simulation(GRAIN, m0, material={"Kc": kc}).barrier(np.negative(m0))
    assert path.forward == about(1e4 * VOLUME * share, 1e-3)


@pytest.mark.parametrize(
    ("mesh", "area", "walls"),
    [
        (fe_ll.box_mesh([0], [150], [300]), 1, 1),
        (fe_ll.box_mesh([0], [80], [160], ["x"]), 1, 2),
        (fe_ll.box_mesh([0, 0, 0], [2, 2, 50], [1, 1, 80]), 4 * NM**2, 1),
    ],
    ids=["line", "ring", "bar"],
)
@pytest.mark.slow
def test_a_long_wire_sends_a_wall_through(mesh, area, walls):
    path = simulation(mesh).barrier(DOWN)
    assert [path.forward, path.backward] == about([walls * WALL * area] * 2, 0.01)
    assert (path.forward_kT is None) == (mesh.dimension == 1)


def test_a_coherent_first_path_loses_its_symmetry():
    """Just past the length π√(A/Ku), the top is no coherent turn but half a swing of a pendulum."""
    from scipy import optimize, special

    length = 11e-9 / (A / KU) ** 0.5
    modulus = optimize.brentq(lambda m: 2 * special.ellipk(m) - length, 0, 0.99)
    expected = WALL / 4 * (4 * special.ellipe(modulus) - (1 - modulus) * length)
    path = simulation(fe_ll.box_mesh([0], [11], [60])).barrier(DOWN, via=[(1, 0, 0)])
    assert path.forward == about(expected, 1e-3)
    assert path.forward < 0.99 * KU * 11e-9


def test_a_nucleus_in_a_field_is_not_stepped_over():
    path = simulation(fe_ll.box_mesh([0], [100], [250])).barrier(DOWN, B=(0, 0, -0.2 * 2 * KU / MS), images=3)
    assert path.forward == about(WALL * (0.8**0.5 - 0.2 * np.arccosh(5**0.5)), 0.005)


def test_a_pinned_end_keeps_its_value():
    """The wall nucleates at the free end, and the field pushes it against the pinned one."""
    run = simulation(fe_ll.box_mesh([0], [60], [150]), surfaces={"where": "x < 0.01", "pinned": True})
    path = run.barrier(DOWN, B=(0, 0, -0.5))
    assert path.forward == about(WALL * (0.8**0.5 - 0.2 * np.arccosh(5**0.5)), 0.005)
    assert all(state.m[0].tolist() == [0, 0, 1] for state in path.states)


def test_a_film_counts_its_thickness():
    path = simulation(fe_ll.box_mesh([0, 0], [50, 2], [100, 1]), thickness=2).barrier(DOWN)
    assert path.forward_kT == about(WALL * 4 * NM**2 / (1.380649e-23 * 300), 0.01)


@pytest.mark.parametrize(
    ("keys", "error", "message"),
    [
        ({"to": (0.2, 0, 1)}, fe_ll.InputError, "same minimum"),
        ({"to": DOWN, "B": (0.01, 0, 3)}, fe_ll.InputError, "same minimum"),
        ({"to": DOWN, "via": (1, 0, 0)}, fe_ll.InputError, "list of states"),
        ({"to": DOWN, "images": 2}, fe_ll.InputError, "at least 3"),
        ({"to": (0, 0, 0)}, fe_ll.InputError, "to: m is zero"),
        ({"to": DOWN, "material": {"Ku": 0}}, fe_ll.ComputationError, "no barrier"),
    ],
)
def test_refusals(keys, error, message):
    with pytest.raises(error, match=message):
        simulation(GRAIN).barrier(**keys)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("to = { m = [-1, 0, 0] }", "to = [-1, 0, 0]", "like [initial]"),
        ("to = { m = [-1, 0, 0] }", 'to = { file = "gone.vtu" }', "does not exist"),
        ("to = { m = [-1, 0, 0] }", "", "to"),
        ("images = 9", 'until = "mx < 0"', "no until"),
    ],
)
def test_a_run_files_faults_are_told_before_any_stage(cli, tmp_path, old, new, message):
    status, _, said = cli("run", written(tmp_path, LANDSCAPE.replace(old, new)))
    assert (status, message in said, (tmp_path / "case.out").exists()) == (2, True, False)


@pytest.mark.slow
def test_it_exits_with_3_and_resumes_to_the_same_path(cli, tmp_path):
    case, out = written(tmp_path, LANDSCAPE + "max_iterations = 2\n"), tmp_path / "case.out"
    status, _, said = cli("run", case)
    assert (status, "did not converge" in said, (out / "barrier.csv").exists()) == (3, True, False)
    assert json.loads((out / "run.json").read_text())["barriers"] == []
    assert cli("run", written(tmp_path, LANDSCAPE), "--resume")[0] == 0
    assert cli("run", case, "--out", tmp_path / "whole")[0] == 0
    assert (out / "barrier.csv").read_text() == (tmp_path / "whole" / "barrier.csv").read_text()

    path = np.genfromtxt(out / "barrier.csv", delimiter=",", names=True)
    assert path.dtype.names == ("stage", "image", "distance", "energy")
    (report,) = json.loads((out / "run.json").read_text())["barriers"]
    assert (report["stage"], report["forward"]) == (3, path["energy"].max() - path["energy"][0])
    assert report["curvatures"][0] < 0 < report["curvatures"][1]
    assert len([*out.glob("barrier/stage3_*.vtu")]) == len(path) >= 9


def test_a_script_resumes_only_toward_the_same_end(tmp_path):
    def barrier(to):
        return simulation(GRAIN, material={"Kc": 1e4}, out=tmp_path, resume=True).barrier(to)

    end = simulation(GRAIN, (1, 0, 0)).snapshot()
    assert barrier(end).forward == barrier(end).forward == about(1e4 * VOLUME / 4, 1e-4)
    with pytest.raises(fe_ll.InputError, match="the state 'to' has changed"):
        barrier((0, 1, 0))
