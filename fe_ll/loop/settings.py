"""A run's settings in the form of a run file, as run.json and the checkpoint hold them."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fe_ll.base.inputs.functions import is_ufl
from fe_ll.physics.magnet import Magnet
from fe_ll.problem.problem import Problem
from fe_ll.schemes.scheme import Scheme
from fe_ll.stages.stage import Stage

OPAQUE = "<Python>"  # stands for what has no form in a run file. It is compared by its fingerprint


def is_from_python(settings: Mapping[str, Any]) -> bool:
    """Whether these are a script's settings, and not a run file's."""
    return "initial" not in settings


def plain(value: Any) -> Any:
    """A Python setting as a run file would hold it."""
    if is_ufl(value) or callable(value):
        return OPAQUE
    if dataclasses.is_dataclass(value):
        value = {item.name: getattr(value, item.name) for item in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {str(key): plain(entry) for key, entry in value.items() if entry is not None}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, str | int | float | None):
        return value
    if isinstance(value, Sequence):
        return [plain(entry) for entry in value]
    return OPAQUE


def scheme_settings(scheme: Scheme) -> dict[str, Any]:
    """The table [scheme]. The default predictor is left out, as programs that read run.json know it without that."""
    return {key: value for key, value in plain(scheme).items() if (key, value) != ("predictor", "fast")}


def stage_settings(stage: Stage) -> dict[str, Any]:
    """The table [[stage]] of a script's stage. Its states are left to their fingerprints, as they may be large."""
    given = {item.name: getattr(stage, item.name) for item in dataclasses.fields(stage)}
    for key in stage.state_keys:
        if given[key] is not None:
            given[key] = OPAQUE
    return {"kind": stage.kind, **plain(given)}


def script_settings(problem: Problem, output: Mapping[str, Any]) -> dict[str, Any]:
    """The tables of a script's objects. Its stages are added as they come."""
    model = problem.model
    device = problem.domain.device
    mesh: dict[str, Any] = {"method": "spectral" if problem.is_spectral else "p1"}
    settings: dict[str, Any] = {"mesh": mesh}
    if isinstance(model, Magnet):
        mesh["unit"] = model.unit
        mesh["thickness"] = model.thickness
        settings["material"] = model.material
    else:
        settings["equation"] = model
    pinned = [*device.pinned, *("DirichletBC" for _ in device.conditions)]
    if pinned:
        mesh["pinned"] = pinned
    if device.surfaces:
        settings["surface"] = device.surfaces
    if device.interfaces:
        settings["interface"] = device.interfaces
    settings["scheme"] = scheme_settings(problem.scheme)
    settings["stage"] = []
    settings["output"] = output
    settings["petsc"] = problem.options.petsc or {}
    return plain(settings)
