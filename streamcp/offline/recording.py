"""A caller's samples and times, taken as `Detector` takes them."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from streamcp.block import Floats, Times
from streamcp.change import Time
from streamcp.engine.api import (
    LARGEST,
    LONGEST_RUN,
    History,
    Record,
    Runs,
    admit,
    grid,
    long_entry,
    rate_of,
    settle,
)
from streamcp.errors import InputError
from streamcp.offline.series import Indices, Series
from streamcp.samples import TimeKind, as_times, as_values, time_of
from streamcp.settings import Settings

MOST_SLOTS = 100_000_000


class Recording:
    """Follows the times, if there are any: late samples, gaps, the rate, and the grid of `every`.

    Attributes:
        values: A copy of the samples, with NaN for the missing, infinite and late ones.
        paced: What the methods work on: `values`, or with `every`, the grid's slots.
    """

    def __init__(self, values: Any, times: Any, settings: Settings) -> None:
        given = as_values(values)
        self.paced = self.values = np.where(np.isfinite(given), given, np.nan)
        self.seconds: Floats | None = None
        self.time_kind: TimeKind | None = None
        if times is not None:
            self.seconds, self.time_kind = as_times(times, len(given))
        self.settings, self.rate = settings, settings.rate
        self._skipped: Floats | None = None
        self._sources: Indices | None = None
        if settings.every and len(given) and (self.seconds is None or np.isnan(self.seconds).any()):
            raise InputError("the setting `every` needs a time with each sample")
        if self.seconds is None or self.time_kind is None:
            return
        state = History(settings).state
        if settings.every:
            # The first pass only counts the slots.
            nothing = np.empty(0), np.empty(0, np.intp)
            slots = _fill_slots(state.copy(), self.values, self.seconds, *nothing)
            if slots > MOST_SLOTS:
                raise InputError(f"`every` makes a grid of over {MOST_SLOTS:,} slots; lengthen it")
            self.paced, self._sources = np.empty(slots), np.empty(slots, np.intp)
            _fill_slots(state, self.values, self.seconds, self.paced, self._sources)
        else:
            self._skipped = _follow_clock(state, self.values, self.seconds)
        self.rate = rate_of(state[0]) or None

    @cached_property
    def series(self) -> Series:
        return Series.of(self.paced, self._skipped)

    @cached_property
    def tame(self) -> Series:
        """`series` without the wild values that `Detector` sets aside."""
        places = self.series.indices
        usable = np.clip(self.paced[places], -LARGEST, LARGEST)
        settled, run = usable.copy(), np.minimum(self.series.run, LONGEST_RUN).astype(np.uint8)
        _settle_all(History(self.settings).state, settled, run)
        if not (wild := settled != usable).any():
            return self.series
        samples = self.paced.copy()
        samples[places[wild]] = np.nan
        return Series.of(samples, self._skipped)

    @cached_property
    def indices(self) -> Indices:
        """The caller's index of each place in `series`."""
        return self.series.indices if self._sources is None else self._sources[self.series.indices]

    @cached_property
    def usable_rate(self) -> float | None:
        """Usable samples a second, which is what frequencies are relative to."""
        if not self.rate or np.count_nonzero(np.isnan(self.paced)) < len(self.paced) // 4:
            return self.rate  # most usable samples follow one another
        strides = np.diff(np.flatnonzero(~np.isnan(self.paced)))
        return self.rate / float(np.median(strides)) if len(strides) else self.rate

    def by_index(self, curve: Floats) -> Floats:
        """Spread a value for each place over the caller's indices, with NaN between."""
        spread = np.full(len(self.values), np.nan)
        np.fmax.at(spread, self.indices, curve)
        return spread

    def time_at(self, index: int) -> Time:
        return None if self.seconds is None else time_of(self.seconds[index], self.time_kind)

    @cached_property
    def times(self) -> Times | None:
        """The times as dates in UTC, or as seconds."""
        if self.seconds is None or self.time_kind not in ("zoned", "naive"):
            return self.seconds if self.time_kind else None
        return (self.seconds * 1e6).round().astype("datetime64[us]")


@long_entry
def _settle_all(state: Record, x: Floats, run: Runs) -> None:
    """Put stand-ins in the place of wild values, taking one sample at a time as a stream does."""
    s = state[0]
    for count in range(1, len(x) + 1):
        s.count = count
        settle(s, x, run, count == len(x))


@long_entry
def _follow_clock(state: Record, values: Floats, seconds: Floats) -> Floats:
    """Blank the late samples, and return how many steps are lost before each sample."""
    s, skipped = state[0], np.zeros(len(values))
    for at in range(len(values)):
        values[at] = admit(s, values[at], seconds[at], False)
        if s.skipped:  # pages that are never written cost nothing
            skipped[at], s.skipped = s.skipped, 0.0
    return skipped


@long_entry
def _fill_slots(
    state: Record, values: Floats, seconds: Floats, slots: Floats, sources: Indices
) -> int:
    """Blank the late samples, fill as many slots as there is room for, and count them all."""
    s, count = state[0], 0
    for at in range(len(values) + 1):
        if at < len(values):
            grid.reach(s.grid, seconds[at])
        elif s.grid.members:
            s.grid.target = s.grid.slot + 1
        while s.grid.slot < s.grid.target and count <= MOST_SLOTS:
            value, source, _ = grid.close_slot(s.grid)
            if count < len(slots):
                slots[count], sources[count] = value, source
            count += 1
        if at < len(values) and math.isnan(admit(s, values[at], seconds[at], False)):
            values[at] = math.nan
    return count
