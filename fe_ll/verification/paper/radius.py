"""Whether the paper's bubble blows up: its radius on fixed grids, and on a mesh that follows it."""

import math

import numpy as np

from fe_ll.mesh import geometry
from fe_ll.problem.presets import bubble
from fe_ll.results.pictures import state
from fe_ll.results.pictures.style import new_figure
from fe_ll.results.snapshot import Snapshot
from fe_ll.simulation import Simulation
from fe_ll.verification.paper.common import HEAT_FLOW, Report, methods, unit_cell

_EVERY = 0.01


def radius_of(snapshot: Snapshot) -> float:
    """That of a circle with the area in which mz > 0."""
    low, middle, high = np.sort(snapshot.m[snapshot.cells, 2]).T
    with np.errstate(all="ignore"):
        tip = high**2 / ((high - low) * (high - middle))
        foot = low**2 / ((high - low) * (middle - low))
    shares = np.select([high <= 0, low >= 0, middle <= 0], [0.0, 1.0, tip], 1 - foot)
    return math.sqrt(shares @ geometry.in_chunks(geometry.measures, snapshot.points, snapshot.cells) / math.pi)


def radius(report: Report, end: float = 0.6, grids: tuple[int, ...] = (64, 128)) -> None:
    """The bubble's radius in time, on fixed grids and on an adaptive mesh."""
    report.say(
        "### The radius\n\nThe radius of the circle mz = 0 under the default scheme, with β = 0. "
        "The adaptive mesh starts from 16², with the default tolerance."
    )
    runs = {
        f"{method} {n}²": Simulation(unit_cell(n).mesh if method == "P1" else unit_cell(n), HEAT_FLOW, bubble)
        for method in methods()
        for n in grids
    }
    if "P1" in methods():
        runs["P1, adaptive"] = Simulation(unit_cell(16).mesh, HEAT_FLOW, bubble, adapt=True)
    figure = new_figure(11.5, 4.8)
    rows = []
    times = [t for t in (0.1, 0.2, 0.4, 0.6) if t <= end]
    axes = figure.add_axes((0.07, 0.12, 0.42, 0.8))
    for name, run in runs.items():
        run.evolve(end, record_every=_EVERY, snapshot_every=_EVERY, until="energy < 6")
        radii = np.array([radius_of(snapshot) or math.nan for snapshot in run.snapshots])
        axes.semilogy([snapshot.t for snapshot in run.snapshots], radii, label=name)
        found = (np.append(radii, math.nan)[min(round(t / _EVERY), len(radii))] for t in times)
        nodes = run.table.get("nodes", np.array([run.mesh.node_count])).max()
        entries = ["collapsed" if math.isnan(r) else f"{r:.4f}" for r in found]
        rows.append([name, f"{nodes:,.0f}", *entries])
    axes.set(xlabel="t", ylabel="radius")
    axes.legend()
    state.draw(figure, (0.5, 0.0, 0.5, 1.0), run.snapshot(), has_mesh=True)
    report.table(["space", "nodes", *(f"R({t})" for t in times)], rows)
    report.figure("radius", figure)
