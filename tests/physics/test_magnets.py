"""Real magnets against closed forms and published results."""

import numpy as np
import pytest
from magnets import TWO_MATERIALS, own_term, texture
from support import MESHES, MU0, NM, SPIN, assert_promise, halves, rates

import fe_ll
from fe_ll import Magnet, Material, Simulation

pytestmark = pytest.mark.filterwarnings("ignore::fe_ll.InputWarning")
DMI_WIRE = {"Ms": 0.86e6, "A": 13e-12, "Ku": 0.4e6}


@pytest.mark.parametrize(
    "term",
    [
        fe_ll.Exchange(),
        fe_ll.Zeeman(lambda x, y: (0.01 * x, 0.2, np.sin(y))),
        fe_ll.UniaxialAnisotropy(),
        fe_ll.CubicAnisotropy(),
        fe_ll.BulkDMI(),
        fe_ll.InterfacialDMI(),
        fe_ll.Demag(),
        fe_ll.EnergyDensity(own_term),
    ],
    ids=lambda term: type(term).__name__,
)
def test_the_field_is_the_variation_of_the_energy(term):
    run = Simulation(
        halves(fe_ll.box_mesh([0, 0, 0], [8, 6, 4], [4, 3, 2])), Magnet(TWO_MATERIALS, [term], NM), texture
    )
    equation, m = run._engine.now.equation, run._engine.now.m
    v = np.random.default_rng(0).normal(size=m.shape)
    slope = (equation.evaluate(m + 1e-5 * v, 0).energy - equation.evaluate(m - 1e-5 * v, 0).energy) / 2e-5
    assert slope != 0
    assert -equation.space.inner(equation.evaluate(m, 0).h, v) == pytest.approx(slope, rel=1e-7)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_energies_of_a_uniform_state_in_two_materials(dimension):
    mesh = halves(fe_ll.box_mesh([0] * dimension, [4] * dimension, [2] * dimension))
    terms = [fe_ll.UniaxialAnisotropy(), fe_ll.CubicAnisotropy(), fe_ll.Zeeman((0.5, 0, 0))]
    row, half = Simulation(mesh, Magnet(TWO_MATERIALS, terms, NM), (1, 0, 0)).table, (4 * NM) ** dimension / 2
    assert row["E_anisotropy"] / half == pytest.approx(3e5 * (1 - 1 / 9) - 1e5 - 2e4 / 4)
    assert row["E_zeeman"] / half == pytest.approx(-0.5 * (8e5 + 1.4e6))


def test_averages_are_weighted_by_ms():
    material = Material(8e5, 1e-11, regions={"right": {"Ms": 2e5}})
    mesh = halves(fe_ll.box_mesh([0], [100], [1000]))
    run = Simulation(mesh, Magnet(material, unit=NM), lambda x: (np.where(x < 50, 1, -1), 0, 0))
    assert run.table["mx"] == pytest.approx(0.6, abs=2e-3)


def test_a_single_spin_precesses_and_damps():
    alpha, field = 0.1, 0.3
    run = Simulation(SPIN, Magnet(Material(8e5, 1e-11, alpha), unit=NM), (1, 0, 0))
    run.evolve(5e-10, B=(0, 0, field), tolerance=1e-7)
    table = run.table
    phase = 2.211e5 / (1 + alpha**2) * field / MU0 * table["t"]  # anticlockwise, seen from the field's tip
    assert table["mz"] == pytest.approx(np.tanh(alpha * phase), abs=3e-4)
    assert table["mx"] + 1j * table["my"] == pytest.approx(np.exp(1j * phase) / np.cosh(alpha * phase), abs=3e-4)
    assert_promise(run)


def test_damping_by_region():
    material = Material(8e5, 0.0, 0.05, regions={"right": {"alpha": 0.5, "gamma0": 2e5}})
    run = Simulation(halves(fe_ll.box_mesh([0], [4], [4])), Magnet(material, unit=NM), (1, 0, 0))
    run.evolve(1e-10, B=(0, 0, 0.2), tolerance=1e-7)
    expected = [np.tanh(a * g / (1 + a * a) * 0.2 / MU0 * 1e-10) for a, g in ((0.05, 2.211e5), (0.5, 2e5))]
    assert run.snapshot().m[[0, -1], 2] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("alpha", [0.0, 0.1])
