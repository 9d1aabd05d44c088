"""What the pictures need to know of one stream, gathered while it passes."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from streamcp.block import Block, Floats, Times
from streamcp.change import Change
from streamcp.views.envelope import Envelope, seconds

BUCKETS = 8192
CLOSE_UPS = 200
_CLOSE_UP_BUCKETS = 1024
_LEAST_RADIUS = 150
_TAIL = 8192


class _Run(NamedTuple):
    """Consecutive samples, and the index of the first."""

    start: int
    values: Floats
    times: Times | None


class Sketch:
    """A stream's outline, its changes, and a close-up of the samples around each change.

    Memory doesn't grow with the number of samples.

    Attributes:
        name: What the stream is called in the picture.
        source: The file that it came from.
        held: Each value stands until the next, so the line is drawn as steps.
        rate: Samples a second, where known.
        notes: Sentences to show with the stream.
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
        self.outline = Envelope(BUCKETS)
        self.close_ups: dict[int, Envelope] = {}
        self.missing = 0
        self.dated = False
        self.last_time = np.nan
        self._tail = _Run(0, np.empty(0), None)
        self._unfilled: list[tuple[Envelope, int]] = []

    @property
    def samples(self) -> int:
        return self.outline.stop

    def add(self, block: Block | None = None, changes: Iterable[Change] = ()) -> None:
        """Take the stream's next samples, and the changes that were confirmed in them."""
        for change in changes:
            self.changes.append(change)
            self._open_close_up(change)
        self._fill_close_ups(self._tail)
        if block is not None and len(block.values):
            self._add_samples(block)

    def _add_samples(self, block: Block) -> None:
        usable = np.isfinite(block.values)
        missing = len(usable) - int(np.count_nonzero(usable))
        values = np.where(usable, block.values, np.nan) if missing else block.values
        run = _Run(self.samples, values, block.times)
        self.missing += missing
        self.rate = self.rate or block.rate
        if block.times is not None:
            self.dated = block.times.dtype.kind == "M"
            self.last_time = seconds(block.times[-1:])[0]
        self.outline.add(values, block.times)
        self._fill_close_ups(run)
        self._keep_tail(run)

    def _open_close_up(self, change: Change) -> None:
        low, high = change.interval
        if len(self.close_ups) >= CLOSE_UPS or low < self._tail.start:
            return
        # What it took to be sure is about what it takes to see. With hindsight that is the
        # whole series, so the delay counts only up to a point.
        delay = min(change.detected_index - change.index, _CLOSE_UP_BUCKETS // 2)
        radius = max(_LEAST_RADIUS, 2 * (high - low), delay)
        close_up = Envelope(_CLOSE_UP_BUCKETS, max(change.index - radius, self._tail.start))
        self.close_ups[change.index] = close_up
        self._unfilled.append((close_up, change.index + radius))

    def _fill_close_ups(self, run: _Run) -> None:
        for close_up, stop in self._unfilled:
            if close_up.stop >= run.start:
                part = slice(close_up.stop - run.start, stop - run.start)
                close_up.add(run.values[part], None if run.times is None else run.times[part])
        self._unfilled = [(each, stop) for each, stop in self._unfilled if each.stop < stop]

    def _keep_tail(self, run: _Run) -> None:
        """A change is confirmed late, so its close-up begins among samples that have passed."""
        newest = run.values[-_TAIL:]
        times = np.full(len(newest), np.nan) if run.times is None else seconds(run.times[-_TAIL:])
        if self._tail.times is not None:
            times = np.append(self._tail.times, times)[-_TAIL:]
        values = np.append(self._tail.values, newest)[-_TAIL:]
        self._tail = _Run(self.samples - len(values), values, times)
