"""The signals behind the golden files, which the tests carry on from where each file stops."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

GOLDEN = Path(__file__).parent / "golden"
EPOCH = np.datetime64("2024-03-01T00:00:00", "us")
STEP = 40  # the size of the next change, where the noise is 1


def noise(rows):
    """The same for a row however the rows are cut, and on every version of numpy."""
    return np.random.RandomState(0).normal(size=150_000)[rows].round(3)


def stepped(rows):
    return 20 + noise(rows) + 10 * (rows >= 1500)


def faint(rows):
    return 20 + noise(rows) + 0.6 * (rows >= 3000)


def duty(period):
    def signal(rows):
        on = rows % period < 0.4 * period
        return noise(rows) * (1 + on) + 8 * on

    return signal


@dataclass(frozen=True)
class Case:
    """A stream whose detector was saved after `saved_at` rows."""

    signal: Callable
    saved_at: int
    settings: dict = field(default_factory=dict)
    clock: str | None = None
    period: int = 0

    def times(self, rows):
        """Two seconds apart."""
        return {
            None: None,
            "seconds": 1000.5 + 2 * rows,
            "dates": EPOCH + rows * np.timedelta64(2, "s"),
        }[self.clock]


OTHER_SETTINGS = {
    "false_alarm_every": "30d",
    "window": 300,
    "max_order": 12,
    "kinds": ["level", "variance"],
    "min_effect": {"level": 1.0, "variance": 1.5, "spectrum": 0.3},
    "min_shift": 0.5,
    "rate": 0.5,
}
DETECTORS = {
    "warming-up": Case(stepped, 40),
    "steady": Case(stepped, 5000, clock="dates"),
    "just-changed": Case(stepped, 1560, clock="seconds"),
    "candidate": Case(faint, 3080),
    "short-routine": Case(duty(400), 20 * 400 + 100, period=400),
    "long-routine": Case(duty(5000), 20 * 5000 + 1000, period=5000),
    "grid": Case(stepped, 2400, {"every": "2s", "fill": "missing"}, "dates"),
    "other-settings": Case(stepped, 2400, OTHER_SETTINGS, "seconds"),
}
