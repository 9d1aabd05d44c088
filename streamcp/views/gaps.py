"""The stretches of a stream that have no samples."""

import numpy as np
from numpy.typing import NDArray

from streamcp.block import Floats, Times
from streamcp.views.envelope import seconds

_MOST = 500
_REMEMBERED = 256
_JUDGED = 1024  # steps, which are enough to tell the usual one
_TICKS = (60, 1, 0.1, 0.01, 1e-3, 1e-4)
_OFTEN = 100  # samples; a clock that skips a tick as often as this is rounded, however unevenly


def are_gaps(steps: Floats) -> NDArray[np.bool_]:
    """Which steps from one sample to the next no line should cross.

    One missing sample is a gap in an even stream, but the more its pace varies, the longer a gap
    must be. A run of long steps is a slower pace.

    >>> np.flatnonzero(are_gaps(np.array([1, 1, 2, 1, 1, 1, 1, 1, 1.0]))).tolist()
    [2]
    """
    forward = steps[:: 1 + len(steps) // _JUDGED]
    forward = forward[forward > 0]
    if not len(forward):
        return np.zeros(len(steps), bool)
    short, usual = np.quantile(forward, [0.25, 0.75], method="lower")
    long: NDArray[np.bool_] = steps > 1.5 * usual + 12 * (usual - short)
    at = np.flatnonzero(long)
    beside = np.append(steps, np.inf)
    long[at] = steps[at] > 1.5 * np.minimum(beside[at - 1], beside[at + 1])
    return long


def _is_tick(step: float) -> bool:
    """Whether a clock might count in these: minutes, seconds, tenths and so on."""
    return any(abs(step / tick - 1) < 0.02 for tick in _TICKS)


def _is_even(times: Times) -> bool:
    """Also if there are no times."""
    steps = np.diff(times.view(np.int64) if times.dtype.kind == "M" else times)
    return not np.fmax.reduce(steps) > 1.5 * np.fmin.reduce(steps)


class Gaps:
    """A stream's longest gaps, gathered while it passes.

    Attributes:
        indices: For each gap, the samples either side of it.
        times: Their times in seconds, or NaN.
        last: The index and time of the latest sample that wasn't missing.
    """

    def __init__(self) -> None:
        self.indices: Floats = np.empty((0, 2))
        self.times: Floats = np.empty((0, 2))
        self._indices: Floats = np.empty(0)
        self._times: Floats = np.empty(0)
        self._repeats = False

    @property
    def last(self) -> tuple[float, float] | None:
        return (self._indices[-1], self._times[-1]) if len(self._indices) else None

    def are_roundings(self) -> NDArray[np.bool_]:
        """Which of them are only a rounded clock's skipped ticks.

        Read every 1.05 s and logged to the second, a stream skips one second in twenty and loses
        nothing. That recurs at a steady pace, or goes with repeated times; a lost row does neither.
        """
        if not len(self.indices):
            return np.zeros(0, bool)
        steps = np.diff(self._times)
        forward = steps[steps > 0]
        tick = float(np.quantile(forward, 0.25, method="lower")) if len(forward) else 0
        skips = (np.diff(self.indices)[:, 0] == 1) & (np.diff(self.times)[:, 0] < 2.1 * tick)
        apart = np.diff(self.indices[skips, 0])
        recurs = False
        if len(apart) >= 2:
            usual = np.median(apart)
            recurs = bool(np.median(abs(apart - usual)) <= usual / 10)
            recurs |= bool(usual <= _OFTEN and len(apart) >= 10)
        return np.asarray(skips & (_is_tick(tick) and (recurs or self._repeats)))

    def add(self, start: int, usable: NDArray[np.bool_], times: Times) -> None:
        """Take the next samples, of which the first has the index `start`."""
        if len(times) > _REMEMBERED and usable.all() and _is_even(times):
            # Most blocks are whole, and can only have a gap before them.
            self._search(start + np.arange(_REMEMBERED), seconds(times[:_REMEMBERED]))
            self._indices = start + len(times) + np.arange(-_REMEMBERED, 0.0)
            self._times = seconds(times[-_REMEMBERED:])
        else:
            self._search(start + np.flatnonzero(usable), seconds(times[usable]))

    def _search(self, indices: NDArray[np.int64], times: Floats) -> None:
        judged = len(self._indices) - 1
        places = np.append(self._indices, indices.astype(np.float64))
        times = np.append(self._times, times)
        self._indices, self._times = places[-_REMEMBERED:].copy(), times[-_REMEMBERED:].copy()
        self._repeats = self._repeats or bool((times[1:] == times[:-1]).any())
        at = np.flatnonzero(are_gaps(np.diff(places if np.isnan(times).any() else times)))
        sides = at[at >= judged, None] + np.arange(2)
        if len(sides):
            places, times = np.r_[self.indices, places[sides]], np.r_[self.times, times[sides]]
            lengths = np.diff(places if np.isnan(times).any() else times)[:, 0]
            # Of equally long ones, a missing sample is surer than a skipped tick.
            longest = np.sort(np.lexsort((-np.diff(places)[:, 0], -lengths.round(6)))[:_MOST])
            self.indices, self.times = places[longest], times[longest]
