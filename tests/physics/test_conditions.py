"""A condition means the same cells wherever it is typed."""

import shutil
import warnings

import firedrake as fd
import numpy as np
import pytest
from support import GAMMA, NM, ROOT

import fe_ll

pytestmark = pytest.mark.filterwarnings("error::fe_ll.InputWarning")
MAGNET = fe_ll.Magnet(fe_ll.Material(6e5, 2e-11, 0.0), unit=NM, demag=False)


def mean_field(B, periodic=(), cells=(20, 2)):
    run = fe_ll.Simulation(fe_ll.box_mesh([0] * len(cells), [60, 6][: len(cells)], cells, periodic), MAGNET, (1, 0, 0))
    run.evolve(1e-13, 1e-13, B=B)
    return run.table["By"][-1]


@pytest.mark.parametrize("periodic", [(), ("x", "y")])
@pytest.mark.parametrize(
    ("condition", "width"),
    [
        ("30 < x < 39", 9),
        ("30 <= x <= 39", 9),
        ("30 < x < 33", 3),
        ("0 < x < 6", 6),
        ("x >= 57", 3),
        ("29.5 < x < 36.4", 6),
    ],
)
def test_a_local_field_has_the_integral_of_its_cells(condition, width, periodic):
    assert mean_field((0, f"where({condition}, 0.1, 0)", 0), periodic) == pytest.approx(0.1 * width / 60)


@pytest.mark.parametrize(
    "B",
    [
        lambda x: (0, 0.1 * (x > 30) * (x < 39), 0),
        lambda x, t: (0, np.where(abs(x - 34.5) < 4.5, 0.1 * t / 1e-13, 0), 0),
        lambda x: (0, 0.1, 0) if 30 < x < 39 else (0, 0, 0),
        (0, "0.05 * (sign(x - 30) - sign(x - 39))", 0),
        (0, "where(abs(-where(y < 99, x, 0) + 34.5) < 4.5, 0.1, 0)", 0),
        (0, "0.1 * (floor((x - 30) / 9) == 0)", 0),
    ],
    ids=["products", "off at the start", "if", "sign", "nested", "floor"],
)
def test_however_it_is_written(B):
    assert mean_field(B) == pytest.approx(0.1 * 9 / 60)


def test_and_in_ufl():
    x, _ = fd.SpatialCoordinate(fd.RectangleMesh(20, 2, 60, 6))
    assert mean_field((0, fd.conditional(fd.And(x > 30, x < 33), 0.1, 0), 0)) == pytest.approx(0.1 * 3 / 60)


def test_a_pulse_between_the_nodes_is_found():
    run = fe_ll.Simulation(fe_ll.box_mesh([0], [60], [20]), MAGNET, (1, 0, 0))
    run.evolve(1e-10, B=(0, "where(30 < x < 33, 0.01 * exp(-((t - 7e-11) / 1e-13)^2), 0)", 0))
    assert run.table["mz"][-1] == pytest.approx(-GAMMA * 0.01 * 3 / 60 * np.sqrt(np.pi) * 1e-13, rel=0.01)


def test_a_function_with_only_a_kink_is_read_at_the_nodes():
    def ramp(x):
        return np.where(x > 31, (x - 31) / 290, 0)

    x = np.linspace(0, 60, 21)
    assert mean_field(lambda x: (0, ramp(x), 0)) == pytest.approx(np.trapezoid(ramp(x), x) / 60, rel=1e-8)


@pytest.mark.parametrize(
    ("condition", "message"),
    [("30.1 < x < 30.6", "sliver"), ("abs(x - 30.5) < 0.2", "no cell's centre"), ("x < 0.01", "at some nodes")],
)
def test_a_condition_that_holds_no_cell_is_warned_of(condition, message):
    with pytest.warns(fe_ll.InputWarning, match=message):
        mean_field((0, f"where({condition}, 0.1, 0)", 0))


@pytest.mark.parametrize("middle", [30, 31.5])
def test_so_is_a_smooth_drive_that_is_narrower_than_the_cells(middle):
    with pytest.warns(fe_ll.InputWarning, match="narrower than the cells"):
        mean_field((0.2, f"1e12 * t * exp(-((x - {middle}) / 0.4)^2)", 0))


def trilayer(m0, **options):
    regions = {"bottom": "z < 1", "spacer": "1 < z < 2", "top": "z > 2"}
    magnet = fe_ll.Magnet(fe_ll.Material(3e5, 2e-11, 0.1, regions={"spacer": {"Ms": 0}}), unit=NM, demag=False)
    mesh = fe_ll.box_mesh([0, 0, 0], [6, 6, 3], [2, 2, 3], regions=regions)
    return fe_ll.Simulation(mesh, magnet, m0, columns=["regions"], **options)


@pytest.mark.parametrize("mz", ["where(z > 2, -1, 1)", "where(z < 1, 1, -1)", "where(z <= 2, 1, -1)", "sign(2 - z)"])
def test_a_layers_face_has_its_layers_state(mz):
    table = trilayer((0, 0, mz)).table
    assert (table["mz_bottom"][0], table["mz_top"][0]) == pytest.approx((1, -1))


