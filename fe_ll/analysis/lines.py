"""The lines in a signal: damped oscillations if it rings down, or Lorentzians in its power if noise keeps it going."""

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize, signal

_MOST_LINES = 16  # in one fit, whose cost grows with their square
_FAINTEST = 3e-3  # of the strongest line's height, in amplitude
_OVER_NOISE = 6.0  # times the median of what is left
_UNEXPLAINED = 0.25  # of the power. With more, it is no ring-down
_MOST_BINS = 1500  # the strongest bins of the transform, to which the lines are fitted
_SEGMENTS = 8  # a noisy signal's length over that of one segment in Welch's mean
LAGS = 10  # earlier values of a drive that the response to it is made of


class FittedLines(NamedTuple):
    """The lines that were found in a signal, with its spectrum. The unit of time is the interval between samples."""

    rates: np.ndarray  # −decay + iω
    amplitudes: np.ndarray  # at the first sample; for noise, √2 times the root mean square
    frequency: np.ndarray
    power: np.ndarray  # the one-sided spectral density, summed over the columns
    fit: np.ndarray
    rings_down: bool


def lines_of(samples: np.ndarray, highest: float, drive: np.ndarray | None = None) -> FittedLines:
    """Find the lines in a signal.

    `samples` has a row for each time. No line is looked for above the `highest` frequency.

    `drive` is what is left of a pulse, from LAGS rows earlier on. The part of the signal that follows it is no line.
    """
    count = len(samples)
    # The transform at its own bins has no side lobes, and that of exp(λn) is known exactly.
    frequency = np.fft.rfftfreq(count)[1:]
    transform = np.fft.rfft(samples - samples.mean(axis=0), axis=0)[1:]
    transform = transform[frequency <= highest]
    frequency = frequency[frequency <= highest]
    may_be_noise = count >= 16 * _SEGMENTS
    heights = np.linalg.norm(transform, axis=1)
    if may_be_noise and len(signal.find_peaks(heights, prominence=0.05 * heights.max() or 1)[0]) > 2 * _MOST_LINES:
        return _of_noise(samples, highest)
    forced = np.empty((count, 0)) if drive is None else _forced_shapes(drive)
    fitted = _RingDown(frequency, transform, forced, may_grow=True)
    rates = fitted.rates()
    if (rates.real > 0).any() and not _grows(samples) and fitted.unexplained_beside_growth(rates):
        fitted = _RingDown(frequency, transform, forced, may_grow=False)
        rates = fitted.rates()
    if may_be_noise and len(rates) and fitted.unexplained(rates) > _UNEXPLAINED:
        return _of_noise(samples, highest)
    amplitudes, model = fitted.solved(rates)
    fine = 4 * count if count < 4000 else count

    def density(values: np.ndarray) -> np.ndarray:
        """Tapered toward the end, where a line that is still ringing is cut off."""
        taper = np.cos(math.pi / 2 * np.clip(2 * np.arange(count) / count - 1, 0, 1))[:, None] ** 2
        level = np.average(values, axis=0, weights=np.hanning(count))
        return 2 / count * (abs(np.fft.rfft((values - level) * taper, fine, axis=0)) ** 2).sum(axis=1)[is_shown]

    is_shown = np.fft.rfftfreq(fine) <= highest
    order = np.argsort(rates.imag)
    shown = (np.fft.rfftfreq(fine)[is_shown], density(samples), density(model))
    return FittedLines(rates[order], amplitudes[order], *shown, rings_down=True)


def _forced_shapes(drive: np.ndarray) -> np.ndarray:
    """Orthonormal columns that span the responses to a drive's tail, such as that of a sinc at its cut-off.

    Off resonance the response is the drive with some phase, so it is a sum of the drive's last few values.
    """
    count = len(drive) - LAGS
    columns = np.hstack([drive[LAGS - lag :][:count] for lag in range(LAGS + 1)])
    basis, sizes, _ = np.linalg.svd(columns - columns.mean(axis=0), full_matrices=False)
    return basis[:, sizes > 1e-9 * sizes.max()]


