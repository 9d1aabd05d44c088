"""The engine for one stream: run the compiled loop, and do the few steps that need Python."""

import threading
from collections.abc import Callable
from functools import cache, cached_property, partial
from typing import Any, cast
from weakref import WeakSet
from zoneinfo import ZoneInfo

import numpy as np

from streamcp.engine import steps
from streamcp.engine.case import Batch
from streamcp.engine.findings import Finding, Side
from streamcp.engine.habits import recognise
from streamcp.engine.history import History
from streamcp.engine.input import grid
from streamcp.engine.input.stride import rates_of
from streamcp.engine.linking import address_of, compiled_for
from streamcp.engine.locate.verdicts import examine_case
from streamcp.engine.loop import consume
from streamcp.engine.records import REVIEW, Floats
from streamcp.engine.routines.review import leaves_candidate
from streamcp.engine.routines.zone import follow_zone
from streamcp.engine.telling.effects import ANYTHING, Wants, wants_of
from streamcp.engine.telling.examining import set_against_routine
from streamcp.settings import Settings

NOTHING = np.empty(0)

Wait = tuple[int, float, float]
Take = Callable[[Finding], object]
BATCH = 32  # findings that may gather before Python is given them


# The running sums are a quarter of a stream's memory, and can be made again from its samples. So
# in a large fleet, the later streams borrow them from their thread for the length of a call.
MOST_OWNERS = 2000
_OWNERS: WeakSet["Engine"] = WeakSet()
_LENT = threading.local()


class Engine:
    """Gives a callback each finding that the settings ask for, or with `anything` each at all."""

    def __init__(self, settings: Settings, anything: bool = False) -> None:
        self.history = History(settings, borrows=len(_OWNERS) >= MOST_OWNERS)
        if self.history.sums.size:
            _OWNERS.add(self)
        self.s, self._settings = self.history.s, settings
        if anything:
            self._wants = ANYTHING

    def feed(
        self, values: Floats, times: Floats, take: Take, arrival: bool = False, ended: bool = False
    ) -> Wait:
        """Take samples, and return how many more must come before anything can be found.

        That holds while no step is larger than the second number. The third is the last sample.
        """
        taken, wait, sudden, last = self._consume(values, times, arrival, ended)
        if wait:
            return wait, sudden, last
        return self._run_on(values[taken:], times[taken:], take, arrival, ended)

    def advance(self, time: float, take: Take) -> None:
        """Close the grid's slots before `time`."""
        s = self.s
        if s["samples"] and grid.advance(s["grid"], time):
            s["latest_time"] = time
            self.feed(NOTHING, NOTHING, take)

    def finish(self, take: Take) -> None:
        slots = self.s["grid"]
        if slots["members"] or slots["doubted"]:
            slots["target"] = slots["slot"] + 1
            self.feed(NOTHING, NOTHING, take)
        self.s["closed_at"] = 0
        self.feed(NOTHING, NOTHING, take, ended=True)
        if self.s["cycle"]:
            self.s["verdict"]["kind"] = REVIEW
            self._run_on(NOTHING, NOTHING, take, False, True)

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

    def _run_on(self, values: Floats, times: Floats, take: Take, *flags: bool) -> Wait:
        """Settle the verdict that is waiting, and those that the remaining samples bring."""
        history, batch, step = self.history, _lent_batch(), steps.OPEN
        arrays = history.arrays if history.sums.size else _borrowing(history)
        more = *flags, history.case.record, batch.cases, batch.count, self._wants, addresses()
        batch.clear()
        try:
            while True:
                step, taken, wait = compiled_run()(*arrays, values, times, *more, step)
                if step == steps.DONE:
                    return cast(Wait, wait)
                if step == steps.HAND_OVER:
                    batch.hand_over(take, kept=1)  # the last may yet be cut short by the next
                step, values, times = self._help_with(step), values[taken:], times[taken:]
        finally:
            batch.hand_over(take)

    def _help_with(self, step: int) -> int:
        """Returns the step that comes next."""
        history = self.history
        if step == steps.SET_AGAINST_ROUTINE:
            set_against_routine(history)
            return steps.RULE
        if step == steps.RECOGNISE and not recognise(history):
            return steps.TRY
        if step == steps.FIND_ZONE:
            zone = ZoneInfo(self._settings.time_zone or "UTC")
            follow_zone(self.s["calendar"], zone, history.case.verdict.size)
        return steps.CONSUME

    @cached_property
    def _wants(self) -> Wants:
        return wants_of(self._settings)

    @cached_property
    def _consume(self) -> Callable[..., tuple[int, int, float, float]]:
        history, code = self.history, compiled_consume()
        if history.sums.size:
            return partial(code, *history.arrays)
        return lambda *given: code(*_borrowing(history), *given)


def _borrowing(history: History) -> tuple[Any, ...]:
    """The history's arrays, with running sums that are the thread's and must be made again."""
    lent = vars(_LENT)
    if history.sums_shape not in lent.setdefault("sums", {}):
        lent["sums"][history.sums_shape] = np.zeros(history.sums_shape)
    history.s["scored"] = 0
    *buffers, _, whiten = history.arrays
    return *buffers, lent["sums"][history.sums_shape], whiten


def _lent_batch() -> Batch:
    if not hasattr(_LENT, "batch"):
        _LENT.batch = Batch(BATCH)
    return cast(Batch, _LENT.batch)


# Python calls the machine code itself: finding its arguments' types would cost more than a tick.
@cache
def compiled_consume() -> Any:
    return compiled_for(consume, *_loop_arguments()).entry_point


@cache
def compiled_run() -> Any:
    batch = _lent_batch()
    cases = History(Settings.of({})).case.record, batch.cases, batch.count, ANYTHING
    nowhere = steps.Addresses(0, 0, 0)
    return compiled_for(steps.run_on, *_loop_arguments(), *cases, nowhere, steps.OPEN).entry_point


@cache
def addresses() -> steps.Addresses:
    return steps.Addresses(address_of(consume, *_loop_arguments()), *addresses_for_cases())


def addresses_for_cases() -> tuple[int, int]:
    history = History(Settings.of({}))
    given = history.s, history.samples, history.case.record
    return address_of(leaves_candidate, *given, False), address_of(examine_case, *given)


def _loop_arguments() -> tuple[Any, ...]:
    return *History(Settings.of({})).arrays, NOTHING, NOTHING, False, False
