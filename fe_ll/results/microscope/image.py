"""An image of a state, and the choices that make one."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fe_ll.base.atomic import replacing
from fe_ll.base.constants import CHARGE, HBAR
from fe_ll.base.errors import InputError, check_choice, check_number, check_vector
from fe_ll.mesh.mesh import Mesh
from fe_ll.results.microscope import fresnel, phase
from fe_ll.results.microscope.projection import Grid, Specimen, Sublattice, frame_of

KINDS = ("phase", "lorentz", "xmcd")
_PIXELS = 256  # across the body, by default
_MOST_PIXELS = 4096  # along a side
_MARGIN = 0.25  # of the body's size, by default
_VOLTAGE = 200e3


@dataclass(frozen=True, eq=False, repr=False)
class Image:
    """What a microscope sees.

    Attributes:
        kind: `"phase"`, `"lorentz"` or `"xmcd"`.
        values: At the centre of each pixel, by v and then by u. The phase is in radians, the Lorentz image is against
            the beam's own intensity, and XMCD is in amperes.
        u: The place of each column along the screen's first axis, in metres.
        v: That of each row along its second. The two axes and the beam are right-handed.
        frame: The screen's two axes and the beam in the lab, as rows.
        t: The time of the state.
    """

    kind: str
    values: np.ndarray
    u: np.ndarray
    v: np.ndarray
    frame: np.ndarray
    t: float

    def __repr__(self) -> str:
        return f"<Image: {self.kind}, {len(self.u)} × {len(self.v)} pixels>"

    @property
    def induction(self) -> np.ndarray:
        """Of a phase: ∫ B dl along u and v at each pixel, in T m. It runs along the phase's contours."""
        if self.kind != "phase":
            raise InputError(f"The induction comes from the phase, and this image is of the kind '{self.kind}'.")
        by_v, by_u = np.gradient(self.values, self.v, self.u)
        return HBAR / CHARGE * np.stack([-by_v, by_u], axis=-1)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Draw it with a scale bar, and a phase with its contour map. Returns the figure, and saves it to a path."""
        from fe_ll.results.pictures import microscope

        figure = microscope.figure(self)
        if path is not None:
            with replacing(Path(path), is_shared=True) as partial:
                figure.savefig(partial, format=Path(path).suffix[1:] or "png")
        return figure

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the attributes to a NumPy .npz file. Under MPI, any ranks may call this."""
        if Path(path).suffix.lower() != ".npz":
            raise InputError(f"An image's data go to a .npz file, not to {path}. For a picture, use plot.")
        with replacing(Path(path), is_shared=True) as partial, open(partial, "wb") as file:
            np.savez(file, **vars(self))


@dataclass(frozen=True)
class Microscope:
    """The checked keys of `Snapshot.image`."""

    kind: str
    beam: Sequence[float]
    pixel: float | None
    margin: float | None
    defocus: float | None
    voltage: float | None

    def __post_init__(self) -> None:
        check_choice("kind", self.kind, KINDS)
        if not any(check_vector("beam", self.beam)):
            raise InputError("beam is zero, so it has no direction.")
        if self.pixel is not None:
            check_number("pixel", self.pixel, above=0)
        if self.margin is not None:
            check_number("margin", self.margin, at_least=0)
        if self.kind != "lorentz":
            if self.defocus is not None or self.voltage is not None:
                raise InputError("defocus and voltage belong to the kind 'lorentz'.")
            return
        if self.defocus is None:
            raise InputError("A Lorentz image needs its defocus, in metres, such as 1e-4. In focus it has no contrast.")
        if abs(check_number("defocus", self.defocus)) > 0.1:
            raise InputError(f"defocus is in metres, so 100 µm is 1e-4, not {self.defocus:g}.")
        if self.voltage is not None and check_number("voltage", self.voltage) < 1e3:
            raise InputError(f"voltage is in volts, so 200 kV is 200e3, not {self.voltage:g}.")

    def image(
        self, mesh: Mesh, thickness: float | None, sublattices: Sequence[Sublattice], unit: float, t: float
    ) -> Image:
        frame = frame_of(np.divide(self.beam, math.hypot(*self.beam)))
        specimen = Specimen(mesh, thickness, sublattices, frame)
        grid = self._grid_over(specimen)
        if self.kind == "xmcd":
            values = unit * specimen.integrals(grid)[..., 2]
        elif self.kind == "phase":
            values = phase.phase_on(specimen, grid, unit)
        else:
            values = fresnel.intensity_on(specimen, grid, unit, self.defocus or 0.0, self.voltage or _VOLTAGE)
        places = unit * grid.places()
        return Image(self.kind, values, places[0, :, 0].copy(), places[:, 0, 1].copy(), frame, t)

    def _grid_over(self, specimen: Specimen) -> Grid:
        """The body in the middle of its margin. Along a period there is none by default."""
        lower = specimen.places.min(axis=0)
        sides = np.ptp(specimen.places, axis=0)
        pixel = self.pixel or sides.max() / _PIXELS
        periods = specimen.periods[:, :2]
        is_free = np.abs(np.linalg.pinv(periods) @ periods).diagonal() < 0.99 if len(periods) else np.ones(2)
        margins = is_free * _MARGIN * sides.max() if self.margin is None else np.full(2, self.margin)
        counts = np.maximum(np.ceil(sides / pixel - 1e-9) + 2 * np.ceil(margins / pixel - 1e-9), 2)
        if counts.max() > _MOST_PIXELS:
            raise InputError(
                f"pixel = {pixel:g} gives {counts.max():.3g} pixels along a side, past the limit of {_MOST_PIXELS:,}. "
                f"It is in mesh units, and the body is {sides.max():g} across."
            )
        origin = lower + (sides - pixel * (counts - 1)) / 2
        return Grid(origin, pixel * np.eye(2), (int(counts[1]), int(counts[0])))
