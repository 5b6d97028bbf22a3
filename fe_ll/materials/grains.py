"""Grains: cells that share their axes and their draw of each parameter."""

import itertools
import math
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from fe_ll.base.errors import (
    InputError,
    check_choice,
    check_keys,
    check_list,
    check_number,
    check_seed,
    check_vector,
    store_number,
    warn,
)
from fe_ll.materials.parameters import AXES, CRYSTAL_TENSORS
from fe_ll.mesh import geometry, lattice
from fe_ll.mesh.deferred import pieces
from fe_ll.mesh.locate import PointSearch
from fe_ll.mesh.mesh import Mesh, compact


@dataclass(frozen=True)
class Grains:
    """The grains of a polycrystal: Voronoi cells, or else the mesh's regions.

    Args:
        size: The mean size of a grain, in mesh units. Without it, each region of the mesh is a grain.
        seed: Fixes the grains' places, axes and parameters.
        axes: How each grain turns the material's axes: "random", "textured", "aligned", or "file" for those of a
            Neper file. A file's own axes are the default.
        tilt: For textured grains, about how many degrees each lies off the texture's axis.
        texture: The axis of the texture. By default it is the material's easy axis.
        spread: A relative standard deviation for any parameters, such as {"Ku": 0.1}.
        J: A bilinear coupling in J/m², which takes the place of exchange between the grains.
        J2: A biquadratic coupling in J/m².
        regions: The only regions that have grains.
    """

    size: float | None = None
    seed: int = 0
    axes: str | None = None
    tilt: float | None = None
    texture: Sequence[float] | None = None
    spread: Mapping[str, float] | None = None
    J: float | None = None
    J2: float | None = None
    regions: Sequence[str | int] | None = None

    def __post_init__(self) -> None:
        for key, bounds in (("size", {"above": 0}), ("tilt", {"at_least": 0}), ("J", {}), ("J2", {})):
            if getattr(self, key) is not None:
                store_number(self, key, **bounds)
        check_seed(self.seed)
        if self.axes is not None:
            check_choice("axes", self.axes, ("random", "textured", "file", "aligned"))
        if (self.axes == "textured") != (self.tilt is not None) or (self.texture is not None and self.tilt is None):
            raise InputError('axes = "textured" and tilt, in degrees, go together, and texture goes with them.')
        if self.texture is not None and not any(check_vector("texture", self.texture)):
            raise InputError("texture is zero, so it has no direction.")
        if self.axes == "file" and self.size is not None:
            raise InputError('axes = "file" belongs to the grains of the mesh file. Leave out size.')
        if not isinstance(self.spread, Mapping | None):
            raise InputError("spread must give a share for each parameter, such as { Ku = 0.1 }.")
        for name, share in (self.spread or {}).items():
            if check_number(f"the spread of {name}", share, at_least=0) > 2:
                raise InputError(f"the spread of {name} is a share of its value, so 0.1 for 10 %, not {share}.")
        if self.regions is not None:
            check_list("regions", self.regions)

    @property
    def is_cut(self) -> bool:
        return self.J is not None or self.J2 is not None

    def _random(self, purpose: str) -> np.random.Generator:
        """A stream for each purpose, so that one more spread changes nothing else."""
        return np.random.default_rng([self.seed, zlib.crc32(purpose.encode())])


def as_grains(given: Any) -> Grains | None:
    if isinstance(given, Mapping):
        check_keys("grains", given, (item.name for item in fields(Grains)))
        return Grains(**given)
    if not isinstance(given, Grains | None):
        raise InputError(f"grains must be a table, with keys such as size and axes, not {given!r}.")
    return given


class GrainMap(NamedTuple):
    """Grain 0 holds the cells that have none."""

    grains: Grains
    of_cell: np.ndarray
    turns: np.ndarray | None  # a matrix for each grain
    seeds: np.ndarray | None  # of Voronoi grains
    highest: int  # of the numbers in `of_cell`

    def varied(self, name: str, rows: np.ndarray, grain: np.ndarray) -> np.ndarray:
        """A parameter's values, given the grain of each row."""
        if name in AXES and self.turns is not None:
            return np.einsum("rij,r...j->r...i", self.turns[grain], rows)
        if name in CRYSTAL_TENSORS and self.turns is not None:
            rows = self.turns[grain] @ rows @ self.turns[grain].transpose(0, 2, 1)
        share = (self.grains.spread or {}).get(name)
        if not share:
            return rows
        width = math.sqrt(math.log1p(share**2))  # log-normal, which keeps the sign and the mean
        factors = self.grains._random(name).lognormal(-(width**2) / 2, width, self.highest + 1)
        return rows * np.where(grain > 0, factors[grain], 1.0).reshape(-1, *[1] * (rows.ndim - 1))


