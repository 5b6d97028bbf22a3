"""What a gradient is taken of, to first order about a minimum."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fe_ll.base.constants import MU0
from fe_ll.base.errors import InputError, check_number, suggestion
from fe_ll.gradients import frequency
from fe_ll.gradients.minimum import Minimum
from fe_ll.mesh.mesh import AXES
from fe_ll.physics.observables.fields import field_of
from fe_ll.physics.sublattices import paired
from fe_ll.problem.initial import StateReader
from fe_ll.protocols import Field
from fe_ll.results.findings import Findings

Functional = Callable[[Any], Any]  # from m, as a Firedrake Function, to a form
Objective = str | Functional | Mapping[str | Functional, float]
_OTHERS = ("frequency_1", "barrier_forward", "barrier_backward")


class Energy(NamedTuple):
    """A summand of an objective: a weight times the assembled energy of one term, or of all, in some state."""

    weight: float
    term: str | None
    m: Field


class Expansion:
    """A weighted sum of objectives, sorted by how each part depends on the state and on the parameters.

    Attributes:
        slope: Its derivative by m, over the mass.
        energies: The energies within it.
        curvatures: Pairs of directions. It holds the energy's second derivative along each pair.
        direction: It holds the energy's first derivative along this.
        by_saturation: Its derivative by each cell's Ms, other than through the state and the energy.
        forms: The user's functionals within it.
    """

    def __init__(self, minimum: Minimum, probes: np.ndarray, findings: Findings | None) -> None:
        self._minimum = minimum
        self._space = minimum.space
        self._probes = probes
        self._probe_weights = np.zeros((len(probes), 3))
        self._findings = findings
        self.slope = np.zeros_like(minimum.m)
        self.energies: list[Energy] = []
        self.curvatures: list[tuple[Field, Field]] = []
        self.direction = np.zeros_like(minimum.m)
        self.by_saturation = np.zeros(self._space.mesh.cell_count)
        self.forms: list[Any] = []

    def add(self, of: Objective) -> None:
        """Add one objective, or several with their weights."""
        weights = of if isinstance(of, Mapping) else {of: 1.0} if isinstance(of, str) or callable(of) else None
        if not weights:
            raise InputError(
                f"of must be a column's name, a function of m, or a dict of those with weights, not {of!r}."
            )
        columns = self._columns()
        for objective, given in weights.items():
            weight = check_number(f"the weight of {objective!r}", given)
            if callable(objective):
                self._add_functional(weight, objective)
            elif objective in columns:
                columns[objective](weight)
            elif found := re.fullmatch(r"frequency_([1-9]\d{0,2})", str(objective)):
                self._add_frequency(weight, int(found[1]))
            elif objective in ("barrier_forward", "barrier_backward"):
                self._add_barrier(weight, 0 if objective == "barrier_forward" else -1)
            else:
                hint = suggestion(str(objective), [*columns, *_OTHERS])
                raise InputError(f"There is no gradient of {objective!r}. {hint}")
        self._add_probes()

    def _columns(self) -> dict[str, Callable[[float], None]]:
        """For each column of the table that has a gradient, what adds it with a weight."""
        space = self._space
        columns = {"energy": _with(self._add_energy)}
        for name in ("exchange", "zeeman", *(term.name for term in self._minimum.equation.terms)):
            columns[f"E_{name}"] = _with(self._add_term, name)
        for axis, letter in enumerate(AXES):
            columns[f"m{letter}"] = _with(self._add_mean, axis, None)
            if paired(space):
                columns[f"n{letter}"] = _with(self._add_neel_vector, axis)
            for region, cells in space.mesh.stored("regions").items():
                if len(cells):
                    label = re.sub(r"\W", "_", region)
                    columns[f"m{letter}_{label}"] = _with(self._add_mean, axis, region)
            for probe in range(len(self._probes)):
                columns[f"probe{probe + 1}_B{letter}"] = _with(self._add_probe, probe, axis)
        return columns

    def _add_energy(self, weight: float) -> None:
        """At a minimum the energy does not feel the state's response."""
        minimum = self._minimum
        self.energies.append(Energy(weight * minimum.equation.energy_unit, None, minimum.m))

    def _add_term(self, weight: float, name: str) -> None:
        minimum = self._minimum
        weight *= minimum.equation.energy_unit
        self.energies.append(Energy(weight, name, minimum.m))
        self.slope -= weight * field_of(f"B_{name}", minimum.equation, minimum.state)

    def _add_mean(self, weight: float, axis: int, region: str | None) -> None:
        space = self._space
        mass = space.mass if region is None else space.mass_in(space.part.region(region))
        is_inside = True if region is None else space.mesh.is_in(region)
        total = space.ranks.sum(float(mass.sum()))
        component = self._minimum.m[:, axis]
        mean = space.ranks.sum(float(mass @ component)) / total
        self.slope[:, axis] += weight * mass / space.mass / total
        self.by_saturation += weight * is_inside * space.integrals_by_cell(component - mean) / total

    def _add_neel_vector(self, weight: float, axis: int) -> None:
        pairs = paired(self._space)
        assert pairs is not None
        self.slope[:, axis] += weight * pairs.neel_weights / pairs.mass

    def _add_probe(self, weight: float, probe: int, axis: int) -> None:
        self._probe_weights[probe, axis] += weight

    def _add_probes(self) -> None:
        """All at once, as each point takes a pass over the cells for its three components."""
        is_used = self._probe_weights.any(axis=1)
        if not is_used.any():
            return
        minimum = self._minimum
        outside = minimum.problem.outside(self._space)
        by_m, by_saturation = outside.derivatives(self._probes[is_used], MU0 * self._probe_weights[is_used], minimum.m)
        self._add_by_nodes(by_m)
        self.by_saturation += by_saturation

    def _add_by_nodes(self, by_m: np.ndarray) -> None:
        self.slope += by_m[self._space.node_numbers] / self._space.mass[:, None]

    def _add_functional(self, weight: float, functional: Functional) -> None:
        import ufl

        from fe_ll.fem.bridge import bridge_for

        mesh = self._space.mesh
        bridge = bridge_for(mesh.body, self._minimum.problem.domain.comm)
        m = bridge.function(self._space.on_all_nodes(self._minimum.m), "m")
        form = functional(m)
        if not isinstance(form, ufl.Form) or form.arguments() or m not in form.coefficients():
            raise InputError("A function in of must take m and return an integral of it, such as m[2]**2 * dx.")
        self.forms.append(form)
        self._add_by_nodes(weight * bridge.by_nodes(form, m, mesh.node_count))

    def _add_frequency(self, weight: float, number: int) -> None:
        minimum = self._minimum
        mode = frequency.mode_of(minimum, number)
        mode = replace(mode, left=weight / (2 * math.pi) * mode.left)
        # The frequency changes by the imaginary part of what the left and the right mode see.
        for a, b in ((mode.left.real, mode.right.imag), (mode.left.imag, mode.right.real)):
            a, b = self._space.field(a), self._space.field(b)
            self.curvatures.append((a, b))
            self.direction -= self._space.dot(a, b)[:, None] * minimum.m
            self.slope += frequency.slope_of_curvature(minimum, a, b)
        self.by_saturation += frequency.inertia_by_saturation(minimum, mode)

    def _add_barrier(self, weight: float, end: int) -> None:
        """The saddle and the minimum are both at rest, so neither's response counts."""
        findings = self._findings
        if findings is None or findings.kind != "barrier":
            raise InputError("The gradient of a barrier must follow the stage that has found it.")
        minimum = self._minimum
        space = self._space
        reader = StateReader("the path", minimum.problem, minimum.model, space, minimum.t)
        for sign, image in ((1, findings.report["saddle_image"]), (-1, end)):
            m = reader.directions(findings.states[image], "The path")
            minimum.check_at_rest("The path", space.norms(space.cross(m, minimum.equation.evaluate(m, minimum.t).h))[1])
            self.energies.append(Energy(sign * weight * minimum.equation.energy_unit, None, m))


def _with(add: Callable[..., None], *arguments: Any) -> Callable[[float], None]:
    return lambda weight: add(weight, *arguments)
