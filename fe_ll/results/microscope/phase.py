"""The magnetic phase of an electron wave, φ = −(e/ħ) ∫ A·dl.

With P = ∫ M dl, that is −(e μ₀/2πħ) times the convolution of P with the kernel (Px y − Py x)/r². A finite body is
convolved with that kernel itself, so nothing wraps round. A row of bodies has its sum in closed form, and a lattice is
solved by its Fourier series. That leaves out the ramp of its mean M, which only tilts the wave.
"""

import math

import numpy as np
from scipy import fft, ndimage, signal

from fe_ll.base.constants import CHARGE, HBAR, MU0
from fe_ll.results.microscope.projection import Grid, Specimen

_ACROSS = 300  # the fewest samples of P across the body, whatever the image's pixels
_MOST_ACROSS = 2500  # samples of the phase along a side, unless the image itself has more
_MOST_RAYS = 1000  # across one sample, for a body that is far thinner than it is long


def phase_on(specimen: Specimen, grid: Grid, unit: float) -> np.ndarray:
    """In radians, on a grid of squares."""
    convolved = _of_lattice(specimen, grid) if len(specimen.periods) == 2 else _of_body_or_row(specimen, grid)
    return -CHARGE * MU0 * unit**2 / (2 * math.pi * HBAR) * convolved


def interpolated(values: np.ndarray, indices: np.ndarray, is_periodic: bool = False) -> np.ndarray:
    """Values on a grid, at these columns and rows."""
    mode = "grid-wrap" if is_periodic else "nearest"
    return ndimage.map_coordinates(values, [indices[..., 1], indices[..., 0]], order=1, mode=mode)


def _of_body_or_row(specimen: Specimen, grid: Grid) -> np.ndarray:
    """The work is done on squares of its own, which are fine enough for the body, and lie along a period."""
    pixel = float(grid.steps[0, 0])
    size = float(np.ptp(specimen.places, axis=0).max())
    step = pixel / max(1, min(math.ceil(_ACROSS * pixel / size), _MOST_ACROSS // max(grid.shape)))
    axes = np.eye(2)
    count = 0  # of squares in a period
    if len(specimen.periods):
        period = specimen.periods[0, :2]
        length = float(np.linalg.norm(period))
        count = math.ceil(length / step)
        step = length / count
        axes = np.array([period, [-period[1], period[0]]]) / length
    squares = Grid(grid.origin, step * axes, (0, 0))

    own = squares.indices_of(specimen.places)
    wanted = squares.indices_of(grid.places())
    first, last = np.rint([own.min(axis=0), own.max(axis=0)]).astype(int)
    if count:
        wanted[..., 0] %= count
        first[0], last[0] = 0, count - 1
    rays = np.ceil(_ACROSS / np.maximum(np.ptp(own, axis=0), _ACROSS / _MOST_RAYS)).astype(int)
    if count:
        rays[0] = math.ceil(_ACROSS / count)
    source = Grid(grid.origin + first @ squares.steps, squares.steps, (last[1] - first[1] + 1, last[0] - first[0] + 1))
    along, across = np.moveaxis(_means(specimen, source, rays)[..., :2] @ axes.T, -1, 0)

    low = np.floor(wanted.min(axis=(0, 1))).astype(int)
    high = np.ceil(wanted.max(axis=(0, 1))).astype(int)
    x, y = (np.arange(low[k] - last[k], high[k] - first[k] + 1) for k in range(2))
    of_x, of_y = _kernels(x[None, :], y[:, None], count)
    convolved = signal.fftconvolve(of_y, along, "valid") - signal.fftconvolve(of_x, across, "valid")
    return step * interpolated(convolved, wanted - low)


def _means(specimen: Specimen, grid: Grid, rays: np.ndarray) -> np.ndarray:
    """The mean of P over the cell round each place of a grid, from so many rays along each of its sides."""
    steps = grid.steps / rays[:, None]
    rows, columns = grid.shape
    fine = Grid(grid.origin - (rays - 1) / 2 @ steps, steps, (rows * rays[1], columns * rays[0]))
    return specimen.integrals(fine).reshape(rows, rays[1], columns, rays[0], 3).mean(axis=(1, 3))


def _kernels(x: np.ndarray, y: np.ndarray, period: int) -> tuple[np.ndarray, np.ndarray]:
    """x/r² and y/r², integrated over the unit square at each offset, and summed over any period along x."""
    if period:
        x = (x + period // 2) % period - period // 2
    # As complex numbers, the two are the parts of 1/z, whose integral over a square has a closed form.
    z = x + 1j * y
    kernel = np.zeros(z.shape, dtype=complex)
    is_near = np.abs(z) < 20  # further off, the value at the centre is right to 1e-6
    kernel[~is_near] = 1 / z[~is_near].conj()
    for sign_x, sign_y in ((1, 1), (1, -1), (-1, 1), (-1, -1)):
        a = z[is_near].real + sign_x / 2
        b = z[is_near].imag + sign_y / 2
        logarithm = np.log(a * a + b * b) / 2
        primitive = b * logarithm + a * np.arctan(b / a) + 1j * (a * logarithm + b * np.arctan(a / b))
        kernel[is_near] += sign_x * sign_y * primitive
    if period:  # the other periods are far enough to count as points
        others = z[z != 0]
        kernel[z != 0] += (math.pi / period / np.tan(math.pi * others / period) - 1 / others).conj()
    return kernel.real, kernel.imag


def _of_lattice(specimen: Specimen, grid: Grid) -> np.ndarray:
    periods = specimen.periods[:, :2]
    counts = np.clip(np.ceil(np.linalg.norm(periods, axis=1) / grid.steps[0, 0]), _ACROSS, _MOST_ACROSS).astype(int)
    cell = Grid(grid.origin, periods / counts[:, None], (counts[1], counts[0]))
    integrals = specimen.integrals(cell)
    numbers = np.stack(np.meshgrid(*(fft.fftfreq(count, 1 / count) for count in counts)), axis=-1)
    kx, ky = np.moveaxis(2 * math.pi * numbers @ np.linalg.inv(periods).T, -1, 0)
    squares = kx**2 + ky**2
    squares[0, 0] = 1  # the mean has no wave
    waves = (fft.fft2(integrals[..., 0]) * ky - fft.fft2(integrals[..., 1]) * kx) / squares
    in_the_cell = fft.ifft2(-2j * math.pi * waves).real
    return interpolated(in_the_cell, cell.indices_of(grid.places()), is_periodic=True)
