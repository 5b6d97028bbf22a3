"""Progress bars, in a terminal or a notebook."""

import importlib.util
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from fe_ll.base.log import Log, is_quiet

_FORMAT = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}{postfix}"


def is_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


def is_watched() -> bool:
    return is_notebook() or sys.stderr.isatty()


class ProgressBars:
    """Shows the progress of long tasks. One bar at a time. In a log file it is redrawn only now and then."""

    def __init__(self, is_shown: bool, delay: float = 0.0) -> None:
        self.is_shown = is_shown
        self._delay = delay
        self._bar: Any = None

    def task(self, name: str, done: float, note: str = "") -> None:
        """Show that this fraction of a task is done. At 1, its bar closes."""
        if not self.is_shown:
            return
        if self._bar is None:
            has_widgets = is_notebook() and importlib.util.find_spec("ipywidgets") is not None
            self._bar = importlib.import_module("tqdm.notebook" if has_widgets else "tqdm").tqdm(
                desc=name,
                total=1.0,
                bar_format=_FORMAT,
                mininterval=0.2 if is_watched() else 10.0,
                miniters=0,
                delay=self._delay,
                dynamic_ncols=not is_notebook(),
                file=Log(sys.stdout if is_notebook() else sys.stderr),  # a notebook shows the latter as an error
            )
        self._bar.postfix = note
        self._bar.update(min(done, 1.0) - self._bar.n)
        if done >= 1:
            self.close()

    @contextmanager
    def cleared(self) -> Iterator[None]:
        """Within this the bar is off its line, so that a message can be written."""
        if self._bar is None:
            yield
            return
        self._bar.clear()
        yield
        self._bar.refresh()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None


def bars_for(quiet: bool | None, is_root: bool) -> ProgressBars:
    """A script's bars. Unless the user has said which, they show where someone watches, for work that takes a while.

    The runs of a study show none, as it has its own.
    """
    if quiet is None:
        return ProgressBars(is_root and is_watched() and not is_quiet(), delay=0.5)
    return ProgressBars(is_root and not quiet)
