"""One stream's record and buffers, as the compiled loop takes them."""

import math
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcp.engine.ar.model import fit
from streamcp.engine.ar.scores import LAGS
from streamcp.engine.records import MODEL, SHORTEST, STREAM, TICK, WARM_UP, Record
from streamcp.settings import DEFAULT_BUDGET, FILLS, MIN_BUDGET, Settings, seconds

DEFAULT_WINDOW = 1024


class History:
    """The buffer holds from 2h to 4h usable samples, for a scan radius h of at least 1,024."""

    def __init__(self, settings: Settings, capacity: int = 0) -> None:
        window, order = settings.window or DEFAULT_WINDOW, settings.max_order
        capacity = capacity or 4 * max(-(-window // 64) * 64, DEFAULT_WINDOW)
        width = max(-(-order // TICK), 1) * TICK
        self.top = order
        self.state = np.frombuffer(bytearray(_blank()), STREAM)
        self.x = np.zeros(capacity)
        self.run = np.zeros(capacity, np.uint8)
        self.index = np.zeros(capacity, np.int64)
        self.time = np.zeros(capacity)
        self.sums = np.zeros((capacity // TICK + 1, LAGS + width))
        self.whiten = np.zeros((width + 1, width))
        self.arrays = self.state, self.x, self.run, self.index, self.time, self.sums, self.whiten

        s = self.s = self.state[0]
        s["max_order"], s["window"], s["given_rate"] = order, window, settings.rate or 0
        asked = settings.false_alarm_every
        s["budget_samples"] = settings.budget(None)
        if not isinstance(asked, int):
            s["budget_seconds"] = seconds("false_alarm_every", asked) if asked else 86_400
            s["least_budget"] = MIN_BUDGET if asked else DEFAULT_BUDGET
        if settings.every:
            s["grid"]["every"], s["grid"]["fill"] = settings.every, FILLS.index(settings.fill)

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        """Take saved arrays in place of the first part of those with the same names."""
        for name, content in arrays.items():
            getattr(self, name)[: len(content)] = content
        if "time" not in arrays:
            self.time[: self.s["count"]] = math.nan
        self.s["scored"] = 0  # the running sums are not saved: the next look makes them again

    def time_at(self, position: int) -> float:
        return float(self.time[position]) if self.s["timed"] else math.nan

    def blank_models(self, count: int) -> Record:
        models = np.zeros(count, MODEL)
        models["resolution"] = self.s["model"]["resolution"]
        return models

    def fit(self, low: int, high: int) -> Record:
        model = self.blank_models(1)[0]
        fit(model, self.x, self.run, low, high, self.top)
        return model

    def restart(self, start: int) -> None:
        """Begin a regime, and scan it from its first sample."""
        s = self.s
        s["start"], s["cursor"] = start, start // TICK * TICK
        s["pending"] = s["refit_at"] = s["scored"] = s["closed_at"] = 0


@cache
def _blank() -> bytes:
    state = np.zeros(1, STREAM)
    s = state[0]
    s["stride"] = s["next_stride"] = s["clock"]["before_leap"] = math.inf
    s["latest_time"] = s["clock"]["last"] = s["grid"]["slot"] = s["grid"]["held"] = math.nan
    s["inflation"], s["warm_up"], s["earliest"] = 1, WARM_UP, -SHORTEST
    s["review_at"] = 2 * WARM_UP
    return state.tobytes()
