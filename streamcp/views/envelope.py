"""The lowest and highest values along a series of any length, in bounded memory."""

from copy import copy
from typing import Self

import numpy as np
from numpy.typing import NDArray

from streamcp.block import Floats, Times


class Envelope:
    """Samples from index `start` on, in at most `limit` buckets whose width doubles as needed.

    Attributes:
        low, high: Each bucket's extremes; NaN where all its samples are missing.
        times: The time of each bucket's first sample in seconds; NaN where it has none.
        stop: The index after the last sample added.

    >>> envelope = Envelope(limit=2)
    >>> envelope.add(np.array([3.0, 1.0, 4.0, np.nan, 9.0]))
    >>> envelope.width, envelope.low.tolist(), envelope.high.tolist()
    (4, [1.0, 9.0], [4.0, 9.0])
    """

    def __init__(self, limit: int, start: int = 0) -> None:
        self.limit = limit
        self.start = self.stop = start
        self.width = 1
        self.low: Floats = np.empty(0)
        self.high: Floats = np.empty(0)
        self.times: Floats = np.empty(0)

    @property
    def indices(self) -> NDArray[np.int64]:
        """The index of each bucket's first sample."""
        return np.arange(self.start, self.stop, self.width)

    def add(self, values: Floats, times: Times | None = None) -> None:
        """Append samples, which are finite or NaN."""
        held = self.stop - self.start
        self.stop += len(values)
        self._shrink(self.limit)
        room = -held % self.width
        if room and len(values):
            self.low[-1] = np.fmin.reduce(values[:room], initial=self.low[-1])
            self.high[-1] = np.fmax.reduce(values[:room], initial=self.high[-1])
        edges = np.arange(room, len(values), self.width)
        if len(edges):
            starts = np.full(len(edges), np.nan) if times is None else seconds(times[edges])
            self.low = np.append(self.low, np.fmin.reduceat(values, edges))
            self.high = np.append(self.high, np.fmax.reduceat(values, edges))
            self.times = np.append(self.times, starts)

    def within(self, limit: int) -> Self:
        """A copy to draw from, with neighbouring buckets joined until at most `limit` are left."""
        smaller = copy(self)
        smaller._shrink(limit)
        return smaller

    def _shrink(self, limit: int) -> None:
        while self.stop - self.start > self.width * limit:
            pairs = np.arange(0, len(self.low), 2)
            self.low = np.fmin.reduceat(self.low, pairs)
            self.high = np.fmax.reduceat(self.high, pairs)
            self.times = self.times[pairs]
            self.width *= 2


def seconds(times: Times) -> Floats:
    """Dates as seconds since 1970, with NaN for NaT. Relative times stay as they are."""
    if times.dtype.kind != "M":
        return times.astype(np.float64)
    dates = times.astype("datetime64[us]")
    return np.where(np.isnat(dates), np.nan, dates.astype(np.int64) / 1e6)
