"""`fe-ll mesh`."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fe_ll.base.errors import InputError, warn, within
from fe_ll.base.parallel import world
from fe_ll.mesh.conditions import with_regions
from fe_ll.mesh.describe import as_text
from fe_ll.mesh.mesh import Mesh, describe
from fe_ll.mesh.periodic import UnusablePeriodicity
from fe_ll.mesh.read import read_mesh


def describe_mesh(
    path: Path,
    periodic: Sequence[str] | None,
    size: float | None,
    region_key: str | None,
    as_json: bool,
    fill: bool,
    assignments: Sequence[str],
) -> None:
    """Describe a mesh file. The mesh of a run file is also drawn, beside that file."""
    is_run_file = path.suffix.lower() == ".toml"
    if is_run_file:
        flags = {"periodic": periodic, "size": size, "region_key": region_key, "fill": fill or None}
        mesh = _of_run_file(path, assignments, {key: value for key, value in flags.items() if value is not None})
    elif assignments:
        raise InputError(f"--set changes a parameter of a run file, and {path} is a mesh.")
    else:
        try:
            mesh = read_mesh(path, periodic, size=size, region_key=region_key, fill=fill)
        except UnusablePeriodicity as error:
            warn(f"{error} It is described here with periodic = [].")
            mesh = read_mesh(path, [], size=size, region_key=region_key, fill=fill)
    if not world().is_root:
        return
    facts = describe(mesh)
    print(json.dumps(facts, indent=2) if as_json else as_text(facts), flush=True)
    if is_run_file:
        _draw(mesh, path.with_suffix(".mesh.png"), is_named=not as_json)


def _of_run_file(path: Path, assignments: Sequence[str], changes: dict[str, Any]) -> Mesh:
    """The mesh of a run file, with some keys changed. The other tables need not be written yet."""
    from fe_ll.runfile.family import Family
    from fe_ll.runfile.mesh_table import read_mesh_table

    family = Family(path, assignments)
    with within(f"{path}:"):
        given = family.document().get("mesh")
        if not isinstance(given, dict):
            raise InputError("the run file needs the table [mesh].")
        make_mesh, keys = read_mesh_table(given | changes, path.parent)
    made = make_mesh()
    return with_regions(made if isinstance(made, Mesh) else made.mesh, keys.get("regions"))


def _draw(mesh: Mesh, picture: Path, is_named: bool) -> None:
    from fe_ll.results.folder import ResultFolder, drawing

    with drawing(picture.name):
        from fe_ll.results.pictures import regions

        ResultFolder(picture.parent).write_picture(picture.name, regions.figure(mesh))
        if is_named:
            print(f"{'picture':<13}{picture}")