def test_a_field_that_changes_does_work(alpha):
    run = Simulation(SPIN, Magnet(Material(8e5, 1e-11, alpha), unit=NM), (1, 0, 1))
    run.evolve(1e-10, 1e-13, B=lambda t: (0, 0, 0.1 - 4e9 * t))
    phase = 2.211e5 / (1 + alpha**2) / MU0 * (0.1 * run.t - 2e9 * run.t**2)
    assert run.table["mz"][-1] == pytest.approx(np.tanh(alpha * phase + np.arctanh(0.5**0.5)), abs=1e-4)
    assert np.arctan2(run.table["my"][-1], run.table["mx"][-1]) == pytest.approx(phase, abs=1e-3)
    assert run.counts["redone_steps"] == 0


@pytest.mark.parametrize(
    ("name", "kind", "order"),
    [("bdf1", 2, 1), ("bdf2", 1, 2), ("bdf2", 2, 2), ("bdf3", 2, 3), ("cn", 2, 2), ("gauss-seidel-midpoint", 2, 2)],
)
def test_orders_with_every_term_on(name, kind, order):
    mesh, states = halves(fe_ll.box_mesh([0, 0, 0], [16, 12, 4], [4, 3, 1])), []
    run = Simulation(mesh, Magnet(TWO_MATERIALS, unit=NM), texture, fe_ll.Scheme(name, kind))
    for count in (40, 80, 160):
        run.m = texture
        run.evolve(1e-12, 1e-12 / count, B=(0.1, 0, 0.2))
        states.append(run.snapshot().m)
    assert_promise(run)
    assert rates(np.abs(np.diff(states, axis=0)).max(axis=(1, 2))) == pytest.approx(order, abs=0.2)


def test_nothing_depends_on_the_mesh_unit():
    tables = []
    for scale in (1.0, 1e-9, 1e6):
        mesh = halves(fe_ll.box_mesh([0, 0, 0], np.array([16, 12, 4]) * scale, [4, 3, 1]))
        run = Simulation(
            mesh, Magnet(TWO_MATERIALS, unit=NM / scale), lambda x, y, z, s=scale: texture(x / s, y / s, z / s)
        )
        run.evolve(2e-12)
        tables.append(run.table)
    for table in tables[1:]:
        for column in ("t", "energy", "mx", "max_gradient"):
            assert table[column] == pytest.approx(tables[0][column], rel=1e-5, abs=0)


def test_a_180_degree_wall():
    a, k = 1e-11, 5e5
    mesh = fe_ll.box_mesh([-40], [40], [400])
    run = Simulation(mesh, Magnet(Material(1e6, a, Ku=k), unit=NM), lambda x: (0, 1, x / 2))
    run.relax()
    assert_promise(run)
    assert run.energy == pytest.approx(4 * np.sqrt(a * k), rel=5e-3)
    assert 1 / run.table["max_gradient"][-1] / NM == pytest.approx(np.sqrt(a / k) / NM, rel=5e-3)


@pytest.mark.parametrize("degrees", [0, 30, 45])
def test_stoner_wohlfarth(degrees):
    angle = np.radians(degrees)
    direction = np.array([np.sin(angle), 0, np.cos(angle)])
    run = Simulation(SPIN, Magnet(Material(1e6, 1e-11, Ku=5e5), unit=NM), (0, 0, 1))
    branch = run.sweep(1.21 * direction, -1.21 * direction, 110)
    jump = np.diff(branch.m).argmin()
    assert -branch.B[jump] <= (np.sin(angle) ** (2 / 3) + np.cos(angle) ** (2 / 3)) ** -1.5 <= -branch.B[jump + 1]
    assert branch.remanence == pytest.approx(np.cos(angle), abs=1e-4)
    assert -branch.B[jump] <= branch.coercive_field <= -branch.B[jump + 1]


@pytest.mark.parametrize(("kind", "left_end"), [("D_interface", (-0.65779, 0)), ("D_bulk", (0, 0.65779))])
def test_dmi_edge_tilt(kind, left_end):
    run = Simulation(
        fe_ll.box_mesh([0], [100], [200]), Magnet(Material(**DMI_WIRE, **{kind: 3e-3}), unit=NM), (0, 0, 1)
    )
    run.relax()
    assert run.snapshot().m[0, :2] == pytest.approx(left_end, abs=2e-3)
    assert run.snapshot().m[-1, :2] == pytest.approx(-np.array(left_end), abs=2e-3)


