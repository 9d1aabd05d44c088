"""One stream's latest samples, and what is yet to be stored of its past."""

import numpy as np

from streamcp.block import Floats
from streamcp.engine.api import LARGEST
from streamcp.service.pipeline.tape import NO_TIME, Nanoseconds, Tape
from streamcp.service.storage.archive import CLIP_SAMPLES, Buckets, Clip, coarser

MARGIN = 500  # samples kept either side of a moment
_MINUTE = 60 * 10**9
_MOST_PARTS = 16


class Recorder:
    """Samples are known by their numbers on its tape.

    Attributes:
        wanted: The stretches of samples to be stored, once they have come.
        saved_at: The journal's entry after which it was last saved.
    """

    __slots__ = ("_folded", "_minutes", "_stored", "saved_at", "tape", "wanted")

    def __init__(self, saved_at: int = 0, saved: Clip | None = None) -> None:
        self.saved_at, self.tape = saved_at, Tape(saved.first if saved else 0)
        if saved:
            self.tape.extend(saved.times, saved.values)
        self.wanted: list[tuple[int, int]] = []
        self._folded, self._stored = self.tape.stop, (0, 0)
        self._minutes: list[Buckets] = []

    def keep_around(self, sample: int) -> None:
        self.wanted.append((sample - MARGIN, sample + MARGIN + 1))

    def sample_at(self, seconds: float) -> int:
        reached = np.maximum.accumulate(self.tape.arrays()[0]) / 1e9
        return self.tape.start + int(np.searchsorted(reached, seconds - 1e-6))

    def take_clips(self) -> list[Clip]:
        """What is wanted and has come, less what was just stored."""
        whole, clips = self.whole(), []
        until = max((stop for _, stop in self.wanted), default=0)
        for start, stop in sorted(self.wanted):
            start, stop = max(start, whole.first), min(stop, self.tape.stop)
            low, high = self._stored
            for first, last in ((start, min(stop, low)), (max(start, high), stop)):
                for at in range(first, last, CLIP_SAMPLES):
                    part = slice(at - whole.first, min(at + CLIP_SAMPLES, last) - whole.first)
                    clips.append(Clip(at, whole.times[part].copy(), whole.values[part].copy()))
            if start < stop:
                touches = start <= high and stop >= low
                self._stored = (min(low, start), max(high, stop)) if touches else (start, stop)
        self.wanted = [(self.tape.stop, until)] * (until > self.tape.stop)
        return sorted(clips, key=lambda clip: clip.first)

    def whole(self) -> Clip:
        return Clip(self.tape.start, *self.tape.arrays())

    def trim(self, length: int) -> None:
        self._fold()
        self.tape.keep(length)

    def minutes(self) -> Buckets:
        """The envelope that isn't stored yet."""
        self._fold()
        return np.concatenate([np.empty((0, 5)), *self._minutes])

    @property
    def unstored(self) -> int:
        return sum(map(len, self._minutes))

    def take_minutes(self) -> Buckets:
        taken, self._minutes = self.minutes(), []
        return taken

    def _fold(self) -> None:
        if fresh := self.tape.stop - self._folded:
            times, values = self.tape.arrays()
            self._minutes.append(_by_minute(times[-fresh:], values[-fresh:]))
            self._folded = self.tape.stop
            if len(self._minutes) > _MOST_PARTS and len(self._minutes[-1]) < _MOST_PARTS:
                joined = coarser(np.concatenate(self._minutes[-_MOST_PARTS:]), 60)
                self._minutes[-_MOST_PARTS:] = [joined]


def _by_minute(times: Nanoseconds, values: Floats) -> Buckets:
    low, high, first, last = values.min(), values.max(), times.min(), times.max()
    if not (low > -LARGEST and high < LARGEST and first != NO_TIME):
        usable = (np.abs(values) < LARGEST) & (times != NO_TIME)
        return _by_minute(times[usable], values[usable]) if usable.any() else np.empty((0, 5))
    if first // _MINUTE == last // _MINUTE:
        return np.array([[first // _MINUTE * 60, low, high, values.sum(), len(values)]])
    starts = times // _MINUTE * 60
    edges = np.flatnonzero(np.concatenate([[True], starts[1:] != starts[:-1]]))
    folds = (way.reduceat(values, edges) for way in (np.minimum, np.maximum, np.add))
    return np.array([starts[edges], *folds, np.diff(edges, append=len(values))]).T
