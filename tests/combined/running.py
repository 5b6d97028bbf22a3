"""A run file's results, in the case's own frame."""

import csv
import io
import json
import tempfile
import warnings
from contextlib import redirect_stderr
from functools import cache
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

import fe_ll
from combined.cases import as_toml
from combined.frames import PLAIN
from fe_ll.cli import main
from fe_ll.runfile.case import read_case


class Outcome(NamedTuple):
    """`values` has numbers by name. A name begins with its kind: m, energy, frequency and so on."""

    values: dict
    warnings: list
    simulation: object = None


class Stop(Exception):
    pass


@cache
def _mesh_from(path, size, periodic):
    return fe_ll.read_mesh(path, list(periodic) or None, size=size)


@cache
def _mesh_of_shapes(keys):
    return fe_ll.shape_mesh(*json.loads(keys))


@patch("fe_ll.results.painter.Painter.draw", lambda *given: None)  # a picture takes longer than a case
def run(draft, out=None, stop_at_row=None, checks_ahead=False):
    """With `out` it resumes what that folder holds. The command checks all stages ahead, and a script cannot."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        path = Path(folder) / "case.toml"
        path.write_text(as_toml(draft.file))
        case = read_case(path)
        simulation = _simulation(case, draft, out)
        if checks_ahead:
            simulation._runner.check_ahead(case.stages)
        found = {}
        for number, stage in enumerate(case.stages, 1):
            simulation._run(stage, callback=_stopper(simulation, stop_at_row))
            found |= _findings(simulation, stage.kind, number)
    said = [str(each.message) for each in caught if issubclass(each.category, fe_ll.InputWarning)]
    return Outcome(found | _from_table(simulation.table, draft), said, simulation)


@patch("fe_ll.results.painter.Painter.draw", lambda *given: None)
@patch("fe_ll.studies.folder.StudyFolder.write_picture", lambda *given: None)
def study(draft, command, table):
    """The rows of the table that a command of fe-ll leaves."""
    with tempfile.TemporaryDirectory() as folder, redirect_stderr(io.StringIO()) as said:
        path = Path(folder) / "case.toml"
        path.write_text(as_toml(draft.file))
        status = main([command, str(path), "--quiet", "--out", f"{folder}/out"])
        assert status == 0, said.getvalue()
        return list(csv.DictReader(Path(folder, "out", table).read_text().splitlines()))


def _simulation(case, draft, out):
    keys, output = draft.file["mesh"], dict(case.settings["output"])
    if "file" in keys:
        mesh = _mesh_from(keys["file"], keys.get("size"), tuple(keys.get("periodic", ())))
    elif "shape" in keys:
        mesh = _mesh_of_shapes(json.dumps([keys["shape"], keys["size"]]))
        mesh = mesh.changed(regions={"0": np.arange(mesh.cell_count)})  # a frame keeps no others
    else:
        mesh = case.make_mesh()
    if out is None:
        output.pop("ovf", None)
    return fe_ll.Simulation(
        mesh if draft.frame == PLAIN else draft.frame.mesh(mesh),
        case.model,
        case.initial,
        case.scheme,
        regions=keys["regions"],
        surfaces=case.device.surfaces,
        interfaces=case.device.interfaces,
        pinned=case.device.pinned,
        adapt=case.settings.get("adapt"),
        quiet=True,
        **output,
        **({} if out is None else {"out": out, "resume": True}),
    )


def _stopper(simulation, row):
    def stop(_):
        if len(simulation.table["t"]) == row:
            raise Stop

    return None if row is None else stop


def _findings(simulation, kind, number):
    findings = simulation._runner.findings
    if kind == "modes":
        return {"frequency": np.array(findings.report["frequencies"])}
    if kind == "sweep" and findings:
        return {"frequency in the sweep": findings.tables["modes"]["frequency"]}
    if kind == "dispersion":
        return {"frequency of waves": findings.tables["dispersion"]["frequency"]}
    if kind == "barrier":
        return {"barrier": np.array([findings.report["forward"]])}
    return {}


def _from_table(table, draft):
    """The first row, and the last of each kind of stage."""
    kinds = [stage["kind"] for stage in draft.file["stage"]]
    last_of_kind = {kind: number for number, kind in enumerate(kinds, 1)}
    rows = [0, *(np.flatnonzero(table["stage"] <= number)[-1] for number in last_of_kind.values())]
    if not draft.is_magnet and "relax" in kinds:  # with exchange alone, any uniform state is a minimum
        rows.pop()
    to_own_frame = draft.frame.handedness * draft.frame.matrix

    def vectors(pattern):
        return np.column_stack([table[pattern.format(axis)][rows] for axis in "xyz"]) @ to_own_frame

    values = {"m": vectors("m{}")}
    if "nx" in table:
        values["m of the Néel vector"] = vectors("n{}")
    for region in ("lower", "upper"):
        if f"mx_{region}" in table:
            values[f"m {region}"] = vectors("m{}_" + region)
    energies = ["energy", *sorted(name for name in table if name.startswith("E_"))]
    values["energy by term"] = np.column_stack([table[name][rows] for name in energies]) / draft.frame.copies
    # The terms may cancel, so the largest of them sets the scale.
    values["energy"] = np.append(values["energy by term"][:, 0], np.abs(values["energy by term"]).max())
    if "Bx" in table:
        values["field applied"] = vectors("B{}")
    if "probe1_Bx" in table:
        values["field at the probe"] = vectors("probe1_B{}")
    if "topological_charge" in table:
        values["charge"] = table["topological_charge"][rows] / draft.frame.copies
    for axis, name in enumerate("xyz"):
        if f"window_{name}" in table:
            values["m window"] = (
                table[f"window_{name}"][rows] * draft.frame.matrix[axis, 0] / draft.frame.scale / draft.sides[0]
            )
    if "error_l2" in table:
        values["m error"] = table["error_max"][rows]
    return values
