"""What `fe-ll run` says of itself."""

import platform
import sys
from pathlib import Path
from typing import Any

from fe_ll import __version__
from fe_ll.engine import Engine
from fe_ll.runfile.case import Case


def versions() -> dict[str, str]:
    from importlib.metadata import version

    loaded = [name for name in ("numpy", "scipy", "firedrake", "petsc4py", "mpi4py") if name in sys.modules]
    return {"fe_ll": __version__, "python": platform.python_version(), **{name: version(name) for name in loaded}}


def opening(case: Case, engine: Engine, ranks: int, is_resumed: bool) -> str:
    mesh, scheme = engine.space.mesh, case.scheme
    periodic = f"periodic in {', '.join(mesh.periodic)}" if mesh.periods else "free boundaries"
    lines = [
        f"mesh: {mesh.dimension}D, {mesh.node_count:,} nodes, {periodic}; {case.settings['mesh']['method']}"
        + f" on {ranks} ranks" * (ranks > 1),
        f"scheme: {scheme.name}, type {scheme.type}, energy = {scheme.energy}, precession = {scheme.precession}",
    ]
    if "material" in case.settings:
        lines.append(f"stray field: demag = {str(case.settings['material']['demag']).lower()}")
    if is_resumed:
        lines.append(f"resuming in stage {max(1, engine.stage_number)} at t = {engine.t:.6g}")
    return "\n".join(lines)


def closing(engine: Engine, report: dict[str, Any], folder: Path) -> str:
    energy = engine.energy
    lines = [
        f"done: t = {engine.t:.6g}, energy = {energy:.9g}, "
        f"{report['steps']:,} steps in {report['stepping_seconds']:.3g} s"
    ]
    if report["redone_steps"]:
        lines.append(
            f"{report['redone_steps']:,} steps could not meet the energy law, and were redone in smaller steps"
        )
    for sweep in report["sweeps"]:
        field = remanence = "not reached"
        if sweep["coercive_field"] is not None:
            field = "{:.5g} T (between {:.5g} and {:.5g} T)".format(sweep["coercive_field"], *sweep["coercive_bracket"])
        if sweep["remanence"] is not None:
            remanence = f"{sweep['remanence']:.5g}"
        lines.append(f"stage {sweep['stage']}: coercive field {field}, remanence {remanence}")
    return "\n".join([*lines, f"results: {folder}"])
