"""The terms of the micromagnetic energy. Each states its density, and its field follows by variation."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from fe_ll.base.constants import MU0
from fe_ll.base.errors import InputError
from fe_ll.base.inputs.functions import VectorLike
from fe_ll.physics.binding import AlgebraicTerm, Body, ChiralTerm, Density, Place, Term
from fe_ll.physics.equation import BoundTerm, zeeman
from fe_ll.physics.sampling import check_drive
from fe_ll.protocols import Field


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
        self.B = B

    def bind(self, body: Body) -> list[BoundTerm]:
        return [zeeman(body.space, self.B, body.t, body.travel)]


def _along(direction: Any, m: Any) -> Any:
    return sum(m[i] * direction[i] for i in range(3))


def _quadratic(tensor: Any, v: Any) -> Any:
    """v·Tv for a symmetric T."""
    return sum((1 + (i < j)) * v[i] * v[j] * tensor[i, j] for i in range(3) for j in range(i, 3))


class UniaxialAnisotropy(AlgebraicTerm):
    """The energy Ku sin²θ + Ku2 sin⁴θ, where θ is the angle from the material's `Ku_axis`.

    Each further axis in the material's `anisotropy` adds its own Ku sin²θ.
    """

    name = "anisotropy"
    parameter = "Ku"
    second_parameter = "Ku2"
    other_parameters = ("anisotropy",)
    form = "quadratic"

    def density(self, m: Any, p: Place) -> Any:
        sine_squared = 1 - _along(p.Ku_axis, m) ** 2
        return p.Ku * sine_squared + (p.Ku2 * sine_squared**2 if p._has("Ku2") else 0) + _further_axes(m, p)

    def _with_second_order(self) -> list[tuple[str, Density]]:
        def up_to_squares(m: Any, p: Place) -> Any:
            return p.Ku + p.Ku2 - (p.Ku + 2 * p.Ku2) * _along(p.Ku_axis, m) ** 2 + _further_axes(m, p)

        return [("quadratic", up_to_squares), ("quartic", lambda m, p: p.Ku2 * _along(p.Ku_axis, m) ** 4)]


def _further_axes(m: Any, p: Place) -> Any:
    """Σ Ku (1 − (m·u)²), from the tensor Σ Ku u uᵀ."""
    if not p._has("anisotropy"):
        return 0
    return sum(p.anisotropy[i, i] for i in range(3)) - _quadratic(p.anisotropy, m)


def _crystal_axes(p: Place) -> list[Any]:
    return [p.Kc_axes[k, :] for k in range(3)]


class CubicAnisotropy(AlgebraicTerm):
    """The energy Kc (m₁²m₂² + m₂²m₃² + m₃²m₁²) + Kc2 m₁²m₂²m₃², in the material's frame `Kc_axes`."""

    name = "anisotropy"
    parameter = "Kc"
    second_parameter = "Kc2"
    form = "quartic"

    def density(self, m: Any, p: Place) -> Any:
        return _cubic_first(m, p) + (_cubic_second(m, p) if p._has("Kc2") else 0)

    def _with_second_order(self) -> list[tuple[str, Density]]:
        return [("quartic", _cubic_first), ("sextic", _cubic_second)]


def _cubic_first(m: Any, p: Place) -> Any:
    a, b, c = (_along(axis, m) ** 2 for axis in _crystal_axes(p))
    return p.Kc * (a * b + b * c + c * a)


def _cubic_second(m: Any, p: Place) -> Any:
    a, b, c = (_along(axis, m) for axis in _crystal_axes(p))
    return p.Kc2 * (a * b * c) ** 2


class Magnetoelastic(AlgebraicTerm):
    """The energy B1 Σ ε_ii m_i² + 2 B2 Σ ε_ij m_i m_j, over i < j, of the material's `strain` ε.

    The formula holds in the frame `Kc_axes`, and the strain is given in the lab's.
    """

    name = "strain"
    parameter = "strain"
    form = "quadratic"

    def density(self, m: Any, p: Place) -> Any:
        # With B1 = B2 it would be B2 m·εm, which is the same in every frame.
        normal = sum(_quadratic(p.strain, axis) * _along(axis, m) ** 2 for axis in _crystal_axes(p))
        return p.B2 * _quadratic(p.strain, m) + (p.B1 - p.B2) * normal


