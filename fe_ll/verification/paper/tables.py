"""The paper's three tables."""

import math
from collections.abc import Sequence

from fe_ll.physics.dimensionless import LandauLifshitz
from fe_ll.problem.initial import StateLike
from fe_ll.schemes.scheme import Scheme
from fe_ll.simulation import Simulation
from fe_ll.simulation.reference import spectral_reference
from fe_ll.verification.paper.common import (
    HEAT_FLOW,
    Report,
    attempt,
    average_error,
    cone,
    manufactured,
    manufactured_force,
    methods,
    nodal,
    printed,
    rk4_series,
    simulation,
    torus,
    unit_cell,
)

_FINE = Scheme("bdf3", energy="off")
_END = 0.01  # the time at which the paper takes its errors

_STEPS_1 = (1.6e-3, 8e-4, 4e-4, 2e-4, 1e-4, 5e-5)
_PRINTED_1 = {
    "bdf1": (3.02e-5, 1.51e-5, 7.89e-6, 3.95e-6, 1.97e-6, 9.86e-7),
    "bdf2": (3.89e-6, 9.72e-7, 2.43e-7, 6.07e-8, 1.51e-8, 3.79e-9),
    "bdf3": (6.97e-10, 9.09e-11, 1.20e-11, 1.53e-12, 2.18e-13, 9.70e-14),
    "cn": (2.03e-6, 5.06e-7, 1.26e-7, 3.15e-8, 7.87e-9, 1.96e-9),
}
_STEPS_2 = (8e-4, 4e-4, 2e-4, 1e-4, 5e-5, 2.5e-5)
_PRINTED_2 = {
    ("cn", "off"): (1.44e-3, 1.01e-5, 2.58e-6, 6.50e-7, 1.63e-7, 4.12e-8),
    ("bdf1", "uniform"): (2.22e-3, 6.14e-4, 3.02e-4, 1.46e-4, 6.76e-5, 2.97e-5),
    ("cn", "uniform"): (1.49e-3, 3.21e-4, 1.16e-4, 3.40e-5, 5.13e-6, 1.26e-6),
}
_HUNDREDTHS_3 = (1, 2, 4, 6, 8, 10, 12, 16)
_PRINTED_3 = {
    ("semi-implicit", 2): (3.82e-7, 1.73e-4, *[math.nan] * 6),
    ("e-wang", 1): (2.07e-6, 6.49e-6, 1.62e-5, 2.81e-5, 4.82e-5, 7.89e-5, 1.25e-4, 3.13e-4),
    ("cn", 1): (3.32e-9, 3.91e-9, 7.61e-9, 4.06e-8, 1.76e-7, 5.72e-7, 1.50e-6, 7.37e-6),
    ("cn", 2): (9.38e-8, 6.20e-8, 3.40e-8, 6.13e-8, 1.94e-7, 5.88e-7, 1.51e-6, 7.35e-6),
    ("bdf2", 2): (7.86e-7, 2.31e-7, 4.94e-8, 1.73e-8, 9.29e-9, 1.32e-8, 1.04e-7, 3.64e-6),
}


def _number(error: float, failure: str = "blows up") -> str:
    return f"{error:.2e}" if math.isfinite(error) else failure


def _convergence_table(report: Report, steps: Sequence[float], columns: dict[str, Sequence[float]]) -> None:
    def cell(errors: Sequence[float], k: int) -> str:
        has_order = k > 0 and math.isfinite(errors[k - 1] + errors[k])
        return _number(errors[k], "no root") + (f" ({math.log2(errors[k - 1] / errors[k]):.2f})" if has_order else "")

    rows = []
    for number, dt in enumerate(steps):
        entries = [cell(column, number) for column in columns.values()]
        rows.append([f"{dt:g}", *entries])
    report.table(["δt", *columns], rows)


def _error(run: Simulation, dt: float, truth: StateLike) -> float:
    return math.nan if attempt(run, _END, dt=dt, record_every=_END) else run.distance(truth).average_max