def lay_out(grains: Grains, mesh: Mesh, easy_axis: np.ndarray | None) -> GrainMap:
    """Divide a mesh into grains, and draw the axes and the parameters of each."""
    if (
        mesh.coarse_mesh is not None and mesh.coarse_cells is not None
    ):  # a refined mesh has the grains of its coarse one
        is_used, roots = compact(mesh.coarse_cells, mesh.coarse_mesh.cell_count)
        coarse = lay_out(grains, mesh.coarse_mesh if is_used.all() else mesh.coarse_mesh.restricted(is_used), easy_axis)
        return coarse._replace(of_cell=coarse.of_cell[roots])
    is_granular = np.full(mesh.cell_count, grains.regions is None)
    for region in grains.regions or ():
        is_granular |= mesh.is_in(mesh.region_name(region))
    seeds = None
    tags = np.zeros(0, dtype=int)
    if grains.size is None:
        tags, of_cell = np.unique(mesh.stored_tags[:], return_inverse=True)
        if len(tags) == 1:
            raise InputError("grains without a size are the mesh's regions, and it has only one. Give their size.")
    else:
        seeds, of_cell = _voronoi(grains, grains.size, mesh, is_granular)
    count = len(tags) if seeds is None else len(seeds)
    turns = _turns(grains, mesh, tags, count, easy_axis, np.unique(of_cell[is_granular]))
    turns = None if turns is None else np.concatenate([np.eye(3)[None], turns])
    numbers = ((of_cell + 1) * is_granular).astype(np.int32)
    return GrainMap(grains, numbers, turns, seeds, int(numbers.max()))


def _voronoi(grains: Grains, size: float, mesh: Mesh, is_granular: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Seeds fill the box round the cells. Along an axis on which that is no longer than `size`, grains are columns."""
    points = mesh.stored("points")[:]
    is_used = np.zeros(len(mesh.node_of_point), dtype=bool)
    for start, cells in pieces(mesh.stored("cells")):
        is_used[cells[is_granular[start : start + len(cells)]]] = True
    if not is_used.any():
        raise InputError("The regions of the grains hold no magnetic cell.")
    lower = points[is_used].min(axis=0)
    sides = np.ptp(points[is_used], axis=0)
    is_long = sides > size * (1 + 1e-9)
    if not is_long.any():
        raise InputError(f"grains of size = {size:g} exceed the body, of {sides.max():g}. size is in mesh units.")
    count = np.prod(sides[is_long] / size)
    if count > 30 * mesh.cell_count:
        raise InputError(f"grains of size = {size:g} would be far smaller than the cells. size is in mesh units.")
    seeds = (lower + sides * grains._random("seeds").random((max(2, round(count)), 3))) * is_long
    basis = lattice.basis_of(mesh)
    shifts = np.unique(np.array(list(itertools.product((-1, 0, 1), repeat=len(basis)))) @ basis * is_long, axis=0)
    search = PointSearch((shifts[:, None] + seeds).reshape(-1, 3))
    nearest = []
    for _, some_cells in pieces(mesh.stored("cells")):
        centroids = geometry.centroids(points[some_cells])
        nearest.append(search.query(centroids * is_long)[1])
    of_cell = np.concatenate(nearest) % len(seeds)
    if is_granular.sum() < 2**mesh.dimension * len(np.unique(of_cell[is_granular])):
        warn(f"Grains of size = {size:g} have only a few cells each. Refine the mesh to follow their shapes.")
    return seeds, of_cell


def _turns(
    grains: Grains, mesh: Mesh, tags: np.ndarray, count: int, easy_axis: np.ndarray | None, used: np.ndarray
) -> np.ndarray | None:
    """The rotation matrix of each grain, or None if the grains are aligned."""
    from scipy.spatial.transform import Rotation

    random = grains._random("axes")
    axes = grains.axes or ("file" if mesh.orientations and len(tags) else "aligned")
    if axes == "random":
        return Rotation.from_quat(random.normal(size=(count, 4))).as_matrix()
    if axes == "textured":
        if grains.texture is None and easy_axis is None:
            raise InputError("Ku_axis is not the same everywhere, so textured grains need their own texture axis.")
        axis = np.array(easy_axis if grains.texture is None else grains.texture, dtype=float)
        axis /= np.linalg.norm(axis)
        tilts = np.cross(axis, random.normal(size=(count, 3))) * math.radians(grains.tilt or 0) / math.sqrt(2)
        spins = axis * random.uniform(0, 2 * math.pi, (count, 1))
        return (Rotation.from_rotvec(tilts) * Rotation.from_rotvec(spins)).as_matrix()
    if axes == "aligned":
        return None
    for tag in tags[used]:
        if str(tag) not in mesh.orientations:
            raise InputError(f"The mesh file gives no orientation for the region {tag}, as a Neper .msh file would.")
    return np.array([mesh.orientations.get(str(tag), np.eye(3)) for tag in tags])
