"""`fe-ll mesh`."""

import json
from collections.abc import Sequence
from pathlib import Path

from fe_ll.base.errors import warn
from fe_ll.base.parallel import world
from fe_ll.mesh.describe import as_text
from fe_ll.mesh.mesh import describe
from fe_ll.mesh.periodic import UnusablePeriodicity
from fe_ll.mesh.read import read_mesh


def describe_mesh(
    path: Path, periodic: Sequence[str] | None, size: float | None, region_key: str | None, as_json: bool, fill: bool
) -> None:
    try:
        mesh = read_mesh(path, periodic, size=size, region_key=region_key, fill=fill)
    except UnusablePeriodicity as error:
        warn(f"{error} It is described here with periodic = [].")
        mesh = read_mesh(path, [], size=size, region_key=region_key, fill=fill)
    if world().is_root:
        facts = describe(mesh)
        print(json.dumps(facts, indent=2) if as_json else as_text(facts))