@pytest.mark.parametrize("condition", ["x < 0.01", "not x > 0.01", "x <= 0"])
def test_a_state_that_is_meant_for_pinned_nodes_stays(condition):
    m0 = (f"where({condition}, 0, 1)", f"where({condition}, 1, 0)", 0)
    run = fe_ll.Simulation(fe_ll.box_mesh([0], [12], [6]), MAGNET, m0, surfaces=[{"where": "x < 0.01", "pinned": True}])
    assert run.snapshot().m[:2].tolist() == [[0, 1, 0], [1, 0, 0]]


@pytest.mark.parametrize("cells", [[4, 4], [4, 4, 2]])
def test_a_core_that_is_set_apart_at_one_point_stays(cells):
    mesh = fe_ll.box_mesh([-4, -4, 0][: len(cells)], [4, 4, 2][: len(cells)], cells)
    state = fe_ll.Simulation(mesh, MAGNET, ("-y", "x", "where(x*x + y*y > 0, 0, 1)")).snapshot()
    assert np.array_equal(state.m[:, 2], ~state.points[:, :2].any(axis=1))


@pytest.mark.parametrize(
    ("profile", "mean"),
    [
        ("where(x == 30, 1, (x - 30) / (x - 30))", 1),
        ("where(x < -1, 0, sqrt(x + 1)^2 - 1) / 30", 1),
        ("(x < 31) + (x > 31)", None),
        ("(0 < x < 6 and 0 < y < 3) * 20", 1),
    ],
)
def test_a_guard_or_two_conditions_that_meet_are_not_warned_of(profile, mean):
    found = mean_field((0, f"0.1 * ({profile})", 0))
    assert found == pytest.approx(0.1 * (mean or 1), rel=1e-6 if mean else 0.03)


def test_a_torque_by_condition_is_one_by_region():
    keys = {"j": 2e12, "P": 0.5, "thickness": 1e-9}
    by_region = [keys | {"region": "top", "p": (0, 1, 0)}, keys | {"region": "bottom", "p": (0, -1, 0)}]
    states = []
    for torque in (by_region, keys | {"p": (0, "where(z > 2, 3, -1)", 0)}):
        run = trilayer((0, 0, 1))
        run.evolve(2e-12, 1e-13, slonczewski=torque)
        states.append(run.snapshot().m)
    assert np.abs(states[0][:, 1]).min() > 0.1
    assert np.abs(states[0] - states[1]).max() < 1e-9


def test_opposite_polarisers_side_by_side_cancel_on_their_border():
    run = fe_ll.Simulation(fe_ll.box_mesh([0], [12], [6]), MAGNET, (0, 0, 1))
    run.evolve(1e-12, 1e-13, slonczewski={"j": 1e12, "p": (0, "where(x > 6, 1, -1)", 0), "thickness": 1e-9})
    my = run.snapshot().m[:, 1]
    assert my == pytest.approx(-my[::-1], abs=1e-9)
    assert my[-1] > 0.01


def test_a_hot_layer_is_hot_up_to_its_face_and_no_further():
    run = trilayer((0, 0, 1))
    run.evolve(1e-13, 1e-14, temperature="where(z < 2, 0, 300) * (z > 1)", seed=1)
    whole = trilayer((0, 0, 1))
    whole.evolve(1e-13, 1e-14, temperature=300, seed=1)
    state, is_top = run.snapshot(), run.snapshot().points[:, 2] > 1.5
    assert np.abs(state.m[~is_top, :2]).max() == 0
    assert state.m[is_top] == pytest.approx(whole.snapshot().m[is_top], abs=1e-5)


def stored_antenna(out, B=lambda x, t: (0, 0.3 * (x > 6) * (x < 12) * np.cos(1e11 * t), 0), callback=None):
    """tests/checkpoints/format_1_antenna was stopped in this, so it must stay as it is."""
    regions = {"gap": "15 < x < 18"}
    magnet = fe_ll.Magnet(fe_ll.Material(6e5, 2e-11, 0.1, regions={"gap": {"Ms": 0}}), unit=NM)
    m0 = (1, "where(x > 18, 0.2, 0)", 0)
    run = fe_ll.Simulation(fe_ll.box_mesh([0], [24], [8], regions=regions), magnet, m0, out=out, resume=True)
    run.evolve(1e-12, 1e-13, B=B)
    run.evolve(2e-12, 1e-13, B=B, callback=callback)
    return run


def test_a_script_of_the_last_release_resumes_with_the_corrected_field_and_no_other(tmp_path):
    warnings.filterwarnings("ignore", "This run began under an earlier release")
    shutil.copytree(ROOT / "tests" / "checkpoints" / "format_1_antenna", tmp_path, dirs_exist_ok=True)
    with pytest.raises(fe_ll.InputError, match="has changed"):
        stored_antenna(tmp_path, lambda x, t: (0, 0.4 * (x > 6) * (x < 12) * np.cos(1e11 * t), 0))
    for _ in range(2):
        table = stored_antenna(tmp_path).table
    assert table["By"][[5, -1]] / np.cos(1e11 * table["t"][[5, -1]]) == pytest.approx([0.3 * 3 / 21, 0.3 * 6 / 21])
    assert set(np.round(table["dt"][1:] / 1e-13, 6)) == {1}
