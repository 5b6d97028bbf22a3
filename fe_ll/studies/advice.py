"""A study of convergence in plain words: what it costs, where its runs differ in kind, and what to refine."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fe_ll.studies.ends import StageEnd
from fe_ll.studies.estimates import FINER, GIVEN, SHORTER, TRUE_ERRORS, Estimate, Runs, end_in, step_factor

_HOW = {SHORTER: "with shorter steps", FINER: "on the finer mesh"}
_OTHER_STATE = 0.5  # the root mean square of the difference in m. That is about 30°
_OTHER_CHARGE = 0.6  # above that of a vortex which only leaves the edge, and below that of a skyrmion
_FEWEST_INDEPENDENT_ROWS = 10
_SMALL = 1e-3  # a relative error that is below that of any material's parameters
_IN_UNITS_OF_M = ("mx", "my", "mz", "remanence", "error_max")


def cost(nodes: int, dimension: int, is_random: bool, has_exact: bool) -> str:
    """What will be run. The finer mesh takes some more iterations and steps too."""
    if is_random:
        return (
            f"cost: about 3 times that of the case. It runs as given, on {nodes:,} nodes, and with shorter steps. "
            "Under noise the mesh is not refined."
        )
    growth = 2**dimension
    least = 1 + 2 + growth + (4 if has_exact else 0)
    most = 1 + 3 + 2 * growth + (6 + 8 * growth if has_exact else 0)
    return (
        f"cost: {least} to {most} times that of the case, and {growth} times its memory. It runs as given, on "
        f"{nodes:,} nodes, with shorter steps, and on about {growth * nodes:,} nodes."
        + (" For the observed orders it also takes still shorter steps." if has_exact else "")
    )


def differences_in_kind(runs: Runs) -> list[str]:
    """A sentence for each other run that parts from the given one, at the first stage where it does."""
    given = runs[GIVEN]
    found = []
    for name, how in _HOW.items():
        for index, end in enumerate(given.ends[: given.first_random] if name in runs else ()):
            difference = next(_differences(end, end_in(runs, name, index), how), None)
            if difference:
                found.append(
                    f"The runs differ in kind at stage {index + 1}: {difference}. From there on, the errors say only "
                    "that the result cannot be trusted."
                )
                break
    return found


def _differences(given: StageEnd, other: StageEnd | None, how: str) -> Iterator[str]:
    if other is None:
        yield f"{how} the run takes another course, without that stage"
        return
    if abs(given.charge - other.charge) > _OTHER_CHARGE:
        yield (
            f"the topological charge is {round(given.charge, 2) + 0.0:.2f} as given, and "
            f"{round(other.charge, 2) + 0.0:.2f} {how}, so one of them has lost a skyrmion or reversed a core"
        )
    distance = math.sqrt(3 * np.mean(np.subtract(given.samples, other.samples) ** 2))
    if distance > _OTHER_STATE:
        outcome = "another state" if given.order else "another minimum"
        yield f"{how} it ends in {outcome}, whose m differs by {distance:.2g} in the mean"
    if given.has_ended_early != other.has_ended_early:
        yield f"its until is met only {'as given' if given.has_ended_early else how}"
    for name in ("coercive_field", *(name for name in given.reported if name.startswith("frequency"))):
        values = [end.reported.get(name, 0.0) for end in (given, other)]
        if math.isnan(values[0]) != math.isnan(values[1]):
            yield f"the sweep reaches its coercive field only {how if math.isnan(values[0]) else 'as given'}"
        elif name != "coercive_field" and (values[0] == 0) != (values[1] == 0):
            yield f"{name} is a zero mode only {'as given' if values[0] == 0 else how}, and else the cells pin it"


class Share(NamedTuple):
    """The errors of one of the chief results, against its size."""

    label: str
    of_steps: float
    of_mesh: float


def shares(runs: Runs, rows: Sequence[Estimate]) -> list[Share]:
    """The relative errors of the mean m, of the energy, of the time and of what the stages report."""
    ends = runs[GIVEN].ends
    largest_energy = max(abs(energy) for end in ends for energy in end.curves["energy"])
    found = []
    for row in rows:
        end = ends[row.stage - 1]
        if _is_repeated(runs, row):
            continue
        if row.quantity in _IN_UNITS_OF_M:
            size = 1.0
        elif row.quantity == "energy":  # one that has decayed to nothing is not wrong by a multiple of itself
            size = max(sum(abs(v) for name, v in end.columns.items() if name.startswith("E_")), abs(row.value))
            size = max(size, 1e-3 * largest_energy)
        elif row.quantity in end.reported or (row.quantity == "t" and end.has_ended_early):
            size = abs(row.value)
        else:
            continue
        if size > 0:
            found.append(Share(f"{row.quantity} of stage {row.stage}", row.step_error / size, row.mesh_error / size))
    return found


def _is_repeated(runs: Runs, row: Estimate) -> bool:
    """Whether it is a column of a stage that leaves the state as it was, such as `modes`."""
    ends = runs[GIVEN].ends
    if row.stage == 1 or row.quantity in ends[row.stage - 1].reported:
        return False
    before, now = ends[row.stage - 2 : row.stage]
    return before.samples == now.samples and math.isclose(before.columns.get(row.quantity, math.nan), row.value)


def _percent(share: float) -> str:
    return f"{100 * share:.2g} %" if share < 1 else f"{100 * share:.0f} %"


def verdict(runs: Runs, rows: Sequence[Estimate]) -> tuple[str | None, str]:
    """Which to refine, "mesh" or "step", and the sentences that say so. It is None if that cannot be told."""
    if runs[GIVEN].first_random is not None:
        return _verdict_under_noise(runs, rows)
    found = [share for share in shares(runs, rows) if math.isfinite(share.of_steps + share.of_mesh)]
    if not found:
        return None, "Which of the two to refine cannot be told, as a run has failed."
    steps = max(found, key=lambda share: share.of_steps)
    mesh = max(found, key=lambda share: share.of_mesh)
    of_steps = f"{_percent(steps.of_steps)} ({steps.label})"
    of_mesh = f"{_percent(mesh.of_mesh)} ({mesh.label})"
    is_small = max(steps.of_steps, mesh.of_mesh) < _SMALL
    opening = "Both errors are small. For a still better result, refine" if is_small else "Refine"
    if mesh.of_mesh >= steps.of_steps:
        return "mesh", f"{opening} the mesh: its error is up to {of_mesh}, and that of the steps up to {of_steps}."
    kinds = {end.kind for end in runs[GIVEN].ends}
    remedies = ["lower tolerance or dt"] if "evolve" in kinds else ["lower torque"]
    if "sweep" in kinds:
        remedies.append("give the sweep more steps or refine")
    return "step", (
        f"{opening} the steps: their error is up to {of_steps}, and that of the mesh up to {of_mesh}. "
        f"To do so, {', and '.join(remedies)}."
    )


def _verdict_under_noise(runs: Runs, rows: Sequence[Estimate]) -> tuple[str | None, str]:
    """Whether the averages of the two runs differ by more than chance would have it."""
    given = runs[GIVEN]
    scores = {}
    for row in rows:
        other = end_in(runs, SHORTER, row.stage - 1)
        if row.quantity in ("energy", "mx", "my", "mz") and other and other.standard_errors and row.standard_error > 0:
            difference = row.step_error / step_factor(given, row.stage - 1)
            scatter = math.hypot(row.standard_error, other.standard_errors[row.quantity])
            if math.isfinite(scatter):
                scores[f"{row.quantity} of stage {row.stage}"] = difference / scatter
    if not scores:
        return None, "The averages cannot be compared, as a run has failed or has too few rows."
    worst = max(scores, key=scores.__getitem__)
    if scores[worst] > 3:
        return "step", (
            f"Refine the steps: with shorter ones, the average {worst} moves by {scores[worst]:.2g} standard errors. "
            "To do so, lower dt or dt_max."
        )
    return None, (
        f"With shorter steps the averages agree within {scores[worst]:.2g} standard errors, so no error of the steps "
        "shows. A longer stage would make the test sharper."
    )


def notes(runs: Runs) -> list[str]:
    """What a reader must know of how the errors were had."""
    given = runs[GIVEN]
    found = []
    if FINER in runs:
        nodes = f"from {given.nodes:,} to {runs[FINER].nodes:,} nodes"
        if runs[FINER].is_subdivided:
            found.append(
                f"The mesh was subdivided, {nodes}. It keeps its flat faces, so the error of the facets on a curved "
                "surface is not in these figures."
            )
        else:
            found.append(f"The geometry was meshed anew with edges of half the length, {nodes}.")
    if given.first_random is None:
        return found
    found.append(
        "Under noise the values are averages over the second half of the stage, with their standard errors. "
        "The mesh is not refined, as the effect of noise depends on it."
    )
    for number, end in enumerate(given.ends, 1):
        if end.standard_errors is not None and end.independent_rows < _FEWEST_INDEPENDENT_ROWS:
            found.append(
                f"Stage {number} is too short for its averages to settle, so their standard errors are too small. "
                "Make it longer, or scan over seeds."
            )
        if end.standard_errors is None and number > given.first_random:
            found.append(f"Stage {number} starts from a random state, so it has no errors.")
    return found


def listing(runs: Runs, rows: Sequence[Estimate]) -> list[str]:
    """The lines of a table for each stage. What is zero in all runs, or set by the user, is left out."""

    def cell(value: float, digits: int) -> str:
        return f"{value:>14.{digits}g}" if math.isfinite(value) else f"{'-':>14}"

    lines = []
    for number, end in enumerate(runs[GIVEN].ends, 1):
        is_random = end.standard_errors is not None
        last = "standard error" if is_random else "mesh error"
        lines.append(f"{f'stage {number}, {end.kind}':<22}{'value':>14}{'step error':>14} {last:>14}")
        own = [row for row in rows if row.stage == number and math.isfinite(row.value) and not _is_repeated(runs, row)]
        for row in own:
            is_set = row.quantity in ("t", "Bx", "By", "Bz") or row.value == 0
            if is_set and not (row.step_error > 1e-9 * abs(row.value) or row.mesh_error > 1e-9 * abs(row.value)):
                continue
            other = row.standard_error if is_random else row.mesh_error
            lines.append(f"  {row.quantity:<20}{cell(row.value, 7)}{cell(row.step_error, 2)} {cell(other, 2)}")
        lines += _orders([row for row in own if row.quantity in TRUE_ERRORS])
    return lines


def _orders(rows: Sequence[Estimate]) -> list[str]:
    """The lines on the true errors of one stage."""
    if not rows:
        return []
    step = rows[0].step_order
    of_step = f"{step:.2f}" if math.isfinite(step) else "none, as no error of the steps shows"
    known = [f"{row.mesh_order:.2f} for {row.quantity}" for row in rows if math.isfinite(row.mesh_order)]
    return [
        f"  The true errors against exact are {', '.join(row.quantity for row in rows)}.",
        f"  observed order in the step: {of_step}",
        f"  observed order in the mesh: {', '.join(known) or 'none, as the error of the steps hides that of the mesh'}",
    ]
