"""The Fresnel image of Lorentz microscopy: a plane wave that has taken up the magnetic phase, some way further on."""

import math

import numpy as np
from scipy import fft, special

from fe_ll.base.constants import CHARGE, HBAR
from fe_ll.results.microscope.phase import interpolated, phase_on
from fe_ll.results.microscope.projection import Grid, Specimen

_ELECTRON_MASS = 9.1093837015e-31  # kg, from CODATA 2018
_LIGHT = 299_792_458.0  # m/s
_FRINGES = 10  # the border round the image, in units of √(λ defocus)
_ACROSS = 300  # the fewest samples of the wave across the body, if the limit below allows
_MOST_ACROSS = 1600  # samples along a side, unless the image itself has more


def wavelength_at(voltage: float) -> float:
    """That of an electron, in metres, with relativity."""
    energy = CHARGE * voltage
    return 2 * math.pi * HBAR / math.sqrt(2 * _ELECTRON_MASS * energy + (energy / _LIGHT) ** 2)


def intensity_on(specimen: Specimen, grid: Grid, unit: float, defocus: float, voltage: float) -> np.ndarray:
    """Against that of the beam. A positive defocus lies beyond the specimen."""
    area = wavelength_at(voltage) * defocus / unit**2
    pixel = float(grid.steps[0, 0])
    # The transform wraps round, so the wave fades out in a border, which is also wide enough for the deflected rays.
    phase = phase_on(specimen, grid, unit)
    steepest = max(float(np.abs(np.diff(phase, axis=k)).max(initial=0.0)) for k in (0, 1))
    fading = _FRINGES * math.sqrt(abs(area)) + 8 * pixel
    border = fading + abs(area) * steepest / (2 * math.pi * pixel)
    side = max(grid.shape) * pixel + 2 * border
    wanted = pixel / math.ceil(_ACROSS * pixel / float(np.ptp(specimen.places, axis=0).max()))
    step = max(wanted, side / max(_MOST_ACROSS, 1.5 * max(grid.shape)))
    extra = math.ceil(border / step)
    rows, columns = (fft.next_fast_len(math.ceil(count * pixel / step) + 2 * extra) for count in grid.shape)
    wide = Grid(grid.origin - extra * step, step * np.eye(2), (rows, columns))

    def faded(count: int) -> np.ndarray:
        from_the_edge = step * np.minimum(np.arange(count), np.arange(count, 0, -1))
        return (1 + special.erf(_FRINGES / 1.5 * (from_the_edge / fading - 0.4))) / 2

    wave = np.exp(1j * phase_on(specimen, wide, unit)) * np.outer(faded(rows), faded(columns))
    squares = fft.fftfreq(rows, step)[:, None] ** 2 + fft.fftfreq(columns, step) ** 2
    # Finer ripples would travel round the border and come in again. A real beam's divergence blurs them anyway.
    aperture = np.exp(-((area**2 * squares / (1.5 * border) ** 2) ** 4))
    intensity = np.abs(fft.ifft2(fft.fft2(wave) * aperture * np.exp(-1j * math.pi * area * squares))) ** 2
    return interpolated(intensity, wide.indices_of(grid.places()))
