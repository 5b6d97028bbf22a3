"""Spin torques. Each is written as a field B_T, which adds −γ m×B_T to Gilbert's form and has no energy."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import MISSING, dataclass, fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from fe_ll.base.constants import CHARGE, HBAR, MAGNETON
from fe_ll.base.errors import InputError, check_keys, check_list, check_number, warn, within
from fe_ll.base.inputs.functions import VectorLike
from fe_ll.physics import edges
from fe_ll.physics.equation import DiscreteEquation
from fe_ll.physics.flow import Flow
from fe_ll.physics.sampling import check_drive, padded, sample
from fe_ll.protocols import Drive, Field

if TYPE_CHECKING:
    from fe_ll.fem.space import P1Space

Push = Callable[[Field, float], Field]


class Site:
    """What a torque is prepared on. Arrays have a row for each of this rank's nodes."""

    def __init__(self, equation: DiscreteEquation, region: str | int | None, t: float) -> None:
        self._equation = equation
        self._t = t
        self.drives = list[Drive]()
        self.space: P1Space = equation.space  # type: ignore[assignment]
        self.x = self.space.coordinates + equation.travel.offset  # in the lab's frame
        self.unit = equation.length_unit
        self.cells = None if region is None else self.space.part.region(region)
        volume = self.space.volume_in(self.cells)
        if not self.space.ranks.sum(volume.sum()):
            raise InputError(f"the region '{region}' has Ms = 0, so no torque acts there.")
        self.per_Ms = volume / self.space.mass  # 1/Ms in the region, and 0 outside
        self.share = volume / self.space.volume_in()  # 1 in the region, and 0 outside
        self.gyromagnetic = (equation.beta**2 + equation.gamma**2) / equation.beta  # γ₀/μ₀

    def vector(self, name: str, given: VectorLike, is_direction: bool = False) -> Callable[[float], Field]:
        """Three numbers, expressions or a function, at any time. The steps will find its pulses."""
        is_inside = self.space.part.indicator(self.cells)
        at, drive, _ = sample(name, given, self.space, self._t, self._equation.travel, is_inside, is_direction)
        self.drives += [drive] if drive else []
        return at

    def scalar(self, name: str, given: Any) -> Callable[[float], np.ndarray]:
        known = len(self.drives)
        at = self.vector(name, padded(name, given))
        constant = at(self._t)[:, 0].copy()
        return (lambda t: at(t)[:, 0].copy()) if len(self.drives) > known else lambda t: constant

    def direction(self, name: str, given: VectorLike) -> Callable[[float], Field]:
        """Of unit length, but on a border where it jumps. There it is the mean of the two sides."""
        with edges.ignored():
            own = sample(name, given, self.space, self._t, self._equation.travel).at(self._t)
        at = self.vector(name, given, is_direction=True)
        is_zero = ~own.any(axis=1) & ~at(self._t).any(axis=1) & (self.share > 0)
        if self.space.ranks.any(is_zero.any()):
            raise InputError(f"{name} is zero, so it has no direction.")
        return at

    def current_density(self) -> Callable[[float], Field]:
        """That of the stage's `current`, in A/m²."""
        return self.flow.density_in(self.cells)

    @property
    def flow(self) -> Flow:
        if self._equation.flow is None:
            raise InputError("needs j, or a current for the stage.")
        return self._equation.flow

    def derivative(self, u: Callable[[float], Field]) -> Push:
        """(u·∇)m/Ms in the region, with ∇ in 1/m. Call it once the site has read what u depends on."""
        from fe_ll.fem.convection import Convection

        convection = Convection(self.space, self.cells, self.unit)
        if self.drives or self._equation.drives:
            return lambda m, t: convection(u(t), m)
        steady = convection.steady(u(self._t))
        return lambda m, t: steady(m)

    def thickness(self, given: float | None) -> float:
        """The thickness that a torque acts on.

        In metres. By default a film's own, or the extent of the region along z.
        """
        if given is not None:
            return given
        if self._equation.thickness:
            return self._equation.thickness * self.unit
        part = self.space.part
        if part.dimension < 3:
            raise InputError("needs the thickness of the layer, in metres.")
        z = part.points[part.cells[part.indicator(self.cells)], 2]
        spans = self.space.ranks.joined(np.unique(np.column_stack([z.min(axis=1), z.max(axis=1)]), axis=0))
        spans = spans[spans[:, 0].argsort()]
        tops = np.maximum.accumulate(spans[:, 1])
        extent = float(tops[-1] - spans[0, 0])
        empty = float(np.maximum(spans[1:, 0] - tops[:-1], 0).sum())
        if empty > 1e-6 * extent:
            warn(
                f"A torque takes the thickness {extent * self.unit:.4g} m from its extent along z, of which only "
                f"{(extent - empty) * self.unit:.4g} m is magnetic. Give its thickness, or a region for each layer."
            )
        return extent * self.unit


class Torque:
    """The base of a spin torque of your own.

    A subclass defines `prepare`. It may have a `region`, outside which its field must be zero.
    """

    def prepare(self, site: Site) -> Push:
        """A function of m and t that gives B_T in tesla, a row for each node."""
        raise NotImplementedError(f"{type(self).__name__} must define prepare(self, site).")


