"""Runs that follow one another in a study lend each other the costly parts of their set-up."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from fe_ll.problem.set_up import SetUp


class Lender:
    """Holds the set-up of the last problem. It holds no more, as one set-up may fill most of the memory."""

    def __init__(self) -> None:
        self._last: SetUp | None = None

    def pass_on(self, set_up: SetUp) -> None:
        if self._last is not None:
            set_up.borrow_from(self._last)
        self._last = set_up


_lender: ContextVar[Lender | None] = ContextVar("lender", default=None)


@contextmanager
def lending(lender: Lender) -> Iterator[None]:
    """Within this, each new problem takes over what it can from the one before."""
    earlier = _lender.set(lender)
    try:
        yield
    finally:
        _lender.reset(earlier)


def offer_to(set_up: SetUp) -> None:
    """Give a new set-up what the last one has, if a study is running."""
    lender = _lender.get()
    if lender is not None:
        lender.pass_on(set_up)
