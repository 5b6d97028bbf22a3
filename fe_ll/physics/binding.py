"""How a term of the energy is bound to a space: from its density to a function for its energy and its field."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from fe_ll.base.errors import InputError, suggestion
from fe_ll.materials.composition import Composition
from fe_ll.materials.material import PARAMETERS, is_set
from fe_ll.materials.parameters import Values
from fe_ll.physics.equation import BoundTerm
from fe_ll.physics.travel import Travel
from fe_ll.protocols import Drive, Field

if TYPE_CHECKING:
    from fe_ll.fem.changing import ChiralForm, GroupedRule, NodalForm
    from fe_ll.fem.densities import DensityIntegral
    from fe_ll.fem.space import P1Space
    from fe_ll.fem.symbols import Symbols
    from fe_ll.fem.waves import WaveMatrix, WaveSpace
    from fe_ll.stray.net import NetStray
    from fe_ll.stray.sharpening import Stray

Density = Callable[[Any, Any], Any]  # of m and p
_DEGREES = {"quadratic": 2, "quartic": 4, "sextic": 6}


@dataclass(frozen=True)
class Body:
    """What a term is bound to: a space with its material, from the time `t` on."""

    space: "P1Space"
    composition: Composition
    unit: float
    t: float
    travel: Travel
    stray_field: Callable[[], "Stray | NetStray"]
    read: dict[str, Values]  # the parameters that the term has asked for
    varied: str | None = None  # the parameter that a gradient is asked by


class Place:
    """The second argument of a density: the material's parameters as UFL, `x` in mesh units, and `t` in seconds."""

    def __init__(self, symbols: "Symbols", body: Body, is_on_faces: bool) -> None:
        self._symbols = symbols
        self._composition = body.composition
        self._read = body.read
        self._varied = body.varied
        self.x = symbols.x
        self.t = symbols.t
        if is_on_faces:
            self.n = symbols.n

    def __getattr__(self, name: str) -> Any:
        if name not in PARAMETERS:
            raise AttributeError(f"A density knows no parameter '{name}'. {suggestion(name, [*PARAMETERS, 'x', 't'])}")
        rows, is_by_cell, depends_on_time = self._read[name] = self._composition.values(name)
        if name == self._varied:
            value = self._symbols.vary(self._composition.per_cell(name))
        elif depends_on_time:
            value = self._symbols.in_time(rows, self._composition.course(name, np.arange(len(rows))))
        elif is_by_cell:
            value = self._symbols.by_cell(rows)
        else:
            value = self._symbols.by_kind(rows)
        setattr(self, name, value)
        return value

    def _has(self, name: str) -> bool:
        self._read[name] = self._composition.values(name)
        return name == self._varied or is_set(self._composition.material, name)

    def by_region(self, values: Mapping[str | int, Any], default: Any = 0.0) -> Any:
        """A number, vector or tensor of your own that differs by region."""
        return self._symbols.by_kind(self._composition.by_region("a term's own value", values, default))

    def grad(self, m: Any) -> Any:
        """∂m_i/∂x_j in 1/m, with three values of j on a mesh of any dimension. m may be any expression."""
        import ufl

        slopes = ufl.grad(m)

        def padded(index: tuple[int, ...]) -> list[Any]:
            if len(index) < len(m.ufl_shape):
                return [padded((*index, i)) for i in range(m.ufl_shape[len(index)])]
            return [slopes[(*index, j)] if j < slopes.ufl_shape[-1] else 0 for j in range(3)]

        return ufl.as_tensor(padded(()))


class Numbers:
    """The second argument of a density, in NumPy. Each parameter is an array whose last axis counts some cells."""

    def __init__(self, rows_of: Callable[[str], np.ndarray], has: Callable[[str], bool]) -> None:
        self._rows_of = rows_of
        self._has = has

    def __getattr__(self, name: str) -> np.ndarray:
        value = np.moveaxis(self._rows_of(name), 0, -1)
        setattr(self, name, value)
        return value