def test_skyrmion_radius():
    magnet = Magnet(Material(**DMI_WIRE, D_interface=3e-3), unit=50 * NM)
    run = Simulation(
        fe_ll.read_mesh(MESHES / "disk.geo", size=0.02), magnet, lambda x, y: (0, 0, np.sign(0.5001 - np.hypot(x, y)))
    )
    run.relax()
    assert_promise(run)
    r = np.linspace(0, 0.9, 2000)
    assert 50 * r[np.argmax(run.snapshot().at(np.column_stack([r, 0 * r]))[:, 2] < 0)] == pytest.approx(22.03, abs=0.15)
    assert run.counts["steps"] < 200


def test_opposite_dmi_side_by_side():
    """Each half acts on the interface as on a free end, and the two add: the same tilt as at the ends."""
    material = Material(**DMI_WIRE, D_interface=3e-3, regions={"right": {"D_interface": -3e-3}})
    run = Simulation(halves(fe_ll.box_mesh([0], [200], [400])), Magnet(material, unit=NM), (0, 0, 1))
    run.relax()
    assert run.snapshot().m[[0, 200, 400], 0] == pytest.approx([-0.65779, 0.65779, -0.65779], abs=2e-3)


def test_cubic_anisotropy_with_ms_by_region():
    material = Material(5e5, 1e-11, Kc=-4e4, regions={"right": {"Ms": 1e6}})
    run = Simulation(halves(fe_ll.box_mesh([0, 0], [8, 8], [4, 4])), Magnet(material, unit=NM), (1, 0, 0))
    run.relax()
    assert np.abs(run.snapshot().m) == pytest.approx(3**-0.5, abs=1e-3)


def test_a_state_along_the_field_is_relaxed_at_once():
    run = Simulation(SPIN, Magnet(Material(8e5, 1e-11), unit=NM), (0, 0, 1))
    run.relax(B=(0, 0, 0.1))
    assert run.counts["steps"] == 0
    assert run.table["mz"].tolist() == [1, 1]


@pytest.mark.parametrize("tilt", [0, 1e-9, 1e-3])
def test_a_state_against_the_field_goes_on_to_the_minimum(tilt):
    run = Simulation(fe_ll.box_mesh([0, 0], [50, 50], [12, 12]), Magnet(Material(8e5, 1e-11), unit=NM), (tilt, 0, -1))
    run.relax(B=(0, 0, 0.01))
    assert_promise(run)
    assert run.table["mz"][-1] == pytest.approx(1, abs=1e-5)


def test_a_saddle_whose_way_down_is_local():
    """A soft end nucleates, though the uniform mode is stable."""
    material = Material(1e6, 1e-11, Ku=5e5, regions={"right": {"Ku": 0.0}})
    mesh = fe_ll.box_mesh([0], [200], [200])
    mesh = fe_ll.Mesh(mesh.points, mesh.cells, mesh.node_of_point, {"right": np.arange(185, 200)})
    run = Simulation(mesh, Magnet(material, unit=NM), (0, 0, 1))
    run.relax(B=(0, 0, -0.1))
    assert run.snapshot().m[-1, 2] == 1
    run.relax(B=(0, 0, -0.16))  # nucleation is at 0.128 T, where k tan(k d) equals the hard side's rate of decay
    assert run.snapshot().m[-1, 2] < 0.9


def test_a_relaxation_that_does_not_converge_says_so():
    run = Simulation(
        fe_ll.box_mesh([-40], [40], [80]), Magnet(Material(1e6, 1e-11, Ku=5e5), unit=NM), lambda x: (0, 1, x)
    )
    with pytest.raises(fe_ll.ComputationError, match="did not converge"):
        run.relax(max_iterations=2)


def test_a_region_without_ms_is_left_out_and_passes_no_exchange():
    mesh = fe_ll.box_mesh([0], [30], [30])
    mesh = fe_ll.Mesh(mesh.points, mesh.cells, mesh.node_of_point, {"spacer": np.array([14, 15])})
    run = Simulation(
        mesh, Magnet(Material(8e5, 1e-11, 0.1, regions={"spacer": {"Ms": 0}}), unit=NM), lambda x: (x - 15, 0, 0)
    )
    run.evolve(1e-10)
    assert run.mesh.measure == 28
    assert run.energy == 0
    assert run.snapshot().m[[0, -1], 0].tolist() == [-1, 1]


def test_a_term_of_ones_own_equals_the_built_in_one():
    import ufl

    mesh, material = fe_ll.box_mesh([0, 0, 0], [8, 6, 4], [4, 3, 2]), Material(8e5, 0.0, D_bulk=1e-3)
    own = fe_ll.EnergyDensity(lambda m, p: p.D_bulk * ufl.dot(m, ufl.curl(m)), "chiral")
    table = Simulation(mesh, Magnet(material, [own, fe_ll.BulkDMI()], NM), texture).table
    assert table["E_chiral"] / table["E_dmi"] == pytest.approx(1, rel=1e-12)