@dataclass(frozen=True, kw_only=True)
class ZhangLi(Torque):
    """−(u·∇)m + ξ m×(u·∇)m, with u = −P μB j/(e Ms (1 + ξ²))."""

    j: VectorLike | None = None
    P: Any = 1.0
    xi: Any = 0.0
    region: str | int | None = None

    def __post_init__(self) -> None:
        check_drive("j", self.j)
        _check_scalars(self, "P", "xi")

    def prepare(self, site: Site) -> Push:
        j = site.current_density() if self.j is None else site.vector("j", self.j)
        space = site.space
        along = site.derivative(j)
        P = site.scalar("P", self.P)
        xi = site.scalar("xi", self.xi)
        scale = MAGNETON / CHARGE / site.gyromagnetic
        strength = _remembered(lambda P, xi: scale * P / (1 + xi**2))

        def push(m: Field, t: float) -> Field:
            change = along(m, t)
            return space.combine([(1.0, space.cross(m, change)), (1.0, xi(t), change)], strength(P(t), xi(t)))

        return push


@dataclass(frozen=True, kw_only=True)
class Slonczewski(Torque):
    """B_T = ħj/(e Ms t) (ε m×p + ε′p), with ε = PΛ²/((Λ² + 1) + (Λ² − 1) m·p). j > 0 pulls m toward p."""

    p: VectorLike
    j: Any = None
    P: Any = 1.0
    Lambda: float = 1.0
    eps_prime: Any = 0.0
    thickness: float | None = None
    region: str | int | None = None

    def __post_init__(self) -> None:
        check_drive("p", self.p)
        _check_scalars(self, "j", "P", "eps_prime")
        _check_thickness(self.thickness)
        check_number("Lambda", self.Lambda, above=0)

    def prepare(self, site: Site) -> Push:
        space = site.space
        square = self.Lambda**2
        p = site.direction("p", self.p)
        j = _z_component(site.current_density()) if self.j is None else site.scalar("j", self.j)
        if self.j is None:
            _check_crosses_the_layers(site)
        P = site.scalar("P", self.P)
        field_like = site.scalar("eps_prime", self.eps_prime)
        scale = HBAR / CHARGE * site.per_Ms / site.thickness(self.thickness)
        strength = _remembered(lambda j: scale * j)
        plain = _remembered(lambda P: P / 2)

        def push(m: Field, t: float) -> Field:
            efficiency = (
                plain(P(t)) if square == 1 else P(t) / ((1 + 1 / square) + (1 - 1 / square) * space.dot(m, p(t)))
            )
            return space.combine([(1.0, efficiency, space.cross(m, p(t))), (1.0, field_like(t), p(t))], strength(j(t)))

        return push


@dataclass(frozen=True, kw_only=True)
class SpinOrbit(Torque):
    """B_T = ħj/(2e Ms t) (θ_DL m×p + θ_FL p). Under a `current`, j p is ẑ × the current density.

    With `metal`, the name of a region or a list of them, j p is n × the metal's own density on each face that it shares
    with the magnet. n points into the magnet, so a metal on top acts with the other sign.
    """

    j: Any = None
    p: VectorLike | None = None
    theta_dl: Any = 0.0
    theta_fl: Any = 0.0
    thickness: float | None = None
    region: str | int | None = None
    metal: str | int | Sequence[str | int] | None = None

    def __post_init__(self) -> None:
        if self.metal is not None and (self.j is not None or self.thickness is not None):
            raise InputError(
                "metal takes the current and the thickness from the mesh, so leave out j, p and thickness."
            )
        check_drive("p", self.p)
        _check_scalars(self, "j", "theta_dl", "theta_fl")
        _check_thickness(self.thickness)
        if (self.j is None) != (self.p is None):
            raise InputError(
                "j and p go together. Under a current, leave out both: j p is then ẑ × the current density."
            )
        if self.theta_dl == 0 and self.theta_fl == 0:
            raise InputError("needs theta_dl or theta_fl.")

    def prepare(self, site: Site) -> Push:
        space = site.space
        damping_like = site.scalar("theta_dl", self.theta_dl)
        field_like = site.scalar("theta_fl", self.theta_fl)
        sources: list[Any]
        if self.p is not None:
            scale = HBAR / (2 * CHARGE) * site.per_Ms / site.thickness(self.thickness)
            sources = [site.scalar("j", self.j), site.direction("p", self.p)]
            spin = _remembered(lambda j, p: j[:, None] * p)
        elif (injected := self._from_metal(site)) is not None:
            scale = HBAR / (2 * CHARGE) / (space.mass * site.unit)
            if self.thickness is not None:
                scale = scale * site.thickness(None) / self.thickness
            sources = [injected]
            spin = _remembered(lambda at_nodes: at_nodes)
        else:
            scale = HBAR / (2 * CHARGE) * site.per_Ms / site.thickness(self.thickness)
            sources = [site.current_density()]
            spin = _remembered(lambda density: np.cross((0, 0, 1.0), density))

        def push(m: Field, t: float) -> Field:
            s = spin(*(source(t) for source in sources))
            return space.combine([(1.0, damping_like(t), space.cross(m, s)), (1.0, field_like(t), s)], scale)

        return push

    def _from_metal(self, site: Site) -> Callable[[float], Field] | None:
        """∫ n × j φ over the faces that the metal shares with the magnet, or None if the magnet's own current acts."""
        flow = site.flow
        if self.metal is not None:
            names = [self.metal] if isinstance(self.metal, str | int) else check_list("metal", self.metal)
            contact = flow.contact(names, site.cells)
            if not contact.area:
                raise InputError(f"the metal {self.metal!r} shares no face with the magnet. That needs a 3D mesh.")
            return contact.spin
        contact = flow.contact(None, site.cells)
        own_square = flow.mean_squares(site.cells).sum()
        if not own_square and contact.mean_square:  # an insulator has no current but the metal's
            return contact.spin
        if not own_square:
            warn("No current flows in the magnet or in a metal that touches it, so spin_orbit exerts no torque.")
        elif contact.area_on_top > 0.01 * contact.area or contact.mean_square > 100 * own_square:
            warn(
                "spin_orbit takes the current in the magnet itself, and a metal beneath it. Here the metal is on top, "
                'or carries far more. To take its own current and its side, name its region: metal = "NAME".'
            )
        return None


