"""How a study of convergence reaches the simulations that a user's own function makes."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Protocol

from fe_ll.adaptation.settings import Adapt
from fe_ll.mesh.mesh import Mesh
from fe_ll.physics.magnet import Model
from fe_ll.schemes.scheme import Scheme
from fe_ll.stages.stage import Stage


class Overseer(Protocol):
    """May change the settings of each simulation that is made under it, and sees each of its stages end."""

    def adapt_for(self, adapt: Adapt | None, model: Model, mesh: Mesh) -> Adapt | None:
        """The settings of the adaptive mesh, if any, for a new simulation on this mesh."""

    def stage_for(self, simulation: Any, stage: Stage) -> Stage:
        """The stage to run in place of the one that the user has asked for."""

    def note_end(self, simulation: Any, stage: Stage, scheme: Scheme) -> None:
        """Look at a `Simulation` whose stage has just ended."""


_overseer: ContextVar[Overseer | None] = ContextVar("overseer", default=None)


@contextmanager
def overseen_by(overseer: Overseer) -> Iterator[None]:
    earlier = _overseer.set(overseer)
    try:
        yield
    finally:
        _overseer.reset(earlier)


def present_overseer() -> Overseer | None:
    return _overseer.get()
