"""What `fe-ll run` says of itself."""

from pathlib import Path
from typing import Any

from fe_ll.mesh.mesh import Mesh
from fe_ll.stages import KINDS


def opening(settings: dict[str, Any], mesh: Mesh, ranks: int, stored: dict[str, Any] | None) -> str:
    """The lines that say what is about to run."""
    periodic = f"periodic in {', '.join(mesh.periodic)}" if mesh.periods else "free boundaries"
    on_ranks = f" on {ranks} ranks" if ranks > 1 else ""
    lines = [
        f"mesh: {mesh.dimension}D, {mesh.node_count:,} nodes, {periodic}; {settings['mesh']['method']}{on_ranks}",
        "scheme: {name}, type {type}, energy = {energy}, precession = {precession}".format(**settings["scheme"]),
    ]
    if "predictor" in settings["scheme"]:
        lines[-1] += f", predictor = {settings['scheme']['predictor']}"
    if mesh.unit_name:
        lines.append(f"the file's unit, and so the mesh's, is the {mesh.unit_name}")
    if "material" in settings:
        lines.append(f"stray field: demag = {str(settings['material']['demag']).lower()}")
    if stored is not None:
        t = stored["engine"]["stage_start"] + (stored["engine"]["progress"] or {}).get("elapsed", 0.0)
        lines.append(f"resuming in stage {max(1, stored['engine']['stage'])} at t = {t:.6g}")
    return "\n".join(lines)


def closing(t: float, energy: float, report: dict[str, Any], folder: Path) -> str:
    """The lines that say how the run has ended."""
    lines = [
        f"done: t = {t:.6g}, energy = {energy:.9g}, {report['steps']:,} steps in {report['stepping_seconds']:.3g} s"
    ]
    if report["linear_solves"]:
        lines.append(
            f"starter steps: {report['starter_steps']:,}; linear solves: {report['linear_solves']:,}, "
            f"with {report['linear_iterations']:,} iterations"
        )
    if report["redone_steps"]:
        lines.append(
            f"{report['redone_steps']:,} steps could not meet the energy law, and were redone in smaller steps"
        )
    for kind in KINDS.values():
        lines += [f"stage {entry['stage']}: {kind.describe(entry)}" for entry in report.get(kind.report_key or "", ())]
    return "\n".join([*lines, f"results: {folder}"])
