"""A resumed run catches up with its checkpoint.

The stages before the checkpoint's are not run again. Each is compared with what was stored, and ends in its stored
state, so a script that reads or steers the simulation between its stages takes the same path as before.
"""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from fe_ll.base.errors import ComputationError, InputError
from fe_ll.loop import fingerprint, resume
from fe_ll.loop.engine import Engine
from fe_ll.loop.recording import Recording
from fe_ll.physics import edges
from fe_ll.physics.magnet import Model
from fe_ll.results import checkpoint
from fe_ll.results.snapshot import read_snapshot
from fe_ll.stages.stage import Context, Driver, Stage

START = "the state that it starts from"


def fingerprints(
    engine: Engine, stage: Stage, context: Context, is_state_new: bool, reads_states: bool = True
) -> dict[str, list[float]]:
    """What tells a stage's functions from others, as no text can."""
    own = engine
    if engine.forest:
        engine = engine.on_base()
        context = engine.context(stage.model_for(engine.model), context.t0, stage)
    equation = context.equation.with_field(getattr(stage, "B", None), context.t0)
    found = {**fingerprint.of_equation(equation, context.t0), "the drive's course in time": stage.fingerprint(context)}
    for name, given in stage.states().items() if reads_states else ():
        found[f"the state '{name}'"] = fingerprint.of_field(engine.space, context.state_of(name, given))
    return found | {START: fingerprint.of_field(own.space, own.m) if is_state_new else []}


def end_of_stage(engine: Engine, recording: Recording, stage: Stage) -> dict[str, Any]:
    own_field = {} if engine.applied is getattr(stage, "B", None) else {"B": engine.applied}
    return {
        "t": engine.t,
        "snapshot": len(recording.folder.snapshot_times) - 1,
        "counts": engine.counts,
        **own_field,
        **engine.mesh_record(),
    }


class Replay:
    def __init__(self, engine: Engine, recording: Recording, stored: dict[str, Any]) -> None:
        self._engine = engine
        self._recording = recording
        self._stored = stored
        self.last: int = stored["engine"]["stage"]

    def settings_of(self, number: int) -> dict[str, Any]:
        return self._stored["settings"]["stage"][number - 1] if number <= self.last else {}

    def compare(self, stage: Stage, model: Model, settings: dict[str, Any], is_state_new: bool) -> None:
        engine = self._engine
        recording = self._recording
        number = self._engine.stage_number + 1
        old = self.settings_of(number)
        resume.check_same_stage(number, old, settings, stage.free_keys(is_resumed=number == self.last))
        has_python = any(map(resume.is_from_python, (self._stored["settings"], recording.settings or {})))
        if has_python and (known := recording.history[number - 1].get("fingerprints")):
            as_it_was = replace(stage, **changes) if (changes := _differing(stage, old, stage.extends)) else stage
            # A stage that began under an earlier release has the fingerprints of functions read at the nodes alone.
            reads_edges = recording.history[number - 1].get("reads_edges", False)
            with nullcontext() if reads_edges else edges.ignored():
                present = fingerprints(engine, as_it_was, engine.context(model, engine.t, as_it_was), is_state_new)
            # A run file's state is not read again, and a stage that began under an earlier release has none stored.
            is_read_otherwise = engine.state_has_edges and not reads_edges
            if START not in known or is_read_otherwise or not resume.is_from_python(recording.settings or {}):
                known, present = ({k: v for k, v in each.items() if k != START} for each in (known, present))
            resume.check_same_fingerprints(number, known, present)

    def skip(self, stage: Stage, model: Model) -> Callable[[], None]:
        """Pass over a stage. Its last state is loaded by the result, as most scripts never look at it."""
        engine = self._engine
        recording = self._recording
        engine.stage_number += 1
        end = recording.history[engine.stage_number - 1]
        rows = recording.rows.of_stage(engine.stage_number)
        engine.t = end["t"] if "t" in end else float(np.append(engine.t, rows["t"])[-1])
        if "counts" in end:
            engine.restore_counts(end["counts"])

        def load() -> None:
            if "snapshot" not in end:
                raise InputError(f"The checkpoint does not say what state stage {engine.stage_number} ended in.")
            snapshot = recording.ranks.on_root(lambda: read_snapshot(recording.folder.snapshot_file(end["snapshot"])))
            engine.restore_mesh(end)
            engine.show(model, end.get("B", getattr(stage, "B", None)), stage)
            points = engine.space.mesh.point_of_node[engine.space.node_numbers]
            engine.place(snapshot.m[points], snapshot.residual_torque)
            if "lambda" in snapshot.fields:
                engine.stored_lambda = snapshot.fields["lambda"][points]

        return load

    def repeat_failure(self) -> None:
        """The script caught it and went on, so it must meet it again."""
        failure = self._recording.history[self._engine.stage_number - 1].get("failure")
        if failure:
            raise ComputationError(failure)

    def restore_mesh(self) -> None:
        self._engine.restore_mesh(self._stored["engine"])

    def resume(self, model: Model, driver: Driver) -> None:
        engine = self._engine
        values = self._stored["engine"]
        engine.unpack(model, driver, values, self._arrays())
        resume.check_same_energy(self._stored, engine.state, self._recording.settings or {})
        if resume.has_other_energy(self._stored, engine.state):
            # The past levels and the ledger belong to the earlier energy, as after a change of the mesh.
            engine.unpack(model, driver, values | {"progress": values["progress"] | {"is_moved": True}}, self._arrays())

    def first_state(self) -> None:
        """For a run that was killed before its first step. The file that the state came from may be gone."""
        if self._engine.forest:
            self.restore_mesh()
            self._engine.show(self._engine.model, None)
        pace = self._stored["engine"].get("pace")
        self._engine.place(self._arrays()["m_0"], pace[0] if pace else None)

    def _arrays(self) -> dict[str, np.ndarray]:
        path = self._recording.folder.checkpoint
        space = self._engine.space
        nodes = slice(*space.ranks.share(space.mesh.node_count))
        slabs = self._recording.ranks.together(lambda: checkpoint.read_arrays(path, nodes))
        return {name: space.from_mesh_order(slabs.pop(name)) for name in list(slabs)}


def _differing(stage: Stage, old: dict[str, Any], keys: tuple[str, ...]) -> dict[str, Any]:
    return {key: old[key] for key in keys if old[key] != getattr(stage, key)}
