"""Gradients against closed forms, and what they refuse."""

import firedrake as fd
import numpy as np
import pytest
from support import GAMMA, NM, TWO_PI

import fe_ll
from fe_ll import InputError, Magnet, Material, Simulation
from fe_ll.stray import film

pytestmark = pytest.mark.filterwarnings("ignore::fe_ll.InputWarning")
MS, A, KU = 8e5, 1.3e-11, 2e5
RING = fe_ll.box_mesh([0], [4], [2], ["x"])
ACROSS = (0, 0.2, 0)


def hard_axis(terms=None, **values):
    material = Material(MS, A, **{"Ku": KU} | values)
    run = Simulation(RING, Magnet(material, terms, NM), (0, 0, 1))
    run.relax(1e-9, B=ACROSS)
    return run


def test_a_spin_in_a_field_across_its_axis():
    """It leans by my = Ms B/2Ku."""
    my = MS * 0.2 / (2 * KU)
    by_ku, by_ms, by_field = hard_axis().gradient("my", ["Ku", "Ms", "B"], B=ACROSS)
    assert by_ku == pytest.approx([-my / KU / 2] * 2, rel=1e-6)
    assert by_ms == pytest.approx([my / MS / 2] * 2, rel=1e-6)
    assert by_field == pytest.approx([0, my / 0.2, -my / 0.5 / np.sqrt(1 - my**2)], rel=1e-6, abs=1e-9)


def test_its_frequency():
    """It is γ √(B_K² − B²)/2π."""
    found = hard_axis().gradient("frequency_1", "B", B=ACROSS)[1]
    assert found == pytest.approx(-GAMMA / TWO_PI * 0.2 / np.sqrt(0.5**2 - 0.2**2), rel=1e-5)


def test_weights_add_objectives_up():
    run = hard_axis()
    my, mz = (run.gradient(name, "Ku", B=ACROSS) for name in ("my", "mz"))
    assert run.gradient({"my": 2, "mz": -3}, "Ku", B=ACROSS) == pytest.approx(2 * my - 3 * mz, rel=1e-6)


def test_a_parameter_that_is_zero_has_a_gradient():
    """Kc adds my² mz² to the energy."""
    assert hard_axis().gradient("energy", "Kc", B=ACROSS).sum() == pytest.approx(0.16 * 0.84 * 4 * NM, rel=1e-7)


def test_a_barrier():
    """It is Ku V (1 ∓ B/B_K)² from the two sides."""
    run = Simulation(RING, Magnet(Material(MS, A, Ku=KU), unit=NM), (0, 0, 1))
    field = (0, 0, -0.1)
    with pytest.raises(InputError, match="must follow the stage"):
        run.gradient("barrier_forward", "Ku")
    run.barrier((0, 0, -1), B=field, torque=1e-8)
    for name, h in (("barrier_forward", -0.2), ("barrier_backward", 0.2)):
        by_ku, by_ms = run.gradient(name, ["Ku", "Ms"], B=field)
        assert by_ku.sum() == pytest.approx(4 * NM * (1 - h**2), rel=1e-6, abs=0)
        assert by_ms.sum() == pytest.approx(4 * NM * 2 * KU * (1 + h) * h / MS, rel=1e-6, abs=0)
    with pytest.raises(InputError, match="The path is not at rest"):
        run.gradient("barrier_forward", "Ku")


@pytest.mark.slow
def test_a_barrier_by_cell_has_a_second_order_remainder():
    mesh = fe_ll.box_mesh([0, 0], [30, 6], [10, 2])
    random = np.random.default_rng(0)
    values = {"Ms": 4e5 * random.uniform(1, 1.1, 40), "Ku": 3e5 * random.uniform(1, 1.1, 40), "A": np.full(40, 4e-11)}
    run = Simulation(mesh, Magnet(Material(**values), unit=NM, thickness=2), (0, 0, 1))
    keys = {"B": (0.1, 0.05, 0), "torque": 1e-7}
    barrier = run.barrier((0, 0, -1), **keys).forward
    gradients = run.gradient("barrier_forward", list(values), B=keys["B"])
    for (name, value), gradient in zip(values.items(), gradients, strict=True):
        change = value * random.uniform(0, 0.02, 40)
        moved = [run.barrier((0, 0, -1), material={name: value + k * change}, **keys).forward for k in (2, 1)]
        remainders = np.array(moved) - barrier - np.array([2, 1]) * (gradient @ change)
        assert remainders[0] / remainders[1] == pytest.approx(4, abs=0.4)


