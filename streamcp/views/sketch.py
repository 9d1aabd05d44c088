"""What the pictures need to know of one stream, gathered while it passes."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from streamcp.block import Block, Floats, Times
from streamcp.change import Change, Regime
from streamcp.views.envelope import Envelope, seconds
from streamcp.views.gaps import Gaps

Stretch = tuple[int, int, Regime | None]

BUCKETS = 8192
CLOSE_UPS = 200
_CLOSE_UP_BUCKETS = 1024
_LEAST_RADIUS = 150
_TAIL = 8192


def radius(interval: tuple[int, int], delay: int) -> int:
    """How many samples either side of an event show it well.

    What it took to be sure is about what it takes to see. With hindsight that is the whole
    series, so the delay counts only up to a point.
    """
    return max(_LEAST_RADIUS, 2 * (interval[1] - interval[0]), min(delay, _CLOSE_UP_BUCKETS // 2))


class _Run(NamedTuple):
    """Consecutive samples, and the index of the first."""

    start: int
    values: Floats
    times: Times


class Sketch:
    """A stream's outline, its changes, and a close-up of the samples around each change.

    Memory doesn't grow with the number of samples.

    Attributes:
        name: What the stream is called in the picture.
        source: The file that it came from.
        held: Each value stands until the next, so the line is drawn as steps.
        rate: Samples a second, where known.
        notes: Sentences to show with the stream.
        tested: False if the stream was too short for anything to be tested.
        segments: The stretches between the changes, if those were found with hindsight.
        own_rows: False if events count the rows of a group, which are not this stream's samples.
        close_ups: The samples around the first `CLOSE_UPS` changes, by the change's index.
        dated: The times are dates, not relative seconds.
        last_time: The latest sample's time in seconds; NaN where it has none.
    """

    def __init__(self, name: str, source: str | None = None, held: bool = False) -> None:
        self.name = name
        self.source = source
        self.held = held
        self.rate: float | None = None
        self.notes: list[str] = []
        self.changes: list[Change] = []
        self.tested = True
        self.segments: list[Stretch] = []
        self.own_rows = True
        self.outline = Envelope(BUCKETS)
        self.gaps = Gaps()
        self.close_ups: dict[int, Envelope] = {}
        self.missing = 0
        self.dated = False
        self.last_time = np.nan
        self._tail = _Run(0, np.empty(0), np.empty(0))
        self._unfilled: list[tuple[Envelope, int]] = []

    @property
    def samples(self) -> int:
        return self.outline.stop

    def add(self, block: Block | None = None, changes: Iterable[Change] = ()) -> None:
        """Take the stream's next samples, and the changes that were confirmed in them."""
        for change in changes:
            self.changes.append(change)
            self.look_at(change.index, change.interval, change.detected_index)
        self._fill_close_ups(self._tail)
        if block is not None and len(block.values):
            self._add_samples(block)

    def look_at(self, index: int, interval: tuple[int, int], detected_index: int) -> None:
        """Keep a close-up of an event, unless its samples are long past."""
        full = len(self.close_ups) >= CLOSE_UPS
        if full or index in self.close_ups or interval[0] < self._tail.start or not self.own_rows:
            return
        reach = radius(interval, detected_index - index)
        close_up = Envelope(_CLOSE_UP_BUCKETS, max(index - reach, self._tail.start))
        self.close_ups[index] = close_up
        self._unfilled.append((close_up, index + reach))

    def _add_samples(self, block: Block) -> None:
        usable = np.isfinite(block.values)
        missing = len(usable) - int(np.count_nonzero(usable))
        values = np.where(usable, block.values, np.nan) if missing else block.values
        times = np.broadcast_to(np.nan, len(values)) if block.times is None else block.times
        run = _Run(self.samples, values, times)
        self.missing += missing
        self.rate = self.rate or block.rate
        if block.times is not None:
            self.dated = block.times.dtype.kind == "M"
            self.last_time = seconds(times[-1:])[0]
        self.gaps.add(run.start, usable, times)
        self.outline.add(values, times)
        self._fill_close_ups(run)
        self._keep_tail(run)

    def _fill_close_ups(self, run: _Run) -> None:
        for close_up, stop in self._unfilled:
            if close_up.stop >= run.start:
                part = slice(close_up.stop - run.start, stop - run.start)
                close_up.add(run.values[part], run.times[part])
        self._unfilled = [(each, stop) for each, stop in self._unfilled if each.stop < stop]

    def _keep_tail(self, run: _Run) -> None:
        """A change is confirmed late, so its close-up begins among samples that have passed."""
        times = np.append(seconds(self._tail.times), seconds(run.times[-_TAIL:]))[-_TAIL:]
        values = np.append(self._tail.values, run.values[-_TAIL:])[-_TAIL:]
        self._tail = _Run(self.samples - len(values), values, times)
