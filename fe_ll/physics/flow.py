"""What the equation and the torques may ask of a current that flows between two contacts."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from fe_ll.protocols import Field


class Contact(NamedTuple):
    """The faces between the magnet and a metal that carries the current."""

    spin: Callable[[float], Field]  # ∫ n × j φ at each node and any time, with n into the magnet
    area: float
    area_on_top: float  # where the metal lies above the magnet
    mean_square: float  # of the metal's density there, for one ampere


class Flow(Protocol):
    """A stage's current in the body. `cells` are numbers among this rank's, and None means all of them."""

    def amperes(self, t: float) -> float: ...

    def density_in(self, cells: np.ndarray | None) -> Callable[[float], Field]:
        """The current density at the nodes, at any time: the mean over those cells round each node that are chosen."""

    def density_of_one_ampere(self, cells: np.ndarray | None = None) -> Field:
        """The same for a steady current of one ampere."""

    def mean_squares(self, cells: np.ndarray | None) -> np.ndarray:
        """The mean square of each component of the density in these cells, for one ampere."""

    def contact(self, metals: Sequence[str | int] | None, cells: np.ndarray | None) -> Contact:
        """The contact of these cells with those regions, or else with all that conduct and have Ms = 0."""

    def columns(self, t: float) -> dict[str, float]:
        """Its columns of the table."""

    def field_at(self, points: np.ndarray, t: float) -> np.ndarray:
        """Its Oersted field in tesla, if that is turned on, and else zero."""
