"""Adaptive steps, and output at the times asked for."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from support import TWO_PI, assert_promise, ring, spin_wave, twisted, unit_cell

import fe_ll
from fe_ll.stages import Evolve


@pytest.mark.parametrize(("name", "gamma"), [*product(("auto", "bdf2"), (1.0, 0.01, 0.0)), ("cn", 0.01), ("bdf3", 1.0)])
@pytest.mark.slow
def test_a_tighter_tolerance_gives_a_smaller_error(name, gamma):
    exact, errors = spin_wave(1.0, gamma), []
    for tolerance in (1e-4, 1e-6):
        run = fe_ll.Simulation(ring(4), fe_ll.LandauLifshitz(1.0, gamma), exact, name)
        run.evolve(3.0, tolerance=tolerance)
        errors.append(run.distance(exact).max)
    assert 8 < errors[0] / errors[1] < 100
    assert errors[0] < 1e-2


@pytest.mark.slow
def test_the_bubble_runs_through_its_collapse_in_few_steps():
    mesh, model, before = unit_cell(64).mesh, fe_ll.LandauLifshitz(), 0.08

    def energies(scheme=None, **steps):
        run = fe_ll.Simulation(mesh, model, fe_ll.bubble, scheme)
        run.evolve(before, record_every=0.002, **steps)
        return run.table["energy"]

    converged = energies("bdf3", tolerance=1e-9)
    run = fe_ll.Simulation(mesh, model, fe_ll.bubble)
    run.evolve(0.8)
    assert_promise(run)
    assert run.energy < 1e-6
    fixed_step = before / np.floor(5 * run.counts["steps"] * before / 0.8 / 40 + 1) / 40
    assert np.abs(energies() - converged).max() < np.abs(energies(dt=fixed_step) - converged).max()


def test_rows_and_snapshots_come_at_exactly_the_times_asked_for():
    model = fe_ll.LandauLifshitz(1.0, 0.1)
    free, bound = (fe_ll.Simulation(ring(24), model, twisted) for _ in range(2))
    free.evolve(1.0)
    bound.evolve(1.0, record_every=0.1, snapshot_every=0.20001)
    assert bound.table["t"].tolist() == [k / 10 for k in range(11)]
    assert [snapshot.t for snapshot in bound.snapshots] == [0, 0.20001, 0.40002, 0.60003, 0.80004, 1]
    assert bound.counts["steps"] < 1.15 * free.counts["steps"]
    reference = fe_ll.spectral_reference(ring(24), model, twisted, 1.0)
    assert bound.distance(reference).max < 1.2 * free.distance(reference).max


@pytest.mark.parametrize("name", ["bdf2", "bdf3", "cn"])
def test_a_fixed_step_that_divides_nothing(name):
    exact = spin_wave(1.0, 0.5)
    run = fe_ll.Simulation(ring(4), fe_ll.LandauLifshitz(1.0, 0.5), exact, name)
    run.evolve(1.0, 0.0099, record_every=0.25)
    assert run.table["t"].tolist() == [0, 0.25, 0.5, 0.75, 1]
    assert run.distance(exact).max < 1e-4


def test_the_limits_on_the_step_hold():
    run = fe_ll.Simulation(ring(16), fe_ll.LandauLifshitz(), twisted)
    with pytest.warns(fe_ll.InputWarning, match="dt_min"):
        run.evolve(4.0, tolerance=1e-6, dt_min=0.01, dt_max=0.02)
    steps = run.table["dt"][1:]
    assert steps.min() == pytest.approx(0.01, rel=0.02)
    assert 0.019 < steps.max() <= 0.02


@pytest.mark.parametrize("energy", ["uniform", "field"])
def test_control_by_xi(energy):
    counts = []
    for tolerance in (1e-6, 1e-8):
        run = fe_ll.Simulation(ring(32), fe_ll.LandauLifshitz(), twisted, fe_ll.Scheme("cn", 1, energy))
        run.evolve(0.3, control="xi", tolerance=tolerance, dt_max=0.05)
        assert_promise(run)
        assert np.abs(run.table["xi"]).max() <= tolerance
        counts.append(run.counts["steps"])
    assert 2 * counts[0] < counts[1]


def test_a_change_of_step_costs_no_new_factorisation():
    run = fe_ll.Simulation(fe_ll.box_mesh([0], [TWO_PI], [3000], ["x"]), fe_ll.LandauLifshitz(), twisted)
    run.evolve(1.0)
    assert 0 < run.counts["preconditioner_setups"] < len(np.unique(run.table["dt"])) / 8


def test_a_short_pulse_is_not_stepped_over():
    model = fe_ll.LandauLifshitz(0.0, 1.0, lambda t: (np.exp(-(((t - 7) / 0.05) ** 2)), 0, 0))
    run = fe_ll.Simulation(ring(4), model, (0, 0, 1))
    run.evolve(10.0)
    assert run.table["mx"][-1] == pytest.approx(np.tanh(0.05 * np.sqrt(np.pi)), rel=2e-3)


@pytest.mark.parametrize(("dt", "count"), [(2.0**-19, 524_300), (1e-13 / 7, 700_000), (1e-13 / 3, 900_000_000)])
def test_fixed_steps_go_on_late_in_a_stage(dt, count):
    engine = fe_ll.Simulation(ring(4), fe_ll.LandauLifshitz(), (0, 0, 1))._engine
    stage = Evolve((count + 100) * dt, dt)
    now = engine.now
    driver = stage.driver(engine.context(now.problem, stage, 0.0))
    driver.begin(now.m, None)
    engine.begin(stage, now.model, driver)
    driver._history = replace(driver._history, elapsed=count * dt)
    assert [engine.advance().dt for _ in range(100)] == pytest.approx([dt] * 100, rel=1e-6, abs=0)
    assert engine.fraction == 1


def test_numbers_in_single_precision_stand_for_their_decimals():
    runs = []
    for kind in (float, np.float32):
        runs.append(fe_ll.Simulation(ring(8), fe_ll.LandauLifshitz(kind(0.7), kind(0.1)), twisted))
        runs[-1].evolve(kind(0.3), kind(0.01), record_every=kind(0.05))
        runs[-1].evolve(kind(0.1), tolerance=kind(1e-4), dt_max=kind(0.01))
    assert runs[1].table["t"][:7].tolist() == [k / 20 for k in range(7)]
    assert runs[1].table["energy"].tolist() == runs[0].table["energy"].tolist()


@pytest.mark.parametrize("steps_in_a_row", [1.8, 2.8, 4.7])
def test_output_times_cost_no_more_steps_than_they_must(steps_in_a_row):
    """A spin that precesses steadily has one best step, and each row needs the next whole number of those."""
    magnet = fe_ll.Magnet(fe_ll.Material(8e5, 1e-11, alpha=0), unit=1e-9)
    free, recorded = (fe_ll.Simulation(fe_ll.box_mesh([0], [1], [2]), magnet, (1, 0, 1)) for _ in range(2))
    free.evolve(2e-10, B=(0, 0, 1))
    interval = steps_in_a_row * np.median(free.table["dt"])
    recorded.evolve(200 * interval, B=(0, 0, 1), record_every=interval)
    assert np.median(np.diff(recorded.table["step"])) == np.ceil(steps_in_a_row)
