"""Descend to a minimum of the energy."""

from dataclasses import dataclass, replace
from typing import Any

from fe_ll.base.errors import ComputationError, check_choice, check_count, store_number, warn
from fe_ll.base.inputs.functions import VectorLike
from fe_ll.landscape.minimize import Descent, Minimizer, Stalled
from fe_ll.physics.equation import DiscreteEquation
from fe_ll.physics.magnet import Model
from fe_ll.physics.sampling import check_drive
from fe_ll.protocols import Field, State
from fe_ll.schemes.scheme import Scheme
from fe_ll.stages.stage import MAX_STEPS, Arrays, Context, Event, Pace, Stage, check_needs_no_field, mean_torque

SHARPER_TORQUE = 10  # times less, for an estimate of the error


@dataclass(frozen=True)
class Relax(Stage):
    """The stage that descends to a minimum. Its keys are those of `Simulation.relax`."""

    kind = "relax"
    free = ("max_iterations",)
    adapts = "at rest"

    torque: float = 1e-5
    B: VectorLike | None = None
    max_iterations: int = 20_000
    saddle: str = "leave"

    def __post_init__(self) -> None:
        store_number(self, "torque", above=0)
        check_count("max_iterations", self.max_iterations, MAX_STEPS)
        check_choice("saddle", self.saddle, ("leave", "stay"))
        check_drive("B", self.B)

    @property
    def applied_field(self) -> VectorLike | None:
        return self.B

    def check(self, model: Model, scheme: Scheme) -> None:
        check_needs_no_field(model, self.B)

    def keeps_promise(self, equation: DiscreteEquation, scheme: Scheme) -> bool:
        return True

    def sharper_keys(self, longest_step: float) -> dict[str, Any]:
        return {"torque": self.torque / SHARPER_TORQUE, "max_iterations": min(2 * self.max_iterations, MAX_STEPS)}

    def driver(self, context: Context) -> "Relaxation":
        return Relaxation(self, context.in_field(self.B), context.t0)


class Relaxation:
    """The driver of a `relax` stage. Sweeps and barriers use it too."""

    descent: Descent

    def __init__(self, stage: Relax, equation: DiscreteEquation, t: float, starts_near: bool = False) -> None:
        self._stage = stage
        self.equation = equation
        self.applied = stage.B
        self._t = t
        self._minimizer = Minimizer(equation, stage.torque, stage.saddle == "leave", starts_near)

    @property
    def state(self) -> State:
        return self.descent.state

    @property
    def fraction(self) -> float:
        return float(self.descent.converged)

    def begin(self, m: Field, pace: Pace | None = None) -> None:
        state = self.equation.evaluate(m, self._t)
        self.descent = Descent(state, state.energy)

    def follow(self, last: Descent) -> None:
        """Begin where a descent in a nearby field has ended. What that learnt of the curvature foretells the move."""
        state = self.equation.evaluate(last.state.m, self._t, near=last.state)
        self.descent = replace(last.moved(self.equation, state), ledger=state.energy, iterations=0, converged=False)

    def advance(self) -> Event:
        had_left_a_saddle = self._minimizer.saddles_left > 0
        self.iterate()
        if self._minimizer.saddles_left and not had_left_a_saddle:
            warn(
                "The relaxation came to rest on a saddle of the energy, and has left it for a lower state. "
                'A wall in a strip is pushed out in this way. To keep such a state, set saddle = "stay".'
            )
        is_done = self.descent.converged
        return Event(is_step=not is_done, is_row=not is_done or self.descent.iterations == 0, is_snapshot=is_done)

    def iterate(self, where: str = "") -> None:
        """Make one iteration. `where` says in a message where the relaxation has failed."""
        try:
            descent = self._minimizer.iterate(self.descent)
        except Stalled:
            raise self._failure(where, "round-off stops it. Ask for a larger torque") from None
        limit = self._stage.max_iterations
        if descent.iterations > limit:
            raise self._failure(where, f"max_iterations = {limit} is used up. Raise it and resume")
        self.descent = descent

    def _failure(self, where: str, cause: str) -> ComputationError:
        torque = self._minimizer.largest_torque(self.state)
        return ComputationError(
            f"The relaxation did not converge{where}. "
            f"The torque is {torque:.3g} against {self._stage.torque:g}, and {cause}."
        )

    def pace(self) -> Pace | None:
        return Pace.at_rest(self.equation, mean_torque(self.equation, self.state)) if self.descent.converged else None

    def pack(self) -> tuple[dict[str, Any], Arrays]:
        descent = self.descent
        arrays = {"m_0": descent.state.m}
        for k, (s, y) in enumerate(descent.pairs):
            arrays |= {f"s_{k}": s, f"y_{k}": y}
        values = {key: getattr(descent, key) for key in ("ledger", "iterations", "converged", "margin")}
        return {**values, "index": 0, "pairs": len(descent.pairs)}, arrays

    def unpack(self, values: dict[str, Any], arrays: Arrays) -> None:
        state = self.equation.evaluate(arrays["m_0"], self._t)
        if values.get("is_moved"):
            self.descent = Descent(state, state.energy, iterations=values["iterations"])
            return
        pairs = tuple((arrays[f"s_{k}"], arrays[f"y_{k}"]) for k in range(values["pairs"]))
        progress = (values["iterations"], values["converged"], values.get("margin", 0.0))
        self.descent = Descent(state, values["ledger"], pairs, *progress)
