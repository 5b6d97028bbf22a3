"""A model on a mesh: all that a run needs before it has a state.

A `Problem` does not change, so stages, forks and many runs can share one. It hands out the discrete equation for its
model, or for that model with a stage's own material. What is costly to make is kept in its `SetUp`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from fe_ll.base.errors import InputError
from fe_ll.base.parallel import Ranks
from fe_ll.materials.composition import Composition
from fe_ll.mesh.forest import Forest
from fe_ll.mesh.mesh import Mesh
from fe_ll.physics import dimensionless, interfaces, magnet, plausibility, sublattices
from fe_ll.physics.device import Device, Layout
from fe_ll.physics.dimensionless import LandauLifshitz
from fe_ll.physics.drives.current import Current, CurrentOnSpace
from fe_ll.physics.endless import Endless
from fe_ll.physics.equation import DiscreteEquation
from fe_ll.physics.magnet import Magnet, Model
from fe_ll.physics.travel import AT_HOME, Travel
from fe_ll.problem import lending
from fe_ll.problem.domain import Domain
from fe_ll.problem.set_up import Options, Progress, SetUp, no_progress
from fe_ll.problem.versions import versions
from fe_ll.protocols import Space
from fe_ll.schemes.scheme import METHODS, Scheme

if TYPE_CHECKING:
    from fe_ll.stray.net import NetOutside
    from fe_ll.stray.outside import Outside


def check_combination(model: Model, scheme: Scheme, device: Device, is_spectral: bool) -> None:
    """Refuse a model, a scheme and a method that cannot go together. No mesh is needed to tell."""
    if not isinstance(model, Model):
        raise InputError(f"model must be a fe_ll.LandauLifshitz or a fe_ll.Magnet, not {type(model).__name__}.")
    if is_spectral and isinstance(model, Magnet):
        raise InputError("The spectral method solves the dimensionless equation only. A material needs method = 'p1'.")
    if scheme.predictor != "fast" and isinstance(model, Magnet):
        raise InputError(
            "A predictor in UFL serves the dimensionless equation only. A material needs predictor = 'fast'."
        )
    if scheme.predictor != "fast" and is_spectral:
        raise InputError("A predictor in UFL is assembled on P1. The spectral method needs predictor = 'fast'.")
    is_heat_flow = isinstance(model, LandauLifshitz) and model.beta == 0 and not model.is_forced
    if METHODS[scheme.name].heat_flow_only and not is_heat_flow:
        raise InputError(f"The scheme '{scheme.name}' is derived for beta = 0 with no forcing and no material.")
    device.check(model, is_spectral)
    if METHODS[scheme.name].heat_flow_only and device != Device():
        raise InputError(f"The scheme '{scheme.name}' would lose its order beside pinned spins. Use another.")


@dataclass(frozen=True, eq=False)
class Problem:
    """A model on one mesh. Under MPI, all ranks make each call together."""

    domain: Domain
    model: Model
    options: Options
    layout: Layout
    forest: Forest | None  # of an adaptive mesh: how the given cells are halved
    unrefined: "Problem | None"  # the problem on the given mesh, if this one is on a finer one
    set_up: SetUp

    @property
    def mesh(self) -> Mesh:
        """The mesh that is solved on. Cells with Ms = 0 are not part of it, and it is cut where m may jump.

        With a second sublattice it is doubled, and users see its `body`.
        """
        return self.layout.mesh

    @property
    def scheme(self) -> Scheme:
        return self.options.scheme

    @property
    def ranks(self) -> Ranks:
        return self.domain.ranks

    @property
    def is_spectral(self) -> bool:
        return self.domain.grid is not None

    @property
    def unit(self) -> float | None:
        """Metres for each unit of the mesh, if the model has units."""
        return self.model.unit if isinstance(self.model, Magnet) else None

    @property
    def thickness(self) -> float | None:
        return self.model.thickness if isinstance(self.model, Magnet) else None

    def composition_of(self, model: Model) -> Composition | None:
        """A model's parameters on this rank's cells of the body. A user's Functions among them are read anew."""
        if not isinstance(model, Magnet):
            return None
        return self.set_up.body_composition_of(model)

    def space_for(self, model: Model) -> Space:
        """The space, whose mass and stiffness are weighted by a model's Ms and A."""
        if not isinstance(model, Magnet):
            return self.set_up.plain_space
        return self.set_up.weighted_space(model, self.set_up.composition_of(model))

    def equation(self, model: Model, t: float, travel: Travel = AT_HOME) -> DiscreteEquation:
        """The discrete equation of a model from the time t on, with a user's Functions as they are now."""
        set_up = self.set_up
        if isinstance(model, LandauLifshitz):
            return replace(dimensionless.bind(model, set_up.plain_space, t), form=set_up.form)
        composition = set_up.composition_of(model, t)
        space = set_up.weighted_space(model, composition)
        terms = [*magnet.terms_on(model, self.mesh), *self.layout.terms]
        bound = [each for term in terms for each in set_up.bound(term, model, space, composition, travel)]
        if self.layout.bonds:
            bound.append(interfaces.bind(self.layout.bonds, space))
        pairs = sublattices.paired(space)
        if pairs:
            bound.append(sublattices.bind(pairs))
        return replace(magnet.bind(model, space, composition, bound), travel=travel)

    def endless(self, model: Model, equation: DiscreteEquation, t: float) -> Endless:
        """The body of an equation as a part of an endless one. One that varies along the axis of travel is refused."""
        assert isinstance(model, Magnet)
        assert equation.travel.axis is not None
        endless = Endless(self.set_up.slider(equation.travel.axis), equation)
        endless.check_material(self.set_up.composition_of(model, t))
        endless.check_layout(self.layout)
        return endless

    def flow(self, model: Model, space: Space, current: Current) -> CurrentOnSpace:
        """A stage's current in this body."""
        assert isinstance(model, Magnet)
        return self.set_up.flow(model, space, current)

    def on(self, forest: Forest) -> "Problem":
        """The same problem on another refinement of the given mesh. It is this very one if that is the same."""
        assert self.forest is not None
        unrefined = self.unrefined or self
        if forest.code == self.forest.code:
            return self
        if forest.mesh is forest.base:
            return unrefined
        domain = self.domain._replace(mesh=forest.mesh)
        other = _made(domain, self.model, self.options._replace(progress=no_progress), forest, unrefined, self.set_up)
        size = self.mesh.measure
        if abs(other.mesh.measure - size) > 1e-9 * size:
            raise InputError(
                "Ms is 0 in part of a cell of the given mesh, so refining it would change the body's shape. "
                "Set Ms = 0 by region."
            )
        return other

    def check_outside(self) -> None:
        """Refuse the stray field at points outside, if this problem cannot give it."""
        if not isinstance(self.model, Magnet):
            raise InputError("The field outside needs a material. The dimensionless equation has no stray field.")
        obstacle = magnet.stray_field_obstacle(self.mesh.dimension, self.thickness)
        if self.mesh.dimension == 1 or self.model.is_rod:
            obstacle = f"it needs a 3D mesh or a film, and this one is {self.mesh.dimension}D. Mesh the body"
        if obstacle:
            raise InputError(f"The field outside cannot be had: {obstacle}.")

    def outside(self, space: Space) -> "Outside | NetOutside":
        """The stray field at any points, with the Ms that this space has. `check_outside` comes first."""
        from fe_ll.fem.space import P1Space
        from fe_ll.stray.net import NetOutside
        from fe_ll.stray.outside import Outside

        pairs = sublattices.paired(space)
        if pairs:
            return NetOutside(pairs, self.thickness)
        assert isinstance(space, P1Space)
        return Outside(space, np.asarray(space.density), self.thickness)

    def has_moved(self) -> bool:
        """Whether this rank's part of a user's Firedrake mesh has been moved since it was read."""
        if self.is_spectral:
            return False
        from fe_ll.fem.bridge import has_moved

        return has_moved(self.domain.mesh) or has_moved(self.mesh.body)

    def pin_versions(self) -> list[int]:
        """Numbers that change when the value of a user's DirichletBC does."""
        device = self.domain.device
        given = [getattr(condition, "_original_arg", None) for condition in device.conditions]
        return versions([value for value in given if hasattr(value, "ufl_shape")])


