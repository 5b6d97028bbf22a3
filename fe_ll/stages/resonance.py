"""The modes at each field of a sweep: the resonance against the field."""

from typing import Any

import numpy as np

from fe_ll.base.errors import InputError
from fe_ll.landscape import eigen
from fe_ll.landscape.hessian import Hessian
from fe_ll.landscape.minimize import Descent, Minimizer, Stalled
from fe_ll.landscape.modes import Oscillations, soft_directions
from fe_ll.physics.equation import DiscreteEquation
from fe_ll.protocols import Field, State, Table
from fe_ll.results.findings import Findings, Result
from fe_ll.stages import modes
from fe_ll.stages.stage import Arrays, Found

_ACCURACY = 5e-4  # of the least curvature, which the torque that is left may change
_LEAST_TORQUE = 1e-13  # of the field scale. Round-off is not far below
_MOST_POLISHING = 60  # iterations at one field


class Resonance(Result):
    """The modes along a sweep. Each array has a row for each field, and a column for each mode, the lowest first.

    Attributes:
        B: The fields, in tesla, with a column for each component.
        frequency: In hertz.
        decay: Of the amplitude, in 1/s.
    """

    def __init__(self, findings: Findings) -> None:
        super().__init__(findings)
        table = findings.tables["modes"]
        count = int(table["mode"].max())
        self.B = np.column_stack([table["Bx"], table["By"], table["Bz"]])[::count]
        self.frequency = table["frequency"].reshape(-1, count)
        self.decay = table["decay"].reshape(-1, count)

    def __repr__(self) -> str:
        return "<Resonance: {} fields, {} modes>".format(*self.frequency.shape)

    def figure(self) -> Any:
        from fe_ll.results.pictures import spectra

        return spectra.resonance_figure(self.B, self.frequency)


class ModeTracker:
    """Finds the lowest modes at one field after another. Each search starts from what the last ones have found."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._tables: dict[float, Table] = {}  # by the field's index in the sweep
        self._guesses: list[Field] = []

    def add(self, index: float, equation: DiscreteEquation, descent: Descent) -> None:
        """Find the modes about the minimum that a descent has reached."""
        hessian = Hessian(equation, _polished(equation, descent))
        if not hessian.total_size:
            raise InputError("All spins are pinned, so there are no modes.")
        flat = eigen.EigenPairs(np.empty(0), np.empty((0, hessian.size)))
        if descent.margin <= 2 * hessian.flat * hessian.unit:
            flat = soft_directions(hessian, 2 * self._count + 2)
        found = Oscillations(hessian, flat).modes_from(self._guesses, self._count)
        spanning = [hessian.field(part) for mode in found for part in (mode.vector.real, mode.vector.imag)]
        # With those of the field before, the search space holds their extrapolation.
        self._guesses = [*spanning, *self._guesses[: len(spanning)]]
        rates = np.array([mode.rate for mode in found])
        self._tables[index] = modes.table_of(rates, equation.mean_applied_field(descent.state.t))

    def found(self) -> Found:
        """The table of all fields. The report is of the last."""
        tables = list(self._tables.values())
        count = min(len(table["mode"]) for table in tables)  # a mesh of very few nodes has fewer than were asked for
        joined = {name: np.concatenate([table[name][:count] for table in tables]) for name in tables[0]}
        return Found(modes.report_of(tables[-1], is_magnet=True), {"modes": joined}, [])

    def pack(self) -> tuple[list[Any], Arrays]:
        """The tables so far as plain values, and the guesses, on which the last digits of the next modes depend."""
        rows = [[index, {key: each.tolist() for key, each in table.items()}] for index, table in self._tables.items()]
        return rows, {f"guess_{number}": guess for number, guess in enumerate(self._guesses)}

    def unpack(self, values: list[Any], arrays: Arrays) -> None:
        """On a new mesh there are no guesses."""
        self._tables = {index: {key: np.array(each) for key, each in table.items()} for index, table in values}
        count = sum(name.startswith("guess_") for name in arrays)
        self._guesses = [arrays[f"guess_{number}"] for number in range(count)]


def _polished(equation: DiscreteEquation, descent: Descent) -> State:
    """A state closer to the minimum, where the sweep's own torque would show in the lowest frequency.

    To turn the spins by an angle changes the least curvature by up to the field scale times that angle. So the softer
    the mode, the smaller the last move has to be.
    """
    space = equation.space
    scale = equation.field_scale
    least_turn = _ACCURACY * descent.margin / scale
    minimizer = Minimizer(equation, _LEAST_TORQUE * scale, leaves_saddles=False, starts_near=True)
    best = descent.state
    for _ in range(_MOST_POLISHING):
        before = descent.state.m
        try:
            descent = minimizer.iterate(descent)
        except Stalled:
            break
        best = min(best, descent.state, key=minimizer.largest_torque)
        if space.norms(space.combine([(1.0, descent.state.m), (-1.0, before)]))[1] <= max(least_turn, 0.0):
            break
    return best
