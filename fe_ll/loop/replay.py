"""A resumed run catches up with its checkpoint.

The stages before the checkpoint's are not run again. Each is compared with what was stored, and ends in its stored
state, so a script that reads or steers the simulation between its stages takes the same path as before.
"""

from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fe_ll.base.errors import ComputationError, InputError
from fe_ll.loop import fingerprint, resume
from fe_ll.loop.engine import Engine, Saved
from fe_ll.loop.folder_recorder import FolderRecorder
from fe_ll.loop.recorder import Start
from fe_ll.loop.settings import is_from_python
from fe_ll.mesh.doubling import stacked
from fe_ll.physics import edges
from fe_ll.physics.magnet import Model
from fe_ll.physics.travel import stored_travel
from fe_ll.protocols import Space
from fe_ll.results import checkpoint
from fe_ll.results.findings import Findings
from fe_ll.results.snapshot import read_snapshot
from fe_ll.stages.stage import Arrays, Context, Driver, Stage


class Replay:
    """The stages that a checkpoint has behind it, and the one that it was written in."""

    def __init__(self, engine: Engine, recorder: FolderRecorder, stored: dict[str, Any]) -> None:
        self._engine = engine
        self._recorder = recorder
        self._record = recorder.record
        self._stored = stored
        self.last: int = stored["engine"]["stage"]  # the number of the checkpoint's stage, or 0 before the first

    def settings_of(self, number: int) -> dict[str, Any]:
        """The stored table of a stage, which is empty if the run had not come to it."""
        return self._stored["settings"]["stage"][number - 1] if number <= self.last else {}

    def findings(self, number: int) -> Findings | None:
        return self._recorder.findings(number)

    def compare(self, stage: Stage, number: int, start: Start) -> None:
        """Refuse a stage that differs from the stored one, in its settings or in what its functions give."""
        old = self.settings_of(number)
        free = stage.free_keys(is_resumed=number == self.last)
        resume.check_same_stage(number, old, self._record.settings_of(stage, number), free)
        entry = self._record.history[number - 1]
        has_python = self._record.is_of_a_script or is_from_python(self._stored["settings"])
        if not has_python or not entry.get("fingerprints"):
            return

        engine = self._engine
        extended = {key: old[key] for key in stage.extends if old[key] != getattr(stage, key)}
        as_it_was = replace(stage, **extended) if extended else stage
        known = dict(entry["fingerprints"])
        # A stage that began under version 1.0 has the fingerprints of functions that were read at the nodes alone.
        reads_edges = entry.get("reads_edges", False)
        with nullcontext() if reads_edges else edges.ignored():
            context = engine.context(engine.in_memory.problem, as_it_was, engine.t)
            present = fingerprint.of_stage(engine, as_it_was, context)
        # A run file's initial state is not read again, and the first checkpoints have no fingerprint of it.
        is_read_otherwise = start.has_edges and not reads_edges
        if fingerprint.START in known and self._record.is_of_a_script and not is_read_otherwise:
            present |= fingerprint.of_start(engine, start.is_new)
        else:
            known.pop(fingerprint.START, None)
        resume.check_same_fingerprints(number, known, present)

    def skip(self, stage: Stage, model: Model, number: int) -> None:
        """Pass over a stage. Its last state is read only if it is needed, as most scripts never look at it."""
        engine = self._engine
        end = self._record.history[number - 1]
        if "t" in end:
            t = end["t"]
        else:  # the first checkpoints do not have it
            times = self._recorder.rows.of_stage(number)["t"]
            t = float(times[-1]) if len(times) else engine.t
        engine.pass_over(t, stored_travel(end), end.get("counts"), partial(self._end_of, stage, model, number, t))
        self._record.note_settings(stage, number)

    def _end_of(self, stage: Stage, model: Model, number: int, t: float) -> Saved:
        """The state in which a stage ended, from its last snapshot."""
        engine = self._engine
        end = self._record.history[number - 1]
        if "snapshot" not in end:
            raise InputError(f"The checkpoint does not say what state stage {number} ended in.")
        file = self._recorder.folder.snapshot_file(end["snapshot"])
        snapshot = self._recorder.ranks.on_root(lambda: read_snapshot(file))
        problem, control = engine.stored_mesh(end)
        moment = engine.moment(problem, model, end.get("B", stage.applied_field), t, stage)
        points = problem.mesh.point_of_node[moment.space.node_numbers]
        named = {"m": snapshot.m, **snapshot.fields}
        doubling = problem.mesh.doubling

        def at_rows(name: str) -> np.ndarray:
            values = stacked(doubling.points, named[name], named[f"{name}2"]) if doubling else named[name]
            return values[points]

        moment = moment.with_m(at_rows("m"), t, snapshot.residual_torque)
        if "lambda" in named:
            moment = replace(moment, stored_lambda=at_rows("lambda"))
        return Saved(moment, engine.progress._replace(driver=None, mesh_control=control))

    def repeat_failure(self, number: int) -> None:
        """Raise the error that a stage ended with. The script caught it and went on, so it must meet it again."""
        failure = self._record.history[number - 1].get("failure")
        if failure:
            raise ComputationError(failure)

    def resume(self, stage: Stage, model: Model) -> Context:
        """Put the run where its checkpoint is, in the middle or at the end of this stage. Returns the stage's start."""
        engine = self._engine
        values = self._stored["engine"]
        problem, control = engine.stored_mesh(values)
        context = engine.context(problem, stage, engine.t, model, stored_travel(values))
        driver = stage.driver(context)
        self._unpack(driver, values["progress"])
        resume.check_same_energy(self._stored, driver.state, self._record.settings)
        if resume.has_other_energy(self._stored, driver.state):
            # The past levels and the ledger belong to the earlier energy, as after a change of the mesh.
            self._unpack(driver, values["progress"] | {"is_moved": True})
        engine.resume(problem, stage, model, driver, values, control)
        return context

    def _unpack(self, driver: Driver, progress: dict[str, Any]) -> None:
        driver.unpack(progress, self._arrays(driver.equation.space))

    def first_state(self) -> Saved:
        """The checkpoint's state, for a run that was killed before its first step. Its own file may be gone."""
        engine = self._engine
        values = self._stored["engine"]
        problem, control = engine.stored_mesh(values)
        moment = engine.in_memory
        if problem is not moment.problem:
            moment = engine.moment(problem, problem.model, None, engine.t)
        residual_torque = values["pace"][0] if values.get("pace") else None
        moment = moment.with_m(self._arrays(moment.space)["m_0"], engine.t, residual_torque)
        return Saved(moment, engine.progress._replace(mesh_control=control))

    def _arrays(self, space: Space) -> Arrays:
        """The checkpoint's arrays at this rank's nodes."""
        path = self._recorder.folder.checkpoint
        nodes = slice(*space.ranks.share(space.mesh.node_count))
        slabs = self._recorder.ranks.together(lambda: checkpoint.read_arrays(path, nodes))
        arrays = {}
        for name in list(slabs):
            array: np.ndarray = space.from_mesh_order(slabs.pop(name))
            arrays[name] = space.field(array) if array.ndim == 2 else array
        return arrays
