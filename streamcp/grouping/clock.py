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
        if count == 1:
            self.ring[self.rows % RECENT] = math.nan if seconds is None else seconds[0]
        else:
            kept = np.arange(max(count - RECENT, 0), count)
            self.ring[(self.rows + kept) % RECENT] = math.nan if seconds is None else seconds[kept]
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
        return self.ring[np.arange(max(self.rows - RECENT, 0), self.rows) % RECENT]
