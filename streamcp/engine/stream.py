"""One stream's state and buffers, and what follows a verdict."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcp.engine import grid
from streamcp.engine.calibration import octave_of
from streamcp.engine.clock import rate_of
from streamcp.engine.explain import Finding, Side, side_of, weigh_parts
from streamcp.engine.loop import consume
from streamcp.engine.model import errors, fit, standardise
from streamcp.engine.routine import loose_period, novelty, strict_period
from streamcp.engine.place import locate
from streamcp.engine.scores import LAGS
from streamcp.engine.state import (
    MODEL, JUMP, SPLIT, REVIEW, NO_VERDICT, SHORTEST,
    STREAM,
    TICK,
    WARM_UP,
    Floats,
)
from streamcp.settings import FILLS, MIN_BUDGET, Settings, seconds

DEFAULT_WINDOW = 1024
LONG_WARM_UP = 768
DESCRIBED = 256  # rows that describe the regime before a change, if it lasted that long
PATIENCE = 128  # rows for which a change of no interest may yet become one
KNOBS = np.array([4.0, 0.8, 1.0, 0.75, 0.6, 1.5, 48, 0.3, 2, 2, 0.3, 128, 0, 0.85, 0, 0, 0, 0, 0, 0])
NOTHING = np.empty(0)


class Stream:
    """The engine for one stream. It offers each finding to a callback that may decline it."""

    def __init__(self, settings: Settings) -> None:
        window = settings.window or DEFAULT_WINDOW
        capacity = 4 * max(-(-window // 64) * 64, DEFAULT_WINDOW)
        order = settings.max_order
        width = -(-order // TICK) * TICK
        self.state = np.zeros(1, STREAM)
        self.x = np.zeros(capacity)
        self.run = np.zeros(capacity, np.uint8)
        self.index = np.zeros(capacity, np.int64)
        self.time = np.zeros(capacity)
        self.sums = np.zeros((capacity // TICK + 1, LAGS + width))
        self.whiten = np.zeros((width + 1, width))
        self._buffers = self.state, self.x, self.run, self.index, self.time, self.sums, self.whiten

        s = self.s = self.state[0]
        s["max_order"], s["window"], s["given_rate"] = order, window, settings.rate or 0
        s["budget_samples"] = settings.budget(None)
        if settings.false_alarm_every is None:
            s["budget_seconds"], s["least_budget"] = seconds("", "1d"), settings.budget(None)
        elif isinstance(settings.false_alarm_every, str):
            s["budget_seconds"] = seconds("", settings.false_alarm_every)
            s["least_budget"] = MIN_BUDGET
        s["stride"] = s["next_stride"] = s["clock"]["before_leap"] = math.inf
        s["latest_time"] = s["clock"]["last"] = s["grid"]["slot"] = s["grid"]["held"] = math.nan
        s["inflation"], s["warm_up"], s["earliest"] = 1, WARM_UP, -SHORTEST
        s["knobs"] = KNOBS
        if settings.every:
            s["grid"]["every"], s["grid"]["fill"] = settings.every, FILLS.index(settings.fill)

    def feed(
        self,
        values: Floats,
        times: Floats,
        wanted: Callable[[Finding], bool],
        arrival: bool = False,
        ended: bool = False,
    ) -> int:
        """Take samples, and return how many more must come before anything can be found."""
        while True:
            taken, wait = consume(*self._buffers, values, times, arrival, ended)
            if wait:
                return wait
            self._act_on_verdict(wanted, ended)
            values, times = values[taken:], times[taken:]

    def advance(self, time: float, wanted: Callable[[Finding], bool]) -> None:
        """Close the grid's slots before `time`."""
        s = self.s
        if s["samples"] and grid.reach(s["grid"], time):
            s["latest_time"] = time
            self.feed(NOTHING, NOTHING, wanted)

    def finish(self, wanted: Callable[[Finding], bool]) -> None:
        slots = self.s["grid"]
        if slots["members"]:
            slots["target"] = slots["slot"] + 1
            self.feed(NOTHING, NOTHING, wanted)
        self.feed(NOTHING, NOTHING, wanted, ended=True)

    def skip(self, count: int) -> None:
        """Count samples that were never sent as missing."""
        s = self.s
        s["samples"] += count
        s["missing"] += count
        if not s["grid"]["every"]:
            s["skipped"] += count

    def restore(self, buffers: Mapping[str, NDArray[Any]]) -> None:
        """Fill the buffers of a stream whose record has been restored."""
        self.time[: self.s["count"]] = math.nan
        for name, content in buffers.items():
            getattr(self, name)[: len(content)] = content
        self.s["scored"] = 0  # the running sums are not saved: the next look makes them again

    def usable_rate(self) -> float | None:
        """Usable samples a second, which is what frequencies are relative to."""
        stride = float(self.s["stride"])
        return rate_of(self.s) / (stride if stride < math.inf else 1) or None

    def current_side(self) -> Side | None:
        """The regime that holds now, fitted to its latest samples."""
        s = self.s
        high, top = int(s["settled"]), int(s["max_order"])
        low = max(int(s["start"]) + min(top, 4), high - 2 * DESCRIBED)
        if high - low < TICK:
            return None
        model = np.array([s["model"]])[0]
        fit(model, self.x, self.run, low, high, top)
        return side_of(model, self.x[low:high])

    def _act_on_verdict(self, wanted: Callable[[Finding], bool], ended: bool) -> None:
        s = self.s
        kind, low, split, high, evidence = s["verdict"].item()
        s["verdict"]["kind"] = NO_VERDICT
        if kind == REVIEW:
            return self._review()
        top = int(s["max_order"])
        octave = octave_of(high - split)
        if self._is_routine(kind, split, high, evidence, octave):
            return None
        sides = np.array([s["model"], s["model"]], MODEL)
        inflation = s["inflation"][octave]
        if kind == JUMP:
            lowest = highest = split
            fit(sides[0], self.x, self.run, low, split, top)
            fit(sides[1], self.x, self.run, split + 1, high, 0)
            parts = [evidence, 0.0, 0.0]
        else:
            low = min(low, max(split - DESCRIBED, int(s["start"]) + top))
            low = max(low, int(s["earliest"]))
            temper = KNOBS[13] / .85 / math.sqrt(inflation.max())
            lowest, split, highest = locate(sides, self.x, self.run, low, split, high, top, temper)
            parts = weigh_parts(sides, self.x, self.run, low, split, high, inflation)
        if s["warm_up"] < LONG_WARM_UP and s["origin"] + s["settled"] < LONG_WARM_UP and not ended:
            if s["changes_seen"] == 0 and self._looks_rough(sides, low, high):
                s["warm_up"] = LONG_WARM_UP
                return self._restart(0)
        before, after = side_of(sides[0], self.x[low:split]), side_of(sides[1], self.x[split:high])
        highest = max(highest, split + (after.std == 0))
        finding = Finding(
            index=int(self.index[split]),
            interval=(
                int(min(self.index[lowest - 1] + 1, self.index[lowest])),
                int(self.index[highest]),
            ),
            time=float(self.time[split]),
            evidence=evidence,
            parts=parts,
            before=before,
            after=after,
        )
        if wanted(finding):
            s["discoveries"] = [*s["discoveries"][1:], s["origin"] + split]
        elif high - split < PATIENCE and kind == SPLIT and not ended:
            return None
        s["changes_seen"] += 1
        s["earliest"] = highest
        if s["cycle"]:
            s["review_at"] = s["origin"] + highest + max(4 * s["cycle"], 1024)
        return self._restart(highest)

    def _looks_rough(self, sides, low, high) -> bool:
        heavy = (sides["reach"] / sides["size"] ** 2).min() < 8
        return bool(heavy or sides["size"].min() < 0.05)

    def _period(self, low: int, high: int, leniency: float = 1.0) -> int:
        s = self.s
        model, top = np.array([s["model"]])[0], int(s["max_order"])
        if high - low < top + 64:
            return 0
        fit(model, self.x, self.run, low + top, high, top)
        y = standardise(model, self.x[low:high])
        strict, loose = strict_period(errors(model, y, top)), loose_period(y, leniency)
        return strict if strict > 0.7 * loose else loose

    def _review(self) -> None:
        s = self.s
        now = int(s["cursor"])
        period = self._period(max(int(s["start"]), 0), now, 0.7)
        s["review_at"] = s["origin"] + now + 4 * len(self.x) if period else 0
        if not period:
            s["cycle"] = s["span"] = s["habit"] = s["routine_jump"] = 0

    def _is_routine(self, kind: int, split: int, high: int, evidence: float, octave: int) -> bool:
        s = self.s
        if not s["cycle"]:
            seen = int(s["settled"])
            period = self._period(0, seen)
            if not period and split > 512:
                period = self._period(max(split - 2048, 0), split)
            if not period:
                return False
            s["cycle"], s["span"] = period, max(2 * period, KNOBS[11])
            s["review_at"] = s["origin"] + seen + 4 * len(self.x)
            start = min(int(s["start"]), max(split - 3 * int(s["span"]) // 2, 0))
            self._restart(start)
            return True
        span = int(s["span"])
        if high - split >= span:
            return False
        model = s["model"]
        first = max(split - 4 * span, 0)
        past = standardise(model, self.x[first:split])
        if len(past) >= span and novelty(past, standardise(model, self.x[split:high])) > KNOBS[10]:
            return False
        if kind == JUMP:
            step = self.x[split : split + 12].mean() - self.x[split - 12 : split].mean()
            s["routine_jump"] = max(s["routine_jump"], abs(step))
        elif SHORTEST << octave < span:
            s["habit"][octave] = s["bars"][octave] = 1.2 * evidence
        return True

    def _restart(self, start: int) -> None:
        """Begin a regime, and scan it from its first sample."""
        s = self.s
        s["start"], s["cursor"] = start, start // TICK * TICK
        s["pending"] = s["refit_at"] = s["scored"] = 0


def exercise() -> None:
    """Call every compiled function that a stream may need."""
    stream = Stream(Settings.of({}))
    steps = np.arange(3 * WARM_UP)
    values = np.sin(steps * steps) * np.where(steps < 2 * WARM_UP, 1, 3)
    stream.feed(values, NOTHING, lambda _: True)
    stream.current_side()
