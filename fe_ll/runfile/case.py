"""A run file as the objects of the public API. Nothing here reads the mesh, so errors come at once."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fe_ll.adaptation.settings import Adapt, adapt_of
from fe_ll.base.errors import InputError, check_choice, check_list, check_number, within
from fe_ll.loop.observer import CHECKPOINT_SECONDS, check_columns
from fe_ll.loop.probes import check_points
from fe_ll.loop.settings import plain, scheme_settings
from fe_ll.materials.material import PARAMETERS, Material
from fe_ll.physics.device import Device, device_of
from fe_ll.physics.dimensionless import LandauLifshitz
from fe_ll.physics.magnet import ROD_HINT, Magnet, Model, check_demag, stray_field_obstacle
from fe_ll.problem import initial
from fe_ll.problem.problem import check_combination
from fe_ll.results.ovf import check_cells
from fe_ll.runfile.document import file_path, table
from fe_ll.runfile.family import Family
from fe_ll.runfile.mesh_table import MeshMaker, read_mesh_table
from fe_ll.runfile.parameters import Number
from fe_ll.schemes.scheme import Scheme
from fe_ll.stages import KINDS
from fe_ll.stages.stage import Stage

_SECTIONS = (
    "parameters",
    "scan",
    "mesh",
    "equation",
    "material",
    "surface",
    "interface",
    "initial",
    "scheme",
    "adapt",
    "stage",
    "output",
    "petsc",
)


@dataclass(frozen=True)
class Case:
    """The checked objects of a run file."""

    make_mesh: MeshMaker
    model: Model
    device: Device
    initial: dict[str, Any] | None
    scheme: Scheme
    adapt: Adapt | None
    stages: list[Stage]
    settings: dict[str, Any]  # the file's own form, with the defaults filled in


def read_case(path: Path) -> Case:
    """Read a run file, with its parameters at their own values."""
    return case_of(Family(path))


def case_of(family: Family, values: Mapping[str, Number] | None = None) -> Case:
    """One case of a run file. All that can be checked without its mesh is checked."""
    with within(f"{family.path}:"):
        return _checked(family.document(values), family.path.parent)


def _checked(document: dict[str, Any], folder: Path) -> Case:
    """The objects of a document, whose paths are relative to a folder."""
    has_exact = isinstance(document.get("equation"), dict) and "exact" in document["equation"]
    required = ("mesh", "stage") if has_exact else ("mesh", "initial", "stage")
    document = table("the run file", document, _SECTIONS, required)
    settings: dict[str, Any] = {}
    make_mesh, settings["mesh"] = read_mesh_table(document["mesh"], folder)
    model = _model(document, settings)
    device = _device(document, settings)
    start = _state("[initial]", document["initial"], folder) if "initial" in document else None
    settings["initial"] = document.get("initial", {})
    keys = table("[scheme]", document.get("scheme", {}), _field_names(Scheme))
    with within("[scheme]"):
        scheme = Scheme(**keys)
    settings["scheme"] = scheme_settings(scheme)
    check_combination(model, scheme, device, settings["mesh"]["method"] == "spectral")

    if not isinstance(document["stage"], list) or not document["stage"]:
        raise InputError("each stage must be written [[stage]], with double brackets.")
    read = [_stage(f"[[stage]] {k}", given, model, scheme, folder) for k, given in enumerate(document["stage"], 1)]
    settings["stage"] = [filled for _, filled in read]
    adapt = None
    if "adapt" in document:
        adapt = adapt_of(table("[adapt]", document["adapt"], _field_names(Adapt))) or Adapt()
        adapt.check(device, settings["mesh"]["method"] == "spectral")
        settings["adapt"] = plain(adapt)
        for number, (stage, _) in enumerate(read, 1):
            with within(f"[[stage]] {number}:"):
                stage.check_adaptive()
    settings["output"] = _output(document.get("output", {}))
    settings["petsc"] = _petsc(document.get("petsc", {}))
    return Case(make_mesh, model, device, start, scheme, adapt, [stage for stage, _ in read], settings)


def _field_names(kind: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(kind)]


def _filled(checked: Any, given: dict[str, Any]) -> dict[str, Any]:
    """A table with the defaults of its checked object filled in."""
    values = {name: given.get(name, getattr(checked, name)) for name in _field_names(checked)}
    return {name: value for name, value in values.items() if value is not None}


def _model(document: dict[str, Any], settings: dict[str, Any]) -> Model:
    """The model of [equation] or [material], whose table it adds to the settings."""
    if ("equation" in document) == ("material" in document):
        raise InputError("the run file needs either [equation], the dimensionless form, or [material], but not both.")
    mesh = settings["mesh"]
    if "equation" in document:
        keys = table("[equation]", document["equation"], _field_names(LandauLifshitz))
        for key in ("unit", "thickness"):
            if key in mesh:
                raise InputError(f"[mesh] {key} belongs with [material]. [equation] has no units.")
        with within("[equation]"):
            model = LandauLifshitz(**keys)
        settings["equation"] = _filled(model, keys)
        return model

    known = (*PARAMETERS, "demag", "regions", "grains", "sublattice")
    keys = table("[material]", document["material"], known, ("Ms", "A"))
    if "unit" not in mesh:
        raise InputError("[mesh] needs the key 'unit' with [material]: metres per mesh unit, such as 1e-9.")
    demag = keys.pop("demag", None)
    with within("[material]"):
        material = Material(**keys)
        check_demag(demag, mesh.get("thickness"))
        obstacle = stray_field_obstacle(len(mesh.get("cells", "xyz")), mesh.get("thickness")) if demag is True else None
        if obstacle:
            raise InputError(f"demag = true cannot be used: {obstacle}.{ROD_HINT}")
    settings["material"] = _filled(material, keys) | ({"grains": plain(material.grains)} if material.grains else {})
    with within("[mesh]"):
        return Magnet(material, None, mesh["unit"], demag, mesh.get("thickness"))


def _device(document: dict[str, Any], settings: dict[str, Any]) -> Device:
    """The surfaces, interfaces and pins, whose tables it adds to the settings."""
    for key in ("surface", "interface"):
        if not isinstance(document.get(key, []), list):
            raise InputError(f"each {key} must be written [[{key}]], with double brackets.")
    device = device_of(document.get("surface", []), document.get("interface", []), settings["mesh"].get("pinned", []))
    if "pinned" in settings["mesh"]:
        settings["mesh"]["pinned"] = list(device.pinned)
    settings |= plain({"surface": device.surfaces or None, "interface": device.interfaces or None})
    return device


def _state(place: str, given: Any, folder: Path) -> dict[str, Any]:
    keys = table(place, given, given if isinstance(given, dict) else ())
    with within(place):
        initial.check_table(keys)
        return _with_paths(keys, folder)


def _states(key: str, given: Any, folder: Path) -> Any:
    """One state or a list of them, each written like [initial]."""
    if not all(isinstance(each, dict) for each in (given if isinstance(given, list) else [given])):
        raise InputError(f"each state of {key} must be written like [initial], such as {{ m = [0, 0, -1] }}.")
    return [_state(key, each, folder) for each in given] if isinstance(given, list) else _state(key, given, folder)


def _with_paths(keys: Any, folder: Path) -> Any:
    """A state's table, with its files' names as paths."""
    if not isinstance(keys, dict):
        raise InputError("each region needs a table, such as [initial.regions.NAME].")
    for name in ("m", "m2"):
        if name in keys:
            check_list(name, keys[name], 3)
    regions = {name: _with_paths(state, folder) for name, state in keys.get("regions", {}).items()}
    file = {"file": file_path("file", keys["file"], folder)} if "file" in keys else {}
    return keys | file | ({"regions": regions} if regions else {})


def _output(given: Any) -> dict[str, Any]:
    """The checked table [output]."""
    keys = table("[output]", given, ("checkpoint_seconds", "fields", "columns", "probes", "plane", "ovf"))
    with within("[output]"):
        keys["checkpoint_seconds"] = check_number(
            "checkpoint_seconds", keys.get("checkpoint_seconds", CHECKPOINT_SECONDS), at_least=0
        )
        check_points("probes", keys.get("probes", []))
        check_number("plane", keys.get("plane", 0))
        check_cells("ovf", keys.get("ovf"))
        check_list("fields", keys.get("fields", []))
        check_columns(check_list("columns", keys.get("columns", [])))
    return keys


def _stage(place: str, given: Any, model: Model, scheme: Scheme, folder: Path) -> tuple[Stage, dict[str, Any]]:
    """One [[stage]], and its table with the defaults filled in."""
    every_key = dict.fromkeys(["kind", *(name for kind in KINDS.values() for name in _field_names(kind))])
    keys = table(place, given, every_key, ("kind",))
    with within(f"{place}:"):
        name = check_choice("kind", keys.pop("kind"), KINDS)
    kind = KINDS[name]
    required = [field.name for field in dataclasses.fields(kind) if field.default is dataclasses.MISSING]
    table(f"{place}, of kind '{name}',", keys, _field_names(kind), required)
    with within(f"{place}:"):
        stage = kind(**keys | {key: _states(key, keys[key], folder) for key in kind.state_keys if key in keys})
        stage.check(stage.model_for(model), scheme)
        if not isinstance(stage.until, str | None):
            raise InputError(f'until must be a condition in quotes, such as "mz < 0", not {stage.until!r}.')
    return stage, {"kind": name, **_filled(stage, keys)}


def _petsc(given: Any) -> dict[str, Any]:
    """The checked table [petsc]. A table within it adds its name to its keys, as a nested dict does in Firedrake."""
    options = table("[petsc]", given, given if isinstance(given, dict) else ())
    for key, value in options.items():
        if isinstance(value, dict):
            _petsc(value)
        elif not isinstance(value, str | int | float):
            raise InputError(f"[petsc] {key} must be text, a number, true or false, not {value!r}.")
    return options
