"""A script that runs Gmsh: SOURCE TARGET TASK. The last is JSON, with the keywords of `main`."""

import json
import math
import signal
import sys
from typing import Any

_OCC_TOLERANCE = 1e-7  # by which OpenCASCADE pads a bounding box
_MOST_HALVINGS = 40  # enough for a size in metres on a body in nanometres
_DELAUNAY = 5  # Gmsh's number for that algorithm
_SECONDS_TO_FORECAST = 60
_LEAST_CELLS_ACROSS = 6
_NODES_OF_A_TRIAL = 3000
_IN_METRES = "it is drawn so small that Gmsh's tolerances merge its points. Draw it in nanometres, and set unit = 1e-9"


def has_merged_mesh(gmsh: Any) -> bool:
    """A surface that was merged in is its mesh, and has nothing else to be meshed from."""
    return any(gmsh.model.getType(*entity).startswith("Discrete") for entity in gmsh.model.getEntities(2))


def set_size(gmsh: Any, size: float) -> None:
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    gmsh.option.setNumber("Mesh.MeshSizeMin", min(size, gmsh.option.getNumber("Mesh.MeshSizeMin")))


def extent_of(gmsh: Any, dimension: int = -1, tag: int = -1) -> float:
    """The longest side of the box round an entity, or round the whole geometry."""
    box = gmsh.model.getBoundingBox(dimension, tag)
    return max(box[k + 3] - box[k] for k in range(3))


def check_plain_sizes(gmsh: Any, max_points: int) -> None:
    """Refuse at once a size that is far too small, if it is the largest size or that of both ends of a curve.

    Gmsh's own counts overflow for such sizes, and it may then make a mesh of a few cells without a word. `forecast`
    finds whatever else gives too many nodes.
    """
    factor = gmsh.option.getNumber("Mesh.MeshSizeFactor")
    largest = gmsh.option.getNumber("Mesh.MeshSizeMax")

    def check(measure: float, size: float, dimension: int) -> None:
        if size > 0 and measure > max_points * (size * factor) ** dimension:
            raise ValueError(f"cells of the size {size:g} would give more than the limit of {max_points:,} nodes")

    for curve in gmsh.model.getEntities(1):
        ends = gmsh.model.mesh.getSizes(gmsh.model.getBoundary([curve], oriented=False))
        size = largest
        if len(ends) and min(ends) > 0 and gmsh.option.getNumber("Mesh.MeshSizeFromPoints"):
            size = min(largest, max(*ends, gmsh.option.getNumber("Mesh.MeshSizeMin")))
        check(extent_of(gmsh, *curve), size, 1)
    if largest * factor < 1e-2 * extent_of(gmsh):  # else the mesh is small, and measures take time
        for dimension in (2, 3):  # the faces have most nodes of a thin plate
            entities = set(gmsh.model.occ.getEntities(dimension)) & set(gmsh.model.getEntities(dimension))
            check(sum(gmsh.model.occ.getMass(*entity) for entity in entities), largest, dimension)


def forecast(gmsh: Any, dimension: int, own_factor: float) -> None:
    """Print about how many nodes the mesh will have, from meshes with all sizes made larger by one factor.

    That factor acts on whatever sets a size: points, fields, curvature and the counts of transfinite curves. It is
    halved until a mesh is fine enough to show how the count grows, and that growth is carried on to the true sizes.
    """
    gmsh.option.setNumber("Mesh.FlexibleTransfinite", 1)
    gmsh.option.setNumber("Mesh.Optimize", 0)
    gmsh.option.setNumber("Mesh.Algorithm", _DELAUNAY)  # the default gives up where sizes change quickly
    largest = gmsh.option.getNumber("Mesh.MeshSizeMax")
    smallest = gmsh.option.getNumber("Mesh.MeshSizeMin")
    counts: list[float] = []
    for halvings_left in range(_MOST_HALVINGS, 0, -1):
        factor = own_factor * 2.0**halvings_left
        # Cells that span the whole body would miss a field that is small only inside it.
        ceiling = extent_of(gmsh) / _LEAST_CELLS_ACROSS / factor
        gmsh.option.setNumber("Mesh.MeshSizeFactor", factor)
        gmsh.option.setNumber("Mesh.MeshSizeMax", min(largest, ceiling))
        gmsh.option.setNumber("Mesh.MeshSizeMin", min(smallest, ceiling))
        if not has_merged_mesh(gmsh):
            gmsh.model.mesh.clear()
        try:
            gmsh.model.mesh.generate(dimension)
        except Exception:  # cells may be too large for the shape
            counts.clear()
            continue
        counts.append(gmsh.option.getNumber("Mesh.NbNodes"))
        is_growing = len(counts) >= 3 and counts[-1] > 1.5 * counts[-2] > 1.5 * counts[-3]
        if is_growing and counts[-1] > max(_NODES_OF_A_TRIAL, 5 * counts[0]):
            growth = min(counts[-1] / counts[-2], 2.0**dimension)
            print(counts[-1] * growth**halvings_left, flush=True)
            return


