"""From the cells of a file to a valid mesh of simplices."""

import itertools
from dataclasses import dataclass, field

import numpy as np

from fe_ll.base.errors import InputError, warn
from fe_ll.mesh import geometry, split, topology
from fe_ll.mesh.locate import Locator
from fe_ll.mesh.mesh import MAX_POINTS, Mesh, compact, is_tag, kept_facets


@dataclass
class Block:
    """Cells of one shape. Higher-order cells list their corners first."""

    shape: str
    cells: np.ndarray
    regions: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def dimension(self) -> int:
        return split.SHAPES[self.shape][0]


@dataclass
class RawMesh:
    """What a file holds, before any checks."""

    points: np.ndarray
    blocks: list[Block]
    names: dict[tuple[int, str], str] = field(default_factory=dict)  # (dimension, tag) to name
    translations: list[np.ndarray | None] = field(default_factory=list)
    orientations: dict[str, np.ndarray] = field(default_factory=dict)  # by the tag of a region
    # The regions that version 1.0 did not read. They are kept apart, so that its runs find the others unchanged.
    further_regions: set[str] = field(default_factory=set)
    point_data: dict[str, np.ndarray] = field(default_factory=dict)
    cell_data: dict[str, np.ndarray] = field(default_factory=dict)  # for the cells of all blocks in turn
    field_data: dict[str, np.ndarray] = field(default_factory=dict)  # of the whole, such as its time and its unit
    unread: list[str] = field(default_factory=list)  # the names of arrays that lie neither on points nor on cells
    unit_name: str | None = None  # of a CAD file


def regions_from_tags(tags: np.ndarray) -> dict[str, np.ndarray]:
    order = np.argsort(tags, kind="stable")
    values, starts = np.unique(tags[order], return_index=True)
    if len(np.unique(np.trunc(values))) < len(values):
        raise InputError(
            f"its cells have attributes such as {values[values % 1 != 0][0]:g}, and a region needs a whole number."
        )
    return {str(int(value)): members for value, members in zip(values, np.split(order, starts[1:]), strict=False)}


def numbers_of(labels: np.ndarray, point_labels: np.ndarray) -> np.ndarray:
    """The position of each label among `point_labels`, or -1 if it is not there."""
    order = np.argsort(point_labels)
    found = order[np.searchsorted(point_labels, labels, sorter=order).clip(max=len(order) - 1)]
    return np.where(point_labels[found] == labels, found, -1)


def clean(raw: RawMesh, name: str) -> Mesh:
    """A file's highest cells as a mesh of simplices, without repeats or unused points, with regions and surfaces."""
    blocks = _top_blocks(raw, name)
    points = _three_columns(raw.points)
    cells, regions, _ = _simplices(blocks, points)
    cells, regions = _without_repeats(cells, regions)
    used, cells = compact(cells, len(points))
    further = {key: regions.pop(key) for key in list(regions) if key in raw.further_regions}
    regions, aliases = _named(regions, raw.names, blocks[0].dimension, len(cells))
    regions |= {key: members for key, members in further.items() if len(members)}
    facets, names = _tagged_facets(raw, blocks[0].dimension - 1)
    mesh = Mesh(points[used], cells, np.arange(used.sum(), dtype=np.int32), regions, aliases)
    mesh = mesh.changed(
        facet_tags=kept_facets(facets, used),
        facet_names=names,
        orientations=raw.orientations,
        unit_name=raw.unit_name,
        further_regions=frozenset(further),
    )
    _check_not_flat(mesh)
    _warn_of_touching_bodies(mesh, name)
    return mesh