def known_solution(report: Report) -> None:
    """Table 1: the errors against a manufactured solution."""
    report.say(
        "### Table 1: a known solution\n\nAverage maximum error at t = 0.01, with the order in brackets. Type I, "
        "explicit precession, self-started. P1 is measured against its own run with very small steps."
    )
    for name, errors in _PRINTED_1.items():
        beta = 0.0 if name == "cn" else 1.0
        model = LandauLifshitz(beta, 1.0, manufactured_force(beta, 1.0))
        columns: dict[str, Sequence[float]] = {"printed": errors}
        for method, n in [("spectral", 128), ("spectral", 32), ("P1", 32)][: len(methods()) + 1]:
            truth: StateLike = manufactured
            if method == "P1":
                fine = simulation(method, torus(n), model, Scheme("bdf4", energy="off"), manufactured)
                fine.evolve(_END, _STEPS_1[-1])
                truth = nodal(fine)
            runs = (simulation(method, torus(n), model, printed(name), manufactured) for _ in _STEPS_1)
            columns[f"{method} {n}²"] = [_error(run, dt, truth) for run, dt in zip(runs, _STEPS_1, strict=True)]
        report.say(f"{name}, β = {beta:g}, γ = 1:")
        _convergence_table(report, _STEPS_1, columns)


def unknown_solution(report: Report) -> None:
    """Table 2: the errors against a run with very small steps."""
    report.say(
        "### Table 2: an unknown solution\n\nAverage maximum error at t = 0.01 on 128², β = 0, Type I. "
        "The spectral runs are measured against RK4, and P1 against its own run with very small steps."
    )
    grid = torus(128)
    truths = {"spectral": spectral_reference(grid, HEAT_FLOW, cone, _END, 1e-5).values.reshape(-1, 3)}
    if "P1" in methods():
        fine = simulation("P1", grid, HEAT_FLOW, _FINE, cone)
        fine.evolve(_END, 5e-6)
        truths["P1"] = nodal(fine)
    for (name, energy), errors in _PRINTED_2.items():
        columns: dict[str, Sequence[float]] = {"printed": errors}
        for method, truth in truths.items():
            scheme = printed(name, energy=energy)
            columns[method] = [_error(simulation(method, grid, HEAT_FLOW, scheme, cone), dt, truth) for dt in _STEPS_2]
        report.say(f"{name}, energy = {energy}:")
        _convergence_table(report, _STEPS_2, columns)


def second_order_schemes(report: Report) -> None:
    """Table 3: the errors of five second-order schemes on the bubble."""
    report.say(
        "### Table 3: five second-order schemes on the bubble\n\nAverage maximum error on 64², β = 0, at δt = 1e-4, "
        "the step that the paper states. Each entry is: printed / " + " / ".join(methods()) + "."
    )
    grid = unit_cell()
    last = _HUNDREDTHS_3[-1]
    truths = {"spectral": [field.values for field in rk4_series(grid, HEAT_FLOW, _END, last, 1e-5)]}
    if "P1" in methods():
        fine = simulation("P1", grid, HEAT_FLOW, _FINE)
        fine.evolve(last * _END, tolerance=1e-11, snapshot_every=_END)
        truths["P1"] = [nodal(fine, k) for k in range(last + 1)]
    columns = []
    for (name, kind), errors in _PRINTED_3.items():
        entries = [[_number(error)] for error in errors]
        for method, truth in truths.items():
            run = simulation(method, grid, HEAT_FLOW, printed(name, kind))
            attempt(run, last * _END, dt=1e-4, record_every=_END, snapshot_every=_END)
            for entry, k in zip(entries, _HUNDREDTHS_3, strict=True):
                entry.append(_number(average_error(nodal(run, k), truth[k]) if k < len(run.snapshots) else math.nan))
        columns.append([" / ".join(entry) for entry in entries])
    names = [name if name in ("semi-implicit", "e-wang") else f"{name}, Type {'I' * kind}" for name, kind in _PRINTED_3]
    report.table(["t", *names], [[f"{k * _END:g}", *row] for k, *row in zip(_HUNDREDTHS_3, *columns, strict=True)])

    report.say("The printed sizes fit a far smaller step. At t = 0.01 with δt = 1e-6, spectral:")
    early = rk4_series(grid, HEAT_FLOW, _END, 1, 2e-6)[1].values.reshape(-1, 3)
    runs = (simulation("spectral", grid, HEAT_FLOW, printed(*key)) for key in _PRINTED_3)
    measured = [_error(each, 1e-6, early) for each in runs]
    first_row = [errors[0] for errors in _PRINTED_3.values()]
    report.table(["", *names], [["printed", *map(_number, first_row)], ["measured", *map(_number, measured)]])
