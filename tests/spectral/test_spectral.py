"""The Fourier space and its Runge-Kutta reference."""

import sys

import numpy as np
import pytest
from support import TWO_PI, execute, ring, spin_wave, twisted, unit_cell

import fe_ll
from fe_ll.spectral.grid import Transform


@pytest.mark.parametrize("cells", [(8,), (7, 6), (6, 5, 4)])
def test_the_reference_follows_a_spin_wave_between_the_grid_points(cells):
    d = len(cells)
    grid, wave = fe_ll.FourierGrid([-1] * d, [TWO_PI - 1] * d, cells), spin_wave(1.0, 0.5)
    reference = fe_ll.spectral_reference(grid, fe_ll.LandauLifshitz(1.0, 0.5), lambda *r: wave(sum(r), 0), 0.3)
    points = np.random.default_rng(0).uniform(-9, 9, (d, 50))
    assert reference(*points) == pytest.approx(
        np.array(np.broadcast_arrays(*wave(points.sum(axis=0), 0.3 * d))), abs=1e-8
    )


def test_the_bubbles_energies():
    energies = [
        fe_ll.spectral_reference(unit_cell(64), fe_ll.LandauLifshitz(), fe_ll.bubble, t).energy for t in (0, 0.01)
    ]
    assert energies == pytest.approx([22.91227, 14.08050], abs=2e-3)


def test_a_step_repeats_no_transform(monkeypatch):
    seen, forward = [], Transform.forward
    run = fe_ll.Simulation(ring(16), fe_ll.LandauLifshitz(), twisted)
    monkeypatch.setattr(
        Transform, "forward", lambda self, values: seen.append(values.tobytes()) or forward(self, values)
    )
    run.evolve(0.1, 0.01)
    after_the_start = seen[6:]
    assert len(set(after_the_start)) == len(after_the_start) == 9 * 2


def test_it_needs_no_firedrake(tmp_path):
    (tmp_path / "case.toml").write_text(
        '[mesh]\nlower = [0]\nupper = [1]\ncells = [8]\nperiodic = ["x"]\nmethod = "spectral"\n[equation]\n'
        '[initial]\nm = [1, "sin(2*pi*x)", 0]\n[[stage]]\nkind = "evolve"\nduration = 0.01\n'
    )
    script = (
        "import sys; sys.modules.update(firedrake=None, petsc4py=None, mpi4py=None, ufl=None);"
        "import fe_ll; assert 'numpy' not in sys.modules;"
        "[getattr(fe_ll, name) for name in fe_ll.__all__];"
        "from fe_ll.cli import main; sys.exit(main(['run', 'case.toml']))"
    )
    done = execute(sys.executable, "-c", script, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert fe_ll.read_snapshot(tmp_path / "case.out").t == 0.01
