"""The jumps and narrow features of a stage's drives, found before the first step.

An error estimate sees a drive only at the ends of a step. So each drive is sampled on a fine grid of times, and the
steps are made to end on what is found there.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from fe_ll.base.errors import SINC_HINT, InputError, warn
from fe_ll.protocols import Drive

# Primes, so that no round period falls in step with the samples.
_INTERVALS = 8191
_CHEAP_INTERVALS = 131_071
_FAINTEST = 1e-6  # of a drive's range over the stage
_POLE = 100.0  # times that range


@dataclass(frozen=True)
class Survey:
    """What the drives of a stage do in time: their jumps and their pulses. Times count from the stage's start."""

    jumps: Sequence[float] = ()
    margin: float = 0.0  # each jump lies within this of its time
    centres: np.ndarray = field(default_factory=lambda: np.empty(0))  # of the features, in rising order
    widths: np.ndarray = field(default_factory=lambda: np.empty(0))
    changes: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))  # the spans in which a drive changes
    fingerprint: list[float] = field(default_factory=list)  # a size, and sums that tell these drives from others

    def piece(self, number: int) -> tuple[float, float]:
        """The jumps on either side, after `number` of them."""
        jumps = self.jumps
        return jumps[number - 1] if number else -math.inf, jumps[number] if number < len(jumps) else math.inf

    def next_stop(self, elapsed: float, proposal: float, target: float) -> float:
        """The first narrow feature that the next steps could pass unseen, or else the target."""
        ahead = slice(*np.searchsorted(self.centres, (elapsed, min(target, elapsed + 2 * proposal))))
        centres = self.centres[ahead]
        reaches = self.widths[ahead] / 2
        is_unseen = (2 * reaches < proposal) & (centres - reaches > elapsed) & (centres + reaches < target)
        return float(centres[is_unseen].min(initial=target))

    def longest_step(self, elapsed: float, interval: float, fraction: float = 1 / 8) -> float:
        """A step that stops short of any feature within reach, or spans only this fraction of its width."""
        if not len(self.centres):
            return math.inf
        is_near = np.abs(self.centres - elapsed - interval / 2) < self.widths + interval / 2
        gaps = self.centres[is_near] - self.widths[is_near] - elapsed
        return float(np.maximum(gaps, fraction * self.widths[is_near]).min(initial=math.inf))

    def is_quiet(self, start: float, end: float) -> bool:
        return not len(self.changes) or not ((self.changes[:, 0] < end) & (self.changes[:, 1] > start)).any()


def survey(drives: Sequence[Drive], t0: float, duration: float, dt: float | None) -> Survey:
    """Scan the drives of a stage for jumps and pulses."""
    if not drives:
        return Survey()
    scans = [_Scan(drive, t0, duration, dt) for drive in drives]
    margin = 100 * scans[0].resolution
    found = np.sort(np.concatenate([scan.jumps for scan in scans]))
    jumps = [_shortest_decimal(time, margin / 10) for time in found[np.diff(found, prepend=-np.inf) > margin / 2]]
    centres, widths = np.concatenate([scan.features() for scan in scans], axis=1)
    order = np.argsort(centres, kind="stable")
    changes = np.concatenate([scan.changes() for scan in scans])
    return Survey(
        jumps, margin, centres[order], widths[order], changes, np.sum([scan.sums for scan in scans], axis=0).tolist()
    )


def check_finite(drive: Drive, times: np.ndarray) -> np.ndarray:
    """The drive's signal at these times. One that is not finite is refused."""
    values = drive.signal(times)
    if not np.isfinite(values).all():
        first = times[~np.isfinite(values).all(axis=1)][0]
        raise InputError(f"{drive.name} is not finite at t = {first:.6g}. {SINC_HINT}")
    return values


def _shortest_decimal(time: float, within: float) -> float:
    return round(float(time), -math.floor(math.log10(within)))


