"""The search for a direction in which the energy falls."""

import pytest
from support import NM

import fe_ll

KU = 1e5
MS = 8e5


@pytest.mark.parametrize(("share", "is_saddle"), [(0.99, False), (1.01, True)])
def test_one_soft_grain_among_many_hard_ones(share, is_saddle):
    """The soft one is a hundredth of the body and apart from it. It gives way at its own anisotropy field."""
    mesh = fe_ll.box_mesh([0, 0], [400, 20], [200, 10], regions={"soft": "x < 4", "gap": "4 < x < 6"})
    material = fe_ll.Material(MS, 1e-11, Ku=5 * KU, regions={"soft": {"Ku": KU}, "gap": {"Ms": 0}})
    sim = fe_ll.Simulation(mesh, fe_ll.Magnet(material, unit=NM, demag=False), (0, 0, 1), columns=["regions"])
    if is_saddle:
        with pytest.warns(fe_ll.InputWarning, match="saddle"):
            sim.relax(B=(0, 0, -share * 2 * KU / MS))
    else:
        sim.relax(B=(0, 0, -share * 2 * KU / MS))
    assert sim.table["mz_soft"][-1] == pytest.approx(-1 if is_saddle else 1)
    assert sim.table["mz_0"][-1] == pytest.approx(1)
