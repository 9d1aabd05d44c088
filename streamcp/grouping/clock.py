"""The times of a group's latest rows, and their rate."""

import math

import numpy as np

from streamcp.block import Floats
from streamcp.engine.api import RECENT


class Clock:
    """Counts rows. Times are seconds, and NaN where a row has none."""

    def __init__(self) -> None:
        self.rows = 0
        self.ring = np.full(RECENT, np.nan)

    def advance(self, count: int, seconds: Floats | None) -> None:
        at = max(count - RECENT, 0)
        while at < count:
            first = (self.rows + at) % RECENT
            stop = min(count, at + RECENT - first)
            self.ring[first : first + stop - at] = math.nan if seconds is None else seconds[at:stop]
            at = stop
        self.rows += count

    def time_at(self, row: int) -> float:
        return float(self.ring[row % RECENT]) if self.rows - RECENT <= row < self.rows else math.nan

    def row_at(self, seconds: float) -> int | None:
        """The first recent row that is no earlier than `seconds`, if an earlier one is known."""
        times = self._in_order()
        if not (times < seconds).any():
            return None
        later = np.flatnonzero(times >= seconds)
        return self.rows - (len(times) - int(later[0]) if len(later) else 1)

    def rate(self) -> float | None:
        """Rows a second, long gaps aside."""
        steps = np.diff(self._in_order())
        if not (steps > 0).any():
            return None
        usual = steps[(steps >= 0) & (steps <= 16 * np.median(steps[steps > 0]))]
        return float(1 / usual.mean())

    def _in_order(self) -> Floats:
        oldest = self.rows % RECENT
        times = np.concatenate([self.ring[oldest:], self.ring[:oldest]])
        return times[max(RECENT - self.rows, 0) :]