class BulkDMI(ChiralTerm):
    """The bulk Dzyaloshinskii-Moriya energy D m·(∇×m), where D is the material's `D_bulk`."""

    name = "dmi"
    parameter = "D_bulk"
    form = "quadratic"

    def density(self, m: Any, p: Place) -> Any:
        g = p.grad(m)
        return p.D_bulk * sum(m[i] * (g[k, j] - g[j, k]) for i, j, k in ((0, 1, 2), (1, 2, 0), (2, 0, 1)))

    def _tensor(self, p: Any) -> np.ndarray:
        return np.multiply.outer(np.eye(3), p.D_bulk)


class InterfacialDMI(ChiralTerm):
    """The interfacial Dzyaloshinskii-Moriya energy D (m·∇m_z − m_z ∇·m), where D is `D_interface`."""

    name = "dmi"
    parameter = "D_interface"
    form = "quadratic"

    def density(self, m: Any, p: Place) -> Any:
        g = p.grad(m)
        return p.D_interface * sum(m[i] * g[2, i] - m[2] * g[i, i] for i in range(2))

    def _tensor(self, p: Any) -> np.ndarray:
        return np.multiply.outer([[0, -1, 0], [1, 0, 0], [0, 0, 0]], p.D_interface)


class TensorDMI(ChiralTerm):
    """The Dzyaloshinskii-Moriya energy −Σ D_ij (m × ∂_j m)_i of any crystal, where D is the material's `D_tensor`."""

    name = "dmi"
    parameter = "D_tensor"
    form = "quadratic"

    def density(self, m: Any, p: Place) -> Any:
        g = p.grad(m)
        cycles = ((0, 1, 2), (1, 2, 0), (2, 0, 1))
        return -sum(p.D_tensor[i, j] * (m[a] * g[b, j] - m[b] * g[a, j]) for i, a, b in cycles for j in range(3))

    def _tensor(self, p: Any) -> np.ndarray:
        return p.D_tensor


class Demag(Term):
    """The energy −½ μ₀Ms m·H_d of the stray field, or demagnetising field, of a 3D body or a film.

    A 1D mesh stands for endless layers, and with `demag="rod"` a 2D one for an endless rod.
    On a periodic mesh it has all the images.
    """

    name = "demag"
    is_kept = False

    def bind(self, body: Body) -> list[BoundTerm]:
        space = body.space
        stray = body.stray_field()
        if body.travel.axis is not None:
            stray = stray.without_end_charges(body.travel.axis)
        space.counts.setdefault("stray_field_evaluations", 0)

        def evaluate(m: Field, t: float) -> tuple[float, Field]:
            space.counts["stray_field_evaluations"] += 1
            field = MU0 * stray(m)
            return -space.inner(m, field) / 2, field

        def shares(m: Field, t: float, field: Field) -> np.ndarray:
            return -space.mass * space.dot(m, field) / 2

        def on_waves(waves: Any, m: Field, t: float) -> Callable[[np.ndarray], Callable[[np.ndarray], np.ndarray]]:
            of_waves = stray.of_waves()

            def at(q: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
                product = of_waves.at(q)
                return lambda u: MU0 * product(u)

            return at

        scale = MU0 * space.ranks.max(stray.saturation.max()) / 3
        term = BoundTerm(self.name, evaluate, shares, scale, is_costly=True, is_convex=True, noise=stray.noise)
        return [replace(term, on_waves=on_waves)]


MATERIAL_TERMS = (Exchange, UniaxialAnisotropy, CubicAnisotropy, Magnetoelastic, BulkDMI, InterfacialDMI, TensorDMI)


def check_term(term: Any) -> None:
    if not isinstance(term, Term):
        raise InputError(f"Each of terms must be a term, such as fe_ll.Exchange(), not {term!r}.")
    if not re.fullmatch(r"[A-Za-z]\w*", str(getattr(term, "name", "")), re.ASCII):
        raise InputError(f"The name of {type(term).__name__} must be letters, digits and underscores.")