class _Scan:
    """One drive, sampled on a fine grid of times."""

    def __init__(self, drive: Drive, t0: float, duration: float, dt: float | None) -> None:
        count = _CHEAP_INTERVALS if drive.is_cheap else _INTERVALS
        if dt and not drive.is_cheap:  # else the scan would cost more than a few fixed steps do
            count = min(count, 2 * math.ceil(duration / dt) + 31)
        self._drive = drive
        self._t0 = t0
        self.resolution = 1e-13 * duration + 1e-15 * abs(t0)
        self._times = np.linspace(0, duration, count + 1)
        self._spacing = duration / count
        values = check_finite(drive, t0 + self._times)
        moved = (values - values[0]) @ np.sqrt(np.arange(2, 2 + values.shape[1]))
        # Three moments, which go into the fingerprint: the size, a slow wave and a fast one.
        slow = np.mean(moved * np.cos(self._times / duration))
        fast = np.mean(moved * np.cos(997 * self._times / duration))
        self.sums = np.array([np.abs(moved).mean(), slow, fast])
        self._rounding = 1e-13 * np.abs(values).max(axis=0)
        self._range = np.ptp(values, axis=0)
        self._varies = self._range > self._rounding
        self._rounding = self._rounding[self._varies]
        self._range = self._range[self._varies]
        self._values = values[:, self._varies]
        # The last part keeps noise, as from a table in single precision, from passing for features.
        ripple = np.median(np.abs(np.diff(self._values, 4, axis=0)), axis=0)
        self._faintest = _FAINTEST * self._range + 100 * self._rounding + 20 * ripple
        self._rises = np.diff(self._values, axis=0)
        self.jumps = self._take_out_jumps()
        self._smooth = np.pad(np.cumsum(self._rises, axis=0), ((1, 0), (0, 0))).T
        if dt:
            self._check_fixed_step(dt)

    def _take_out_jumps(self) -> np.ndarray:
        """Find the times of the jumps, and take them out of the rises.

        Each interval whose rise stands out from its neighbours' is bisected. Only a jump keeps its size.
        """
        nearby = np.lib.stride_tricks.sliding_window_view(np.pad(self._rises, ((2, 2), (0, 0)), "reflect"), 5, axis=0)
        trend = np.sort(nearby, axis=2)[..., 2]

        def excess(rise: np.ndarray, expected: np.ndarray) -> np.ndarray:
            return (np.abs(rise - expected) / self._faintest).max(axis=1, initial=0.0)

        largest = excess(self._rises, trend)
        index = np.flatnonzero(largest > 1)
        start = self._times[index]
        width = self._spacing
        before = self._values[index]
        after = self._values[index + 1]
        while width > self.resolution and len(index):
            width /= 2
            middle = check_finite(self._drive, self._t0 + start + width)[:, self._varies]
            expected = trend[index] * (width / self._spacing)
            left = excess(middle - before, expected)
            right = excess(after - middle, expected)
            is_right = right > left
            start = start + is_right * width
            before = np.where(is_right[:, None], middle, before)
            after = np.where(is_right[:, None], after, middle)
            largest[index] = np.maximum(largest[index], np.maximum(left, right))
            persists = np.maximum(left, right) > np.maximum(1, 0.05 * largest[index])
            index = index[persists]
            start = start[persists]
            before = before[persists]
            after = after[persists]
        is_pole = (np.abs(after - before) > _POLE * self._range).any(axis=1)
        if is_pole.any():
            raise InputError(f"{self._drive.name} grows without bound at t = {self._t0 + start[is_pole][0]:.6g}.")
        self._rises[index] -= after - before
        return start + width / 2

    def features(self) -> np.ndarray:
        """The centre and the width of each lobe of the fourth difference, which a smooth background leaves bare."""
        found = [np.empty((2, 0))]
        for smooth, faintest in zip(self._smooth, self._faintest, strict=True):
            stride = 1
            explained = np.empty(0)
            while len(smooth[::stride]) > 5:  # a wide feature shows only on a coarser grid
                bend = np.diff(smooth[::stride], 4)
                starts = np.flatnonzero(np.diff(bend > 0, prepend=bend[0] <= 0))
                sizes = np.abs(bend)
                heights = np.maximum.reduceat(sizes, starts)
                areas = np.add.reduceat(sizes, starts)
                lobe = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(sizes)))
                tops = np.flatnonzero((sizes == heights[lobe]) & (sizes > faintest))
                centres, widths = stride * self._spacing * np.array([tops + 2, areas[lobe[tops]] / sizes[tops]])
                # What a finer grid has found shows again on each coarser one.
                near = np.searchsorted(explained, centres + 2 * stride * self._spacing * np.array([[-1], [1]]))
                found.append(np.array([centres, widths])[:, near[0] == near[1]])
                explained = np.union1d(explained, found[-1][0])
                stride *= 4
        return np.concatenate(found, axis=1)

    def changes(self) -> np.ndarray:
        """The spans of time in which the drive changes."""
        is_changing = (np.abs(self._rises) > self._rounding).any(axis=1)
        return self._times[np.flatnonzero(np.diff(is_changing, prepend=False, append=False))].reshape(-1, 2)

    def _check_fixed_step(self, dt: float) -> None:
        """Warn if steps of dt would miss a fifth of the drive's range."""
        seen = np.append(self._times[:: max(1, round(dt / self._spacing))], self._times[-1])
        for smooth, span in zip(self._smooth, self._range, strict=True):
            missed = np.abs(smooth - np.interp(self._times, seen, np.interp(seen, self._times, smooth)))
            if missed.max() > 0.2 * span:
                return warn(
                    f"{self._drive.name} changes faster than steps of dt = {dt:g} can follow, at "
                    f"t = {self._t0 + self._times[missed.argmax()]:.4g}. Use a smaller dt, or leave it out."
                )
