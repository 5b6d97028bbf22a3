"""Chooses the method of the stray field from the body. A user has no key for it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fe_ll.fem.space import P1Space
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
