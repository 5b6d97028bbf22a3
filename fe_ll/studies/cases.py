"""One case of a study, the work that runs it, and what comes of it."""

import inspect
import json
import os
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from fe_ll.base import log
from fe_ll.base.atomic import replacing
from fe_ll.base.errors import ComputationError, InputError, InputWarning
from fe_ll.base.parallel import world

OUTCOME_FILE = "case.json"


class Trial(NamedTuple):
    """One case of a study."""

    name: str
    settings: dict[str, Any]  # what sets it apart from the other cases
    folder: Path | None


class Work(Protocol):
    """What a study does with each case. It is sent to other processes, so it must be picklable."""

    def check(self, trial: Trial) -> bool:
        """Refuse a case that is wrong. Returns whether an outcome that its folder holds would still be its own."""

    def run(self, trial: Trial) -> dict[str, Any]:
        """Run a case, or go on with it, and return plain values."""


class Outcome(NamedTuple):
    """How a case has ended."""

    status: str  # "done" or "failed"
    values: dict[str, Any]
    message: str = ""  # why it has failed
    warnings: tuple[str, ...] = ()

    @property
    def is_done(self) -> bool:
        return self.status == "done"


def checked(work: Work, trial: Trial) -> Outcome | None:
    """Check a case. Returns its outcome if an earlier start of the study has finished it."""
    try:
        with _warnings_kept(), log.quiet(True):  # the run itself will give the warnings
            is_current = work.check(trial)
    except InputError as error:
        raise InputError(f"{trial.name}: {error}") from None
    stored = world().on_root(lambda: _stored(trial)) if is_current else None
    return stored if stored and stored.is_done else None


def attempted(work: Work, trial: Trial) -> Outcome:
    """Run a case, and keep its outcome in its folder. A failure is an outcome too."""
    ranks = world()
    if trial.folder:
        file = trial.folder / OUTCOME_FILE
        ranks.on_root(lambda: file.unlink(missing_ok=True))
    with _warnings_kept() as messages, log.quiet(True):
        try:
            outcome = Outcome("done", work.run(trial))
        except (InputError, ComputationError) as error:
            outcome = Outcome("failed", {}, str(error))
        except Exception as error:
            if ranks.size > 1:  # the others may not have failed, and would wait for ever
                raise
            outcome = Outcome("failed", {}, _described(error))
    outcome = outcome._replace(warnings=tuple(messages))
    ranks.on_root(lambda: store(trial, outcome))
    return outcome


def _described(error: Exception) -> str:
    """An error that is not the product's own, with the place that it came from."""
    if os.environ.get("FE_LL_TRACEBACK"):
        traceback.print_exception(error, file=sys.stderr)
    place = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} ({place.filename}, line {place.lineno})"


@contextmanager
def _warnings_kept() -> Iterator[dict[str, None]]:
    """Within this, the product's warnings are not shown. They become the keys of the dict."""
    messages: dict[str, None] = {}
    show_other = warnings.showwarning

    def keep(message: Any, category: Any, *place: Any) -> None:
        if issubclass(category, InputWarning):
            messages[str(message)] = None
        else:
            show_other(message, category, *place)

    with warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        warnings.filterwarnings("ignore", category=RuntimeWarning, module="fe_ll")
        warnings.showwarning = keep  # type: ignore[assignment]
        yield messages


def store(trial: Trial, outcome: Outcome) -> None:
    if trial.folder is None:
        return
    try:
        trial.folder.mkdir(parents=True, exist_ok=True)
        with replacing(trial.folder / OUTCOME_FILE) as partial:
            partial.write_text(json.dumps(outcome._asdict()) + "\n", encoding="utf-8")
    except OSError as error:
        raise ComputationError(f"{trial.folder / OUTCOME_FILE} cannot be written: {error.strerror}.") from None


def _stored(trial: Trial) -> Outcome | None:
    """The outcome in a case's folder. One that cannot be read is as good as none, as the case can be run again."""
    if trial.folder is None:
        return None
    try:
        return Outcome(**json.loads((trial.folder / OUTCOME_FILE).read_bytes()))
    except (OSError, ValueError, TypeError):
        return None


def folder_keyword(function: Callable[..., Any], trial: Trial) -> dict[str, Any]:
    """A user's function that has a parameter `out` is given the folder of its case, or None if there is none."""
    return {"out": trial.folder} if "out" in inspect.signature(function).parameters else {}
