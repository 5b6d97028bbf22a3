"""Multigrid stops early in a large solid. A factor, which is exact, shows that nothing is lost by that."""

import numpy as np
import pytest
from support import NM, assert_promise

import fe_ll
from fe_ll.stray import interior

pytestmark = pytest.mark.filterwarnings("ignore::fe_ll.InputWarning")


@pytest.fixture
def both(monkeypatch):
    """Makes the same simulation twice: with multigrid, and with a factor."""

    def make(alpha=0.02, m0=("-y", "x", "8 + z/3"), periodic=()):
        mesh = fe_ll.box_mesh([-22, -20, -18], [22, 20, 18], [11, 10, 9], periodic, regions={"cap": "z > 8 and x > 0"})
        material = fe_ll.Material(8e5, 1.3e-11, alpha, regions={"cap": {"Ms": 6e5}})
        runs = []
        for largest_factor in (0, 10**6):
            monkeypatch.setattr(interior, "_LARGEST_FACTOR", largest_factor)
            runs.append(fe_ll.Simulation(mesh, fe_ll.Magnet(material, unit=NM, demag=True), m0))
        return runs

    return make


@pytest.mark.parametrize("periodic", [(), ("z",)])
def test_the_energy_is_right_to_round_off_though_the_field_is_not(both, periodic):
    rough, exact = (run._engine.now.equation for run in both(periodic=periodic))
    x, y, z = exact.space.coordinates.T
    errors = []
    for phase in np.linspace(0, 0.2, 8):
        m = np.column_stack([np.cos(x / 9 + phase), np.sin(y / 7 + z / 5 * phase), 1 + 0 * x])
        m /= np.linalg.norm(m, axis=1, keepdims=True)
        a, b = (equation.evaluate(m, 0) for equation in (rough, exact))
        assert a.energy == pytest.approx(b.energy, rel=2e-14, abs=0)
        errors.append(np.abs(a.h - b.h).max())
    assert 1e-11 < max(errors) < 1e-6  # tesla


@pytest.mark.parametrize("alpha", [0, 0.02])
def test_the_motion_and_the_promise(both, alpha):
    rough, exact = both(alpha)
    for run in (rough, exact):
        run.evolve(5e-12, 1e-13, B=(0.02, 0, 0))
    assert_promise(rough, rounding=1e-12)
    assert rough.counts["steps"] == exact.counts["steps"]
    assert np.abs(rough.snapshot().m - exact.snapshot().m).max() < 1e-6


def test_a_tight_relaxation_its_modes_and_a_weak_signal(both):
    found = []
    for run in both():
        run.relax(1e-10)
        at_rest = run.snapshot().m
        frequencies = run.modes(2).frequency
        run.evolve(5e-12, B=(1e-7, 0, 0))
        found.append((frequencies, run.snapshot().m - at_rest))
    (rough_frequencies, rough_signal), (frequencies, signal) = found
    assert rough_frequencies == pytest.approx(frequencies, rel=1e-6)
    assert np.abs(rough_signal - signal).max() < 2e-3 * np.abs(signal).max()


def test_a_saddle_is_found_at_its_critical_field(both):
    rough, exact = (run.sweep((0, 0, 0.5), (0, 0, -0.3), 16).m for run in both(m0=(0, 0, 1), periodic=("z",)))
    assert rough == pytest.approx(exact, abs=1e-3)
