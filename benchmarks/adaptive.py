"""Adaptive meshes against even ones, and the share of a run that their changes take.

./run python benchmarks/adaptive.py
"""

import time
import warnings

import numpy as np
from common import show

import fe_ll
from fe_ll.verification.paper.radius import radius_of

RADIUS = 0.03905  # of the bubble at t = 0.2, between 256² modes and a graded mesh


def bubble(cells, adapt=None):
    started = time.process_time()
    mesh = fe_ll.box_mesh([-0.5, -0.5], [0.5, 0.5], [cells, cells], ["x", "y"])
    sim = fe_ll.Simulation(mesh, fe_ll.LandauLifshitz(), fe_ll.bubble, adapt=adapt)
    sim.evolve(0.2, record_every=0.01)
    return sim, time.process_time() - started, radius_of(sim.snapshot()) / RADIUS - 1


def share_of_changes(name, sim, run):
    started, sim._runner.remesher.seconds = time.perf_counter(), 0.0
    run()
    detail = (
        f"{sim.counts['mesh_changes']} changes in {sim.counts['steps']} steps, {sim.table['nodes'].max():.0f} nodes"
    )
    show(f"{name}: the share of the changes", sim._runner.remesher.seconds / (time.perf_counter() - started), detail)


def bar(alpha, demag):
    material = fe_ll.Material(8e5, 1e-11, alpha, Ku=1e6, Ku_axis=(1, 0, 0))
    mesh, m0 = fe_ll.box_mesh([0, 0, 0], [100, 6, 6], [17, 1, 1]), {"preset": "wall", "centre": [15]}
    sim = fe_ll.Simulation(mesh, fe_ll.Magnet(material, unit=1e-9, demag=demag), m0, adapt=True)
    share_of_changes(f"a wall, alpha = {alpha}, demag = {demag}", sim, lambda: sim.evolve(2.5e-10, B=(1, 0, 0)))


def grain():
    mesh = fe_ll.box_mesh([0] * 3, [24] * 3, [4] * 3, regions={"soft": "max(x, max(y, z)) < 6"})
    material = fe_ll.Material(1.28e6, 7.7e-12, Ku=1.1e6, regions={"soft": {"Ku": 0}})
    sim = fe_ll.Simulation(mesh, fe_ll.Magnet(material, unit=1e-9, demag=False), (0, 0, 1), adapt=True)
    share_of_changes("a grain's sweep", sim, lambda: sim.sweep((0, 0, 0), (0.1, 0, -2), 20, refine=2e-3))


if __name__ == "__main__":
    warnings.simplefilter("ignore", fe_ll.InputWarning)
    bubble(16, {"tolerance": 0.2})  # loads and compiles
    sim, seconds, error = bubble(16, True)
    show(
        "the bubble to t = 0.2, adaptive: CPU seconds",
        seconds,
        f"R is off by {error:.2%}, {np.max(sim.table['nodes']):.0f} nodes",
    )
    share_of_changes("the bubble, from there to t = 0.6", sim, lambda: sim.evolve(0.4))
    for cells in (256, 512):
        _, even, error = bubble(cells)
        show(f"an even mesh of {cells}²: times as long", even / seconds, f"R is off by {error:.2%}")
    for alpha, demag in ((0.1, False), (1, False), (1, True)):
        bar(alpha, demag)
    grain()
