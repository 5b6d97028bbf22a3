"""`fe-ll convert`: a mesh or a state, from any format that is read to a few that are written."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from fe_ll.base.errors import InputError, check_number, warn
from fe_ll.mesh.mesh import Mesh
from fe_ll.mesh.read import read_mesh
from fe_ll.results import ovf, states, writers
from fe_ll.results.snapshot import Snapshot, as_grid, read_snapshot, write_grid_as_vtu

_TARGETS = (".vtu", ".vtk", ".xdmf", ".msh", *ovf.SUFFIXES[:2])


def convert(
    source: Path,
    target: Path,
    size: float | None,
    fill: bool,
    array: str | None,
    unit: float | None,
    cells: Sequence[int] | None,
    overwrite: bool,
) -> None:
    """Write the mesh or the state in `source` to `target`, in the format that its suffix tells."""
    suffix = target.suffix.lower()
    if suffix not in _TARGETS:
        raise InputError(f"{target}: the format to write is told by the suffix, one of {' '.join(_TARGETS)}.")
    if not target.parent.is_dir() or (target.exists() and not overwrite):
        raise InputError(f"{target} exists already, or its folder does not. --overwrite replaces a file.")
    if cells is not None and suffix not in ovf.SUFFIXES:
        raise InputError("--cells is the grid of an OVF file.")
    if unit is not None:
        unit = check_number("--unit", unit, above=0)
    is_ovf = source.name.lower().removesuffix(".gz").endswith(ovf.SUFFIXES)
    is_state = source.is_dir() or is_ovf or array is not None or suffix in ovf.SUFFIXES
    raw = None if size or fill else states.arrays_in(source)
    if is_state or (suffix != ".msh" and raw is not None and states.has_vectors(raw)):
        state = read_snapshot(source, array=array)
        _write_state(replace(state, unit=unit or state.unit), source, target, cells, overwrite)
        print(f"{target}: a state")
        if raw is not None and suffix not in ovf.SUFFIXES:
            _warn_of_arrays(source, states.left_out(raw, array))
    else:
        mesh = read_mesh(source, size=size, fill=fill)
        _write_mesh(mesh, target, unit, overwrite)
        print(f"{target}: a mesh of {mesh.node_count:,} nodes")
        if raw is not None:
            _warn_of_arrays(source, [*raw.point_data, *states.other_cell_arrays(raw)])


def _warn_of_arrays(source: Path, names: list[str]) -> None:
    if names:
        warn(f"The arrays {names} of {source} are not written.")


def _write_state(state: Snapshot, source: Path, target: Path, cells: Sequence[int] | None, overwrite: bool) -> None:
    if target.suffix.lower() == ".msh":
        raise InputError("A .msh file is written for a mesh only. For a state, use .vtu or .ovf.")
    if target.suffix.lower() not in ovf.SUFFIXES:
        _write_grid(as_grid(replace(state, cells=state.cells[:])), target, overwrite)
        return
    if state.unit is None:
        warn(f"{source} does not say its unit of length, so its numbers are written as metres. --unit sets it.")
    state.save(target, cells=cells)


def _write_mesh(mesh: Mesh, target: Path, unit: float | None, overwrite: bool) -> None:
    if target.suffix.lower() == ".msh":
        if unit:
            warn("A .msh file has no unit of length, so --unit is not written.")
        writers.write_gmsh(mesh, target)
        return
    if mesh.periods or mesh.surfaces or any(not name.isdigit() for name in mesh.regions):
        warn(f"{target.suffix} keeps each cell's tag, but no names, surfaces or periods. The tags are {mesh.tags}.")
    if sum(map(len, mesh.regions.values())) > mesh.cell_count:
        warn(f"{target.suffix} keeps one tag for each cell. Where regions overlap, it is that of the smallest.")
    grid = writers.NamedArrays(mesh.points, mesh.cells, {}, {"region": mesh.cell_tags}, {"unit": unit} if unit else {})
    _write_grid(grid, target, overwrite)


def _write_grid(grid: writers.NamedArrays, target: Path, overwrite: bool) -> None:
    match target.suffix.lower():
        case ".vtk":
            writers.write_legacy_vtk(grid, target)
        case ".xdmf":
            writers.write_xdmf(grid, target, overwrite)
        case _:
            write_grid_as_vtu(grid, target)
