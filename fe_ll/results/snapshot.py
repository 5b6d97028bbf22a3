"""A whole state as plain arrays, and its VTU file."""

import base64
import html
import json
import math
import os
import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fe_ll.base.atomic import replacing
from fe_ll.base.errors import InputError, check_number, warn, within
from fe_ll.base.parallel import Ranks
from fe_ll.mesh import topology
from fe_ll.mesh.deferred import Deferred, Rows, pieces
from fe_ll.mesh.locate import Locator
from fe_ll.mesh.mesh import Mesh
from fe_ll.results import ovf, states
from fe_ll.results.writers import VTK_CELL_TYPES, NamedArrays

if TYPE_CHECKING:
    from fe_ll.results.microscope.image import Image

_SLIP = 300.0  # a ratio of sizes past this is taken for a slip of units, which is at least 1,000
_VTK_KINDS = {"f": "Float", "i": "Int", "u": "UInt", "b": "UInt"}  # by NumPy's letter


@dataclass(frozen=True, eq=False, repr=False)
class Snapshot:
    """A whole state as plain arrays. It needs neither Firedrake nor MPI.

    Attributes:
        points: The places of the mesh's points in mesh units, with a row of three for each.
        cells: The points of each cell.
        m: The magnetisation at each point. With two sublattices, it is that of the first.
        t: The time.
        unit: Metres for each mesh unit, or None without a material.
        fields: Other values at the points by name, such as the applied field `"B"`.
        regions: The tag of each cell's region.
        thickness: That of a film, in mesh units.
        grains: The number of each cell's grain, from 1, or 0 for none.
        Ms: That of each cell, in A/m. None without a material, or if its file does not have it.
        Ms2: That of a second sublattice.
        periods: The translations of a periodic mesh.
    """

    points: np.ndarray
    cells: np.ndarray
    m: np.ndarray
    t: float = 0.0
    unit: float | None = None
    fields: Mapping[str, np.ndarray] = field(default_factory=dict, repr=False)
    regions: np.ndarray | None = field(default=None, repr=False)
    thickness: float | None = None  # of a film, in mesh units
    # The torque that a relaxation has left. It tells that noise from a weak signal, which the steps would follow.
    residual_torque: float | None = field(default=None, repr=False)
    grains: np.ndarray | None = field(default=None, repr=False)  # each cell's, from 1; 0 for none
    grid_axes: tuple[np.ndarray, ...] | None = field(default=None, repr=False)  # where the points are a grid
    has_size: bool = field(default=True, repr=False)  # else the grid is laid over the body that it is put on
    Ms: np.ndarray | None = field(default=None, repr=False)
    Ms2: np.ndarray | None = field(default=None, repr=False)
    periods: tuple[tuple[float, ...], ...] = field(default=(), repr=False)

    def __repr__(self) -> str:
        return f"<Snapshot: t = {self.t:.6g}, {len(self.points):,} points, {len(self.cells):,} cells>"

    @property
    def m2(self) -> np.ndarray | None:
        """The second sublattice, which is zero at points that have none. None for a ferromagnet."""
        return self.fields.get("m2")

    def interpolated(self, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """m at these points, and the distance of each from the body."""
        if self.grid_axes is None:
            return Locator(self.points, self.cells).interpolate(self.m, targets)
        from scipy.interpolate import interpn

        inside = targets.clip(self.points[0], self.points[-1])
        return interpn(self.grid_axes, self.m.reshape(*map(len, self.grid_axes), 3), inside), np.linalg.norm(
            targets - inside, axis=1
        )

    def at(self, points: Any) -> np.ndarray:
        """m at any points, with a row for each. It is interpolated linearly.

        A point outside takes a value from the boundary, with a warning if it lies over half a cell from it.
        """
        given = np.atleast_2d(np.asarray(points, dtype=float))
        if given.ndim != 2 or given.shape[1] > 3 or not np.isfinite(given).all():
            raise InputError(f"points must be finite, with a row of up to 3 coordinates for each, not {given.shape}.")
        targets = np.pad(given, ((0, 0), (0, 3 - given.shape[1])))
        locator = Locator(self.points, self.cells)
        values, distance = locator.interpolate(self.m, targets)
        # A curved boundary lies a little outside the cells.
        outside = np.flatnonzero(distance > 1e-9 * np.abs(self.points).max())
        far = outside[distance[outside] > locator.cell_size(targets[outside]) / 2]
        if len(far):
            warn(
                f"{len(far)} of the {len(given)} points lie outside the body, such as {given[far[0]].tolist()}, and "
                f"take values from its boundary. It spans {_span(self.points)}, in mesh units."
            )
        return values

    def plot(self, path: str | os.PathLike[str] | None = None, *, mesh: bool = False) -> Any:
        """Draw the state, and if asked its cells. Returns the Matplotlib figure, and saves it if a path is given."""
        from fe_ll.results.pictures import state, viewer

        if path is not None and is_page(path):
            with replacing(Path(path), is_shared=True) as partial:
                partial.write_text(viewer.page(self), encoding="utf-8")
            return None
        figure = state.figure(self, mesh)
        if path is not None:
            figure.savefig(path)
        return figure

    def image(
        self,
        kind: str,
        *,
        beam: Sequence[float] = (0, 0, 1),
        pixel: float | None = None,
        margin: float | None = None,
        defocus: float | None = None,
        voltage: float | None = None,
        Ms: float | None = None,
    ) -> "Image":
        """What a microscope would see of a solid or a film.

        Args:
            kind: `"phase"` for electron holography, `"lorentz"` for a Fresnel image, or `"xmcd"` for X-rays.
            beam: The direction in which the beam travels.
            pixel: The side of a pixel, in mesh units. By default the body is 256 across.
            margin: The room round the body, in mesh units. By default a quarter of its size, and none along a period.
            defocus: For `"lorentz"`, in metres. A positive one lies beyond the specimen.
            voltage: For `"lorentz"`, in volts. The default is 200 kV.
            Ms: A uniform Ms in A/m, for a state whose file has none.
        """
        from fe_ll.results.microscope.image import Microscope
        from fe_ll.results.microscope.projection import Sublattice

        microscope = Microscope(kind, beam, pixel, margin, defocus, voltage)
        if not self.unit:
            raise InputError("An image needs a magnet in SI units, and this state has no unit of length.")
        if (Ms is None) == (self.Ms is None):
            raise InputError("This state has no Ms, so give it." if Ms is None else "This state has its own Ms.")
        saturation = np.full(len(self.cells), check_number("Ms", Ms, above=0)) if self.Ms is None else self.Ms
        sublattices = [Sublattice(self.m, saturation)]
        if self.m2 is not None and self.Ms2 is not None:
            sublattices.append(Sublattice(self.m2, self.Ms2))
        mesh = Mesh(self.points, self.cells, np.arange(len(self.points)), periods=self.periods)
        return microscope.image(mesh, self.thickness, sublattices, self.unit, self.t)

    def save(self, path: str | os.PathLike[str], *, cells: Sequence[int] | None = None) -> None:
        """Write a VTU file, or an OVF file on a grid of these `cells`. Under MPI, any ranks may call this."""
        if Path(path).suffix.lower() in ovf.SUFFIXES:
            return ovf.write(self, Path(path), ovf.check_cells("cells", cells))
        if cells is not None:
            raise InputError("cells is the grid of an OVF file, and this path does not end in .ovf.")
        write_vtu(self, Path(path), is_shared=True)


def is_page(path: str | os.PathLike[str] | None) -> bool:
    """Whether a path is that of a web page. It gets a view that can be turned, in place of a picture."""
    return isinstance(path, str | os.PathLike) and Path(path).suffix.lower() in (".html", ".htm")


def as_grid(snapshot: Snapshot) -> NamedArrays:
    """The state under the names that its arrays have in a file."""
    known = {"unit": snapshot.unit, "thickness": snapshot.thickness, "residual_torque": snapshot.residual_torque}
    labels = {"region": snapshot.regions, "grain": snapshot.grains}
    for name, values in (("Ms", snapshot.Ms), ("Ms2", snapshot.Ms2)):
        if values is not None and values.strides[0]:
            labels[name] = values
        elif values is not None:  # it is uniform, and takes no room
            known[name] = float(values[0])
    for number, period in enumerate(snapshot.periods, 1):
        known |= {f"period{number}_{axis}": entry for axis, entry in zip("xyz", period, strict=True)}
    return NamedArrays(
        snapshot.points,
        snapshot.cells,
        point_data={"m": snapshot.m, **snapshot.fields},
        cell_data={name: values for name, values in labels.items() if values is not None},
        field_data={"TimeValue": snapshot.t} | {name: value for name, value in known.items() if value},
    )


def write_vtu(snapshot: Snapshot, path: Path, is_shared: bool = False) -> None:
    write_grid_as_vtu(as_grid(snapshot), path, is_shared)


def write_grid_as_vtu(grid: NamedArrays, path: Path, is_shared: bool = False) -> None:
    """Write a VTU file. The arrays may be deferred, and are written piece by piece."""
    count, corners = grid.cells.shape
    sections: dict[str, Mapping[str, Rows]] = {
        "Points": {"Points": grid.points},
        "Cells": {
            "connectivity": grid.cells,
            "offsets": Deferred((count,), np.int64, lambda start, stop: corners * np.arange(start + 1, stop + 1)),
            "types": np.broadcast_to(np.uint8(VTK_CELL_TYPES[corners]), count),
        },
    }
    if grid.point_data:
        sections['PointData Vectors="m"'] = grid.point_data
    if grid.cell_data:
        sections["CellData"] = grid.cell_data
    of_whole = {name: np.array([float(value)]) for name, value in grid.field_data.items()}
    with replacing(path, is_shared) as partial, open(partial, "wb") as file:
        file.write(b'<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="1.0" ')
        file.write(b'byte_order="LittleEndian" header_type="UInt64">\n<UnstructuredGrid>\n')
        if of_whole:
            _write_section(file, "FieldData", of_whole)
        file.write(f'<Piece NumberOfPoints="{len(grid.points)}" NumberOfCells="{count}">\n'.encode())
        for tag, arrays in sections.items():
            _write_section(file, tag, arrays)
        file.write(b"</Piece>\n</UnstructuredGrid>\n</VTKFile>\n")


def _write_section(file: Any, tag: str, arrays: Mapping[str, Rows]) -> None:
    """Write the arrays of one XML element, in base64."""
    file.write(f"<{tag}>\n".encode())
    for name, array in arrays.items():
        if array.ndim == 1 or tag == "Cells":
            shape = f'NumberOfTuples="{math.prod(array.shape)}"'
        else:
            shape = f'NumberOfComponents="{math.prod(array.shape[1:])}"'
        kind = f'type="{_VTK_KINDS[array.dtype.kind]}{8 * array.dtype.itemsize}" Name="{html.escape(name)}"'
        file.write(f'<DataArray {kind} {shape} format="binary">'.encode())
        # Base64 can be written piece by piece if each holds a multiple of 3 bytes. The rest waits for the next.
        waiting = struct.pack("<Q", array.nbytes)
        for _, rows in pieces(array):
            data = waiting + rows.astype(rows.dtype.newbyteorder("<"), copy=False).tobytes()
            whole = len(data) // 3 * 3
            waiting = data[whole:]
            file.write(base64.b64encode(data[:whole]))
        file.write(base64.b64encode(waiting))
        file.write(b"</DataArray>\n")
    file.write(f"</{tag.split()[0]}>\n".encode())


def read_snapshot(path: str | os.PathLike[str], *, array: str | None = None) -> Snapshot:
    """Read a state, as a `Snapshot`.

    Args:
        path: A VTK, XDMF, OVF or Tecplot file, or a result folder, whose latest state is taken.
        array: The name of the array that holds m, if that is not a usual one.
    """
    file = Path(path)
    if file.is_dir():
        if not is_finished(file):
            warn(f"The run in {file} has not finished. This is its latest state.")
        return latest_state(file)
    if not file.is_file():
        raise InputError(f"{file}: the file does not exist.")
    with within(f"{file}:"):
        try:
            return Snapshot(**states.read(file, array))
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            raise InputError(f"it is truncated, or in a form that is not supported: {error}") from None


def is_finished(folder: Path) -> bool:
    try:
        return json.loads((folder / "run.json").read_bytes())["status"] == "done"
    except (OSError, ValueError, KeyError, TypeError):  # `Simulation.save` writes no report
        return not (folder / "latest.vtu").exists()


def latest_state(folder: Path) -> Snapshot:
    """The latest state in a result folder.

    A run that was extended may have left an old final.vtu, and one that was killed a snapshot past latest.vtu.
    """
    final = folder / "final.vtu"
    if is_finished(folder) and final.exists():
        return read_snapshot(final)
    candidates = [folder / "latest.vtu", *sorted((folder / "snapshots").glob(f"m_{'[0-9]' * 6}.vtu"))[-1:], final]
    states = [(read_snapshot(file), file.stat().st_mtime_ns) for file in candidates if file.exists()]
    if not states:
        raise InputError(f"{folder} holds no state of a run: {final.name} does not exist.")
    return max(states, key=lambda found: (found[0].t, found[1]))[0]


def values_on(
    snapshot: Snapshot,
    mesh: Mesh,
    nodes: np.ndarray,
    places: np.ndarray,
    unit: float | None,
    ranks: Ranks,
    centre: Sequence[float] | None = None,
    outside: np.ndarray | None = None,
) -> np.ndarray:
    """The snapshot's m at some nodes of a mesh, which may be its own or another.

    `centre` is where the middle of its box is to lie, and `outside` the values for the nodes that it does not cover.
    """
    if not snapshot.has_size:
        snapshot = _laid_over(snapshot, mesh)
    scale = snapshot.unit / unit if unit and snapshot.unit else 1.0
    points = snapshot.points * scale
    shift = np.zeros(3)
    if centre is not None:
        middle = np.append(centre, mesh.bounds.mean(axis=0)[len(centre) :])
        shift = middle - (points.min(axis=0) + points.max(axis=0)) / 2
        points = points + shift
    if np.array_equal(points, mesh.points):
        return snapshot.m[mesh.point_of_node[nodes]]
    # A flat state extends unchanged along the directions that it lacks, as from a disk to a dot.
    is_flat = np.ptp(points, axis=0) == 0
    targets = np.where(is_flat, points[0], places)
    if snapshot.grid_axes is not None:  # a film lies in the middle of a grid
        targets = np.where(np.ptp(mesh.bounds, axis=0) == 0, (points[0] + points[-1]) / 2, targets)
        if mesh.parent_nodes is not None or _has_several_bodies(mesh):  # it has cuts, or may have gaps
            axes = [scale * axis + offset for axis, offset in zip(snapshot.grid_axes, shift, strict=True)]
            targets = np.where(np.ptp(mesh.bounds, axis=0) == 0, targets, ovf.on_own_side(axes, places, mesh))
    values, distance = snapshot.interpolated((targets - shift) / scale)
    distance *= scale
    if outside is not None:
        is_covered = distance <= 1e-3 * np.linalg.norm(np.ptp(points, axis=0))
        if not ranks.any(is_covered.any()):
            raise InputError(
                f"The earlier state covers no node. It spans {_span(points)}, and the mesh {_span(mesh.points)}."
            )
        return np.where(is_covered[:, None], values, outside)
    farthest = ranks.max(float(distance.max(initial=0.0))) / mesh.extent
    sizes = f"It spans {_span(points)}, and the mesh {_span(mesh.points)}"
    # Nanometres, micrometres and metres lie factors of 1,000 apart.
    ratio = np.linalg.norm(np.ptp(mesh.points, axis=0)[~is_flat]) / np.linalg.norm(np.ptp(points, axis=0))
    if ratio > _SLIP or 0 < ratio < 1 / _SLIP:
        raise InputError(
            f"The earlier state and this mesh differ far in size. {sizes}. Check their units, or give the unit."
        )
    if farthest > 0.5:
        raise InputError(
            f"The earlier state lies far from this mesh. {sizes}. Check their units, or set centre and outside."
        )
    if farthest > 0.05:
        warn(f"The earlier state does not cover this mesh, so its boundary values are extended. {sizes}.")
    return values


def _laid_over(snapshot: Snapshot, mesh: Mesh) -> Snapshot:
    """The same grid, stretched to the mesh's bounding box."""
    assert snapshot.grid_axes is not None
    lower, upper = mesh.bounds
    sides = np.where(upper > lower, upper - lower, mesh.extent)
    axes = tuple(lower[k] + sides[k] * (axis - axis[0]) / np.ptp(axis) for k, axis in enumerate(snapshot.grid_axes))
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)
    return replace(snapshot, points=points, unit=None, grid_axes=axes, has_size=True)


def _has_several_bodies(mesh: Mesh) -> bool:
    return bool(topology.components(mesh.node_of_point[mesh.cells], mesh.node_count).any())


def _span(points: np.ndarray) -> str:
    return " × ".join(f"[{low:g}, {high:g}]" for low, high in zip(points.min(axis=0), points.max(axis=0), strict=True))