def problem_of(
    domain: Domain,
    model: Model,
    scheme: Scheme,
    *,
    petsc: Mapping[str, Any] | None = None,
    progress: Progress = no_progress,
    is_adaptive: bool = False,
    is_rehearsal: bool = False,
) -> Problem:
    """The problem on the mesh as it was given. It warns of a mesh or a model that is probably not what was meant."""
    check_combination(model, scheme, domain.device, domain.grid is not None)
    options = Options(scheme, petsc, progress, is_adaptive, is_rehearsal)
    problem = _made(domain, model, options, Forest(domain.mesh) if is_adaptive else None)
    lending.offer_to(problem.set_up)
    if isinstance(model, Magnet):
        composition = problem.set_up.body_composition_of(model)
        magnet.check_stray_field(model, composition)
        plausibility.check_mesh(composition, model.unit, may_be_coarse=is_adaptive)
    return problem


def _made(
    domain: Domain,
    model: Model,
    options: Options,
    forest: Forest | None,
    unrefined: Problem | None = None,
    earlier: SetUp | None = None,
) -> Problem:
    """Lay the model out on the mesh: leave out what is not magnetic, cut it, and find the pinned nodes."""
    uncut = domain.mesh
    has_second = None
    if isinstance(model, Magnet):
        uncut = magnet.magnetic_part(model, domain.mesh, domain.ranks)
        magnet.terms_on(model, uncut)  # what it refuses need not wait for Firedrake
        has_second = sublattices.cells_with_second(model.material, uncut, domain.ranks)
    layout = Layout(domain.device, model, uncut, has_second)
    for condition in domain.device.conditions:
        from fe_ll.fem.dirichlet import nodes_and_values

        layout.pin(*nodes_and_values(condition, domain.mesh, layout.mesh.body, domain.comm))
    return Problem(
        domain, model, options, layout, forest, unrefined, SetUp(domain, model, uncut, layout, options, earlier)
    )
