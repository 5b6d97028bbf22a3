"""Ctrl-C inside a library that calls back into Python."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def kept_in(errors: list[BaseException]) -> Iterator[None]:
    """What a SIGINT would raise is put in the list instead, for a callback to raise at a safe point.

    Raised just anywhere, PETSc would take it for a failure of its own. If no callback follows, it is raised at the end.
    """
    previous = signal.getsignal(signal.SIGINT)
    if not callable(previous) or threading.current_thread() is not threading.main_thread():
        yield
        return

    def keep(number: int, frame: Any) -> None:
        try:
            previous(number, frame)
        except BaseException as error:
            errors.insert(0, error)

    signal.signal(signal.SIGINT, keep)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
    if errors:
        raise errors[0]