@pytest.mark.slow
def test_a_term_of_ones_own_may_depend_on_place_and_time():
    mesh, material = fe_ll.box_mesh([0], [10], [5]), Material(8e5, 1e-11, 0.1)
    terms = [
        fe_ll.EnergyDensity(lambda m, p: -p.Ms * m[2] * p.x[0] * 1e9 * p.t),
        fe_ll.Zeeman(lambda x, t: (0, 0, x * 1e9 * t)),
    ]
    runs = [Simulation(mesh, Magnet(material, [fe_ll.Exchange(), term], NM), (1, 0, 0)) for term in terms]
    for run in runs:
        run.evolve(2e-11, 2e-13)
    assert runs[0].table["my"][-1] > 0.1
    assert runs[0].distance(runs[1].snapshot()).max < 1e-9


@pytest.mark.parametrize(
    ("changes", "unit", "field", "message"),
    [
        ({"Ms": 8e-5}, NM, 0.1, "Ms = 8e-05 looks like a slip of units"),
        ({"A": 1.3e-6}, NM, 0.1, "erg/cm"),
        ({}, 1.0, 0.1, "1e-9 for a mesh in nm"),
        ({}, NM, 8e4, "not A/m"),
        ({}, 20 * NM, 0.1, "coarser than the exchange length"),
        ({"Ms": 1e5, "Ku": 5e7}, NM, 0.1, "coarser than the wall width"),
    ],
)
def test_likely_slips_are_named(changes, unit, field, message):
    with pytest.warns(fe_ll.InputWarning, match=message):
        material = Material(**{"Ms": 8e5, "A": 1.3e-11, **changes})
        Simulation(fe_ll.box_mesh([0], [10], [10]), Magnet(material, unit=unit), (0, 0, 1)).relax(B=(0, 0, field))


def test_large_angles_between_neighbours_are_named():
    run = Simulation(
        fe_ll.box_mesh([0], [10], [10]), Magnet(Material(8e5, 1e-11, 0.1), unit=NM), lambda x: texture(4 * x, 0, 0)
    )
    with pytest.warns(fe_ll.InputWarning, match="neighbouring spins"):
        run.evolve(1e-15)


@pytest.mark.filterwarnings("error")
def test_a_sound_case_gets_no_warning():
    run = Simulation(fe_ll.box_mesh([0], [100], [100]), Magnet(Material(**DMI_WIRE, D_bulk=3e-3), unit=NM), (0, 0, 1))
    run.relax(B=(0, 0, 1))
    assert run.energy < 0


def test_overlapping_regions_must_agree():
    mesh = fe_ll.Mesh(SPIN.points, SPIN.cells, SPIN.node_of_point, {"all": np.arange(2), "one": np.arange(1)})
    with pytest.raises(fe_ll.InputError, match="overlap"):
        Simulation(
            mesh, Magnet(Material(8e5, 1e-11, regions={"all": {"Ms": 1e6}, "one": {"Ms": 2e5}}), unit=NM), (0, 0, 1)
        )


@pytest.mark.slow
def test_cubic_anisotropy_is_its_density_in_any_frame():
    mesh = fe_ll.box_mesh([0, 0], [8, 4], [8, 4], regions={"end": "x > 5"})
    axes = [["cos(x)", "sin(x)", 0], [0, 0, 1]]
    material = Material("8e5 + 1e4 * y", 1e-11, Kc="1e4 * x", Kc_axes=axes, regions={"end": {"Kc": -3e4}})

    def by_hand(m, p):
        return p.Kc * (sum(c**2 for c in m) ** 2 - sum(c**4 for c in p.Kc_axes * m)) / 2

    built_in, own = (
        Simulation(mesh, Magnet(material, [fe_ll.Exchange(), term], NM, False), "random")
        for term in (fe_ll.CubicAnisotropy(), fe_ll.EnergyDensity(by_hand, "anisotropy"))
    )
    assert built_in.table["E_anisotropy"] == pytest.approx(own.table["E_anisotropy"], rel=1e-12, abs=0)
    fields = [run.field("B_anisotropy").dat.data_ro for run in (built_in, own)]
    assert np.abs(fields[0] - fields[1]).max() < 1e-12
