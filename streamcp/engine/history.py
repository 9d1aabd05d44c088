"""One stream's record and buffers, as the compiled loop takes them."""

import math
from collections.abc import Mapping
from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcp.engine.ar.model import fit_afresh
from streamcp.engine.ar.scores import LAGS
from streamcp.engine.case import Case, side_in
from streamcp.engine.detect.scan import restart
from streamcp.engine.findings import Side
from streamcp.engine.locate.records import SIDE
from streamcp.engine.locate.sides import latest_start, measure
from streamcp.engine.records import (
    LONGEST_RUN,
    MODEL,
    SHORTEST,
    STREAM,
    TICK,
    WARM_UP,
    Floats,
    Record,
    Samples,
)
from streamcp.engine.tuning import UNLEARNED
from streamcp.settings import DEFAULT_BUDGET, FILLS, MIN_BUDGET, Settings, seconds

DEFAULT_WINDOW = 1024

_ZONE = ["offset", "zone_from", "zone_until"]
_LEARNED = (
    *("settled", "watched", "learned", "model", "totals", "windows", "inflation", "unrest"),
    *("cycle", "span", "habit", "extremes", "stroke", "calendar", "ladder", "last_wild"),
)


class History:
    """The buffer holds from 2h to 4h usable samples, for a scan radius h of at least 1,024."""

    def __init__(self, settings: Settings, capacity: int = 0, borrows: bool = False) -> None:
        window, order = settings.window or DEFAULT_WINDOW, settings.max_order
        capacity = capacity or 4 * max(-(-window // 64) * 64, DEFAULT_WINDOW)
        width = max(-(-order // TICK), 1) * TICK
        self.top = order
        self._memory = bytearray(_first_state(settings))
        self.state = np.frombuffer(self._memory, STREAM)
        self.x = np.zeros(capacity)
        self.run = np.zeros(capacity, np.uint8)
        self.index = np.zeros(capacity, np.int64)
        self.time = np.zeros(capacity)
        self.sums_shape = capacity // TICK + 1, LAGS + width
        self.sums = np.zeros((0, 0) if borrows else self.sums_shape)
        self.whiten = np.zeros((width + 1, width))
        self.samples, self.case = Samples(self.x, self.run, self.index, self.time), Case()
        self.arrays = self.state, *self.samples, self.sums, self.whiten
        self.s = self.state[0]

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        """Take saved arrays in place of the first part of those with the same names."""
        for name, content in arrays.items():
            getattr(self, name)[: len(content)] = content
        if "time" not in arrays:
            self.time[: self.s["count"]] = math.nan
        self.s["scored"] = 0  # the running sums are not saved: the next look makes them again

    def time_at(self, position: int) -> float:
        return float(self.time[position]) if self.s["timed"] else math.nan

    def fit(self, low: int, high: int) -> Record:
        model = np.zeros(1, MODEL)[0]
        fit_afresh(self.s, self.samples, model, low, high, self.top)
        return model

    def latest_side(self) -> Side:
        low, high, side = latest_start(self.s), int(self.s["settled"]), np.zeros(1, SIDE)[0]
        measure(self.fit(low, high), self.x[low:high], side)
        return side_in(side)

    def rewrite(self, values: Floats, kept: NDArray[np.bool_]) -> None:
        """Put other values in the buffer's place, and learn anew from those that are kept."""
        s, blank, count = self.s, np.frombuffer(_blank(), STREAM)[0], int(kept.sum())
        told = int(kept[: max(s["told_at"] - s["origin"], 0)].sum())
        for buffer, content in ((self.x, values), (self.index, self.index), (self.time, self.time)):
            buffer[:count] = content[: len(kept)][kept]
        unbroken = np.diff(np.cumsum(self.run[: len(kept)] == 0)[kept], prepend=-1) == 0
        places = np.arange(count)
        self.run[:count] = np.minimum(
            places - np.maximum.accumulate(places * ~unbroken), LONGEST_RUN
        )
        zone = {name: s["calendar"][name] for name in _ZONE}
        for name in _LEARNED:
            s[name] = blank[name]
        for name, value in zone.items():
            s["calendar"][name] = value
        s["count"] = count
        s["ladder"]["base"], s["ladder"]["outliers"] = s["origin"], s["outliers"]
        for name in ("since", "level_since", "noise_since", "told_at"):
            s[name] = s["origin"] + told
        s["earliest"], s["review_at"] = told, s["origin"] + count + WARM_UP
        restart(s, told)


@lru_cache(maxsize=32)
def _first_state(settings: Settings) -> bytes:
    """The streams of a fleet mostly share their settings."""
    memory = bytearray(_blank())
    s = np.frombuffer(memory, STREAM)[0]
    s["max_order"], s["window"] = settings.max_order, settings.window or DEFAULT_WINDOW
    s["given_rate"], s["budget_samples"] = settings.rate or 0, settings.budget(None)
    if not isinstance(asked := settings.false_alarm_every, int):
        s["budget_seconds"] = seconds("false_alarm_every", asked) if asked else 86_400
        s["least_budget"] = MIN_BUDGET if asked else DEFAULT_BUDGET
    if settings.every:
        s["grid"]["every"], s["grid"]["fill"] = settings.every, FILLS.index(settings.fill)
    s["routines"], s["spikes"]["wanted"] = settings.routines, "spike" in settings.kinds
    if settings.time_zone:
        s["calendar"]["zone_until"] = 0
    if settings.wraps_at or settings.counter != "auto":
        reading = s["reading"]
        reading["wraps_at"], reading["surely"] = settings.wraps_at or 0, True
        reading["counter"] = settings.counter is True
    return bytes(memory)


@cache
def _blank() -> bytes:
    state = np.zeros(1, STREAM)
    s = state[0]
    s["stride"] = s["next_stride"] = s["clock"]["before_leap"] = math.inf
    s["latest_time"] = s["clock"]["last"] = s["grid"]["slot"] = s["grid"]["held"] = math.nan
    s["inflation"], s["warm_up"], s["earliest"] = 1, WARM_UP, -SHORTEST
    s["review_at"], s["watching"], s["regimes"]["next"] = WARM_UP, True, 1
    s["reading"]["given"], s["reading"]["per_reading"] = math.nan, 1
    s["extremes"]["sudden"], s["extremes"]["windows"] = math.inf, UNLEARNED
    s["ladder"]["pace"] = s["ladder"]["slowest"] = TICK
    s["calendar"]["zone_until"], s["regimes"]["owed"] = math.inf, -1
    return state.tobytes()