TORQUES: dict[str, type[Torque]] = {"zhang_li": ZhangLi, "slonczewski": Slonczewski, "spin_orbit": SpinOrbit}


def _check_crosses_the_layers(site: Site) -> None:
    squares = site.flow.mean_squares(site.cells)
    if squares[2] <= 0.01 * squares.sum():
        warn(
            "slonczewski takes the z component of the current, and this one has next to none in the magnet, so there "
            "is next to no torque. Draw the layers across z, or give the torque its own j."
        )


def _z_component(density: Callable[[float], Field]) -> Callable[[float], np.ndarray]:
    column = _remembered(lambda field: field[:, 2].copy())
    return lambda t: column(density(t))


def _remembered(function: Callable[..., np.ndarray]) -> Callable[..., np.ndarray]:
    """The function with its last result kept. It is called again only for other arrays than the last."""
    last: list[Any] = [(), None]

    def call(*arrays: np.ndarray) -> np.ndarray:
        if len(arrays) != len(last[0]) or any(a is not b for a, b in zip(arrays, last[0], strict=True)):
            last[:] = arrays, function(*arrays)
        return last[1]

    return call


def _check_scalars(torque: Any, *names: str) -> None:
    for name in names:
        given = getattr(torque, name)
        if given is not None:
            check_drive(name, padded(name, given))
    P = getattr(torque, "P", 0)
    if isinstance(P, int | float) and abs(P) > 1:
        raise InputError(f"P is a polarisation between −1 and 1, not {P}.")


def _check_thickness(given: float | None) -> None:
    if given is not None and check_number("thickness", given, above=0) > 1e-5:
        raise InputError(f"thickness is in metres, such as 2e-9, not {given}.")


def made(name: str, kind: Any, given: Any) -> Any:
    """From a table of its keys."""
    with within(f"{name}:"):
        if not isinstance(given, Mapping):
            raise InputError(f"must be a table of keys, not {given!r}.")
        check_keys("it", given, (item.name for item in fields(kind)))
        for item in fields(kind):
            if item.default is MISSING and item.name not in given:
                raise InputError(f"needs the key '{item.name}'.")
        return kind(**given)


def torques_of(stage: Any) -> list[tuple[str, Torque]]:
    """The torques of a stage, with their keys. A key holds a table or a list, and `torques` holds a user's own."""
    found = []
    for name in (*TORQUES, "torques"):
        given = getattr(stage, name)
        if given is None:
            continue
        if isinstance(given, str) or not isinstance(given, Sequence):
            given = [given]
        for each in given:
            if name == "torques" and not isinstance(each, Torque):
                raise InputError(f"Each of torques must be a fe_ll.Torque, from Python, not {each!r}.")
            found.append((name, each if name == "torques" else made(name, TORQUES[name], each)))
    return found


def with_torques(equation: DiscreteEquation, torques: list[tuple[str, Torque]], t: float) -> DiscreteEquation:
    """The equation with these torques. Each is tried once, so that a faulty one is refused before the first step."""
    pushes = []
    drives = []
    space = equation.space
    for name, torque in torques:
        with within(f"{name}:"):
            site = Site(equation, getattr(torque, "region", None), t)
            push = torque.prepare(site)
            trial = np.asarray(push(space.field(np.tile((0.48, 0.6, 0.64), (len(space.mass), 1))), t))
            if space.ranks.any(trial.shape != (len(space.mass), 3) or not np.isfinite(trial).all()):
                raise InputError(
                    f"{type(torque).__name__} must give a finite field, with three columns and a row for each node."
                )
        is_own = type(torque) not in TORQUES.values()
        pushes.append((lambda m, time, push=push: space.field(push(m, time))) if is_own else push)
        drives += site.drives
    return replace(equation, pushes=tuple(pushes), other_drives=(*equation.other_drives, *drives))
