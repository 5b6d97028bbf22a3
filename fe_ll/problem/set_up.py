"""The costly parts of a problem, each made when it is first asked for and kept while it still holds.

These are the partition, the space, the stray field, the assembled terms and the path of a current. A stage may bring
its own material, so each part is compared with what it was made from before it is used again. What a `SetUp` returns
depends on its arguments alone. What it has kept only saves time.
"""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fe_ll.base.errors import InputError
from fe_ll.materials.composition import Composition, PairedComposition
from fe_ll.materials.material import values_of
from fe_ll.materials.parameters import Parameter, Values
from fe_ll.materials.sublattice import SECOND
from fe_ll.mesh.mesh import Mesh
from fe_ll.mesh.sliding import Slider
from fe_ll.physics import magnet, sublattices
from fe_ll.physics.binding import Body, Term
from fe_ll.physics.device import Layout
from fe_ll.physics.drives.current import Current, CurrentOnSpace, CurrentPath
from fe_ll.physics.equation import BoundTerm
from fe_ll.physics.magnet import Magnet, Model
from fe_ll.physics.terms import MATERIAL_TERMS
from fe_ll.physics.travel import Travel
from fe_ll.problem.domain import Domain
from fe_ll.problem.versions import versions
from fe_ll.protocols import FormPredictor, Space
from fe_ll.schemes.scheme import METHODS, Scheme
from fe_ll.spectral.collocation import FourierSpace
from fe_ll.stray.sheets import jumps_in

if TYPE_CHECKING:
    from fe_ll.fem.partition import Partition
    from fe_ll.fem.space import P1Space
    from fe_ll.stray.net import NetStray
    from fe_ll.stray.sharpening import PlainField, Stray

Progress = Callable[[str, float], None]  # it is told a task's name, and the fraction of it that is done


def no_progress(task: str, fraction: float) -> None:
    """Shows nothing."""


class Options(NamedTuple):
    """How a problem is to be solved."""

    scheme: Scheme
    petsc: Mapping[str, Any] | None
    progress: Progress
    is_adaptive: bool
    is_rehearsal: bool  # the input is only being checked, so the stray field need not be set up


class _KeptTerm(NamedTuple):
    """A term on the present space, with the parameters and the user's inputs that it was made from."""

    bound: list[BoundTerm]
    parameters: dict[str, Values]
    versions: list[int]


class _KeptPath(NamedTuple):
    """The path of a current, with the state of the user's inputs that it was made from."""

    path: CurrentPath
    versions: list[int]
    model: Magnet  # it keeps the objects alive whose ids are in the key