def clean_state(raw: RawMesh) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The points, all of them and in the file's order, the simplices, and the file's cell that each one came from."""
    points = _three_columns(raw.points)
    blocks = _top_blocks(raw, "The file")
    sizes = [len(block.cells) for block in raw.blocks]
    is_top = np.repeat([block.dimension == blocks[0].dimension for block in raw.blocks], sizes)
    cells, _, parents = _simplices(blocks, points)
    return points, cells, np.flatnonzero(is_top)[parents]


def _top_blocks(raw: RawMesh, name: str) -> list[Block]:
    """The blocks of cells of the highest dimension, checked. These are the body, and the rest mark its faces."""
    blocks = [block for block in raw.blocks if len(block.cells) and block.dimension]
    if not blocks:
        raise InputError("it holds no cells. The file may be empty or truncated, or hold a geometry but no mesh.")
    dimension = max(block.dimension for block in blocks)
    blocks = [block for block in blocks if block.dimension == dimension]
    for block in blocks:
        if block.cells.ndim != 2 or block.cells.shape[1] < split.SHAPES[block.shape][1]:
            raise InputError(f"a {block.shape} cell has too few nodes. The file may be truncated.")
        if block.cells.min() < 0 or block.cells.max() >= len(raw.points):
            raise InputError("a cell refers to a point that the file does not have. The file may be truncated.")
    if any(block.cells.shape[1] > split.SHAPES[block.shape][1] for block in blocks):
        warn(f"{name} has higher-order cells. Only their corners are kept, so curved edges become straight.")
    return blocks


def _tagged_facets(raw: RawMesh, dimension: int) -> tuple[dict[int, np.ndarray], dict[str, int]]:
    """The facets of each tag, and the tag of each name. A name with no tag of its own takes the next that is free."""
    found: dict[str, list[np.ndarray]] = {}
    for block in raw.blocks:
        count = split.SHAPES[block.shape][1]
        if block.dimension == dimension and block.cells.ndim == 2 and block.cells.shape[1] >= count:
            for key, members in block.regions.items():
                corners = block.cells[members, :count]
                if key != "0" and len(corners):
                    is_sound = ((corners >= 0) & (corners < len(raw.points))).all(axis=1)
                    found.setdefault(key, []).append(split.as_facets(corners[is_sound]))
    free = itertools.count(1 + max((int(key) for key in found if is_tag(key)), default=0))
    facets: dict[int, np.ndarray] = {}
    names: dict[str, int] = {}
    for key, parts in found.items():
        tag = int(key) if is_tag(key) else next(free)
        name = raw.names.get((dimension, key), key)
        facets[tag] = np.concatenate(parts)
        if name in names:  # the name then stands for both
            both = np.concatenate([facets[names[name]], facets[tag]])
            tag = next(free)
            facets[tag] = both
        if not is_tag(name):
            names[name] = tag
    return facets, names


def _three_columns(points: np.ndarray) -> np.ndarray:
    if len(points) > MAX_POINTS:
        raise InputError(f"it has {len(points):,} points, more than the limit of {MAX_POINTS:,}.")
    columns = np.asarray(points, dtype=float).reshape(len(points), -1)
    if columns.shape[1] > 3:
        raise InputError(f"its points have {columns.shape[1]} coordinates.")
    return np.pad(columns, ((0, 0), (0, 3 - columns.shape[1])))


def _simplices(blocks: list[Block], points: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray], np.ndarray]:
    """The simplices, their regions, and the number of each one's cell among those of all blocks."""
    finite = np.isfinite(points).all(axis=1)
    pieces: list[np.ndarray] = []
    members: dict[str, list[np.ndarray]] = {}
    origins: list[np.ndarray] = []
    offset = 0
    cells_before = 0
    for block in blocks:
        corners = block.cells[:, : split.SHAPES[block.shape][1]].astype(np.int32)
        if not finite[corners].all():
            number = corners[~finite[corners]][0]
            raise InputError(f"point {number + 1} has a coordinate that is NaN or infinite: {points[number].tolist()}.")
        simplices, parents = split.to_simplices(block.shape, corners, points)
        first_child = np.searchsorted(parents, np.arange(len(corners) + 1))
        for region, chosen in block.regions.items():
            counts = first_child[chosen + 1] - first_child[chosen]
            children = np.repeat(first_child[chosen] - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
            members.setdefault(region, []).append(offset + children)
        pieces.append(simplices)
        origins.append(cells_before + parents)
        offset += len(simplices)
        cells_before += len(corners)
    regions = {region: np.concatenate(parts) for region, parts in members.items()}
    return np.concatenate(pieces), regions, np.concatenate(origins)


def _without_repeats(cells: np.ndarray, regions: dict[str, np.ndarray]) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Keep the first copy of each cell. It joins the regions of all its copies."""
    order, starts = topology.equal_rows(cells)
    if starts.all():
        return cells, regions
    original = np.empty(len(cells), dtype=np.int64)
    original[order] = order[starts][np.cumsum(starts) - 1]
    keep, new_number = compact(original, len(cells))
    return cells[keep], {region: np.unique(new_number[members]) for region, members in regions.items()}


def _named(
    regions: dict[str, np.ndarray], names: dict[tuple[int, str], str], dimension: int, cell_count: int
) -> tuple[dict[str, np.ndarray], dict[str, str]]:
    """Call regions by their names where they have one. Cells of no region form the region "0"."""
    untagged = np.ones(cell_count, dtype=bool)
    for members in regions.values():
        untagged[members] = False
    aliases = {tag: names[dimension, tag] for tag in regions if (dimension, tag) in names}
    named: dict[str, np.ndarray] = {}
    for tag, members in [*regions.items(), ("0", np.flatnonzero(untagged))]:
        if len(members):
            name = aliases.get(tag, tag)
            named[name] = np.union1d(named[name], members) if name in named else members
    return named, aliases


def _check_not_flat(mesh: Mesh) -> None:
    longest = geometry.in_chunks(geometry.longest_edges, mesh.points, mesh.cells)
    # A height that the rounding of the coordinates could explain is no height.
    noise = 1e-13 * longest + 2e-16 * np.abs(mesh.points).max()
    flat = np.flatnonzero(mesh.cell_measures <= noise * longest ** (mesh.dimension - 1))
    if len(flat):
        centre = mesh.points[mesh.cells[flat[0]]].mean(axis=0)
        raise InputError(
            f"{len(flat)} of its cells are flat (degenerate, with zero measure), the first near {centre.tolist()}. "
            "Mesh the geometry again."
        )


def _warn_of_buried_bodies(mesh: Mesh, body: np.ndarray, skin: np.ndarray, name: str) -> None:
    """Tries a few cells of each body's skin, as one that lies in another has some there."""
    of_cell = body[mesh.cells[:, 0]]
    by_body = skin[np.argsort(of_cell[skin], kind="stable")]
    evenly_spread = by_body[:: 1 + len(skin) // 1000]
    first_of_each_body = np.unique(of_cell[by_body], return_index=True)[1]
    tried = np.union1d(evenly_spread, by_body[first_of_each_body][:1000])
    centres = geometry.centroids(mesh.points[mesh.cells[tried]])
    distance = Locator(mesh.points, mesh.cells).nearest(centres, 200, (of_cell[tried], of_cell))[2]
    is_buried = distance < 1e-9 * geometry.longest_edges(mesh.points[mesh.cells[tried]])
    if is_buried.any():
        warn(
            f"{name} has bodies that overlap, near {centres[is_buried][0].tolist()}, so that volume counts twice. "
            "Cut one out of the other, or join them (Gmsh: BooleanFragments)."
        )


def _warn_of_touching_bodies(mesh: Mesh, name: str) -> None:
    """Warn of bodies that touch but share no nodes. No exchange acts between them, which is seldom meant."""
    body = topology.components(mesh.cells, len(mesh.points))
    if body.max() == 0:
        return
    facets, owners, _ = topology.boundary_facets(mesh.cells)
    if not len(facets):
        return
    _warn_of_buried_bodies(mesh, body, np.unique(owners), name)
    surface, distances, edges = _gaps(mesh, body, facets, owners)
    touching = surface[distances < 1e-3 * edges]
    if len(touching):
        warn(
            f"{name} has bodies that touch without sharing nodes, near {mesh.points[touching[0]].tolist()}. "
            "No exchange passes between them. To join them, mesh them together (Gmsh: BooleanFragments or Coherence)."
        )


def place_of_contact(mesh: Mesh, within: float) -> np.ndarray | None:
    """A place at which two bodies come so near to each other, if there is one."""
    body = topology.components(mesh.cells, len(mesh.points))
    if body.max() == 0:
        return None
    facets, owners, _ = topology.boundary_facets(mesh.cells)
    surface, distances, _ = _gaps(mesh, body, facets, owners)
    return mesh.points[surface[distances.argmin()]] if distances.min() < within else None


def _gaps(mesh: Mesh, body: np.ndarray, facets: np.ndarray, owners: np.ndarray) -> tuple[np.ndarray, ...]:
    """The points of the surface, how far each is from another body, and the shortest edge of the cell there."""
    surface = np.unique(facets)
    skin = mesh.cells[np.unique(owners)]
    locator = Locator(mesh.points, skin)
    cell, _, distances = locator.nearest(mesh.points[surface], exclude=(body[surface], body[skin[:, 0]]))
    return surface, distances, geometry.edge_lengths(mesh.points[skin[cell]]).min(axis=1)