def warn_of_bodies_left_out(gmsh: Any, dimension: int) -> None:
    """As in Gmsh itself, physical groups select what is kept."""
    bodies = gmsh.model.getEntities(dimension)
    left_out = [tag for _, tag in bodies if not len(gmsh.model.getPhysicalGroupsForEntity(dimension, tag))]
    if left_out and gmsh.model.getPhysicalGroups(dimension):
        kind = ("curves", "surfaces", "volumes")[dimension - 1]
        tags = ", ".join(map(str, left_out[:10]))
        if len(left_out) > 10:
            tags += ", ..."
        print(f"Warning : No physical group has the {kind} [{tags}], so they are left out", file=sys.stderr, flush=True)


def check_scale(gmsh: Any, least_dimension: int) -> None:
    if extent_of(gmsh) > 1e-4:
        return
    solids = [
        gmsh.model.occ.getBoundingBox(*entity) for entity in gmsh.model.occ.getEntities(gmsh.model.getDimension())
    ]
    sides = [box[k + 3] - box[k] - 2 * _OCC_TOLERANCE for box in solids for k in range(3)]  # the boxes are padded
    if gmsh.model.getDimension() < least_dimension or any(1e-12 < side < _OCC_TOLERANCE for side in sides):
        raise ValueError(_IN_METRES)


def join_solids(gmsh: Any, dimension: int) -> None:
    """Make solids that touch share their faces. Each is a region, with its own name if it has one."""
    solids = gmsh.model.getEntities(dimension)
    if len(solids) < 2 or dimension < 3:
        return
    names = [gmsh.model.getEntityName(*solid).rpartition("/")[2] for solid in solids]
    _, pieces = gmsh.model.occ.fragment(solids, [])
    gmsh.model.occ.synchronize()
    for tag, (name, own) in enumerate(zip(names, pieces, strict=True), 1):
        gmsh.model.addPhysicalGroup(dimension, [piece for _, piece in own], tag)
        if name and names.count(name) == 1 and not name.startswith("Open CASCADE"):
            gmsh.model.setPhysicalName(dimension, tag, name)  # apart, for Debian 12's Gmsh 4.8


def prepare(gmsh: Any, size: float, is_cad: bool, least_dimension: int) -> None:
    """Get a script's or a CAD file's geometry ready to be meshed."""
    if gmsh.model.getEntities():
        check_scale(gmsh, least_dimension)
    dimension = gmsh.model.getDimension()
    if dimension < 1:
        raise ValueError("it defines no geometry")
    if is_cad:
        join_solids(gmsh, dimension)
    if size and not has_merged_mesh(gmsh):
        gmsh.model.mesh.clear()
    warn_of_bodies_left_out(gmsh, dimension)
    gmsh.option.setNumber("Mesh.SaveAll", not gmsh.model.getPhysicalGroups(dimension))


def refine_sizes(gmsh: Any, refinement: int) -> None:
    """Divide every size by a number, whether a point sets it, a field, the curvature or a transfinite curve."""
    gmsh.option.setNumber("Mesh.MeshSizeFactor", gmsh.option.getNumber("Mesh.MeshSizeFactor") / refinement)
    gmsh.option.setNumber("Mesh.FlexibleTransfinite", 1)
    if not has_merged_mesh(gmsh):
        gmsh.model.mesh.clear()


