"""Steps and limits that must hold for the stiffest region and for every drive."""

import signal

import numpy as np
import pytest
from support import GAMMA, NM

import fe_ll
from fe_ll.landscape.hessian import Hessian
from fe_ll.physics.drives.brownian import Brownian

pytestmark = pytest.mark.filterwarnings("ignore::fe_ll.InputWarning")
BOLTZMANN = 1.380649e-23


def film(cells=12, regions=None, **keys):
    mesh = fe_ll.box_mesh([0, 0], [4 * cells] * 2, [cells] * 2, ["x", "y"], regions=regions)
    magnet = fe_ll.Magnet(
        fe_ll.Material(**{"Ms": 7e5, "A": 1e-11, "alpha": 0.3} | keys.pop("material")),
        unit=NM,
        thickness=4,
        demag=False,
    )
    return fe_ll.Simulation(mesh, magnet, (0, 0, 1))


def energy_per_node(run, kelvin, ground=0.0):
    """In k_BT, over the last two thirds. Each node of a cold magnet holds one."""
    table = run.table
    late = table["t"] > table["t"][-1] / 3
    return (table["energy"][late].mean() - ground) / (run.mesh.node_count * BOLTZMANN * kelvin)


@pytest.mark.parametrize("odd", [{"Ms": 1.5e4, "Ku": 3e5, "A": 4e-12}, {"Ku": 8e6}], ids=["light", "hard"])
def test_equipartition_with_a_small_stiff_region(odd):
    run = film(regions={"odd": "x < 8 and y < 8"}, material={"Ku": 5e4, "regions": {"odd": odd}})
    run.evolve(6e-11, temperature=10, seed=2, record_every=2e-13)
    assert energy_per_node(run, 10) == pytest.approx(1, abs=0.05)


def test_equipartition_in_a_current():
    """At ξ = α the current only moves the frame."""
    run = film(material={"Ms": 1e5, "A": 3e-12, "alpha": 0.05})
    run.evolve(1e-15, 1e-15, B=(0, 0, 0.03))
    ground = run.energy
    run.evolve(
        1.5e-10, B=(0, 0, 0.03), temperature=1, seed=2, zhang_li={"j": (0, 1.5e12, 0), "xi": 0.05}, record_every=5e-13
    )
    assert energy_per_node(run, 1, ground) == pytest.approx(1, abs=0.05)


def test_equipartition_in_stages_shorter_than_a_step_each_with_its_own_seed():
    run = film(material={"Ku": 1e5})
    for seed in range(400):
        run.evolve(1.5e-13, temperature=10, seed=seed)
    assert energy_per_node(run, 10) == pytest.approx(1, abs=0.05)


def test_the_parts_of_an_interval_add_up_and_have_their_own_variances():
    path = Brownian(np.arange(20_000), seed=5, interval=2.0**-43)
    first, second = path.part(7, 0.0, 0.3), path.part(7, 0.3, 1.0)
    assert np.abs(first + second - path.increment(7)).max() < 0.3
    assert (first.var(), second.var(), np.mean(first * second)) == pytest.approx((0.3, 0.7, 0), abs=0.012)


@pytest.mark.parametrize("intervals", [(7e-14, 1e-13), (3e-10, 6e-10)])
def test_another_step_draws_other_numbers(intervals):
    drawn = [{Brownian(np.arange(4), 1, dt).increment(k).tobytes() for k in range(50)} for dt in intervals]
    assert len(drawn[0] | drawn[1]) == 100


def test_a_ramp_may_end_at_exactly_zero_kelvin():
    run = film(2, material={})
    run.evolve(7e-13)
    run.evolve(1.1e-12, temperature="250 * (1 - (t - 7e-13) / 1.1e-12) - 1e-13", seed=1)
    assert run.t == pytest.approx(1.8e-12)
    with pytest.raises(fe_ll.InputError, match="kelvin"):
        run.evolve(1e-12, temperature="250 * (1 - t / 2.5e-12)")


@pytest.mark.parametrize(
    "drive",
    [
        {"slonczewski": {"j": 1e21, "p": (1, 0, 0)}},
        {"spin_orbit": {"j": "1e23 * sin(1e9 * t)", "p": (1, 0, 0), "theta_fl": 0.1}},
        {"zhang_li": {"j": (1e22, 0, 0)}},
        {"B": ("1e18 * t", 0, 0)},
    ],
)
def test_a_drive_past_the_limit_on_steps_is_refused(drive):
    with pytest.raises(fe_ll.InputError, match="radians"):
        film(3, material={}).evolve(1e-9, **drive)


def test_a_helix_in_a_periodic_cell_has_its_modes():
    A, D, Ms = 1.2e-11, 3e-3, 5e5
    q = D / (2 * A)
    mesh = fe_ll.box_mesh([0, 0], [3, 2 * np.pi / q / NM], [2, 64], ["x", "y"])
    magnet = fe_ll.Magnet(fe_ll.Material(Ms, A, D_bulk=D), unit=NM, demag=False)
    run = fe_ll.Simulation(mesh, magnet, (f"sin({q * NM} * y)", 0, f"cos({q * NM} * y)"))
    run.relax()
    expected = GAMMA * 2 * A / Ms * q**2 * np.sqrt(2) / (2 * np.pi)
    assert run.modes(3).frequency == pytest.approx([0, expected, expected], rel=0.01)


@pytest.mark.parametrize("cells", [3, 7])
def test_an_adaptive_mesh_is_ready_for_a_reversal_at_a_soft_face(cells):
    """The face gives way where Ks²/A reaches Ku − Ms B/2."""
    magnet = fe_ll.Magnet(fe_ll.Material(1e6, 1.2e-11, Ku=1.5e6), unit=NM)
    surfaces = [{"where": "x > 49.9", "Ks": -2e-3, "axis": (0, 0, 1)}]
    run = fe_ll.Simulation(fe_ll.box_mesh([0], [50], [cells]), magnet, (0, 0, 1), adapt=True, surfaces=surfaces)
    branch = run.sweep((0, 0, -2), (0, 0, -3.2), 6, refine=5e-3)
    assert branch.coercive_field == pytest.approx(2 * (1.5e6 - 4e-6 / 1.2e-11) / 1e6, rel=0.02)


def test_ctrl_c_stops_the_eigensolver_wherever_it_comes(monkeypatch):
    """Here it comes in the comparison of two values, which SLEPc calls and whose errors it takes for its own."""
    from fe_ll.landscape import eigen

    run, order, products = film(material={"Ku": 1e5}), eigen._order, []
    times = Hessian.times

    def interrupted(a, b):
        if not products:
            products.append(0)
            signal.raise_signal(signal.SIGINT)
        return order(a, b)

    monkeypatch.setattr(eigen, "_order", interrupted)
    monkeypatch.setattr(Hessian, "times", lambda *given: products.extend(products[:1]) or times(*given))
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            run.modes(4, near=1e10)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert len(products) == 1
