"""Torques that take their current, its side or their thickness from the mesh."""

import numpy as np
import pytest
from support import GAMMA, NM

import fe_ll

pytestmark = pytest.mark.filterwarnings("error::fe_ll.InputWarning")
HBAR_OVER_E = 1.054571817e-34 / 1.602176634e-19
CURRENT = {"source": "x < 0.01", "drain": "x > 15.99", "I": 1e-5}


def sandwich(metal, conductivity):
    """A magnet from z = 2 to 3, between two layers of 2 nm that are metal or nothing."""
    regions = {"magnet": "2 < z < 3", "metal": metal}
    mesh = fe_ll.box_mesh([0, 0, 0], [16, 8, 5], [4, 2, 5], regions=regions)
    parts = {"magnet": {"Ms": 8e5, "conductivity": conductivity}, "metal": {"conductivity": 5e6}}
    material = fe_ll.Material(0, 1e-10, 0.5, conductivity=0, regions=parts)
    return fe_ll.Simulation(mesh, fe_ll.Magnet(material, unit=NM, demag=False), (0, 0, 1))


def expected_my(j):
    """A damping-like torque takes m·p to tanh(γBt/(1 + α²))."""
    return np.tanh(GAMMA * HBAR_OVER_E * j * 0.1 / (2 * 8e5 * NM) * 2e-11 / 1.25)


@pytest.mark.parametrize(("metal", "layers", "sign"), [("z < 2", 1, 1), ("z > 3", 1, -1), ("z < 2 or z > 3", 2, 0)])
@pytest.mark.parametrize(("conductivity", "keys"), [(0, {}), (0, {"metal": "metal"}), (1e6, {"metal": ["metal"]})])
def test_the_torque_has_the_metals_current_and_side(metal, layers, sign, conductivity, keys):
    run = sandwich(metal, conductivity)
    run.evolve(2e-11, current=CURRENT, spin_orbit={"theta_dl": 0.1, **keys})
    j = 1e-5 * 5e6 / (8 * (2 * layers * 5e6 + conductivity) * NM**2)
    assert run.table["my"][-1] == pytest.approx(sign * expected_my(j), abs=2e-4)


def test_without_metal_a_conducting_magnet_keeps_its_own_current_and_a_metal_on_top_is_warned_of():
    below, above = sandwich("z < 2", 2e6), sandwich("z > 3", 2e6)
    below.evolve(2e-11, current=CURRENT, spin_orbit={"theta_dl": 0.1})
    with pytest.warns(fe_ll.InputWarning, match="name its region"):
        above.evolve(2e-11, current=CURRENT, spin_orbit={"theta_dl": 0.1})
    expected = expected_my(1e-5 * 2e6 / (8 * 12e6 * NM**2))
    assert [run.table["my"][-1] for run in (below, above)] == pytest.approx([expected] * 2, rel=2e-3)


@pytest.mark.parametrize(
    ("metal", "keys", "message"),
    [
        ("z < 2", {"metal": "magnet"}, "Ms = 0"),
        ("z < 1", {"metal": "metal"}, "shares no face"),
        ("z < 2", {"metal": "metal", "thickness": 1e-9}, "leave out"),
        ("z < 2", {"metal": "platinum"}, "no region 'platinum'"),
    ],
)
def test_a_metal_that_cannot_act_is_refused(metal, keys, message):
    with pytest.raises(fe_ll.InputError, match=message):
        sandwich(metal, 0).evolve(1e-12, current=CURRENT, spin_orbit={"theta_dl": 0.1, **keys})


def test_a_current_that_does_not_cross_the_layers_is_warned_of():
    with pytest.warns(fe_ll.InputWarning, match="z component"):
        sandwich("z < 2", 5e6).evolve(1e-13, current=CURRENT, slonczewski={"p": (1, 0, 0)})


def test_a_thickness_that_counts_a_spacer_is_warned_of():
    magnet = fe_ll.Magnet(fe_ll.Material("where(1 < z < 4, 0, 8e5)", 1e-10, 0.1), unit=NM, demag=False)
    run = fe_ll.Simulation(fe_ll.box_mesh([0, 0, 0], [4, 4, 6], [1, 1, 6]), magnet, (0, 0, 1))
    with pytest.warns(fe_ll.InputWarning, match="6e-09 m .* only 3e-09 m is magnetic"):
        run.evolve(1e-13, slonczewski={"j": 1e11, "p": (1, 0, 0)})
