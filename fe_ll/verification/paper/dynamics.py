"""The paper's figures."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fe_ll.results.pictures import state
from fe_ll.results.pictures.style import new_figure
from fe_ll.results.snapshot import Snapshot
from fe_ll.simulation import Simulation
from fe_ll.verification.paper.common import (
    GENERAL,
    HEAT_FLOW,
    Report,
    attempt,
    methods,
    printed,
    rk4_series,
    simulation,
    unit_cell,
)


def _grid_of_axes(rows: int, columns: int, width: float = 4.2) -> tuple[Any, Any]:
    figure = new_figure(width * columns, 3.2 * rows)
    figure.set_layout_engine("tight")
    return figure, figure.subplots(rows, columns, squeeze=False)


def _gallery(snapshots: Sequence[Snapshot]) -> Any:
    rows = -(-len(snapshots) // 3)
    figure = new_figure(13.5, 4 * rows)
    for k, snapshot in enumerate(snapshots):
        state.draw(figure, (k % 3 / 3, 1 - (k // 3 + 1) / rows, 1 / 3, 1 / rows), snapshot, has_key=False)
    return figure


def _nearest(run: Simulation, times: Sequence[float]) -> list[Snapshot]:
    return [min(run.snapshots, key=lambda snapshot: abs(snapshot.t - t)) for t in times]


def _energy_at(run: Simulation, t: float) -> str:
    return f"{np.interp(t, run.table['t'], run.table['energy']):.4f}" if run.t >= t else "not reached"


def _centre(snapshot: Snapshot) -> float:
    return float(snapshot.m[np.abs(snapshot.points).sum(axis=1).argmin(), 2])


def flip_time(run: Simulation) -> str:
    """The first snapshot in which the centre points down."""
    return next((f"{snapshot.t:.3f}" for snapshot in run.snapshots if _centre(snapshot) < 0), "no flip")


def type_one_against_two(report: Report) -> None:
    """The energy of the bubble under the two types of scheme, at three time steps."""
    report.say(
        "### Type I against Type II\n\nThe bubble under Crank-Nicolson, β = 0, 64². The paper finds both accurate at "
        "δt = 1e-4 and 1e-5, and Type II the better at 1e-3. Energy at t = 0.1:"
    )
    figure, axes = _grid_of_axes(len(methods()), 3)
    rows = []
    for line, method in zip(axes, methods(), strict=True):
        for panel, dt in zip(line, (1e-5, 1e-4, 1e-3), strict=True):
            rows.append([method, f"{dt:g}"])
            for kind, style in ((1, "-"), (2, "--")):
                run = simulation(method, unit_cell(), HEAT_FLOW, printed("cn", kind))
                attempt(run, 0.1, dt=dt, record_every=1e-3)
                panel.plot(run.table["t"], run.table["energy"], style, label=f"Type {'I' * kind}")
                rows[-1].append(_energy_at(run, 0.1))
            panel.set(title=f"{method}, δt = {dt:g}", xlabel="t", ylabel="energy")
            panel.legend()
    reference = rk4_series(unit_cell(), HEAT_FLOW, 0.1, 1, 2e-5)[1].energy
    report.table(["space", "δt", "Type I", "Type II"], [*rows, ["spectral", "RK4", *[f"{reference:.4f}"] * 2]])
    report.figure("types", figure)


def snapshots(report: Report) -> None:
    report.say("### Snapshots\n\nThe bubble under Type-II Crank-Nicolson, β = 0, δt = 1e-4, 64².")
    for method in methods():
        run = simulation(method, unit_cell(), HEAT_FLOW, printed("cn", 2))
        failure = attempt(run, 0.8, dt=1e-4, record_every=0.01, snapshot_every=0.005)
        report.say(f"{method}: the centre points down from t = {flip_time(run)}. {failure}".strip())
        report.figure(f"snapshots_{method.lower()}", _gallery(_nearest(run, (0, 0.01, 0.2, 0.4, 0.5, 0.8))))


def adaptive(report: Report) -> None:
    """The energy step, with fixed steps and with steps that |ξ| chooses."""
    report.say(
        "### The energy step, and steps chosen by |ξ|\n\nThe paper finds ξ near zero, a few secant iterations a step, "
        "an energy that follows RK4's, and steps that grow where the energy changes slowly. "
        "All runs use its uniform shift."
    )
    by_xi = {"control": "xi", "tolerance": 5e-5, "dt_min": 1e-7, "dt_max": 1e-3}
    experiments: list[tuple[str, Any, Any, int, dict[str, Any]]] = [
        ("cn, δt = 1e-4, 128²", HEAT_FLOW, printed("cn", energy="uniform"), 128, {"dt": 1e-4}),
        ("cn, adaptive", HEAT_FLOW, printed("cn", energy="uniform"), 64, by_xi),
        ("gauss-seidel, adaptive, β = 1", GENERAL, printed("gauss-seidel", energy="uniform"), 64, by_xi),
    ]
    end = 0.2
    rows = []
    failures = []
    references = {model: rk4_series(unit_cell(), model, 0.01, 20, 2e-5) for model in (HEAT_FLOW, GENERAL)}
    figure, axes = _grid_of_axes(3, 4, width=3.6)
    for line, (title, model, scheme, n, options) in zip(axes, experiments, strict=True):
        energies = [field.energy for field in references[model]]
        line[0].plot(np.linspace(0, end, len(energies)), energies, "k.", label="RK4")
        for method in methods():
            run = simulation(method, unit_cell(n), model, scheme)
            failure = attempt(run, end, **options)
            if failure:
                failures.append(f"- {title}, {method}: {failure}")
            table = run.table
            for panel, column in zip(line, ("energy", "xi", "dt", "xi_iterations"), strict=True):
                panel.plot(table["t"][1:], table[column][1:], label=method, linewidth=0.9)
                panel.set(xlabel="t", ylabel=column)
            figures = (np.abs(table["xi"]).max(), table["xi_iterations"].mean(), np.diff(table["energy"]).max())
            rows.append([title, method, str(len(table["t"]) - 1), *(f"{value:.2g}" for value in figures)])
            rows[-1] += [_energy_at(run, end), f"{energies[-1]:.4f}"]
        line[0].set_title(title, fontsize=10)
        line[0].legend()
    header = ["run", "space", "steps", "largest ξ", "iterations a step", "largest ΔE", f"E({end})", "RK4"]
    report.table(header, rows)
    if failures:
        report.say("\n".join(failures))
    report.figure("adaptive", figure)


def blowup(report: Report) -> None:
    """The bubble's largest gradient and its centre, through the blow-up."""
    report.say(
        "### Blow-up\n\nThe bubble under the Gauss-Seidel scheme as printed, "
        "β = γ = 1, S = 0, δt = 1e-5 (P1: 2e-5), 64²."
    )
    figure, ((gradient, centre),) = _grid_of_axes(1, 2)
    rows = [["printed", "about 0.4", "-"]]
    for method in methods():
        run = simulation(method, unit_cell(), GENERAL, printed("gauss-seidel", stabilization=0.0))
        run.evolve(0.6, 1e-5 if method == "spectral" else 2e-5, record_every=1e-3, snapshot_every=1e-3)
        gradient.plot(run.table["t"], run.table["max_gradient"], label=method)
        centre.plot([snapshot.t for snapshot in run.snapshots], list(map(_centre, run.snapshots)), label=method)
        rows.append([method, flip_time(run), f"{run.table['max_gradient'].max():.0f}"])
        report.figure(
            f"blowup_{method.lower()}", _gallery(_nearest(run, (0, 0.001, 0.01, 0.05, 0.1, 0.2, 0.4, 0.5, 0.6)))
        )
    gradient.set(xlabel="t", ylabel="max |∇m|")
    centre.set(xlabel="t", ylabel="mz at the centre")
    centre.legend()
    report.table(["space", "the centre flips at", "largest gradient"], rows)
    report.figure("blowup", figure)


