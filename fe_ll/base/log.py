"""What a run says about its progress. A log that cannot be written is dropped, and the run goes on."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any, TextIO


class Log:
    """A text stream that never fails, though its reader leaves, its disk fills or it lacks a letter."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream or io.StringIO()  # Python has None for a stream that was closed before it started

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> None:
        encoding = getattr(self._stream, "encoding", None) or "utf-8"
        with self._dropped_on_failure():
            self._stream.write(text.encode(encoding, "backslashreplace").decode(encoding))

    def flush(self) -> None:
        with self._dropped_on_failure():
            self._stream.flush()

    def say(self, line: str) -> None:
        print(line, file=self, flush=True)

    @contextmanager
    def _dropped_on_failure(self) -> Iterator[None]:
        try:
            yield
        except OSError:
            # The text stays in the stream's buffer, and Python would fail on it again as it exits.
            with suppress(OSError), open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())


_is_quiet: ContextVar[bool] = ContextVar("is_quiet", default=False)


@contextmanager
def quiet(is_asked_for: bool) -> Iterator[None]:
    """Within this, no signs of life are shown if the user has asked for quiet."""
    earlier = _is_quiet.set(is_asked_for)
    try:
        yield
    finally:
        _is_quiet.reset(earlier)


def is_quiet() -> bool:
    return _is_quiet.get()


def sign_of_life(line: str) -> None:
    """Say that a long task, which has no bar, is still going."""
    if not is_quiet():
        Log(sys.stderr).say(line)
