"""The terms of the micromagnetic energy. Each states its density, and its field follows by variation."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from fe_ll.base.constants import MU0
from fe_ll.base.errors import InputError, suggestion
from fe_ll.base.inputs.functions import VectorLike
from fe_ll.materials.composition import Composition
from fe_ll.materials.material import PARAMETERS, is_set
from fe_ll.materials.parameters import Values
from fe_ll.physics.equation import BoundTerm, zeeman
from fe_ll.physics.sampling import check_drive
from fe_ll.protocols import Drive, Field

if TYPE_CHECKING:
    from fe_ll.fem.densities import DensityIntegral
    from fe_ll.fem.space import P1Space
    from fe_ll.fem.symbols import Symbols
    from fe_ll.stray.sharpening import Stray


@dataclass(frozen=True)
class Body:
    """What a term is bound to: a space with its material, from the time `t` on."""

    space: "P1Space"
    composition: Composition
    unit: float
    t: float
    stray_field: Callable[[], "Stray"]
    read: dict[str, Values]  # the parameters that the term has asked for


class Place:
    """The second argument of a density: the material's parameters as UFL, `x` in mesh units, and `t` in seconds."""

    def __init__(self, symbols: "Symbols", body: Body, is_on_faces: bool) -> None:
        self._symbols = symbols
        self._composition = body.composition
        self._read = body.read
        self.x = symbols.x
        self.t = symbols.t
        if is_on_faces:
            self.n = symbols.n

    def __getattr__(self, name: str) -> Any:
        if name not in PARAMETERS:
            raise AttributeError(f"A density knows no parameter '{name}'. {suggestion(name, [*PARAMETERS, 'x', 't'])}")
        rows, is_by_cell = self._read[name] = self._composition.values(name)
        value = self._symbols.by_cell(rows) if is_by_cell else self._symbols.by_kind(rows)
        setattr(self, name, value)
        return value

    def _has(self, name: str) -> bool:
        self._read[name] = self._composition.values(name)
        return is_set(self._composition.material, name)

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


class Term:
    """A part of the energy. Its column in the table is E_<name>."""

    name: str
    parameter: str | None = None  # the material's parameter that calls for this term
    second_parameter: str | None = None  # and one of second order
    form = "general"  # the method of DensityIntegral that evaluates it: a form in m needs no assembly in a step
    is_kept = True  # from stage to stage, while the parameters that it reads stay as they are

    def density(self, m: Any, p: Place) -> Any:
        """The energy density in J/m³, as UFL."""
        raise NotImplementedError(f"{type(self).__name__} must define density(self, m, p).")

    def _pieces(self, body: Body) -> list[tuple[str, Callable[[Any, Place], Any]]]:
        """Densities that add up to it, each with its form. A subclass with a density of its own may have another."""
        declarer: Any = next(kind for kind in type(self).__mro__ if "form" in vars(kind))
        if type(self).density is not declarer.density:
            return [("general", self.density)]
        if self.second_parameter and is_set(body.composition.material, self.second_parameter):
            return self._with_second_order()
        return [(self.form, self.density)]

    def _with_second_order(self) -> list[tuple[str, Callable[[Any, Place], Any]]]:
        raise NotImplementedError

    def faces_of(self, body: Body) -> tuple[np.ndarray, ...] | None:
        """If it lies on faces: this rank's, as `DensityIntegral` takes them."""
        return None

    def bind(self, body: Body) -> list[BoundTerm]:
        """The term on a body's space, as one or more parts that each give an energy and a field."""
        return [self._bound(body, form, density) for form, density in self._pieces(body)]

    def _bound(self, body: Body, form: str, density: Callable[[Any, Place], Any]) -> BoundTerm:
        """Assemble one density, and measure the size of its field on a few trial states."""
        space = body.space
        try:
            integral = self._integral(body, density, space.mesh.embedding_dimension)
        except InputError:
            raise
        except ValueError:  # UFL's div and curl of m need three coordinates
            integral = self._integral(body, density, 3)
        evaluate = getattr(integral, form)()
        probes = np.array([(0.48, 0.6, 0.64), (0.96, -0.28, 0.0), (0.0, 0.8, -0.6)])

        def size_of_field(state: Field) -> float:
            field = evaluate(state, 0.0)[1]
            return space.norms(field)[0]

        uniform_states = (np.tile(m, (len(space.mass), 1)) for m in probes)
        sizes = [size_of_field(space.field(state)) for state in uniform_states]
        if not integral.is_nodal:  # with no boundary, a uniform state gives DMI no field at all
            sizes += [size_of_field(wave) for wave in _longest_waves(space)]
        if not np.isfinite(sizes).all():
            raise InputError(f"The field of the term '{self.name}' is not finite.")
        drive = Drive(f"The term '{self.name}'", integral.signal(), False) if integral.depends_on_time else None
        facts: dict[str, Any] = {"drive": drive, "live": integral.live, "is_nodal": integral.is_nodal}
        return BoundTerm(self.name, evaluate, lambda m, t, _: integral.shares(m, t), 1.5 * max(sizes), **facts)

    def _integral(self, body: Body, density: Callable[[Any, Place], Any], coordinates: int) -> "DensityIntegral":
        """The integral of a density over this rank's cells or faces, on a mesh with so many coordinates."""
        from fe_ll.fem.densities import DensityIntegral
        from fe_ll.fem.symbols import Symbols

        symbols = Symbols(body.space.part, body.composition.kinds, coordinates)
        faces = self.faces_of(body)
        place = Place(symbols, body, is_on_faces=faces is not None)
        return DensityIntegral(body.space, symbols, density(symbols.m, place), body.unit, faces)


