"""The spectral reference: its error in time, what it says of that error, and what it says of its grid."""

import numpy as np
import pytest
from scipy.special import erf
from support import TWO_PI, in_plane, rates, ring, spin_wave, twisted, unit_cell

import fe_ll

pytestmark = pytest.mark.filterwarnings("error::fe_ll.InputWarning")
X = np.linspace(0, TWO_PI, 11)


def error_of(reference, exact, t):
    return np.linalg.norm(reference(X) - np.array(np.broadcast_arrays(*exact(X, t))), axis=0).max()


def turned_helix(angle, rate):
    """Exchange exerts no torque on a helix, so a forcing along its turn gives m = in_plane(2x + angle(t))."""

    def exact(x, t):
        return in_plane(2 * x + angle(t))

    def forcing(x, t):
        return -rate(t) * np.sin(2 * x + angle(t)), rate(t) * np.cos(2 * x + angle(t)), 0

    return exact, fe_ll.LandauLifshitz(1.0, 0.5, forcing)


DRIVES = {
    "fast": (lambda t: np.sin(400 * t), lambda t: 400 * np.cos(400 * t)),
    "a narrow pulse": (
        lambda t: 0.5 * np.sqrt(np.pi) * (1 + erf((t - 0.137) / 1e-4)),
        lambda t: 1e4 * np.exp(-(((t - 0.137) / 1e-4) ** 2)),
    ),
    "a jump": (lambda t: 3 * np.maximum(t - 0.1, 0), lambda t: 3.0 * (t > 0.1)),
}


@pytest.mark.parametrize("drive", DRIVES)
def test_at_its_defaults_it_follows_a_forcing(drive):
    exact, model = turned_helix(*DRIVES[drive])
    reference = fe_ll.spectral_reference(ring(12), model, exact, 0.2)
    assert error_of(reference, exact, 0.2) < 1e-8
    assert reference.time_error < 1e-8


@pytest.mark.parametrize("t0", [0.0, 0.7])
def test_at_its_defaults_it_follows_an_undamped_wave_and_bounds_its_error(t0):
    wave = spin_wave(1.0, 0.0, theta0=0.4, k=4.0)
    reference = fe_ll.spectral_reference(ring(16), fe_ll.LandauLifshitz(1.0, 0.0), wave, 3.0, t0=t0)
    error = error_of(reference, wave, t0 + 3.0)
    assert error < reference.time_error < min(1e-8, 100 * error)


@pytest.mark.parametrize("dt", [None, 0.01])
def test_only_the_tangential_part_of_the_forcing_acts_as_on_p1(dt):
    model, expected = fe_ll.LandauLifshitz(1.0, 1.0, (0, -2, 0)), (0, -np.tanh(1), 1 / np.cosh(1))
    reference = fe_ll.spectral_reference(ring(4), model, (0, 0, 1), 0.5, dt)
    assert reference(0.3) == pytest.approx(expected, abs=1e-8)
    run = fe_ll.Simulation(ring(4).mesh, model, (0, 0, 1))
    run.evolve(0.5)
    assert run.distance(reference).max < 2e-4


def test_fixed_steps_have_order_four_and_report_their_error():
    wave, errors = spin_wave(1.0, 0.5), []
    for dt in (0.1, 0.05):
        reference = fe_ll.spectral_reference(ring(4), fe_ll.LandauLifshitz(1.0, 0.5), wave, 1.0, dt)
        errors.append(error_of(reference, wave, 1.0))
        assert reference.time_error == pytest.approx(errors[-1], rel=0.3)
    assert rates(errors) == pytest.approx(4, abs=0.2)


def test_a_fixed_step_that_misses_the_forcing_is_warned_of():
    exact, model = turned_helix(*DRIVES["fast"])
    with pytest.warns(fe_ll.InputWarning, match="error in time"):
        fe_ll.spectral_reference(ring(12), model, exact, 0.2, 0.01)


def test_an_unstable_step_is_refused():
    with pytest.raises(fe_ll.InputError, match="unstable"):
        fe_ll.spectral_reference(ring(64), fe_ll.LandauLifshitz(), twisted, 1.0, 0.1)


@pytest.mark.parametrize("grid", [unit_cell(16), fe_ll.FourierGrid([-0.5, -0.5], [0.5, 0.5], [48, 15])])
def test_a_grid_that_is_too_coarse_is_warned_of(grid):
    with pytest.warns(fe_ll.InputWarning, match="does not resolve"):
        fe_ll.spectral_reference(grid, fe_ll.LandauLifshitz(1.0, 1.0), fe_ll.bubble, 1e-4)


def test_so_is_one_that_the_solution_outgrows_for_a_while():
    model = fe_ll.LandauLifshitz(0.0, 1.0, lambda x, t: (0, 30 * np.sin(3 * x) * (t < 0.1), 0))
    with pytest.warns(fe_ll.InputWarning, match="does not resolve"):
        reference = fe_ll.spectral_reference(ring(20), model, (1, 0, 0), 1.5)
    assert np.abs(reference.values - reference.values[0]).max() < 1e-3


def test_a_grid_that_is_fine_enough_is_not():
    model = fe_ll.LandauLifshitz(1.0, 1.0)
    coarse, fine = (fe_ll.spectral_reference(unit_cell(n), model, fe_ll.bubble, 1e-3) for n in (32, 64))
    assert np.abs(coarse.values - fine.values[::2, ::2]).max() < coarse.spectral_tail