def test_a_free_wall():
    """Its energy 4√(A Ku) does not feel its shift, and the mean of mz does."""
    run = Simulation(fe_ll.box_mesh([0], [400], [400]), Magnet(Material(MS, A, Ku=KU), unit=NM), "wall")
    run.relax(1e-7, saddle="stay")
    assert run.gradient("energy", "A").sum() == pytest.approx(2 * np.sqrt(KU / A), rel=2e-3)
    assert run.gradient("E_exchange", "Ku").sum() == pytest.approx(np.sqrt(A / KU), rel=2e-3, abs=0)
    with pytest.raises(InputError, match="zero mode"):
        run.gradient("mz", "Ku")
    with pytest.raises(InputError, match="does not oscillate"):
        run.gradient("frequency_1", "Ku")


def test_a_loop_sets_a_films_stray_field_up_once(monkeypatch):
    made = []
    layer_for = film._layer_for
    monkeypatch.setattr(film, "_layer_for", lambda *given: made.append(1) or layer_for(*given))
    run = Simulation(fe_ll.box_mesh([0, 0], [12, 8], [3, 2]), Magnet(Material(MS, A), unit=NM, thickness=2), (1, 0, 0))
    for count in range(4):  # Ms jumps at other edges each time
        material = {"Ms": np.where(np.arange(12) < count, 5e5, MS)}
        run.relax(B=ACROSS, material=material)
        run.gradient("mx", "Ms", B=ACROSS, material=material)
    assert len(made) == 2  # that of the uniform film, and one with every edge


@pytest.mark.parametrize(
    ("of", "by", "B", "words"),
    [
        ("my", "Ku", None, "not at rest"),
        ("m_y", "Ku", ACROSS, "no gradient of 'm_y'.*'my'"),
        (3, "Ku", ACROSS, "of must be"),
        ({"my": "1"}, "Ku", ACROSS, "weight"),
        (lambda m: m[0], "Ku", ACROSS, "an integral"),
        ("my", "KU", ACROSS, "no gradient by 'KU'.*'Ku'"),
        ("my", "alpha", ACROSS, "does not enter the energy"),
        ("my", "J", ACROSS, "no interface"),
        ("my", "Ks", ACROSS, "no surface"),
        ("my", "sublattice.J", ACROSS, "no second sublattice"),
        ("my", 3.0, ACROSS, "by must be"),
        ("frequency_9", "Ku", ACROSS, "no mode 9"),
    ],
)
def test_what_has_no_gradient_is_refused(of, by, B, words):
    with pytest.raises(InputError, match=words):
        hard_axis().gradient(of, by, B=B)


def test_a_constant_must_lie_in_a_density_alone():
    constant = fd.Constant(KU)
    with pytest.raises(InputError, match="No energy density holds"):
        hard_axis().gradient("my", constant, B=ACROSS)
    with pytest.raises(InputError, match="part of the material"):
        hard_axis(Ku=constant).gradient("my", constant, B=ACROSS)
    run = hard_axis([fe_ll.Exchange(), fe_ll.EnergyDensity(lambda m, p: -constant * m[2] ** 2)], Ku=0)
    assert run.gradient("my", constant, B=ACROSS) == pytest.approx(-0.4 / KU, rel=1e-6)
    with pytest.raises(InputError, match="part of the objective"):
        run.gradient(lambda m: constant * m[1] * fd.dx, constant, B=ACROSS)


def test_a_multiple_frequency_and_a_saddle_are_refused():
    run = Simulation(fe_ll.box_mesh([0], [40], [8], ["x"]), Magnet(Material(MS, A, Ku=KU), unit=NM), (0, 0, 1))
    with pytest.raises(InputError, match="shares its frequency"):
        run.gradient("frequency_2", "Ku")
    with pytest.raises(InputError, match="not stable"):
        run.gradient("mx", "B", B=(0, 0, -1))


def test_an_array_needs_a_value_for_each_cell():
    with pytest.raises(InputError, match="Ku has 3 values, and the mesh has 2 cells"):
        hard_axis(Ku=np.full(3, KU))
