"""Chooses the method of the stray field from the body. A user has no key for it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fe_ll.fem.space import P1Space
from fe_ll.protocols import Field
from fe_ll.stray.field import StrayField
from fe_ll.stray.film import FilmField
from fe_ll.stray.layers import LayersField
from fe_ll.stray.sharpening import PlainField, Stray
from fe_ll.stray.sheets import Sheets


class StrayOptions(NamedTuple):
    """What the stray field needs to know besides the space and Ms."""

    thickness: float | None  # of a film, in mesh units
    jumps: Sheets | None  # the inner faces of a solid at which M may jump
    is_adaptive: bool
    progress: Callable[[float], None]  # it is told the fraction of the set-up that is done


def stray_field(space: P1Space, saturation: np.ndarray, options: StrayOptions, earlier: PlainField | None) -> Stray:
    """The stray field of a body with this Ms in each cell. An `earlier` one lends what has stayed the same."""
    return Stray(space, _plain_field(space, saturation, options, earlier))


def _plain_field(
    space: P1Space, saturation: np.ndarray, options: StrayOptions, earlier: PlainField | None
) -> PlainField:
    if space.mesh.dimension == 1:
        return LayersField(space, saturation)
    if options.thickness:
        assert earlier is None or isinstance(earlier, FilmField)
        return FilmField(space, saturation, options.thickness, options.progress, earlier)
    assert earlier is None or isinstance(earlier, StrayField)
    return StrayField(space, saturation, options.jumps, options.progress, earlier, options.is_adaptive)


class _NoField:
    """A `PlainField` that is zero, and costs no set-up."""

    noise = 0.0
    curved_nodes = np.zeros(0, dtype=int)

    def __init__(self, saturation: np.ndarray) -> None:
        self.saturation = saturation

    def __call__(self, m: Field) -> Field:
        return np.zeros_like(m)

    def without_end_charges(self, axis: int) -> "_NoField":
        return self


def absent_field(space: P1Space, saturation: np.ndarray) -> Stray:
    """What takes the stray field's place while a run's input is checked, and no step is taken."""
    return Stray(space, _NoField(saturation))
