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
from streamcp.engine.model import fit
from streamcp.engine.place import locate
from streamcp.engine.scores import ERRORS
from streamcp.engine.state import (
    MODEL,
    STREAM,
    TICK,
    WARM_UP,
    Floats,
)
from streamcp.settings import FILLS, MIN_BUDGET, Settings, seconds

DEFAULT_WINDOW = 1024
DESCRIBED = 256  # rows that describe the regime before a change, if it lasted that long
PATIENCE = 128  # rows for which a change of no interest may yet become one
NOTHING = np.empty(0)


class Stream:
    """The engine for one stream. It offers each finding to a callback that may decline it."""

    def __init__(self, settings: Settings) -> None:
        window = settings.window or DEFAULT_WINDOW
        capacity = 4 * max(-(-window // 64) * 64, DEFAULT_WINDOW)
        order = settings.max_order
        self.state = np.zeros(1, STREAM)
        self.x = np.zeros(capacity)
        self.run = np.zeros(capacity, np.uint8)
        self.index = np.zeros(capacity, np.int64)
        self.time = np.zeros(capacity)
        self.sums = np.zeros((capacity // TICK + 1, ERRORS + order + 1))
        self.whiten = np.zeros((order + 1, order + 1))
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
        s["inflation"] = 1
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
        _, jump, low, split, high, evidence, _ = s["verdict"].item()
        s["verdict"]["waiting"] = False
        top = int(s["max_order"])
        sides = np.array([s["model"], s["model"]], MODEL)
        inflation = s["inflation"][octave_of(min(high - split, split - low))]
        if jump:
            lowest = highest = split
            fit(sides[0], self.x, self.run, low, split, top)
            fit(sides[1], self.x, self.run, split + 1, high, 0)
            parts = [evidence, 0.0, 0.0]
        else:
            low = min(low, max(split - DESCRIBED, int(s["start"]) + top))
            temper = 1 / math.sqrt(inflation.max())
            lowest, split, highest = locate(sides, self.x, self.run, low, split, high, top, temper)
            parts = weigh_parts(sides, self.x, self.run, low, split, high, inflation)
        finding = Finding(
            index=int(self.index[split]),
            interval=(
                int(min(self.index[lowest - 1] + 1, self.index[lowest])),
                int(self.index[highest]),
            ),
            time=float(self.time[split]),
            evidence=evidence,
            parts=parts,
            before=side_of(sides[0], self.x[low:split]),
            after=side_of(sides[1], self.x[split:high]),
        )
        if wanted(finding):
            s["discoveries"] = [*s["discoveries"][1:], s["origin"] + split]
        elif high - split < PATIENCE and not jump and not ended:
            return
        self._cut(highest)

    def _cut(self, start: int) -> None:
        """Begin a new regime, and scan it from its first sample."""
        s = self.s
        s["start"], s["cursor"] = start, start // TICK * TICK
        s["pending"] = s["refit_at"] = s["scored"] = 0
        s["fitted"] = False


def exercise() -> None:
    """Call every compiled function that a stream may need."""
    stream = Stream(Settings.of({}))
    steps = np.arange(3 * WARM_UP)
    values = np.sin(steps * steps) * np.where(steps < 2 * WARM_UP, 1, 3)
    stream.feed(values, NOTHING, lambda _: True)
    stream.current_side()