def _grows(samples: np.ndarray) -> bool:
    """Whether the motion as a whole is stronger at the end than at the start."""
    first, _, last = np.array_split(np.diff(samples, axis=0), 3)
    return bool(np.linalg.norm(last) > np.linalg.norm(first))


def shapes(rates: np.ndarray, times: np.ndarray, span: float) -> np.ndarray:
    """A column for the real and for the imaginary part of each line, and three for a drift."""
    waves = np.exp(np.outer(times, rates))
    drift = times / span
    return np.column_stack([waves.real, -waves.imag, drift, drift**2, np.ones(len(times))])


class _RingDown:
    """A fit of damped oscillations to a signal.

    Lines are added one by one at the largest peak that is left, and all are fitted anew by variable projection.
    """

    def __init__(self, frequency: np.ndarray, transform: np.ndarray, forced: np.ndarray, may_grow: bool) -> None:
        """`forced` has a column for each further shape in time that the signal may hold."""
        count = len(forced)
        self._count = count
        self._size = abs(transform).max() or 1.0
        self._may_grow = may_grow
        self._background = np.hstack([shapes(np.empty(0), np.arange(count), count)[:, :2], forced])
        bins = np.sort(np.argsort(-np.linalg.norm(transform, axis=1))[:_MOST_BINS])
        self._floor = (
            _OVER_NOISE * np.median(np.linalg.norm(np.diff(transform, 2, axis=0), axis=1)) / 6**0.5 / self._size
        )
        self._turns = 2 * math.pi * frequency[bins]
        self._data = transform[bins] / self._size
        self._top = 2 * math.pi * frequency[-1]
        self._drifts = np.fft.rfft(self._background, axis=0)[1:][bins]

    def _basis(self, rates: np.ndarray) -> np.ndarray:
        ahead, behind = (self._transform_of(each) for each in (rates, rates.conj()))
        return np.column_stack([(ahead + behind) / 2, (behind - ahead) / 2j, self._drifts])

    def _transform_of(self, rates: np.ndarray) -> np.ndarray:
        exponents = rates - 1j * self._turns[:, None] + 1e-14
        return np.expm1(self._count * exponents) / np.expm1(exponents)

    def _weights(self, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The best amplitudes, and what they leave."""
        basis = self._basis(rates)
        weights = np.linalg.lstsq(np.vstack([basis.real, basis.imag]), np.vstack([self._data.real, self._data.imag]))[0]
        return weights, self._data - basis @ weights

    def _refined(self, rates: np.ndarray) -> np.ndarray:
        count = self._count
        lines = len(rates)

        def left(x: np.ndarray) -> np.ndarray:
            return self._weights((x[:lines] + 1j * x[lines:]) / count)[1].view(float).ravel()

        bounds = np.repeat([[-count, math.pi], [3.0 * self._may_grow, count * self._top + 1]], lines, axis=1)
        start = np.clip(count * np.append(rates.real, rates.imag), *bounds)
        x = optimize.least_squares(left, start, bounds=bounds, ftol=1e-6, max_nfev=25).x
        return (x[:lines] + 1j * x[lines:]) / count

    def rates(self) -> np.ndarray:
        """The complex rates of the lines. They are added one at a time, each at the strongest peak that is left."""
        rates = np.empty(0, complex)
        bin_width = 2 * math.pi / self._count
        tried = np.zeros(len(self._turns), bool)
        strongest = np.linalg.norm(self._weights(rates)[1], axis=1).max()
        for _ in range(_MOST_LINES):
            left = np.linalg.norm(self._weights(rates)[1], axis=1)
            # A line that is not quite a Lorentzian leaves shoulders, which are not lines.
            is_near = (abs(self._turns[:, None] - rates.imag) < 1.5 * bin_width - 1.5 * rates.real).any(axis=1)
            k = int(np.where(is_near | tried, 0, left).argmax())
            if (is_near | tried)[k] or left[k] < max(_FAINTEST * strongest, self._floor * bool(len(rates)), 1e-9):
                break
            tried |= abs(self._turns - self._turns[k]) < 1.5 * bin_width
            more = self._refined(np.append(rates, -bin_width / 4 + 1j * (self._turns[k] + 0.1 * bin_width)))
            gaps = abs(more.imag[:, None] - more.imag) + np.diag(np.full(len(more), np.inf))
            is_held_from_growing = not self._may_grow and more.real[-1] * self._count > -1e-3
            if (
                not is_held_from_growing
                and (gaps > np.maximum(bin_width / 2, np.minimum.outer(-more.real, -more.real))).all()
                and more.imag.min() > bin_width
            ):
                rates = more
        return rates

    def unexplained_beside_growth(self, rates: np.ndarray) -> bool:
        """Whether a line that grows is no larger than what the fit leaves near it.

        The echo of a wave packet comes late, and can pass for such a line. A true one explains its own bins.
        """
        weights, left = self._weights(rates)
        basis = self._basis(rates)
        for k in np.flatnonzero(rates.real > 0):
            columns = [k, len(rates) + k]
            is_near = abs(self._turns - rates[k].imag) < 8 * 2 * math.pi / self._count
            if np.linalg.norm(left[is_near]) > 0.03 * np.linalg.norm((basis[:, columns] @ weights[columns])[is_near]):
                return True
        return False

    def unexplained(self, rates: np.ndarray) -> float:
        left, whole = (np.linalg.norm(self._weights(each)[1]) for each in (rates, rates[:0]))
        return float(left / (whole or 1.0)) ** 2

    def solved(self, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each line's amplitude, and the signal that the lines make."""
        weights = self._weights(rates)[0] * self._size
        amplitudes = np.sqrt((weights[: 2 * len(rates)] ** 2).reshape(2, len(rates), weights.shape[1]).sum(axis=(0, 2)))
        waves = shapes(rates, np.arange(self._count), self._count)[:, :-3]
        return amplitudes, np.hstack([waves, self._background]) @ weights


def _of_noise(samples: np.ndarray, highest: float) -> FittedLines:
    """Welch's mean over segments, and a Lorentzian fitted to each peak by Whittle's likelihood."""
    frequency, power = signal.welch(samples, nperseg=len(samples) // _SEGMENTS, axis=0)
    is_shown = (frequency > 0) & (frequency <= highest)
    step = frequency[1]
    power = power[is_shown].sum(axis=1)
    frequency = frequency[is_shown]
    found, facts = signal.find_peaks(np.log(power), prominence=math.log(10))
    found = found[np.argsort(-facts["prominences"])[:_MOST_LINES]]
    widths = step * signal.peak_widths(power, found)[0] if len(found) else np.empty(0)
    lines = []
    fit = np.full(len(power), np.nan)
    for k, guess in sorted(zip(found, widths, strict=True)):
        near = abs(frequency - frequency[k]) < 6 * max(guess, step)
        shift, width, height, fit[near] = _lorentzian((frequency[near] - frequency[k]) / guess, power[near] / power[k])
        fit[near] *= power[k]
        rate = math.pi * guess * (2j * shift - width) + 2j * math.pi * frequency[k]
        lines.append((rate, math.sqrt(-rate.real * height * power[k])))
    rates, amplitudes = np.reshape(lines, (-1, 2)).T
    return FittedLines(rates + 0j, amplitudes.real, frequency, power, fit, rings_down=False)


def _lorentzian(x: np.ndarray, power: np.ndarray) -> tuple[float, float, float, np.ndarray]:
    """The centre, width and height of a line near 0, 1 and 1 on a flat ground, and the curve."""

    def curve(p: np.ndarray) -> np.ndarray:
        return math.exp(p[2]) / (1 + (2 * (x - p[0]) / math.exp(p[1])) ** 2) + p[3] ** 2

    best = optimize.minimize(
        lambda p: np.sum(np.log(curve(p)) + power / curve(p)), [0, 0, 0, 0.03], bounds=[(-3, 3)] * 4
    ).x
    return best[0], math.exp(best[1]), math.exp(best[2]), curve(best)
