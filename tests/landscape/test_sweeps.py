"""A sweep saves searches for a saddle, and must rest on none all the same."""

import numpy as np
import pytest
from support import MU0, NM, prism_factor

import fe_ll
from fe_ll import Magnet, Material, Simulation

pytestmark = pytest.mark.filterwarnings("ignore::fe_ll.InputWarning")
MS, A = 8e5, 1e-11
LINE = fe_ll.box_mesh([0], [8], [8])


def switching_field(run, start, end, steps):
    low, high = run.sweep((0, 0, start), (0, 0, end), steps).coercive_bracket
    return pytest.approx((low + high) / 2, abs=0.501 * (high - low))


@pytest.mark.parametrize("steps", [7, 301])
@pytest.mark.parametrize("anisotropy", [{"Ku": 2e5}, {"Kc": 2e5}, {"Ku": 1e5, "Kc": 1e5}])
def test_it_switches_exactly_on_the_easy_axis(anisotropy, steps):
    run = Simulation(LINE, Magnet(Material(MS, A, **anisotropy), unit=NM), (0, 0, 1))
    assert switching_field(run, 0.3, -0.9, steps) == 2 * 2e5 / MS


def test_a_mode_that_was_stiff_comes_down_first():
    """At first the soft grain has the lowest mode. The field then stiffens that, and softens the other grain's."""
    points = np.pad(np.array([[0.0], [1], [5], [6]]), ((0, 0), (0, 2)))
    mesh = fe_ll.Mesh(points, np.array([[0, 1], [2, 3]]), np.arange(4), {"soft": np.array([0]), "hard": np.array([1])})
    material = Material(MS, A, Ku=2e5, regions={"soft": {"Ku": 1e3}})
    run = Simulation(mesh, Magnet(material, unit=NM), lambda x: (0, 0, np.sign(x - 3)))
    run.sweep((0, 0, 0), (0, 0, -0.61), 200)
    flipped = -run.table["Bz"][run.table["mz"] < -0.5]
    assert 0 < flipped[0] - 2 * 2e5 / MS < 0.61 / 200


def test_a_soft_needle_switches_by_its_shape():
    """Here the stray field alone holds m, so only a search can tell a minimum. The prism is far below l_ex."""
    mesh = fe_ll.box_mesh([0, 0, 0], [1, 1.5, 4], [2, 3, 8])
    run = Simulation(mesh, Magnet(Material(MS, A), unit=0.2 * NM), (0, 0, 1))
    expected = MU0 * MS * (prism_factor(1, 4, 1.5) - prism_factor(1, 1.5, 4))
    assert switching_field(run, 0.2, -0.4, 120) == expected
    assert run.counts["stray_field_evaluations"] < 6 * 120


def test_a_hard_magnet_needs_no_search_far_from_its_switch():
    magnet = Magnet(Material(1.281e6, 7.7e-12, Ku=4.3e6), unit=NM)
    run = Simulation(fe_ll.box_mesh([0, 0, 0], [6, 6, 6], [4, 4, 4]), magnet, (0, 0, 1))
    run.sweep((0, 0, 0), (0.05, 0, -3), 30)
    assert run.counts["stray_field_evaluations"] < run.counts["steps"] + 5 < 4 * 30
