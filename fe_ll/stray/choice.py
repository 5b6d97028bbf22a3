"""Chooses the method of the stray field from the body. A user has no key for it."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from fe_ll.fem.space import P1Space, undivided_space
from fe_ll.mesh.supercell import Supercell
from fe_ll.protocols import Field
from fe_ll.stray import bloch
from fe_ll.stray.field import StrayField
from fe_ll.stray.film import FilmField
from fe_ll.stray.layers import LayersField, LayerWaves
from fe_ll.stray.rod import RodField, RodWaves
from fe_ll.stray.sharpening import PlainField, Stray, StrayOfWaves
from fe_ll.stray.sheets import Sheets


class StrayOptions(NamedTuple):
    """What the stray field needs to know besides the space and Ms."""

    thickness: float | None  # of a film, in mesh units
    jumps: Sheets | None  # the inner faces of a solid at which M may jump
    is_rod: bool
    is_adaptive: bool
    progress: Callable[[float], None]  # it is told the fraction of the set-up that is done


def stray_field(space: P1Space, saturation: np.ndarray, options: StrayOptions, earlier: PlainField | None) -> Stray:
    """The stray field of a body with this Ms in each cell. An `earlier` one lends what has stayed the same."""
    plain = _plain_field(space, saturation, options, earlier)
    return Stray(space, plain, partial(_of_waves, space, plain, options))


def _of_waves(space: P1Space, plain: PlainField, options: StrayOptions) -> StrayOfWaves:
    """The stray field of waves along the directions in which the body has no end."""
    mesh = space.mesh
    saturation = space.on_all_cells(plain.saturation)
    if isinstance(plain, LayersField):
        return LayerWaves(mesh, saturation)
    if isinstance(plain, RodField):
        return RodWaves(plain.section, undivided_space(mesh, saturation))

    supercell = Supercell(mesh, bloch.reaches_for(mesh))
    larger = undivided_space(supercell.mesh, np.tile(saturation, len(supercell.shifts)))
    jumps = None if options.jumps is None else Sheets(*supercell.both_sides(*options.jumps))
    static = stray_field(larger, np.asarray(larger.density), options._replace(jumps=jumps), None)
    return bloch.BlochWaves(mesh, supercell, larger, static, options.thickness)


def _plain_field(
    space: P1Space, saturation: np.ndarray, options: StrayOptions, earlier: PlainField | None
) -> PlainField:
    if space.mesh.dimension == 1:
        return LayersField(space, saturation)
    if options.is_rod:
        return RodField(space, saturation)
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

    def by_saturation(self, m: Field) -> np.ndarray:
        raise AssertionError("a rehearsal takes no gradient")

    def without_end_charges(self, axis: int) -> "_NoField":
        return self


def _no_waves() -> StrayOfWaves:
    raise AssertionError("a rehearsal takes no step")


def absent_field(space: P1Space, saturation: np.ndarray) -> Stray:
    """What takes the stray field's place while a run's input is checked, and no step is taken."""
    return Stray(space, _NoField(saturation), _no_waves)
