"""The figures of a mesh, as the text that `print(mesh)` and `fe-ll mesh` show."""

from typing import Any

_SPREAD = "{min:.3g} to {max:.3g}, mean {mean:.3g}"
_CELLS = {1: "intervals", 2: "triangles", 3: "tetrahedra"}


def as_text(facts: dict[str, Any]) -> str:
    """A line for each of the facts that `describe` in mesh.py gives."""
    spans = [f"[{low:.6g}, {high:.6g}]" for low, high in zip(facts["lower"], facts["upper"], strict=True)]
    lines = [
        ("dimension", facts["dimension"]),
        ("nodes", f"{facts['nodes']:,}"),
        ("cells", f"{facts['cells']:,} {_CELLS[facts['dimension']]}"),
        ("measure", f"{facts['measure']:.9g}"),
        ("extent", " x ".join(spans)),
    ]
    if facts["file_unit"]:
        lines.append(("unit", f"{facts['file_unit']}, as the file declares"))
    lines.append(("bodies", facts["bodies"]))
    lines.append(("periodic", ", ".join(facts["periodic"]) or "no"))
    lines.append(("edge length", _SPREAD.format(**facts["edge_length"])))
    lines.append(("quality", _SPREAD.format(**facts["quality"]) + " (1 is regular, 0 is flat)"))
    for kind in ("region", "surface"):
        tags = {name: f" (tag {tag})" for tag, name in facts[f"{kind}_tags"].items()}
        for name, measure in facts[f"{kind}s"].items():
            lines.append((kind, f"{name}{tags.get(name, '')}: {measure:.9g}"))
    if facts["orientations"]:
        lines.append(("orientations", f"for {facts['orientations']} grains"))
    return "\n".join(f"{label:<13}{value}" for label, value in lines)
