"""The fields that a run can write: each term's field, its energy density and the torque."""

import firedrake as fd
import numpy as np
import pytest
from magnets import TWO_MATERIALS, own_term, texture
from support import (
    MU0,
    NM,
    halves,
    ring,
)

import fe_ll
from fe_ll import InputError, Magnet, Material, Simulation

pytestmark = pytest.mark.filterwarnings("ignore::fe_ll.InputWarning")
MODEL = fe_ll.LandauLifshitz()


def test_the_fields_of_a_uniform_cube():
    magnet = Magnet(Material(8e5, 1.3e-11, 0.1, Ku=2e5), unit=NM)
    run, m = Simulation(fe_ll.box_mesh([0, 0, 0], [6, 6, 6], [3, 3, 3]), magnet, (0.6, 0, 0.8)), np.array([0.6, 0, 0.8])
    run.evolve(1e-24, B=(0, 0.1, 0))

    def mean(name):
        field = run.field(name)
        return np.array([fd.assemble(part * fd.dx) for part in (field if field.ufl_shape else [field])]) / 216

    expected = {"B_zeeman": [0, 0.1, 0], "B_anisotropy": [0, 0, 0.4], "B_demag": -MU0 * 8e5 / 3 * m, "B_dmi": [0, 0, 0]}
    total = np.sum(list(expected.values()), axis=0)
    for name, value in {**expected, "B_exchange": [0, 0, 0], "B_eff": total, "torque": np.cross(m, total)}.items():
        assert mean(name) == pytest.approx(value, abs=3e-4), name
    assert mean("energy_density") == pytest.approx(2e5 * 0.36 + MU0 * 8e5**2 / 6, rel=1e-3)


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.slow
def test_the_parts_add_up(dimension):
    terms = [kind() for kind in (fe_ll.Exchange, fe_ll.UniaxialAnisotropy, fe_ll.CubicAnisotropy, fe_ll.BulkDMI)]
    terms += [fe_ll.EnergyDensity(own_term, "own"), fe_ll.Zeeman(lambda x: (x, 0, 1))]
    mesh = halves(fe_ll.box_mesh([0] * dimension, [8] * dimension, [4] * dimension))
    run = Simulation(mesh, Magnet(TWO_MATERIALS, terms, NM, demag=dimension == 3), texture)
    names = [name for name in run.table if name.startswith("E_")]
    total = sum(run.field(f"B_{name[2:]}").dat.data_ro for name in names)
    assert run.field("B_eff").dat.data_ro == pytest.approx(total, abs=1e-12)
    assert fd.assemble(run.field("energy_density") * fd.dx) * NM**dimension / run.energy == pytest.approx(1)


def test_the_energy_density_of_a_wall():
    run = Simulation(fe_ll.box_mesh([-40], [40], [400]), Magnet(Material(1e6, 1e-11, Ku=4e5), unit=NM), "wall")
    x = run.mesh.points[:, 0]
    assert run.field("energy_density").dat.data_ro == pytest.approx(8e5 / np.cosh(x / 5) ** 2, abs=2e3)


def test_fields_on_a_fourier_grid():
    run = Simulation(ring(8), MODEL, lambda x: (np.cos(2 * x), np.sin(2 * x), 0))
    assert run.field("B_eff")(0.3) == pytest.approx([-4 * np.cos(0.6), -4 * np.sin(0.6), 0])
    assert run.field("energy_density")([0.3, 1.0]) == pytest.approx(2)
    with pytest.raises(InputError, match="Did you mean 'B_eff'"):
        run.field("Beff")