class SetUp:
    """The costly parts that are kept for one mesh. An `earlier` set-up lends what it can of the stray field."""

    def __init__(
        self, domain: Domain, model: Model, uncut: Mesh, layout: Layout, options: Options, earlier: "SetUp | None"
    ) -> None:
        self._domain = domain
        self._model = model
        self._uncut = uncut
        self._layout = layout
        self._options = options
        self._ranks = domain.ranks
        self._counts: dict[str, int] = earlier._counts if earlier else {}
        self._lent_stray_field: PlainField | None = earlier._lendable_stray_field() if earlier else None
        self._known_partition: Partition | None = None
        self._space: P1Space | None = None
        self._weights: tuple[np.ndarray, ...] = ()  # of that space, by cell: Ms, the stiffness and any coupling
        self._stray: Stray | None = None
        self._terms: dict[object, _KeptTerm] = {}
        self._paths: dict[object, _KeptPath] = {}
        self._sliders: dict[int, Slider] = {}

    def borrow_from(self, other: "SetUp") -> None:
        """Take what another run's set-up has made, as far as it holds here. That comes before any other call."""
        if not self._has_the_body_of(other):
            return
        self._counts = other._counts
        self._stray = other._stray
        has_bonds = self._layout.bonds or other._layout.bonds
        if self._layout.mesh is not other._layout.mesh or has_bonds:
            return
        self._known_partition = other._known_partition
        has_same_solver = (self._options.petsc, self._options.scheme) == (other._options.petsc, other._options.scheme)
        if has_same_solver and np.array_equal(self._layout.pinned, other._layout.pinned):
            self._space = other._space
            self._weights = other._weights

    def _has_the_body_of(self, other: "SetUp") -> bool:
        """Whether the two have all in common that the stray field depends on, but for Ms."""
        if self._ranks.size > 1 or other._ranks.size > 1:  # there the bonds would shape each rank's part
            return False
        thicknesses = {each._model.thickness if isinstance(each._model, Magnet) else None for each in (self, other)}
        return (
            len(thicknesses) == 1
            and self._options.is_adaptive == other._options.is_adaptive
            and self._layout.mesh.body.has_the_cells_of(other._layout.mesh.body)
            and np.array_equal(self._layout.interface_faces or (), other._layout.interface_faces or ())
        )

    @property
    def _coupled_nodes(self) -> np.ndarray:
        bonds = self._layout.bonds
        return bonds.nodes if bonds else np.empty((0, 2), dtype=int)

    @property
    def _body_partition(self) -> "Partition":
        from fe_ll.fem.partition import Partition

        if self._known_partition is None:
            self._known_partition = Partition(self._layout.mesh.body, self._ranks, self._coupled_nodes)
        return self._known_partition

    @cached_property
    def _partition(self) -> "Partition":
        from fe_ll.fem.partition import Partition

        if self._layout.mesh.doubling is None:
            return self._body_partition
        return Partition(self._layout.mesh, self._ranks, self._coupled_nodes, self._body_partition)

    @cached_property
    def _body_composition(self) -> Composition:
        assert isinstance(self._model, Magnet)
        return Composition(self._body_partition.part, self._model.material, self._ranks, self._layout.grain_map)

    @cached_property
    def _composition(self) -> Composition:
        if self._layout.mesh.doubling is None:
            return self._body_composition
        material = self._body_composition.material
        return PairedComposition(self._partition.part, material, self._ranks, self._layout.grain_map)

    def body_composition_of(self, model: Magnet) -> Composition:
        """A model's parameters on this rank's cells of the body, where the first sublattice has the plain names."""
        return self._body_composition.sampled_anew(self.composition_of(model).material, 0.0)

    def composition_of(self, model: Magnet, t: float = 0.0) -> Composition:
        """A model's parameters on this rank's cells, from the time t on."""
        mesh = self._layout.mesh
        own_material = self._composition.material
        for region in model.material.regions:
            mesh.region_name(region)  # it refuses a region that the mesh lacks
        if model.material.grains != own_material.grains:
            raise InputError("The grains belong to the body, so they must stay the same in a run.")
        return self._composition.sampled_anew(model.material, t)

    @cached_property
    def plain_space(self) -> Space:
        """The space of the dimensionless equation."""
        if self._domain.grid:
            return FourierSpace(self._domain.grid, self._layout.mesh)
        return self._new_space(1.0, 1.0)

    def weighted_space(self, model: Magnet, composition: Composition) -> "P1Space":
        """The space of a magnet. Only Ms and exchange shape it: its nodes and ranks are the same for any material."""
        saturation = composition.per_cell("Ms")
        weights: tuple[np.ndarray, ...] = (saturation, magnet.stiffness_of(model, composition))
        if self._layout.mesh.doubling:
            weights += magnet.coupling_of(model, composition)
        if self._has_other_sublattices(model):
            raise InputError("The cells with a second sublattice must stay the same in a run.")
        if self._has_other_cells(model) or self._ranks.any(not saturation.all()):
            raise InputError("The cells where Ms is 0 are not part of the mesh, so they must stay the same in a run.")
        if self._space is None or self._ranks.any(not all(map(np.array_equal, weights, self._weights))):
            self._space = self._new_space(*weights)
            self._weights = weights
            self._terms = {}
        return self._space

    def _has_other_cells(self, model: Magnet) -> bool:
        """Whether a stage's material makes cells magnetic that were left out."""
        whole = self._domain.mesh
        if self._space is None or self._uncut is whole:
            return False
        return magnet.magnetic_part(model, whole, self._ranks).cell_count != self._uncut.cell_count

    def _has_other_sublattices(self, model: Magnet) -> bool:
        """Whether a stage's material gives a second sublattice to other cells than the run's own does."""
        if self._space is None:
            return False
        mesh = self._layout.mesh
        has_second = sublattices.cells_with_second(model.material, self._uncut, self._ranks)
        if has_second is None or mesh.doubling is None:
            return (has_second is None) != (mesh.doubling is None)
        return not np.array_equal(np.flatnonzero(has_second), mesh.doubling.cells[mesh.body.cell_count :])

    def _new_space(self, density: Any, stiffness: Any, *coupling: np.ndarray) -> "P1Space":
        from fe_ll.fem.coupling import Coupling
        from fe_ll.fem.paired import PairedSpace
        from fe_ll.fem.petsc_options import options_of
        from fe_ll.fem.space import P1Space

        scheme = self._options.scheme
        petsc = options_of(self._options.petsc) if scheme.predictor == "fast" else None
        layout = self._layout
        partition = self._partition
        of_p1 = (density, stiffness, petsc, self._counts, layout.bonds, layout.pinned)
        if coupling:
            return PairedSpace(partition, self._body_partition, Coupling(partition, density, *coupling), *of_p1)
        return P1Space(partition, *of_p1)

    @cached_property
    def form(self) -> FormPredictor | None:
        """The predictor as a weak form, if the scheme asks for one. The PETSc options are then its own."""
        scheme = self._options.scheme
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
        assert isinstance(self.plain_space, P1Space)
        return FormSolver(self.plain_space, recipe, options_of(self._options.petsc), self._domain.comm)

    def bound(
        self, term: Term, model: Magnet, space: "P1Space", composition: Composition, travel: Travel
    ) -> list[BoundTerm]:
        """A term on the space. It is assembled again only if something that it has read has changed."""
        key = type(term) if type(term) in MATERIAL_TERMS else id(term)
        kept = self._terms.get(key)
        if kept and kept.bound and term.is_kept:
            present = [composition.values(name) for name in kept.parameters]  # on every rank, as it may communicate
            has_same_parameters = all(map(Values.equals, present, kept.parameters.values()))
            if not self._ranks.any(not has_same_parameters or kept.versions != _versions_of(kept.bound)):
                return kept.bound
        body = self.body(model, space, composition, travel)
        bound = term.bind(body)
        self._terms[key] = _KeptTerm(bound, body.read, _versions_of(bound))
        return bound

    def body(self, model: Magnet, space: "P1Space", composition: Composition, travel: Travel) -> Body:
        """What a term is bound to."""
        stray_field = partial(self._stray_field, space, model)
        return Body(space, composition, model.unit, composition.t, travel, stray_field, read={})

    def _stray_field(self, space: "P1Space", model: Magnet) -> "Stray | NetStray":
        """The stray field, which depends on Ms and on nothing else of the material."""
        from fe_ll.stray.net import NetStray

        pairs = sublattices.paired(space)
        if pairs:
            return NetStray(pairs, self._stray_field_of_body(pairs.body, model))
        return self._stray_field_of_body(space, model)

    def _stray_field_of_body(self, space: "P1Space", model: Magnet) -> "Stray":
        from fe_ll.stray.choice import StrayOptions, absent_field, stray_field

        saturation = np.asarray(space.density)
        if self._options.is_rehearsal:
            return absent_field(space, saturation)
        if self._stray is not None and not self._ranks.any(not np.array_equal(self._stray.saturation, saturation)):
            return self._stray
        jumps = None
        if space.mesh.dimension == 3:
            # M may jump where Ms does, before the grains spread it.
            without_grains = Composition(space.part, model.material, space.ranks)
            total = without_grains.per_cell("Ms")
            if self._layout.mesh.doubling:
                total = total + without_grains.per_cell(SECOND + "Ms")
            jumps = jumps_in(space, total, self._layout.interface_faces)
        progress = partial(self._options.progress, "stray field")
        options = StrayOptions(model.thickness, jumps, model.is_rod, self._options.is_adaptive, progress)
        earlier = self._stray.plain if self._stray else self._lent_stray_field
        self._stray = stray_field(space, saturation, options, earlier)
        self._lent_stray_field = None
        return self._stray

    def _lendable_stray_field(self) -> "PlainField | None":
        """A solid's surface may stay as it is when the mesh changes. All of a film is surface, so it lends nothing."""
        is_film = self._layout.mesh.dimension == 2
        if self._stray is None or is_film:
            return self._lent_stray_field
        return self._stray.plain

    def slider(self, axis: int) -> Slider:
        """What moves a state along an axis. A body that varies along it is refused."""
        if axis not in self._sliders:
            self._sliders[axis] = Slider(self._layout.mesh, axis)
        return self._sliders[axis]

    def flow(self, model: Magnet, space: Space, current: Current) -> CurrentOnSpace:
        """A current on the space. Its path is solved for once, for these contacts and conductivities."""
        from fe_ll.fem.space import P1Space

        material = model.material
        values = values_of(material, "conductivity")
        inputs = versions([each for value in values for each in Parameter("conductivity", value).live])
        regions = [str(name) for name, own in material.regions.items() if "conductivity" in own]
        key = (current.source, current.drain, *regions, *map(_as_key, values))
        kept = self._paths.get(key)
        if self._ranks.any(kept is None or kept.versions != inputs):
            self._paths[key] = _KeptPath(CurrentPath(current, model, self._domain.mesh, self._ranks), inputs, model)

        assert isinstance(space, P1Space)
        cells = space.part.cells_in_body
        if self._uncut is not self._domain.mesh:
            cells = self._uncut.parent_cells[cells]
        return CurrentOnSpace(current, self._paths[key].path, space, cells)


def _versions_of(terms: list[BoundTerm]) -> list[int]:
    return versions([each for term in terms for each in term.live])


def _as_key(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.tobytes()
    return id(value) if callable(value) else value
