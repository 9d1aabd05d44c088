"""A stream's samples while they wait for something other than its detector."""

import numpy as np
from numpy.typing import NDArray

from streamcp.block import Block, Floats
from streamcp.service.pipeline.clocks import on_other_clock

Nanoseconds = NDArray[np.int64]
NO_TIME = -(2**63)
_MOST_PARTS, _SMALL = 8, 64


class Tape:
    """Cheap to add to, even one sample at a time. Times are nanoseconds on either clock.

    Attributes:
        start: How many samples were taken from its front, and `stop` how many were ever added.
        dated: Whether the latest times are dates, and not relative seconds.
        bunched: Whether the latest block had only its arrival for a time.
    """

    __slots__ = ("_parts", "_small", "bunched", "dated", "start", "stop")

    def __init__(self, start: int = 0) -> None:
        self.start = self.stop = start
        self.dated, self.bunched = True, False
        self._parts: list[tuple[Nanoseconds, Floats]] = []
        self._small = 0

    def __len__(self) -> int:
        return self.stop - self.start

    @property
    def span(self) -> int:
        """The nanoseconds between its first and last samples."""
        return abs(self._parts[-1][0].item(-1) - self._parts[0][0].item(0)) if len(self) else 0

    def add(self, block: Block) -> None:
        if block.times is None or not len(block.values):
            return
        self.dated = block.times.dtype.kind == "M"
        self.bunched = block.arrival and block.times.strides == (0,)
        times = block.times if self.dated else on_other_clock(block).times
        assert times is not None
        self.extend(times.view(np.int64), block.values)

    def extend(self, times: Nanoseconds, values: Floats) -> None:
        if not len(values):
            return
        self._parts.append((times, values))
        self.stop += len(values)
        self._small = self._small + 1 if len(values) < _SMALL else 0
        # An array takes more room than a few samples do.
        if self._small >= _MOST_PARTS:
            joined = _joined(self._parts[-self._small :])
            self._parts[-self._small :] = [joined]
            self._small = int(len(joined[1]) < _SMALL)

    def arrays(self) -> tuple[Nanoseconds, Floats]:
        if len(self._parts) > 1:
            self._parts, self._small = [_joined(self._parts)], 0
        return self._parts[0] if self._parts else (np.empty(0, np.int64), np.empty(0))

    def take(self, count: int) -> tuple[Nanoseconds, Floats]:
        times, values = self.arrays()
        self.keep(max(len(self) - count, 0))
        return times[:count], values[:count]

    def times(self, start: int, stop: int) -> Nanoseconds:
        """Of the samples with these numbers, as far as it has them. Nothing else is joined."""
        found, end = [np.empty(0, np.int64)], self.stop
        for times, _ in reversed(self._parts):
            first = end - len(times)
            if first < stop:
                found.append(times[max(start - first, 0) : stop - first])
            if (end := first) <= start:
                break
        return np.concatenate(found[::-1])

    def time_of(self, sample: int) -> int:
        return int(self.times(sample, sample + 1).item())

    def keep(self, count: int) -> None:
        """Drop all but the latest samples."""
        dropped, excess = 0, len(self) - count
        self.start += max(excess, 0)
        while dropped < len(self._parts) and len(self._parts[dropped][1]) <= excess:
            dropped, excess = dropped + 1, excess - len(self._parts[dropped][1])
        del self._parts[:dropped]
        self._small = min(self._small, len(self._parts))
        if excess > 0:
            times, values = self._parts[0][0][excess:], self._parts[0][1][excess:]
            # A little that is left would keep the whole in memory.
            pinning = values.base is not None and 2 * values.nbytes < np.asarray(values.base).nbytes
            self._parts[0] = (times.copy(), values.copy()) if pinning else (times, values)


def as_seconds(times: Nanoseconds) -> Floats:
    """Through microseconds, as a detector does, so that both give the same seconds."""
    return np.where(times == NO_TIME, np.nan, times // 1000 / 1e6)


def _joined(parts: list[tuple[Nanoseconds, Floats]]) -> tuple[Nanoseconds, Floats]:
    times, values = zip(*parts, strict=True)
    return np.concatenate(times), np.concatenate(values)
