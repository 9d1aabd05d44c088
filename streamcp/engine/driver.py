"""The engine for one stream: run the compiled loop, and act on its verdicts."""

import threading
from collections.abc import Callable
from functools import cache, cached_property, partial
from typing import Any, cast
from weakref import WeakSet
from zoneinfo import ZoneInfo

import numpy as np

from streamcp.engine.findings import Side
from streamcp.engine.habits import recognise
from streamcp.engine.history import History
from streamcp.engine.input import grid
from streamcp.engine.input.stride import rates_of
from streamcp.engine.judge import open_case
from streamcp.engine.loop import consume
from streamcp.engine.records import REVIEW, SPIKE, ZONE, Floats, Verdict
from streamcp.engine.routines.zone import follow_zone
from streamcp.engine.telling.spike import spike_of
from streamcp.engine.telling.teller import Teller, Wanted
from streamcp.settings import Settings

NOTHING = np.empty(0)

Wait = tuple[int, float, float]


# The running sums are a quarter of a stream's memory, and can be made again from its samples. So
# in a large fleet, the later streams borrow them from their thread for the length of a call.
MOST_OWNERS = 2000
_OWNERS: WeakSet["Engine"] = WeakSet()
_LENT = threading.local()


class Engine:
    """Offers each finding to a callback, which returns False for one that it has no use for."""

    def __init__(self, settings: Settings) -> None:
        self.history = History(settings, borrows=len(_OWNERS) >= MOST_OWNERS)
        if self.history.sums.size:
            _OWNERS.add(self)
        self.s = self.history.s
        self._teller, self._zone = Teller(self.history), settings.time_zone

    def feed(
        self,
        values: Floats,
        times: Floats,
        wanted: Wanted,
        arrival: bool = False,
        ended: bool = False,
    ) -> Wait:
        """Take samples, and return how many more must come before anything can be found.

        That holds while no step is larger than the second number. The third is the last sample.
        """
        while True:
            taken, wait, sudden, last = self._consume(values, times, arrival, ended)
            if taken or wait:
                self._teller.last = None
            if wait:
                return wait, sudden, last
            history, case = self.history, self.history.case
            kind, in_doubt = open_case(self.s, history.x, case.record)
            if kind == ZONE:
                follow_zone(self.s["calendar"], ZoneInfo(self._zone or "UTC"), case.verdict.size)
            elif in_doubt and recognise(history):
                pass
            elif kind == SPIKE:
                wanted(spike_of(history, case.verdict))
            else:
                self._teller.decide(wanted, ended)
            values, times = values[taken:], times[taken:]

    def advance(self, time: float, wanted: Wanted) -> None:
        """Close the grid's slots before `time`."""
        s = self.s
        if s["samples"] and grid.advance(s["grid"], time):
            s["latest_time"] = time
            self.feed(NOTHING, NOTHING, wanted)

    def finish(self, wanted: Wanted) -> None:
        slots = self.s["grid"]
        if slots["members"] or slots["doubted"]:
            slots["target"] = slots["slot"] + 1
            self.feed(NOTHING, NOTHING, wanted)
        self.s["closed_at"] = 0
        self.feed(NOTHING, NOTHING, wanted, ended=True)
        if self.s["cycle"]:
            self.history.case.open(Verdict(REVIEW, 0, 0, 0, 0.0))
            self._teller.decide(wanted, ended=True)
            self.feed(NOTHING, NOTHING, wanted, ended=True)

    def skip(self, count: int) -> None:
        """Count samples that were never sent as missing."""
        s = self.s
        s["samples"] += count
        s["missing"] += count
        if not s["grid"]["every"]:
            s["skipped"] += count

    def usable_rate(self) -> float | None:
        """Usable samples a second, which is what frequencies are relative to."""
        return rates_of(self.s)[0] or None

    def cycle(self) -> int | None:
        """The period of the routine that counts as normal, in usable samples."""
        stroke = self.s["stroke"]
        running = stroke["known"] and not stroke["stopped"]
        return int(stroke["period"] if running else self.s["cycle"]) or None

    def current_side(self) -> Side | None:
        """The regime that holds now, fitted to its latest samples."""
        return self.history.latest_side() if self.s["settled"] - self.s["start"] >= 12 else None

    @cached_property
    def _consume(self) -> Callable[..., tuple[int, int, float, float]]:
        if self.history.sums.size:
            return partial(_compiled_consume(), *self.history.arrays)
        return partial(_consume_borrowing, self.history)


def _consume_borrowing(history: History, *arguments: Any) -> Any:
    lent = vars(_LENT)
    if history.sums_shape not in lent.setdefault("sums", {}):
        lent["sums"][history.sums_shape] = np.zeros(history.sums_shape)
    history.s["scored"] = 0
    *buffers, _, whiten = history.arrays
    return _compiled_consume()(*buffers, lent["sums"][history.sums_shape], whiten, *arguments)


@cache
def _compiled_consume() -> Callable[..., Any]:
    """The machine code itself: finding the types of its arguments would cost more than a tick."""
    consume(*History(Settings.of({})).arrays, NOTHING, NOTHING, False, False)
    dispatcher: Any = consume
    return cast(Callable[..., Any], dispatcher.overloads[dispatcher.signatures[0]].entry_point)