def _longest_waves(space: "P1Space") -> list[Field]:
    """A smooth state that winds once along each period of the mesh."""
    if not space.mesh.periods:
        return []
    phases = 2 * np.pi * space.coordinates @ np.linalg.pinv(np.array(space.mesh.periods))
    waves = [np.column_stack([np.cos(phase), np.sin(phase + 0.5), np.sin(phase) + 1.5]) for phase in phases.T]
    return [space.normalize([(1.0, space.field(wave))])[0] for wave in waves]


class EnergyDensity(Term):
    """A term of your own, given by its energy density. Its field follows by variation.

    Args:
        density: A function of `(m, p)` that returns J/m³ as UFL. Gradients of m are in 1/m. `p` has the material's
            parameters, the place `x`, the time `t`, `grad` and `by_region`.
        name: Its column in the table is `E_` and this name, and its field is `B_` and this name.
    """

    def __init__(self, density: Callable[[Any, Place], Any], name: str = "custom") -> None:
        if not callable(density):
            raise InputError("density must be a function of (m, p) that returns a UFL expression.")
        self._density = density
        self.name = name

    def density(self, m: Any, p: Place) -> Any:
        return self._density(m, p)


class Exchange(Term):
    """The exchange energy A |∇m|². The schemes treat it implicitly, so it is the space's own stiffness matrix."""

    name = "exchange"
    parameter = "A"

    def bind(self, body: Body) -> list[BoundTerm]:
        return []


class Zeeman(Term):
    """The energy −Ms m·B of an applied field that stays on in every stage.

    Args:
        B: In tesla: three numbers or expressions, a function of x, y, z and t, or UFL.
    """

    name = "zeeman"
    is_kept = False

    def __init__(self, B: VectorLike) -> None:
        check_drive("B", B)
        self._field = B

    def bind(self, body: Body) -> list[BoundTerm]:
        return [zeeman(body.space, self._field, body.t)]


