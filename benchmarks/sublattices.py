"""The cost of a second sublattice, and the steps that its implicit coupling saves.

./run python benchmarks/sublattices.py
"""

import time
import warnings

import numpy as np
from common import show

import fe_ll

GAMMA = 2.211e5 / (4e-7 * np.pi)
STEPS = 60
WALL = {"Ms": 4e5, "A": 1e-11, "alpha": 0.1, "Ku": 6.4e4, "D_interface": 1.1e-4}
STIFF = {"J": -4.9e8, "A12": -5e-12}


def seconds_of_a_step(mesh, sublattice, **keys):
    """With the steps that it chooses itself, after the start has died down. The best of three counts."""
    material = fe_ll.Material(4e5, 1e-11, 0.05, Ku=1e5, sublattice=sublattice)
    sim = fe_ll.Simulation(mesh, fe_ll.Magnet(material, unit=1e-9, **keys), ("cos(x / 20)", "sin(y / 30)", 1))
    seconds = []
    for _ in range(4):
        last = sim.counts["steps"] + STEPS
        started = time.process_time()
        sim.evolve(1e-9, B=(0.1, 0, 0), until=f"step >= {last}")
        seconds.append((time.process_time() - started) / STEPS)
    return min(seconds[1:])


def compare(name, mesh, **keys):
    one = seconds_of_a_step(mesh, None, **keys)
    for cross in (0, -5e-12):
        two = seconds_of_a_step(mesh, {"J": -1e7, "A12": cross, "Ms": 3e5}, **keys)
        show(f"{name}, A12 = {cross}: a step, in a ferromagnet's", two / one, f"{1e3 * two:.1f} and {1e3 * one:.1f} ms")


def longest_stable_step_of_rk4(cell):
    """For the waves of the driven wall's domains, from the two linearised equations at each wave vector."""
    squares = (2 / cell * np.sin(np.linspace(0, np.pi / 2, 50))) ** 2
    own = (2 * WALL["A"] * squares + 2 * WALL["Ku"] - STIFF["J"]) / WALL["Ms"]
    cross = (STIFF["A12"] * squares - STIFF["J"]) / WALL["Ms"]
    turns = GAMMA * (np.array([[1j], [-1j]]) - WALL["alpha"]) / (1 + WALL["alpha"] ** 2)
    rates = np.linalg.eigvals(turns * np.array([[own, cross], [cross, own]]).transpose(2, 0, 1))
    steps = np.geomspace(1e-15, 1e-12, 2000)
    z = np.multiply.outer(steps, rates.ravel())
    is_stable = (np.abs(1 + z + z**2 / 2 + z**3 / 6 + z**4 / 24) <= 1).all(axis=1)
    return steps[is_stable.argmin() - 1]


def driven_wall(duration=2e-10):
    magnet = fe_ll.Magnet(fe_ll.Material(**WALL, sublattice=STIFF), unit=1e-9)
    start = {"preset": "wall", "through": (1, 0, 0), "centre": [200]}
    sim = fe_ll.Simulation(fe_ll.box_mesh([0], [512], [256]), magnet, start)
    sim.relax()
    before = sim.counts["steps"]
    sim.evolve(duration, spin_orbit={"j": 1e12, "p": (0, 1, 0), "theta_dl": 0.044, "thickness": 2e-9})
    steps = sim.counts["steps"] - before
    of_rk4 = duration / longest_stable_step_of_rk4(2e-9)
    show("the driven wall: steps, against the fewest of RK4", steps / of_rk4, f"{steps} and {of_rk4:.0f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", fe_ll.InputWarning)
    film = fe_ll.box_mesh([0, 0], [300, 300], [100, 100])
    cube = fe_ll.box_mesh([0, 0, 0], [60, 60, 60], [20, 20, 20])
    compare("a film", film, thickness=2)
    compare("a film with no stray field", film, demag=False)
    compare("a cube", cube)
    compare("a cube with no stray field", cube, demag=False)
    compare("a large film with no stray field", fe_ll.box_mesh([0, 0], [900, 900], [300, 300]), demag=False)
    driven_wall()
