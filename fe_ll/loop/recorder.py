"""Where a run's rows, snapshots and findings go: what the loop asks of a recorder, and the one that writes no files."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple, Protocol

from fe_ll.base.parallel import Ranks
from fe_ll.loop.observer import Observer
from fe_ll.results.findings import Findings
from fe_ll.results.snapshot import Snapshot
from fe_ll.results.table import GrowingTable
from fe_ll.stages.stage import Context, Row, Stage

Reports = dict[str, list[dict[str, Any]]]  # by the key of a kind of stage, as in run.json


class Start(NamedTuple):
    """What is known of the state that a stage starts from."""

    is_new: bool = True  # the user has given it, and no earlier stage has left it
    has_edges: bool = False  # as `StateReader.has_edges`, for the last state that the user gave


class Recorder(Protocol):
    """Keeps the results of a run, in memory or in a folder. All ranks make each call together, unless it says not."""

    rows: GrowingTable
    ranks: Ranks
    keeps_checkpoints: bool

    @property
    def reports(self) -> Reports:
        """The summaries of the stages so far."""

    @property
    def snapshots(self) -> Sequence[Snapshot]: ...

    def held(self) -> AbstractContextManager[None]:
        """Stages run within this."""

    def timed(self) -> AbstractContextManager[None]:
        """A step and its row are made within this."""

    def prepare_stage(self, stage: Stage, context: Context, start: Start, is_resumed: bool) -> None:
        """Get ready for a stage. A fresh one has not yet moved the state, and a resumed one is at its checkpoint."""

    def add_start(self, stage: Stage) -> None:
        """Note the state in which a stage begins, after earlier rows."""

    def add_row(self, row: Row) -> None:
        """Add a row to the table. This does not communicate, so an OSError comes on the root alone."""

    def add_snapshot(self, stage: Stage) -> None:
        """Keep the present state."""

    def add_findings(self, findings: Findings) -> None:
        """Keep what a stage has found besides its rows."""

    def add_report(self, key: str, entry: dict[str, Any]) -> None:
        """Keep a stage's summary, under the key of its kind."""

    @property
    def is_checkpoint_due(self) -> bool:
        """Whether it is due by this rank's clock."""

    def save_checkpoint(self) -> None: ...

    def end_stage(self, stage: Stage, adapting_seconds: float | None) -> None:
        """Note that a stage has come to its end."""

    def conclude(self, status: str) -> None:
        """Leave the results whole, after the last stage that has ended."""

    def break_off(self, stage: Stage, status: str, failure: str | None) -> None:
        """Leave the results whole in the middle of a stage."""

    def what_is_kept(self) -> str:
        """A sentence that tells the user how to go on after a stop, or nothing."""


class MemoryRecorder:
    """The `Recorder` of a run with no folder. It keeps the table, and the snapshots of stages that ask for some."""

    keeps_checkpoints = False
    is_checkpoint_due = False

    def __init__(self, observer: Observer, ranks: Ranks) -> None:
        self._observer = observer
        self.ranks = ranks
        self.rows = GrowingTable()
        self.reports: Reports = {}
        self.snapshots: list[Snapshot] = []

    def keep_only(self, snapshots: list[Snapshot]) -> None:
        self.snapshots = snapshots

    def held(self) -> AbstractContextManager[None]:
        return nullcontext()

    def timed(self) -> AbstractContextManager[None]:
        return nullcontext()

    def add_start(self, stage: Stage) -> None:
        if not self.snapshots:
            self.add_snapshot(stage)

    def add_row(self, row: Row) -> None:
        self.rows.append(row)

    def add_snapshot(self, stage: Stage) -> None:
        if stage.keeps_snapshots:
            self.snapshots.append(self._observer.snapshot())

    def add_report(self, key: str, entry: dict[str, Any]) -> None:
        self.reports.setdefault(key, []).append(entry)

    def what_is_kept(self) -> str:
        return ""

    # The rest serves only files and checkpoints.

    def prepare_stage(self, stage: Stage, context: Context, start: Start, is_resumed: bool) -> None:
        pass

    def add_findings(self, findings: Findings) -> None:
        pass

    def save_checkpoint(self) -> None:
        pass

    def end_stage(self, stage: Stage, adapting_seconds: float | None) -> None:
        pass

    def conclude(self, status: str) -> None:
        pass

    def break_off(self, stage: Stage, status: str, failure: str | None) -> None:
        pass