class UniaxialAnisotropy(Term):
    """The energy Ku sin²θ + Ku2 sin⁴θ, where θ is the angle from the material's `Ku_axis`."""

    name = "anisotropy"
    parameter = "Ku"
    second_parameter = "Ku2"
    form = "quadratic"

    def density(self, m: Any, p: Place) -> Any:
        sine_squared = 1 - _along_axis(m, p) ** 2
        return p.Ku * sine_squared + (p.Ku2 * sine_squared**2 if p._has("Ku2") else 0)

    def _with_second_order(self) -> list[tuple[str, Callable[[Any, Place], Any]]]:
        return [
            ("quadratic", lambda m, p: p.Ku + p.Ku2 - (p.Ku + 2 * p.Ku2) * _along_axis(m, p) ** 2),
            ("quartic", lambda m, p: p.Ku2 * _along_axis(m, p) ** 4),
        ]


def _along_axis(m: Any, p: Place) -> Any:
    return sum(m[i] * p.Ku_axis[i] for i in range(3))


class CubicAnisotropy(Term):
    """The energy Kc (m₁²m₂² + m₂²m₃² + m₃²m₁²) + Kc2 m₁²m₂²m₃², in the material's frame `Kc_axes`."""

    name = "anisotropy"
    parameter = "Kc"
    second_parameter = "Kc2"
    form = "quartic"

    def density(self, m: Any, p: Place) -> Any:
        return _cubic_first(m, p) + (_cubic_second(m, p) if p._has("Kc2") else 0)

    def _with_second_order(self) -> list[tuple[str, Callable[[Any, Place], Any]]]:
        return [("quartic", _cubic_first), ("sextic", _cubic_second)]


def _cubic_first(m: Any, p: Place) -> Any:
    a, b, c = (component**2 for component in p.Kc_axes * m)
    return p.Kc * (a * b + b * c + c * a)


def _cubic_second(m: Any, p: Place) -> Any:
    a, b, c = p.Kc_axes * m
    return p.Kc2 * (a * b * c) ** 2


class BulkDMI(Term):
    """The bulk Dzyaloshinskii-Moriya energy D m·(∇×m), where D is the material's `D_bulk`."""

    name = "dmi"
    parameter = "D_bulk"
    form = "quadratic"

    def density(self, m: Any, p: Place) -> Any:
        g = p.grad(m)
        return p.D_bulk * sum(m[i] * (g[k, j] - g[j, k]) for i, j, k in ((0, 1, 2), (1, 2, 0), (2, 0, 1)))


class InterfacialDMI(Term):
    """The interfacial Dzyaloshinskii-Moriya energy D (m·∇m_z − m_z ∇·m), where D is `D_interface`."""

    name = "dmi"
    parameter = "D_interface"
    form = "quadratic"

    def density(self, m: Any, p: Place) -> Any:
        g = p.grad(m)
        return p.D_interface * sum(m[i] * g[2, i] - m[2] * g[i, i] for i in range(2))


class Demag(Term):
    """The energy −½ μ₀Ms m·H_d of the stray field, or demagnetising field, of a 3D body or a film.

    On a periodic mesh it has all the images.
    """

    name = "demag"
    is_kept = False

    def bind(self, body: Body) -> list[BoundTerm]:
        space = body.space
        stray = body.stray_field()
        space.counts.setdefault("stray_field_evaluations", 0)

        def evaluate(m: Field, t: float) -> tuple[float, Field]:
            space.counts["stray_field_evaluations"] += 1
            field = MU0 * stray(m)
            return -space.inner(m, field) / 2, field

        def shares(m: Field, t: float, field: Field) -> np.ndarray:
            return -space.mass * space.dot(m, field) / 2

        scale = MU0 * space.ranks.max(stray.saturation.max()) / 3
        return [BoundTerm(self.name, evaluate, shares, scale, is_costly=True, is_convex=True, noise=stray.noise)]


MATERIAL_TERMS = (Exchange, UniaxialAnisotropy, CubicAnisotropy, BulkDMI, InterfacialDMI)


def check_term(term: Any) -> None:
    if not isinstance(term, Term):
        raise InputError(f"Each of terms must be a term, such as fe_ll.Exchange(), not {term!r}.")
    if not re.fullmatch(r"[A-Za-z]\w*", str(getattr(term, "name", "")), re.ASCII):
        raise InputError(f"The name of {type(term).__name__} must be letters, digits and underscores.")