def fill(gmsh: Any, source: str, remeshes: bool) -> None:
    """Make volumes of closed shells.

    The source has each triangle's shell, and the shell that lies directly round each one that is a hole, or −1.
    """
    import numpy as np

    points, triangles, shell_of, around = np.load(source).values()
    gmsh.model.addDiscreteEntity(2, 1)
    gmsh.model.mesh.addNodes(2, 1, 1 + np.arange(len(points)), points.ravel())
    for shell in range(len(around)):
        own = np.flatnonzero(shell_of == shell)
        gmsh.model.mesh.addElementsByType(
            gmsh.model.addDiscreteEntity(2) if shell else 1, 2, 1 + own, 1 + triangles[own].ravel()
        )
    gmsh.model.mesh.reclassifyNodes()
    if remeshes:
        gmsh.model.mesh.classifySurfaces(math.radians(25), True, True, math.radians(155))
    patches: list[list[int]] = [[] for _ in around]
    for _, tag in gmsh.model.getEntities(2):
        elements = gmsh.model.mesh.getElementsByType(2, tag)[0]
        if len(elements):
            patches[shell_of[int(elements[0]) - 1]].append(tag)
    if remeshes:
        gmsh.model.mesh.createGeometry()
    loops = [gmsh.model.geo.addSurfaceLoop(each) for each in patches]
    solids = []
    for outer in np.flatnonzero(around < 0):
        holes = [loops[inner] for inner in np.flatnonzero(around == outer)]
        solids.append(gmsh.model.geo.addVolume([loops[outer], *holes]))
    gmsh.model.geo.synchronize()
    for tag, solid in enumerate(solids, 1):
        gmsh.model.addPhysicalGroup(3, [solid], tag)


def main(
    source: str,
    target: str,
    task: str,
    size: float = 0.0,
    max_points: int = 0,
    unit: str = "",
    least_dimension: int = 0,
    refinement: int = 1,
    only_forecasts: bool = False,
) -> None:
    """Have Gmsh open `source`, carry out the task, and write the mesh to `target`."""
    import gmsh

    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", task != "convert" and not only_forecasts)
    gmsh.option.setNumber("General.Verbosity", 2)  # errors and warnings
    gmsh.option.setString("Geometry.OCCTargetUnit", unit)
    coarsest = 2.0**_MOST_HALVINGS
    if only_forecasts:
        signal.alarm(_SECONDS_TO_FORECAST)  # it ends this process
        gmsh.option.setNumber("Mesh.MeshSizeFactor", coarsest)  # a script may mesh as it is read
    if task in ("fill", "remesh and fill"):
        fill(gmsh, source, remeshes=task != "fill")
    else:
        gmsh.open(source)
    if task in ("script", "cad"):
        prepare(gmsh, size, task == "cad", least_dimension)
    if size:
        set_size(gmsh, size)

    if only_forecasts:
        factor = gmsh.option.getNumber("Mesh.MeshSizeFactor")
        forecast(gmsh, gmsh.model.getDimension(), own_factor=1.0 if factor == coarsest else factor)
        return
    if task == "convert":
        gmsh.model.mesh.unpartition()
        gmsh.option.setNumber("Mesh.SaveAll", 1)
    else:
        if refinement > 1:
            refine_sizes(gmsh, refinement)
        check_plain_sizes(gmsh, max_points)
        gmsh.model.mesh.generate(gmsh.model.getDimension())
    for option, value in (("MshFileVersion", 4.1), ("Binary", 1), ("SaveParametric", 0), ("Format", 1)):
        gmsh.option.setNumber(f"Mesh.{option}", value)
    gmsh.write(target)


if __name__ == "__main__":
    try:
        main(sys.argv[1], sys.argv[2], **json.loads(sys.argv[3]))
    except Exception as error:
        print(" ".join(str(error).split()), file=sys.stderr)
        sys.exit(2 if isinstance(error, ValueError) else 1)  # Gmsh's own are plain exceptions
