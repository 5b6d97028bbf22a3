"""The barrier between the present minimum and another."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fe_ll.base.constants import BOLTZMANN
from fe_ll.base.errors import ComputationError, InputError, check_count, store_number, warn
from fe_ll.base.inputs.functions import VectorLike
from fe_ll.landscape import eigen
from fe_ll.landscape.first_path import angles
from fe_ll.landscape.path import MAX_IMAGES, Chain
from fe_ll.physics import plausibility
from fe_ll.physics.magnet import Model
from fe_ll.physics.sampling import check_drive
from fe_ll.protocols import Field, State
from fe_ll.results.findings import Findings, Result
from fe_ll.results.snapshot import Snapshot
from fe_ll.schemes.scheme import Scheme
from fe_ll.stages.relax import SHARPER_TORQUE, Relax, Relaxation
from fe_ll.stages.stage import MAX_STEPS, Arrays, Context, Event, Found, Pace, Stage, check_landscape, mean_torque

_ROOM = 300.0  # kelvin
_SAME = 0.02  # the largest difference of m at any node between two ends that are one minimum
_FAR = 0.5  # the mean move of m from which a start was not near its minimum


class Transition(Result):
    """The path of least energy between two minima.

    Attributes:
        forward: The barrier from the first minimum, in the table's unit of energy.
        backward: The barrier from the second.
        forward_kT: The first barrier in kT at 300 K, or None if the energy is not in joules.
        backward_kT: The same for the second.
        states: A `Snapshot` for each image of the path.
        energy: Of each image.
        distance: Of each image along the path: the root mean square rotation of the spins, in radians.
    """

    def __init__(self, findings: Findings) -> None:
        super().__init__(findings)
        table = findings.tables["barrier"]
        self.distance = table["distance"]
        self.energy = table["energy"]
        self.forward = findings.report["forward"]
        self.backward = findings.report["backward"]
        self.forward_kT = findings.report["forward_kT"]
        self.backward_kT = findings.report["backward_kT"]

    @property
    def saddle(self) -> Snapshot:
        """The state at the top of the path."""
        return self.states[int(self.energy.argmax())]

    def __repr__(self) -> str:
        return f"<Transition: forward {self.forward:.6g}, backward {self.backward:.6g}, {len(self.energy)} images>"

    def figure(self) -> Any:
        from fe_ll.results.pictures import path

        thermal_energy = self.forward / self.forward_kT if self.forward_kT else None
        return path.figure(self.distance, self.energy, self.states, thermal_energy)


@dataclass(frozen=True)
class Barrier(Stage):
    """The stage that finds the energy barrier to another minimum. Its keys are those of `Simulation.barrier`."""

    kind = "barrier"
    free = ("max_iterations",)
    report_key = "barriers"
    table_names = ("barrier",)
    result_class = Transition
    state_keys = ("to", "via")

    to: Any
    via: Any = None
    B: VectorLike | None = None
    images: int = 17
    torque: float = Relax.torque
    max_iterations: int = 1000

    def __post_init__(self) -> None:
        if check_count("images", self.images, MAX_IMAGES) < 3:
            raise InputError("images must be at least 3: the two ends and the saddle.")
        store_number(self, "torque", above=0)
        check_count("max_iterations", self.max_iterations, MAX_STEPS)
        check_drive("B", self.B)
        if self.to is None or (isinstance(self.to, list) and any(isinstance(each, Mapping) for each in self.to)):
            raise InputError("to must be one state. Those along the way go in via.")
        if self.via is not None and (not isinstance(self.via, list | tuple) or any(map(_is_number, self.via))):
            raise InputError("via must be a list of states, such as [{ m = [1, 0, 0] }], or [(1, 0, 0)] in Python.")

    @property
    def applied_field(self) -> VectorLike | None:
        return self.B

    def check(self, model: Model, scheme: Scheme) -> None:
        check_landscape(self, model, self.B)
        eigen.check_available()

    def check_adaptive(self) -> None:
        raise InputError(
            "A path's states all need one mesh that is fine enough for each, so a barrier cannot go with adapt."
        )

    def states(self) -> dict[str, Any]:
        return {**{f"via {k}": each for k, each in enumerate(self.via or (), 1)}, "to": self.to}

    def driver(self, context: Context) -> "Crossing":
        return Crossing(self, context)

    def found(self, driver: "Crossing") -> Found:
        return driver.found()

    def sharper_keys(self, longest_step: float) -> dict[str, Any]:
        return {"torque": self.torque / SHARPER_TORQUE, "max_iterations": min(2 * self.max_iterations, MAX_STEPS)}

    @staticmethod
    def figures(report: dict[str, Any]) -> dict[str, float | None]:
        return {f"barrier_{way}": report[way] for way in ("forward", "backward")}

    @staticmethod
    def describe(report: dict[str, Any]) -> str:
        def barrier(way: str) -> str:
            thermal = report[f"{way}_kT"]
            return f"{way} {report[way]:.6g}" + ("" if thermal is None else f" J ({thermal:.4g} kT at {_ROOM:g} K)")

        top = "one negative direction" if report["curvatures"][0] < 0 else "a flat top"
        return f"barrier {barrier('forward')}, {barrier('backward')}; the saddle has {top}"


def _is_number(given: Any) -> bool:
    return isinstance(given, int | float | np.number)


class Crossing:
    """The driver of a `barrier` stage. Each move is one round over the images of the path."""

    state: State

    def __init__(self, stage: Barrier, context: Context) -> None:
        self._stage = stage
        self._context = context
        self._rounds = 0
        self.equation = context.in_field(stage.B)
        self.applied = stage.B
        self._chain = Chain(self.equation, context.t0, stage.images, stage.torque)

    @property
    def fraction(self) -> float:
        return float(bool(self._chain.curvatures))

    def begin(self, m: Field, pace: Pace | None) -> None:
        """Relax both ends, and lay the first path between them."""
        space = self.equation.space
        *via, to = (self._context.state_of(name, given) for name, given in self._stage.states().items())
        for stop in (*via, to):  # spins that are pinned stay as they are now
            stop[space.pinned] = m[space.pinned]
        self.state = self._relaxed(m, " at the start of the path")
        end = self._relaxed(to, " at the end of the path").m
        start = self.state.m
        if space.norms(space.combine([(1.0, end), (-1.0, start)]))[1] < _SAME:
            raise InputError("The present state and 'to' relax into the same minimum, so no barrier lies between them.")
        if space.norms(space.combine([(1.0, m), (-1.0, start)]))[0] > _FAR:
            warn("The state was far from a minimum in this stage's field. The path starts where it relaxed to.")
        self._chain.lay([start, *via, end])

    def _relaxed(self, m: Field, where: str) -> State:
        relaxation = Relaxation(Relax(self._stage.torque), self.equation, self._context.t0)
        relaxation.begin(m)
        while not relaxation.fraction:
            relaxation.iterate(where)
        return relaxation.state

    def advance(self) -> Event:
        """Move the path's images once. The stage's one row comes when the path has converged."""
        chain = self._chain
        stage = self._stage
        if self._rounds >= stage.max_iterations:
            height = (chain.images[chain.top].energy - chain.images[0].energy) * self.equation.energy_unit
            raise ComputationError(
                f"The path did not converge in max_iterations = {stage.max_iterations} rounds. Its top lies "
                f"{height:.4g} over the start, with a torque of {chain.largest_torque():.3g} against {stage.torque:g}. "
                "Raise max_iterations and resume, or give states along the way, with via."
            )
        chain.improve()
        self._rounds += 1
        return Event(is_step=True, is_row=self.fraction == 1, is_snapshot=self.fraction == 1)

    def found(self) -> Found:
        """The barriers, the energy along the path, and its images."""
        equation = self.equation
        space = self.equation.space
        images = self._chain.images
        energy = np.array([image.energy for image in images]) * equation.energy_unit
        turns = [space.mass @ angles(space, a.m, b.m) ** 2 for a, b in itertools.pairwise(images)]
        distance = np.cumsum(np.sqrt(space.ranks.sum(np.array([0.0, *turns])) / space.total_mass))
        barriers = {"forward": float(energy.max() - energy[0]), "backward": float(energy.max() - energy[-1])}
        is_in_joules = equation.is_magnet and (space.mesh.dimension == 3 or equation.thickness)
        thermal = {f"{way}_kT": each / (BOLTZMANN * _ROOM) if is_in_joules else None for way, each in barriers.items()}
        report = {**barriers, **thermal, "saddle_image": self._chain.top, "curvatures": self._chain.curvatures}
        if equation.is_magnet:
            plausibility.check_saddle(space.largest_angle(images[self._chain.top].m))
        table = {"image": np.arange(len(images)), "distance": distance, "energy": energy}
        return Found(report, {"barrier": table}, [{"m": image.m} for image in images])

    def pace(self) -> Pace:
        return Pace.at_rest(self.equation, mean_torque(self.equation, self.state))

    def pack(self) -> tuple[dict[str, Any], Arrays]:
        chain = self._chain
        values = {"rounds": self._rounds, "images": len(chain.images), "curvatures": chain.curvatures}
        return values, {f"m_{k}": image.m for k, image in enumerate(chain.images)}

    def unpack(self, values: dict[str, Any], arrays: Arrays) -> None:
        chain = self._chain
        self._rounds = values["rounds"]
        chain.images = [chain.image(arrays[f"m_{k}"]) for k in range(values["images"])]
        chain.curvatures = values["curvatures"]
        self.state = self.equation.evaluate(arrays["m_0"], self._context.t0)
