"""The engine for one stream: run the compiled loop, and act on its verdicts."""

import math
from collections.abc import Callable
from functools import cache, cached_property, partial
from typing import Any, cast

import numpy as np

from streamcp.engine.detect.calibration import note_unrest
from streamcp.engine.history import History
from streamcp.engine.input import grid
from streamcp.engine.input.clock import rate_of
from streamcp.engine.locate.explain import Finding, Side, side_of
from streamcp.engine.locate.place import Place
from streamcp.engine.locate.verdicts import DESCRIBED, examine, looks_rough
from streamcp.engine.loop import consume
from streamcp.engine.records import (
    FADED,
    NO_VERDICT,
    OVERDUE,
    REVIEW,
    SPLIT,
    TICK,
    WARM_UP,
    Floats,
    Verdict,
)
from streamcp.engine.routines import routine
from streamcp.engine.routines.pace import TOLERANCE, Pace
from streamcp.engine.routines.review import review
from streamcp.settings import Settings

LONG_WARM_UP = 768
LEAST_AFTER = 10  # rows, without which the new regime can be neither placed nor described
PATIENCE = 128  # rows for which a change of no interest may yet become one
NOTHING = np.empty(0)

Wanted = Callable[[Finding], bool]


class Engine:
    """Offers each finding to a callback, which returns False for one that it has no use for."""

    def __init__(self, settings: Settings) -> None:
        self.history = History(settings)
        self.s = self.history.s
        self.pace = Pace()

    def feed(
        self,
        values: Floats,
        times: Floats,
        wanted: Wanted,
        arrival: bool = False,
        ended: bool = False,
    ) -> int:
        """Take samples, and return how many more must come before anything can be found."""
        while True:
            taken, wait = self._consume(values, times, arrival, ended)
            if wait:
                return wait
            verdict = Verdict(*self.s["verdict"].item())
            self.s["verdict"]["kind"] = NO_VERDICT
            if verdict.kind == REVIEW:
                self._review(wanted, ended)
            elif verdict.kind == OVERDUE:
                self._miss_routine(wanted)
            elif not routine.is_routine(self.history, verdict):
                self._decide(verdict, wanted, ended)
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
            self._review(wanted, ended=True)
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
        stride = float(self.s["stride"])
        return rate_of(self.s) / (stride if stride < math.inf else 1) or None

    def cycle(self) -> int | None:
        """The period of the routine that counts as normal, in usable samples."""
        due = self.pace.next_due()
        return int(due["period"] if due else self.s["cycle"]) or None

    def current_side(self) -> Side | None:
        """The regime that holds now, fitted to its latest samples."""
        high = int(self.s["settled"])
        low = max(int(self.s["start"]) + min(self.history.top, 4), high - 2 * DESCRIBED)
        if high - low < TICK:
            return None
        return side_of(self.history.fit(low, high), self.history.x[low:high])

    @cached_property
    def _consume(self) -> Callable[..., tuple[int, int]]:
        return partial(_compiled_consume(), *self.history.arrays)

    def _review(self, wanted: Wanted, ended: bool) -> None:
        if outcome := review(self.history, ended):
            verdict, place = outcome
            self._decide(verdict, wanted, ended, place)

    def _decide(
        self, verdict: Verdict, wanted: Wanted, ended: bool, place: Place | None = None
    ) -> None:
        s, history, pace = self.s, self.history, self.pace
        place, finding, sides = examine(history, verdict, place)
        last_look = ended and verdict.high + TICK > s["settled"]
        young = s["origin"] + s["settled"] < LONG_WARM_UP and not (pace.log or s["cycle"])
        if young and not ended and looks_rough(sides):
            s["warm_up"] = LONG_WARM_UP
            return history.restart(0)
        if verdict.kind == SPLIT and verdict.high - place.split < LEAST_AFTER and not last_look:
            return None
        period = pace.period_of(finding)
        aftermath = not period and pace.is_aftermath(finding)
        if aftermath or (period and pace.established()):
            finding = finding._replace(cause="routine", period=period)
        if wanted(finding):
            s["discoveries"] = [*s["discoveries"][1:], finding.position]
        elif finding.cause == "test" and verdict.high - place.split < PATIENCE and not last_look:
            return None
        if verdict.kind == SPLIT:
            part = finding.parts.index(max(finding.parts))
            lived = place.split - int(s["earliest"])
            note_unrest(s, part, lived, finding.position)
        if not aftermath:
            pace.add(finding, period, history.x[place.split : verdict.high])
        self._await_routine()
        s["earliest"] = place.highest
        if verdict.kind == FADED:
            routine.forget(history)
        routine.after_change(history, place.highest)
        return history.restart(place.highest)

    def _await_routine(self) -> None:
        due = self.pace.next_due()
        self.s["due_at"] = due["at"] + due["period"] if due else 0

    def _miss_routine(self, wanted: Wanted) -> None:
        """Note where a long routine's change fell due, and report it if it is then too late."""
        s, pace = self.s, self.pace
        due, now, s["due_at"] = pace.next_due(), self.current_side(), 0
        if not due or not now:
            return
        at, slack = int(s["cursor"]) - 1, int(TOLERANCE * due["period"])
        if not pace.missed:
            pace.missed = [int(self.history.index[at]), self.history.time_at(at)]
            s["due_at"] = s["origin"] + at + slack + PATIENCE
            return
        if pace.passed_unnoticed(due, now, self.history.x[max(at - 2 * slack - PATIENCE, 0) : at]):
            self._await_routine()
            return
        index, time = int(pace.missed[0]), pace.missed[1]
        interval = (max(index - slack // 2, 0), min(index + slack // 2, int(s["latest"])))
        change = (index, interval, time, max(due["parts"]), due["parts"], Side(*due["after"]), now)
        wanted(Finding(due["at"] + due["period"], *change, "stopped routine", due["period"]))
        self.pace = Pace(former=due["period"])


@cache
def _compiled_consume() -> Callable[..., tuple[int, int]]:
    """The machine code itself: finding the types of its arguments would cost more than a tick."""
    consume(*History(Settings.of({})).arrays, NOTHING, NOTHING, False, False)
    dispatcher: Any = consume
    return cast(Callable[..., tuple[int, int]], dispatcher.get_overload(dispatcher.signatures[0]))


def exercise() -> None:
    """Call every compiled function that a stream may need."""
    stream = Engine(Settings.of({}))
    values = np.random.default_rng(0).normal(size=4 * WARM_UP)
    values[3 * WARM_UP :] *= 3
    stream.feed(values, NOTHING, lambda _: True)
    stream.usable_rate()
    stream.advance(0.0, lambda _: True)
