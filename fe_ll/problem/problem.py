"""A model on a mesh. It builds the space, and keeps what is costly from one stage to the next."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fe_ll.base.errors import InputError
from fe_ll.base.parallel import Ranks, world
from fe_ll.materials.composition import Composition
from fe_ll.materials.material import values_of
from fe_ll.materials.parameters import Parameter, Values
from fe_ll.mesh.conditions import Conditions, with_regions
from fe_ll.mesh.mesh import Mesh
from fe_ll.physics import dimensionless, interfaces, magnet, plausibility
from fe_ll.physics.device import Device, Layout
from fe_ll.physics.dimensionless import LandauLifshitz
from fe_ll.physics.drives.current import Current, Flow, Path
from fe_ll.physics.equation import BoundTerm, DiscreteEquation
from fe_ll.physics.magnet import Magnet, Model
from fe_ll.physics.terms import MATERIAL_TERMS, Body, Term
from fe_ll.protocols import FormPredictor, Space
from fe_ll.schemes.scheme import METHODS, Scheme
from fe_ll.spectral.collocation import FourierSpace
from fe_ll.spectral.grid import FourierGrid
from fe_ll.stray.sheets import Sheets, jumps_in

if TYPE_CHECKING:
    from firedrake import MeshGeometry

    from fe_ll.fem.partition import Partition
    from fe_ll.fem.space import P1Space
    from fe_ll.stray.outside import Outside
    from fe_ll.stray.sharpening import Stray


class Domain(NamedTuple):
    mesh: Mesh
    grid: FourierGrid | None = None  # for the spectral method
    comm: Any = None  # that of a user's own Firedrake mesh
    device: Device = Device()
    is_adaptive: bool = False

    @property
    def ranks(self) -> Ranks:
        """Those that share the work and the folder. On a `FourierGrid` each of them holds the whole state."""
        return world() if self.comm is None else Ranks(self.comm)


def domain_of(given: "Mesh | FourierGrid | MeshGeometry", regions: Conditions | None) -> Domain:
    if isinstance(given, FourierGrid):
        return Domain(with_regions(given.mesh, regions), grid=given)
    if isinstance(given, Mesh):
        return Domain(with_regions(given, regions))
    if not hasattr(given, "topology_dm"):
        raise InputError(f"mesh must be a mesh, not {type(given).__name__}. For a file, use fe_ll.read_mesh.")
    from fe_ll.fem.bridge import from_firedrake, share_bridge

    mesh = from_firedrake(given)
    marked = with_regions(mesh, regions)
    share_bridge(mesh, marked)
    return Domain(marked, comm=given.comm)


def versions(live: list[Any] | tuple[Any, ...]) -> list[int]:
    """Numbers that change when a user's Constants do, or this rank's part of a Function."""
    if not live:
        return []
    from fe_ll.fem.transfer import version_of

    return [number for expression in live for number in version_of(expression)]


def _silent(task: str, fraction: float) -> None:
    pass


def _versions_of(terms: list[BoundTerm]) -> list[int]:
    return versions([each for term in terms for each in term.live])


class _Kept(NamedTuple):
    bound: list[BoundTerm]
    read: dict[str, Values]
    versions: list[int]


class Discretization:
    space: Space

    def __init__(
        self,
        domain: Domain,
        model: Model,
        scheme: Scheme,
        petsc: Mapping[str, Any] | None,
        progress: Callable[[str, float], None],
        is_sharpened: bool,
        earlier: "Discretization | None" = None,
    ) -> None:
        """An `earlier` one, on another mesh of the body, hands on its counts and what it can of the stray field."""
        self._lent: Any = earlier._lendable() if earlier else None
        self.domain = domain
        self._petsc = petsc
        self._progress = progress
        self._scheme = scheme
        self.composition: Composition | None = None
        self._p1: P1Space | None = None
        self._weights: tuple[np.ndarray, ...] = ()
        self._stray: Stray | None = None
        self._thickness = model.thickness if isinstance(model, Magnet) else None
        self.is_sharpened = is_sharpened
        self._counts: dict[str, int] = earlier._counts if earlier else {}
        self._paths: dict[object, tuple[list[int], Magnet, Path]] = {}  # the model keeps the ids in a key in use
        self._kept: dict[object, _Kept] = {}
        self._uncut = (
            magnet.magnetic_part(model, domain.mesh, domain.ranks) if isinstance(model, Magnet) else domain.mesh
        )
        if isinstance(model, Magnet):
            magnet.terms_on(model, self._uncut)  # what it refuses need not wait for Firedrake
        self.layout = Layout(domain.device, model, self._uncut)
        self.mesh = self.layout.mesh
        for condition in domain.device.conditions:
            from fe_ll.fem.dirichlet import nodes_and_values

            self.layout.pin(*nodes_and_values(condition, domain.mesh, self.mesh, domain.comm))
        if isinstance(model, Magnet):
            partition = self._partition
            self.composition = Composition(partition.part, model.material, partition.ranks, self.layout.grain_map)
            if earlier is None:
                magnet.check_stray_field(model, self.composition)
                plausibility.check_mesh(self.composition, model.unit, may_be_coarse=domain.is_adaptive)
        else:
            self.space = FourierSpace(domain.grid, domain.mesh) if domain.grid else self._new_space(1.0, 1.0)

    def on(self, mesh: Mesh, model: Model) -> "Discretization":
        """The same on another mesh of the body. Its space is ready, and its terms are made when they are asked for."""
        other = Discretization(
            self.domain._replace(mesh=mesh), model, self._scheme, self._petsc, _silent, self.is_sharpened, self
        )
        if abs(other.mesh.measure - self.mesh.measure) > 1e-9 * self.mesh.measure:
            raise InputError(
                "Ms is 0 in part of a cell of the given mesh, so refining it would change the body's shape. "
                "Set Ms = 0 by region."
            )
        if isinstance(model, Magnet) and other.composition:
            other._space_for(model, other.composition)
        return other

    def _lendable(self) -> Any:
        """All of a film is surface."""
        return self._lent if self._stray is None or self._thickness else self._stray.plain

    def equation(self, model: Model, t: float) -> DiscreteEquation:
        """The model as it stands now: a user's Functions are read anew."""
        if isinstance(model, LandauLifshitz):
            return replace(dimensionless.bind(model, self.space, t), form=self._form)
        assert self.composition is not None
        for region in model.material.regions:
            self.mesh.region_name(region)
        if model.material.grains != self.composition.material.grains:
            raise InputError("The grains belong to the body, so they must stay the same in a run.")
        self.composition = composition = self.composition.sampled_anew(model.material)
        space = self._space_for(model, composition)
        body = Body(space, composition, model.unit, t, lambda: self._stray_field(space, model), {})
        terms = [*magnet.terms_on(model, self.mesh), *self.layout.terms]
        bound = [each for term in terms for each in self._bound(term, body)]
        if self.layout.bonds:
            bound.append(interfaces.bind(self.layout.bonds, space))
        return magnet.bind(model, space, composition, bound)

    @cached_property
    def _partition(self) -> "Partition":
        from fe_ll.fem.partition import Partition

        bonds = self.layout.bonds
        return Partition(self.mesh, self.domain.ranks, bonds.nodes if bonds else np.empty((0, 2), dtype=int))

    def _new_space(self, density: Any, stiffness: Any) -> "P1Space":
        from fe_ll.fem.petsc_options import options_of
        from fe_ll.fem.space import P1Space

        options = options_of(self._petsc) if self._scheme.predictor == "fast" else None
        return P1Space(
            self._partition, density, stiffness, options, self._counts, self.layout.bonds, self.layout.pinned
        )

    @cached_property
    def _form(self) -> FormPredictor | None:
        """The predictor as a weak form, if the scheme asks for one. The PETSc options are then its own."""
        scheme = self._scheme
        if scheme.predictor == "fast":
            return None
        from fe_ll.fem.form_solver import FormSolver, Recipe
        from fe_ll.fem.petsc_options import options_of
        from fe_ll.fem.space import P1Space
        from fe_ll.schemes import weak_form

        method = METHODS[scheme.name]
        recipe = Recipe(
            form=scheme.predictor if callable(scheme.predictor) else weak_form.predictor,
            level_count=max((method.levels, *method.reaches)),
            type=scheme.type or 2,
            precession=scheme.precession or "implicit",
            is_built_in=scheme.predictor == "ufl",
        )
        assert isinstance(self.space, P1Space)
        return FormSolver(self.space, recipe, options_of(self._petsc), self.domain.comm)

    def _space_for(self, model: Magnet, composition: Composition) -> "P1Space":
        """Only Ms and A shape the space. The nodes and their ranks stay as they are."""
        weights = (composition.per_cell("Ms"), magnet.stiffness_of(model, composition))
        ranks = composition.ranks
        is_cut = self._p1 is not None and self._uncut is not self.domain.mesh
        has_grown = is_cut and magnet.magnetic_part(model, self.domain.mesh, ranks).cell_count != self.mesh.cell_count
        if has_grown or ranks.max(float(not weights[0].all())):
            raise InputError("The cells where Ms is 0 are not part of the mesh, so they must stay the same in a run.")
        if self._p1 is None or ranks.max(float(not all(map(np.array_equal, weights, self._weights)))):
            self.space = self._p1 = self._new_space(*weights)
            self._weights = weights
            self._kept = {}
        return self._p1

    def _stray_field(self, space: "P1Space", model: Magnet) -> "Stray":
        from fe_ll.stray.field import StrayField
        from fe_ll.stray.film import FilmField
        from fe_ll.stray.sharpening import PlainField, Stray

        saturation = self._weights[0]
        progress = partial(self._progress, "stray field")
        if self._stray is None or space.ranks.max(float(not np.array_equal(self._stray.saturation, saturation))):
            earlier: Any = self._stray.plain if self._stray else self._lent
            plain: PlainField
            if self._thickness:
                plain = FilmField(space, saturation, self._thickness, progress, earlier)
            else:
                jumps = self._jumps(space, model) if self.is_sharpened else None
                plain = StrayField(
                    space, saturation, jumps, self.is_sharpened, progress, earlier, self.domain.is_adaptive
                )
            self._stray = Stray(space, plain, self.is_sharpened)
            self._lent = None
        return self._stray

    def _jumps(self, space: "P1Space", model: Magnet) -> Sheets:
        """The faces at which M may jump. Ms is taken before the grains spread it."""
        without_grains = Composition(space.part, model.material, space.ranks)
        return jumps_in(space, without_grains.per_cell("Ms"), self.layout.interface_faces)

    def flow(self, model: Model, current: Current) -> Flow:
        """Its path is solved for once, for these contacts and conductivities."""
        assert isinstance(model, Magnet)
        values = values_of(model.material, "conductivity")
        live = [each for value in values for each in Parameter("conductivity", value).live]
        regions = [name for name, own in model.material.regions.items() if "conductivity" in own]
        key = (
            current.source,
            current.drain,
            *map(str, regions),
            *(id(each) if callable(each) else each for each in values),
        )
        kept = self._paths.get(key)
        if self.domain.ranks.max(float(kept is None or kept[0] != versions(live))) or kept is None:
            kept = self._paths[key] = (versions(live), model, Path(current, model, self.domain.mesh, self.domain.ranks))
        cells = self._partition.part.cell_numbers
        return Flow(
            current, kept[2], self.space, cells if self._uncut is self.domain.mesh else self._uncut.parent_cells[cells]
        )

    def check_outside(self) -> None:
        if self.composition is None:
            raise InputError("The field outside needs a material. The dimensionless equation has no stray field.")
        obstacle = magnet.stray_field_obstacle(self.mesh.dimension, self._thickness)
        if obstacle:
            raise InputError(f"The field outside cannot be had: {obstacle}.")

    def outside(self, space: Space) -> "Outside":
        """The field at any points, with the Ms that this space has. `check_outside` comes first."""
        from fe_ll.fem.space import P1Space
        from fe_ll.stray.outside import Outside

        assert isinstance(space, P1Space)
        return Outside(space, np.asarray(space.density), self._thickness)

    def _bound(self, term: Term, body: Body) -> list[BoundTerm]:
        key = type(term) if type(term) in MATERIAL_TERMS else id(term)
        kept = self._kept.get(key)
        if kept and kept.bound and term._is_kept:
            present = [body.composition.values(name) for name in kept.read]  # on every rank, as it may communicate
            is_same = all(map(Values.equals, present, kept.read.values()))
            if not body.space.ranks.max(float(not is_same or kept.versions != _versions_of(kept.bound))):
                return kept.bound
        body = replace(body, read={})
        bound = term._bind(body)
        self._kept[key] = _Kept(bound, body.read, _versions_of(bound))
        return bound
