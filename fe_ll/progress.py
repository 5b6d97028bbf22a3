"""Progress bars on standard error."""

import sys
from typing import Any

_FORMAT = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}{postfix}"


class ProgressBars:
    """One bar at a time. In a log file it is redrawn only now and then."""

    def __init__(self, is_shown: bool, delay: float = 0.0) -> None:
        self._is_shown, self._delay = is_shown, delay
        self._bar: Any = None

    def task(self, name: str, done: float, note: str = "") -> None:
        if not self._is_shown:
            return
        if self._bar is None:
            from tqdm import tqdm

            interval = 0.2 if sys.stderr.isatty() else 10.0
            self._bar = tqdm(
                desc=name, total=1.0, bar_format=_FORMAT, mininterval=interval, miniters=0, delay=self._delay
            )
        self._bar.postfix = note
        self._bar.update(min(done, 1.0) - self._bar.n)
        if done >= 1:
            self.close()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None
