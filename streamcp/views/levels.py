"""Where a stream's level lay, read from its outline, whatever the detector said of it."""

import math
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamcp.block import Floats
from streamcp.views.envelope import Envelope

_SMOOTHING = 15  # samples, of which a level is the median
_LEAST_PAST = 20  # buckets


class Levels:
    """Stretches are given by their first sample and the one after their last."""

    def __init__(self, outline: Envelope) -> None:
        present = np.isfinite(outline.low)
        self._width = outline.width
        self._indices = outline.indices[present]
        self._middles = outline.low[present] / 2 + outline.high[present] / 2

    @cached_property
    def _smoothed(self) -> Floats:
        half = max(1, _SMOOTHING // self._width // 2)
        if not len(self._middles):
            return self._middles
        windows = sliding_window_view(np.pad(self._middles, half, "edge"), 2 * half + 1)
        return np.sort(windows, axis=1)[:, half]

    def _inside(self, start: int, stop: int) -> slice:
        return slice(*np.searchsorted(self._indices, [start, stop - self._width + 1]))

    def middle(self, start: int, stop: int, otherwise: float) -> float:
        """The middle value of a stretch, if the outline is fine enough to tell."""
        middles = self._middles[self._inside(start, stop)]
        return float(np.sort(middles)[(len(middles) - 1) // 2]) if len(middles) > 2 else otherwise

    def band(self, stop: int) -> tuple[float, float]:
        """The middle half of what came before a sample, or all numbers if little did."""
        middles = np.sort(self._middles[self._inside(0, stop)])
        if len(middles) < _LEAST_PAST:
            return -math.inf, math.inf
        return float(middles[len(middles) // 4]), float(middles[-1 - len(middles) // 4])

    def furthest(self, start: int, stop: int, level: float) -> float:
        """The level in a stretch that lies furthest from this one."""
        levels = self._smoothed[self._inside(start, stop)]
        return float(levels[np.argmax(abs(levels / 2 - level / 2))]) if len(levels) else level

    def stays(self, start: int, stop: int, level: float, margin: float) -> list[tuple[int, int]]:
        """The parts of a stretch in which it is near a level again, after being away from it."""
        inside = self._inside(start, stop)
        away = abs(self._smoothed[inside] / 2 - level / 2) > margin / 2
        turns = 1 + np.flatnonzero(np.diff(away))
        edges = [*self._indices[inside][turns[int(not away[:1].any()) :]].tolist(), stop]
        return list(zip(edges[::2], edges[1::2], strict=False))
