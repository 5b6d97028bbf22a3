"""A model on a space: the effective field and the energy as sums over terms."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fe_ll.base.inputs.functions import VectorLike
from fe_ll.physics.flow import Flow
from fe_ll.physics.sampling import Sampled, sample
from fe_ll.physics.travel import AT_HOME, Travel
from fe_ll.protocols import Coefficient, Drive, Field, FormPredictor, Space, State, held

if TYPE_CHECKING:
    from fe_ll.fem.waves import WaveSpace
    from fe_ll.physics.exact import Manufactured

_PROBE = 1e-5  # radians, for a central difference: near the cube root of ε, where its error is least


@dataclass(frozen=True)
class BoundTerm:
    """An energy term on a space. `evaluate` gives the energy and the field, −M⁻¹ ∂E/∂m."""

    name: str
    evaluate: Callable[[Field, float], tuple[float, Field]]
    shares: Callable[[Field, float, Field], np.ndarray]  # each node's part of the energy, from m, t and the field
    field_scale: float  # the rough size of its field
    drive: Drive | None = None  # if it depends on time
    is_costly: bool = False
    noise: float = 1.0  # the round-off of its energy, against that of a plain sum
    applied: Callable[[float], Field] | None = None  # for a Zeeman term, its field
    live: tuple[Any, ...] = ()  # the Constants and Functions that it was made from, which a user may change
    is_convex: bool = False  # in m, were its length free
    is_nodal: bool = False  # its field at a node depends on m there alone
    implicit: Callable[[Field], Field] | None = None  # a part of its field that the space adds to exchange
    reads_a_course: bool = False  # one of its parameters varies in time. That parameter is the drive
    # For a term that joins nodes: its second variation about m at the time t, as a function of the wave vector.
    on_waves: "Callable[[WaveSpace, Field, float], Callable[[np.ndarray], Any]] | None" = None


def in_field(name: str, space: Space, sampled: Sampled, t: float) -> BoundTerm:
    """The term −∫ Ms m·B, for a B that does not depend on m."""
    at, drive, live = sampled

    def evaluate(m: Field, time: float) -> tuple[float, Field]:
        return -space.inner(m, at(time)), at(time)

    def shares(m: Field, time: float, field: Field) -> np.ndarray:
        return -space.mass * space.dot(m, field)

    return BoundTerm(name, evaluate, shares, space.norms(at(t))[1], drive, live=live, is_convex=True)


def zeeman(space: Space, given: VectorLike, t: float, travel: Travel) -> BoundTerm:
    sampled = sample("B", given, space, t, travel)
    return replace(in_field("zeeman", space, sampled, t), applied=sampled.at)


class Damping(NamedTuple):
    """A damping that varies in time. It does no work, so the energy still cannot rise."""

    rates: Callable[[float], tuple[Coefficient, Coefficient]]  # β and γ at any time
    drives: tuple[Drive, ...]


@dataclass(frozen=True)
class DiscreteEquation:
    """A model on a space. It is the `Equation` that the schemes step.

    Exchange is the space's own Laplacian. All other energies are its `terms`, and torques with no energy its `pushes`.
    """

    space: Space
    beta: Coefficient
    gamma: Coefficient
    terms: tuple[BoundTerm, ...] = ()
    forcing: Sampled | None = None
    rate_unit: float = 1.0
    exchange_scale: float = 1.0  # the exchange field per unit of Δm
    length_unit: float = 1.0  # metres per mesh unit
    is_magnet: bool = False
    thickness: float | None = None  # of a film, in mesh units
    material_live: tuple[Any, ...] = ()
    window: tuple[float, float] = (-math.inf, math.inf)
    pushes: tuple[Callable[[Field, float], Field], ...] = ()  # the fields of the torques
    other_drives: tuple[Drive, ...] = ()  # of the material, the torques, the current and the temperature
    flow: Flow | None = None
    temperature: Sampled | None = None  # in its first column
    form: FormPredictor | None = None
    exact: "Manufactured | None" = None
    damping: Damping | None = None
    travel: Travel = AT_HOME

    def with_field(self, field: VectorLike | None, t: float) -> "DiscreteEquation":
        if field is None:
            return self
        return replace(self, terms=(*self.terms, zeeman(self.space, field, t, self.travel)))

    def between(self, earliest: float, latest: float) -> "DiscreteEquation":
        """The equation with its drives held outside these times, so that a step sees only its own side of a jump."""
        return replace(self, window=(earliest, latest))

    def _held(self, t: float) -> float:
        return min(max(t, self.window[0]), self.window[1])

    def at(self, t: float) -> "DiscreteEquation":
        """The equation with the β and γ of this time."""
        if self.damping is None:
            return self
        beta, gamma = self.damping.rates(self._held(t))
        return replace(self, beta=beta, gamma=gamma)

    @cached_property
    def _working_drives(self) -> list[Drive]:
        return [*(part.drive for part in (self.forcing, *self.terms) if part and part.drive), *self.other_drives]

    @cached_property
    def drives(self) -> list[Drive]:
        return [*self._working_drives, *(self.damping.drives if self.damping else ())]

    @cached_property
    def live(self) -> list[Any]:
        """The Constants and Functions that it was made from."""
        return [*self.material_live, *(each for part in (self.forcing, *self.terms) if part for each in part.live)]

    @cached_property
    def is_static(self) -> bool:
        return self.forcing is None and not self._working_drives and not self.pushes

    @cached_property
    def has_costly_terms(self) -> bool:
        return any(term.is_costly for term in self.terms)

    @cached_property
    def field_scale(self) -> float:
        """The rough size of the field's response to a smooth rotation of m."""
        softest_wave = self.exchange_scale * (math.pi / self.space.mesh.extent) ** 2
        return softest_wave + sum(term.field_scale for term in self.terms) or 1.0

    @cached_property
    def energy_unit(self) -> float:
        """Joules (per metre in 2D with no thickness, per square metre in 1D) for each unit of the assembled energy."""
        return self.length_unit**self.space.mesh.dimension * (
            self.thickness * self.length_unit if self.thickness else 1
        )

    def evaluate(self, m: Field, t: float, near: State | None = None) -> State:
        """The effective field and the energy of m. With `near`, the stray field is taken from that state."""
        space = self.space
        exchange = self.space.exchange(m)
        parts = {"exchange": exchange.energy}
        fields = []
        costly = {}
        magnitude = abs(exchange.energy)
        for index, term in enumerate(self.terms):
            if near is not None and term.is_costly:
                energy, field = near.costly[index]
                energy -= space.inner(field, space.combine([(1.0, m), (-1.0, near.m)]))
            else:
                energy, field = term.evaluate(m, self._held(t))
            if term.is_costly:
                costly[index] = (energy, field)
            parts[term.name] = parts.get(term.name, 0.0) + energy
            magnitude += abs(energy) + term.noise * term.field_scale * space.total_mass
            fields.append((1.0, field))
        pushed = self.push(m, t)
        fields += [] if pushed is None else [(1.0, pushed)]
        other = held(space, space.combine(fields)) if fields else None
        h = exchange.field if other is None else space.combine([(1.0, exchange.field), (1.0, other)])
        return State(m, t, exchange, other, h, sum(parts.values()), parts, magnitude, costly, pushed)

    def response(self, state: State, u: Field) -> Field:
        """The derivative of the effective field along u.

        Exchange and the costly terms are linear. The others are differenced, and so may be any.
        """
        space = self.space
        t = self._held(state.t)
        fields = [
            (1.0, space.exchange(u).field),
            *((1.0, each.evaluate(u, t)[1]) for each in self.terms if each.is_costly),
        ]
        others = [each for each in self.terms if not (each.is_costly or each.applied)]
        if others:
            fields.append((1.0, self.response_of(others, state, u)))
        return held(space, space.combine(fields))

    def response_of(self, terms: Sequence[BoundTerm], state: State, u: Field) -> Field:
        """The derivative of some terms' field along u, by a central difference."""
        space = self.space
        t = self._held(state.t)
        largest = space.norms(u)[1]
        fields = []
        for step in (_PROBE / largest, -_PROBE / largest) if largest else ():
            probed = space.combine([(1.0, state.m), (step, u)])
            fields.append((0.5 / step, space.combine([(1.0, each.evaluate(probed, t)[1]) for each in terms])))
        return space.combine(fields)

    def push(self, m: Field, t: float) -> Field | None:
        """The field that stands for all torques, if there are any."""
        fields = [push(m, self._held(t)) for push in self.pushes]
        if not fields:
            return None
        return held(self.space, fields[0] if len(fields) == 1 else self.space.combine([(1.0, each) for each in fields]))

    def temperature_at(self, t: float) -> Field:
        assert self.temperature is not None
        return self.temperature.at(self._held(t))

    def concave_field(self, m: Field, t: float) -> Field | None:
        terms = [term for term in self.terms if not term.is_convex]
        if not all(term.is_nodal for term in terms):
            return None
        t = self._held(t)
        fields = [(1.0, term.evaluate(m, t)[1]) for term in terms]
        return self.space.combine(fields)

    def force(self, t: float) -> Field | None:
        if self.forcing is None:
            return None
        force = self.forcing.at(self._held(t))
        return held(self.space, force.copy()) if len(self.space.pinned) else force

    def driven_energy(self, m: Field, t: float) -> float:
        t = self._held(t)
        return sum(term.evaluate(m, t)[0] for term in self.terms if term.drive or term.reads_a_course)

    def applied_field(self, t: float) -> Field:
        return self.space.combine([(1.0, term.applied(t)) for term in self.terms if term.applied])

    def mean_applied_field(self, t: float) -> np.ndarray:
        total = np.zeros(3)
        for field in (term.applied(t) for term in self.terms if term.applied):
            # A uniform field is reported as it was given, free of the average's round-off.
            first = self.space.ranks.max(field[0] if len(field) else np.full(3, -np.inf))
            total += first + self.space.averages(field - first)[0]
        return total
