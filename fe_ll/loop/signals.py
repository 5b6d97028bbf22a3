"""Signals that ask a run to stop. They are noted as they come, and acted on between two steps."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_ALWAYS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)  # mpiexec passes the last on without killing
_UNLESS_HANDLED = (signal.SIGHUP, signal.SIGXCPU)  # nohup ignores the first, and a script may have its own use


class StopSignals:
    """The signals that have come. Only a run that can write a checkpoint listens for them."""

    def __init__(self, listens: bool) -> None:
        self._listens = listens
        self._received: list[int] = []

    @property
    def first(self) -> int:
        """The number of the first signal on this rank, or 0 if none has come."""
        return self._received[0] if self._received else 0

    def forget(self) -> None:
        self._received.clear()

    @contextmanager
    def noted(self) -> Iterator[None]:
        """Within this, a signal is only noted. A second Ctrl-C stops at once."""
        previous = {}
        if self._listens and threading.current_thread() is threading.main_thread():
            fatal = [number for number in _UNLESS_HANDLED if signal.getsignal(number) is signal.SIG_DFL]
            for number in (*_ALWAYS, *fatal):
                previous[number] = signal.signal(number, self._note)
        try:
            yield
        except BaseException:
            self.forget()
            raise
        finally:
            for number, handler in previous.items():
                signal.signal(number, handler)

    def _note(self, number: int, frame: Any) -> None:
        if number == signal.SIGINT and number in self._received:
            raise KeyboardInterrupt
        self._received.append(number)
