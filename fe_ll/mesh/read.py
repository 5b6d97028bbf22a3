"""The way in: a path to a checked mesh."""

import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from fe_ll.base.errors import InputError, check_number
from fe_ll.base.parallel import world
from fe_ll.mesh import periodic as pairing
from fe_ll.mesh.clean import clean
from fe_ll.mesh.conditions import Conditions, check_conditions, with_regions
from fe_ll.mesh.fill import filled
from fe_ll.mesh.finer import refinable
from fe_ll.mesh.formats import is_geometry, read_raw
from fe_ll.mesh.mesh import Mesh
from fe_ll.mesh.sharing import shared


def read_mesh(
    path: str | os.PathLike[str],
    periodic: Sequence[str] | None = None,
    *,
    size: float | None = None,
    region_key: str | None = None,
    regions: Conditions | None = None,
    fill: bool = False,
) -> Mesh:
    """Read a mesh file, or mesh a `.geo` or CAD file.

    Under MPI, one rank reads the file, and each takes from it what it needs.

    Args:
        path: The file.
        periodic: The periodic axes, such as ["x", "y"]. None takes the file's own translations, and [] turns them off.
        size: For a geometry, the length of an edge. The longest are up to twice that.
        region_key: The cell array that holds the regions, if the usual names do not find it.
        regions: Further regions by condition, such as {"hard": "x > 40"}. A condition may be a function.
        fill: Whether to mesh the inside of a closed surface.
    """
    check_conditions(regions)
    if not isinstance(fill, bool):
        raise InputError(f"fill must be true or false, not {fill!r}.")
    if periodic is not None:
        pairing.check_axes(periodic)
    if size is not None:
        check_number("size", size, above=0)

    file = Path(path)

    def read(refinement: int) -> Mesh:
        try:
            raw = read_raw(file, size if is_geometry(file) or not fill else None, region_key, refinement=refinement)
            if fill:
                raw = filled(clean(raw, file.name), size and size / refinement)
            mesh = clean(raw, file.name)
            if periodic is None:
                return pairing.with_declared_periods(mesh, raw.translations)
            return pairing.with_periodic_axes(mesh, periodic)
        except InputError as error:
            raise type(error)(f"{path}: {error}") from None

    def on_all_ranks(refinement: int) -> Mesh:
        return with_regions(shared(partial(read, refinement), world()), regions)

    mesh = on_all_ranks(1)
    return refinable(mesh, partial(on_all_ranks, 2)) if is_geometry(file) or size else mesh
