"""`fe-ll mesh`."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fe_ll.errors import warn
from fe_ll.mesh.describe import describe
from fe_ll.mesh.periodic import UnusablePeriodicity
from fe_ll.mesh.read import read_mesh
from fe_ll.parallel import world


def describe_mesh(
    path: Path, periodic: Sequence[str] | None, size: float | None, region_key: str | None, as_json: bool
) -> None:
    try:
        mesh = read_mesh(path, periodic, size=size, region_key=region_key)
    except UnusablePeriodicity as error:
        warn(f"{error} It is described here with periodic = [].")
        mesh = read_mesh(path, [], size=size, region_key=region_key)
    if world().is_root:
        facts = describe(mesh)
        print(json.dumps(facts, indent=2) if as_json else _as_text(facts))


def _as_text(facts: dict[str, Any]) -> str:
    dimension = facts["dimension"]
    tags, marks = (
        {name: f" (tag {tag})" for tag, name in facts[key].items()} for key in ("region_tags", "surface_tags")
    )
    spread = "{min:.3g} to {max:.3g}, mean {mean:.3g}"
    lines = [
        ("dimension", dimension),
        ("nodes", f"{facts['nodes']:,}"),
        ("cells", f"{facts['cells']:,} {('intervals', 'triangles', 'tetrahedra')[dimension - 1]}"),
        ("measure", f"{facts['measure']:.9g}"),
        ("extent", " x ".join(f"[{a:.6g}, {b:.6g}]" for a, b in zip(facts["lower"], facts["upper"], strict=True))),
        ("bodies", facts["bodies"]),
        ("periodic", ", ".join(facts["periodic"]) or "no"),
        ("edge length", spread.format(**facts["edge_length"])),
        ("quality", spread.format(**facts["quality"]) + " (1 is regular, 0 is flat)"),
        *(("region", f"{name}{tags.get(name, '')}: {measure:.9g}") for name, measure in facts["regions"].items()),
        *(("surface", f"{name}{marks.get(name, '')}: {measure:.9g}") for name, measure in facts["surfaces"].items()),
        *[("orientations", f"for {facts['orientations']} grains")] * bool(facts["orientations"]),
    ]
    return "\n".join(f"{label:<13}{value}" for label, value in lines)
