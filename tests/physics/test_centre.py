"""The column `centre` finds a wall, a vortex or a skyrmion, beside tilted edges and under noise."""

import numpy as np
import pytest
from support import NM

import fe_ll

pytestmark = pytest.mark.filterwarnings("ignore::fe_ll.InputWarning")
COBALT = {"Ms": 6e5, "A": 1.6e-11, "alpha": 1.0, "Ku": 6e5}


def settled(sides, m0, thickness, **material):
    mesh = fe_ll.box_mesh([0, 0], sides, [side // 3 for side in sides])
    magnet = fe_ll.Magnet(fe_ll.Material(**material), unit=NM, thickness=thickness, demag=False)
    run = fe_ll.Simulation(mesh, magnet, m0, columns=["centre"])
    run.evolve(3e-11, tolerance=1e-3, record_every=3e-11)
    return run


@pytest.mark.parametrize("kelvin", [0, 300])
@pytest.mark.parametrize("D", [0, 3.6e-3])
@pytest.mark.slow
def test_a_wall_far_from_the_middle_of_a_long_strip(D, kelvin):
    run = settled([600, 24], {"preset": "wall", "centre": [120, 12]}, 1, D_interface=D, **COBALT)
    state = run.snapshot()
    x = np.linspace(90, 150, 241)
    crossing = np.interp(0, -state.at(np.column_stack([x, np.full(len(x), 12)]))[:, 2], x)
    run.evolve(4e-12, temperature=kelvin, record_every=1e-12, **({"seed": 1} if kelvin else {}))
    assert run.table["centre_x"][2:] == pytest.approx(crossing, abs=4 if kelvin else 0.5)


@pytest.mark.parametrize("radius", [8, 20])
def test_a_skyrmion_at_room_temperature(radius):
    run = settled(
        [240, 90], {"preset": "skyrmion", "centre": [60, 42], "radius": radius}, 1, D_interface=3.4e-3, **COBALT
    )
    run.evolve(4e-12, temperature=300, seed=1, record_every=1e-12)
    assert run.table["centre_x"][1:] == pytest.approx(60, abs=4)
    assert run.table["centre_y"][1:] == pytest.approx(42, abs=4)


def test_a_vortex_at_room_temperature():
    mesh = fe_ll.box_mesh([0, 0], [160, 160], [40, 40])
    magnet = fe_ll.Magnet(fe_ll.Material(8e5, 1.3e-11, 0.5), unit=NM, thickness=2)
    run = fe_ll.Simulation(mesh, magnet, {"preset": "vortex", "centre": [55, 100], "radius": 8}, columns=["centre"])
    run.evolve(1e-11, temperature=300, seed=1, record_every=2e-12)
    assert run.table["centre_x"] == pytest.approx(55, abs=2)
    assert run.table["centre_y"] == pytest.approx(100, abs=2)