def stabilized(report: Report) -> None:
    """The energy under a large stabilised step, beside that of RK4."""
    report.say(
        "### The stabilised large step\n\nType-II Gauss-Seidel as printed, S = 0.5, δt = 1e-2, β = γ = 1, 64². "
        "The paper finds its energy close to that of RK4."
    )
    figure, ((axes,),) = _grid_of_axes(1, 1, width=6)
    times = (0.05, 0.1, 0.2, 0.3, 0.6)
    energies = [field.energy for field in rk4_series(unit_cell(), GENERAL, 0.01, 60, 1e-5)]
    axes.plot(np.linspace(0, 0.6, 61), energies, "k", label="RK4, δt = 1e-5")
    rows = [["RK4", *(f"{energies[round(100 * t)]:.4f}" for t in times)]]
    for method in methods():
        run = simulation(method, unit_cell(), GENERAL, printed("gauss-seidel", 2, stabilization=0.5))
        attempt(run, 0.6, dt=1e-2)
        axes.plot(run.table["t"], run.table["energy"], ".-", label=f"{method}, δt = 1e-2")
        rows.append([method, *(_energy_at(run, t) for t in times)])
    axes.set(xlabel="t", ylabel="energy")
    axes.legend()
    report.table(["", *(f"E({t})" for t in times)], rows)
    report.figure("stabilized", figure)
