"""Messages that say what to type: for values with units, and for the names of other codes."""

import re

import pytest
from cases import MAGNET, written
from support import NM

import fe_ll

pytestmark = pytest.mark.filterwarnings("ignore::fe_ll.InputWarning")
PERMALLOY = fe_ll.Magnet(fe_ll.Material(8e5, 1.3e-11, 0.1), unit=NM, demag=False)


@pytest.mark.parametrize(
    ("old", "new", "answer"),
    [
        ("B_from = [0.1,", 'B_from = ["50 mT",', "write 0.05,"),
        ("B_from = [0.1,", 'B_from = ["80 kA/m",', "write 0.100531"),
        ("B_from = [0.1,", 'B_from = ["500 Oe",', "write 0.05,"),
        ("upper = [24,", 'upper = ["40 nm",', "40 if unit = 1e-9"),
        ("unit = 1e-9", 'unit = "1 nm"', "write 1e-09,"),
        ("duration = 2e-11", 'duration = "1 ps"', "write 1e-12,"),
        ("duration = 2e-11", "duration = 20ps", "write 2e-11,"),
        ("A = 1.3e-11", 'A = "13 pJ/m"', "write 1.3e-11,"),
        ("Ku = 2e4", 'Ku = "0.5 MJ/m^3"', "write 500000,"),
        ("Ms = 8e5", 'Ms = "1 T"', "write 795775"),
        ("Ms =", "Msat =", "'Ms'"),
        ("Ms =", "Js =", "'Ms'? It is in A/m"),
        ("Ku =", "gamma =", "'gamma0'? It is in m/(A s)"),
        ("A =", "Aex =", "'A'"),
        ("Ku_axis =", "AnisU =", "'Ku_axis'"),
        ("Ku =", "Dind =", "'D_interface'? mumax3's Dind has the other sign"),
        ("B = [0,", "B_ext = [0,", "'B'"),
        ("duration =", "stopping_time =", "'duration'"),
        ('"relax"', '"minimize"', "'relax'"),
    ],
)
def test_the_answer_says_what_to_type(cli, tmp_path, old, new, answer):
    status, _, said = cli("run", written(tmp_path, MAGNET.replace(old, new, 1)))
    assert (status, answer in said) == (2, True), said


def test_python_suggests_too_and_objects_describe_themselves():
    with pytest.raises(TypeError, match="Did you mean 'Ms'"):
        fe_ll.Material(Msat=8e5, A=1e-11)
    assert "exchange length 5.69 nm" in str(PERMALLOY.material)
    run = fe_ll.Simulation(mesh := fe_ll.box_mesh([0, 0], [8, 4], [2, 1]), PERMALLOY, (1, 0, 0))
    assert re.search(r"measure +32\n", str(mesh))
    with pytest.raises(TypeError, match="Did you mean 'B'"):
        run.evolve(1e-12, B_ext=(0, 0, 1))
    run.evolve(1e-12)
    assert re.search(r"(?s)6 nodes.*t = 1e-12.*mean m = \(1, 0, 0\)", repr(run))
    assert run.plot()._repr_png_().startswith(b"\x89PNG")