def _in_groups(body: Body, function: Callable[[Any], Any]) -> "tuple[GroupedRule, Callable[[float], Numbers]] | None":
    """For a function of p: the groups of cells that it cannot tell apart, and p in those groups at any time.

    None if no parameter that it reads varies in time.
    """
    from fe_ll.fem.changing import rule_for

    composition = body.composition
    has = cache(partial(is_set, composition.material))
    names = []

    def noted(name: str) -> np.ndarray:
        names.append(name)
        return composition.per_cell(name)[:1]

    function(Numbers(noted, has))
    if not any(map(composition.depends_on_time, names)):
        return None
    body.read.update({name: composition.values(name) for name in names})
    groups = composition.groups(names)
    courses = {name: composition.course(name, groups.examples) for name in names}
    return rule_for(body.space, groups.of_cell), lambda t: Numbers(lambda name: courses[name](t), has)


class Term:
    """A part of the energy. Its column in the table is E_<name>."""

    name: str
    parameter: str | None = None  # the material's parameter that calls for this term
    second_parameter: str | None = None  # and one of second order
    other_parameters: tuple[str, ...] = ()  # and any others that call for it
    form = "general"  # the method of DensityIntegral that evaluates it: a form in m needs no assembly in a step
    is_kept = True  # from stage to stage, while the parameters that it reads stay as they are

    def density(self, m: Any, p: Place) -> Any:
        """The energy density in J/m³, as UFL."""
        raise NotImplementedError(f"{type(self).__name__} must define density(self, m, p).")

    def _pieces(self, body: Body) -> list[tuple[str, Density]]:
        """Densities that add up to it, each with its form. A subclass with a density of its own may have another."""
        declarer: Any = next(kind for kind in type(self).__mro__ if "form" in vars(kind))
        if type(self).density is not declarer.density:
            return [("general", self.density)]
        if self.second_parameter and is_set(body.composition.material, self.second_parameter):
            return self._with_second_order()
        return [(self.form, self.density)]

    def _with_second_order(self) -> list[tuple[str, Density]]:
        raise NotImplementedError

    def faces_of(self, body: Body) -> tuple[np.ndarray, ...] | None:
        """If it lies on faces: this rank's, as `DensityIntegral` takes them."""
        return None

    def bind(self, body: Body) -> list[BoundTerm]:
        """The term on a body's space, as one or more parts that each give an energy and a field."""
        return [self._bound(body, form, density) for form, density in self._pieces(body)]

    def integrals(self, body: Body) -> "list[DensityIntegral]":
        """The integrals of its densities, for a gradient. A term that has no density of its own has none."""
        pieces = [density for _, density in self._pieces(body)]
        return [self._assembled(body, each) for each in pieces if getattr(each, "__func__", None) is not Term.density]

    def _bound(self, body: Body, form: str, density: Density) -> BoundTerm:
        """One density as a function of m and t."""
        assembled = cache(partial(self._assembled, body, density))

        def shares(m: Field, t: float, field: Field) -> np.ndarray:
            return assembled().shares(m, t)

        def on_waves(waves: "WaveSpace", m: Field, t: float) -> "WaveMatrix":
            try:
                integral = self._integral(body, density, 3) if len(waves.across) else assembled()
            except ValueError:  # it is written for the mesh's own coordinates
                integral = assembled()
            return integral.on_waves(waves, m, t)

        changing = None if form == "general" else self._changing(body, form, density)
        if changing:
            scale = self._field_scale(body, changing.evaluate, changing.is_nodal, body.t)
            return BoundTerm(
                self.name,
                changing.evaluate,
                shares,
                scale,
                is_nodal=changing.is_nodal,
                reads_a_course=True,
                on_waves=None if changing.is_nodal else on_waves,
            )

        integral = assembled()
        reads_a_course = bool(integral.symbols.courses)
        evaluate = integral.general() if reads_a_course else getattr(integral, form)()
        return BoundTerm(
            self.name,
            evaluate,
            shares,
            self._field_scale(body, evaluate, integral.is_nodal, body.t if reads_a_course else 0.0),
            Drive(f"The term '{self.name}'", integral.signal(), False) if integral.depends_on_time else None,
            live=integral.live,
            is_nodal=integral.is_nodal,
            reads_a_course=reads_a_course,
            on_waves=None if integral.is_nodal else on_waves,
        )

    def _changing(self, body: Body, form: str, density: Density) -> "NodalForm | ChiralForm | None":
        """A way to evaluate a density with no assembly though its parameters vary in time, if it needs and has one."""
        return None

    def _field_scale(
        self, body: Body, evaluate: Callable[[Field, float], tuple[float, Field]], is_nodal: bool, t: float
    ) -> float:
        """The rough size of its field, from a few trial states."""
        space = body.space
        directions = np.array([(0.48, 0.6, 0.64), (0.96, -0.28, 0.0), (0.0, 0.8, -0.6)])
        states = (space.field(np.tile(m, (len(space.mass), 1))) for m in directions)
        # With no boundary, a uniform state gives DMI no field at all.
        waves = [] if is_nodal else _longest_waves(space)
        sizes = [space.norms(evaluate(state, t)[1])[0] for state in itertools.chain(states, waves)]
        if not np.isfinite(sizes).all():
            raise InputError(f"The field of the term '{self.name}' is not finite.")
        return 1.5 * max(sizes)

    def _assembled(self, body: Body, density: Density) -> "DensityIntegral":
        try:
            return self._integral(body, density, body.space.mesh.embedding_dimension)
        except InputError:
            raise
        except ValueError:  # UFL's div and curl of m need three coordinates
            return self._integral(body, density, 3)

    def _integral(self, body: Body, density: Density, coordinates: int) -> "DensityIntegral":
        """The integral of a density over this rank's cells or faces, on a mesh with so many coordinates."""
        from fe_ll.fem.densities import DensityIntegral
        from fe_ll.fem.symbols import Symbols

        symbols = Symbols(body.space.part, body.composition.kinds, coordinates)
        faces = self.faces_of(body)
        place = Place(symbols, body, is_on_faces=faces is not None)
        return DensityIntegral(body.space, symbols, density(symbols.m, place), body.unit, faces)


