"""Takes the cases of a study through their checks and their runs, with one bar for all of them."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from fe_ll.base.errors import Stopped, warn
from fe_ll.base.progress import ProgressBars
from fe_ll.studies.cases import OUTCOME_FILE, Outcome, Trial, attempted, checked
from fe_ll.studies.folder import StudyFolder
from fe_ll.studies.workers import Workers

_NUMBERS = re.compile(r"[-+]?\d[-+.,e\d]*")


class Study:
    """A study while it runs.

    Attributes:
        outcomes: Those of the cases that have ended, by their names.
    """

    def __init__(self, workers: Workers, folder: StudyFolder | None, bars: ProgressBars) -> None:
        self.outcomes: dict[str, Outcome] = {}
        self._workers = workers
        self._folder = folder
        self._bars = bars
        self._has_begun = False
        self._warnings: Counter[str] = Counter()

    def check(self, trials: Sequence[Trial]) -> None:
        """Refuse the first case that is wrong, and take up those that an earlier start has finished."""
        is_replacing = self._folder is not None and self._folder.overwrites and not self._has_begun
        to_check = [trial._replace(folder=None) for trial in trials] if is_replacing else trials
        with self._naming_the_way_on():
            for trial, stored in self._workers.each(checked, to_check):
                if stored:
                    self.outcomes[trial.name] = stored

    def run(self, title: str, trials: Sequence[Trial], on_outcome: Callable[[], None] | None = None) -> None:
        """Run those of the checked cases that have no outcome yet."""
        if self._folder and not self._has_begun:
            self._folder.begin()
        self._has_begun = True
        waiting = [trial for trial in trials if trial.name not in self.outcomes]
        if not waiting:
            return
        self._show(title, trials)
        with self._naming_the_way_on():
            for trial, outcome in self._workers.each(attempted, waiting):
                assert outcome is not None
                self.outcomes[trial.name] = outcome
                self._warn_of(trial, outcome)
                self._show(title, trials)
                if on_outcome:
                    on_outcome()

    def _show(self, title: str, trials: Sequence[Trial]) -> None:
        if self._bars.is_shown:
            ended = [self.outcomes[trial.name] for trial in trials if trial.name in self.outcomes]
            failed = sum(not outcome.is_done for outcome in ended)
            note = f"{len(ended)} of {len(trials)}" + (f", {failed} failed" if failed else "")
            self._bars.task(title, len(ended) / len(trials), note)

    def _warn_of(self, trial: Trial, outcome: Outcome) -> None:
        """Pass on a case's warnings. Those that differ only in their numbers are given for the first case alone."""
        for message in outcome.warnings:
            kind = _NUMBERS.sub("", message)
            self._warnings[kind] += 1
            if self._warnings[kind] == 1:
                with self._bars.cleared():
                    warn(f"{trial.name}: {message}")

    def warn_of_repeats(self) -> None:
        """Say how many warnings were not given."""
        repeats = self._warnings.total() - len(self._warnings)
        if repeats:
            where = f" Each case has its own in {OUTCOME_FILE}." if self._folder else ""
            warn(f"Other cases gave {repeats:,} more warnings of the same kind.{where}")

    @contextmanager
    def _naming_the_way_on(self) -> Iterator[None]:
        """Say after a signal how the whole study goes on, in place of what one of its runs has said."""
        folder = self._folder
        try:
            yield
        except (Stopped, KeyboardInterrupt) as stop:
            if folder is None or not self._has_begun:
                raise
            message = f"stopped. {folder.path} holds what is done. Go on with {folder.resume_option}."
            raise (Stopped(message, stop.number) if isinstance(stop, Stopped) else KeyboardInterrupt(message)) from None
        finally:
            self._bars.close()