class AlgebraicTerm(Term):
    """A term whose density has no gradient, and only indexes, adds and multiplies. So NumPy can evaluate it too."""

    def _changing(self, body: Body, form: str, density: Density) -> "NodalForm | None":
        from fe_ll.fem.changing import NodalForm

        found = _in_groups(body, partial(density, np.ones((3, 1, 1))))
        if found is None:
            return None
        rule, parameters_at = found
        return NodalForm(body.space, rule, _DEGREES[form], lambda m, t: density(m, parameters_at(t)))


class ChiralTerm(Term):
    """A term whose density is −Σ D_ij (m × ∂_j m)_i for some tensor D."""

    def _tensor(self, p: Any) -> np.ndarray:
        """D from the parameters in NumPy, with the cells on the last axis."""
        raise NotImplementedError

    def _changing(self, body: Body, form: str, density: Density) -> "ChiralForm | None":
        from fe_ll.fem.changing import ChiralForm

        found = _in_groups(body, self._tensor)
        if found is None:
            return None
        rule, parameters_at = found
        return ChiralForm(body.space, rule, lambda t: np.moveaxis(self._tensor(parameters_at(t)), -1, 0) / body.unit)


def _longest_waves(space: "P1Space") -> list[Field]:
    """A smooth state that winds once along each period of the mesh."""
    if not space.mesh.periods:
        return []
    phases = 2 * np.pi * space.coordinates @ np.linalg.pinv(np.array(space.mesh.periods))
    waves = [np.column_stack([np.cos(phase), np.sin(phase + 0.5), np.sin(phase) + 1.5]) for phase in phases.T]
    return [space.normalize([(1.0, space.field(wave))])[0] for wave in waves]
