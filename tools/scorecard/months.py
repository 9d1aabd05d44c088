"""Simulated weeks and months of one sensor: slow faults, daily and weekly rhythms, counters."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from tools.scorecard.signals import ar

MINUTE, HOUR, DAY = 60, 3600, 86_400
MONDAY = np.datetime64("2026-01-05")


class Run(NamedTuple):
    """A stream that is judged from sample `at`: its fault begins there, or its learning ends."""

    values: np.ndarray
    at: int
    step: int | None = None  # seconds between samples; None for a stream without times

    @property
    def times(self) -> np.ndarray | None:
        if self.step is None:
            return None
        return MONDAY + np.arange(len(self.values)) * np.timedelta64(self.step, "s")


Scenario = Callable[[Generator], Run]


def noise(memory: float, n: int, rng: Generator) -> np.ndarray:
    """An AR(1) with a standard deviation of 1."""
    return ar([memory], rng.normal(size=n)) * np.sqrt(1 - memory**2)


def since(at: int, n: int) -> np.ndarray:
    return np.maximum(np.arange(n) - at, 0)


def clock(days: int, step: int) -> np.ndarray:
    """Each sample's time, in days from a Monday's midnight."""
    return np.arange(days * DAY // step) * step / DAY


def creep(rng: Generator) -> Run:
    at = int(rng.integers(50_000, 70_000))
    return Run(noise(0.7, at + 40_000, rng) + since(at, at + 40_000) / 10_000, at)


def wear(rng: Generator) -> Run:
    at = int(rng.integers(50_000, 70_000))
    return Run(noise(0.7, at + 50_000, rng) * (1 + since(at, at + 50_000) / 50_000), at)


def faint_step(rng: Generator) -> Run:
    at = int(rng.integers(50_000, 70_000))
    return Run(noise(0.9, at + 30_000, rng) + 0.4 * (since(at, at + 30_000) > 0), at)


def leak(rng: Generator) -> Run:
    """A tank drains twice as fast."""
    at = int(rng.integers(4000, 6000))
    return Run(noise(0.5, at + 3000, rng) - 0.02 * (since(0, at + 3000) + since(at, at + 3000)), at)


def counter(rng: Generator, factor: float = 1.0) -> Run:
    """A running total that is set back to zero now and then."""
    at = int(rng.integers(20_000, 30_000))
    rates = np.where(since(at, at + 20_000) > 0, 5 * factor, 5)
    runs = np.split(rng.poisson(rates), np.cumsum(rng.integers(4000, 7000, 12)))
    return Run(np.concatenate([np.cumsum(run) for run in runs]).astype(float), at)


def compressor(rng: Generator, share: float = 0.3, period: int = 200) -> Run:
    """On for 30% of 200 samples, and then for `share` of `period`."""
    lengths = np.r_[np.tile([60, 140], 100), np.tile([share * period, (1 - share) * period], 40)]
    lengths = np.round(lengths * rng.uniform(0.9, 1.1, len(lengths))).astype(int)
    power = np.repeat(np.tile([100.0, 2.0], 140), lengths)
    return Run(power + rng.normal(size=len(power)), int(lengths[:200].sum()))


def room(rng: Generator, step: int, rise: float = 0.0) -> Run:
    """A temperature with a daily swing and weather; it may climb by `rise` in two hours."""
    day, start = clock(35, step), 21 + rng.uniform(0, 7)
    weather = 0.3 * noise(np.exp(-step / DAY), len(day), rng)
    values = 20 + 3 * np.sin(2 * np.pi * day) + weather + 0.05 * rng.normal(size=len(day))
    values += rise * np.clip((day - start) * 12, 0, 1)
    return Run(values.round(2), int((start if rise else 14) * DAY / step), step)


def office(rng: Generator, step: int, fault: str = "") -> Run:
    """Power that is up from about 8 to 18 on weekdays."""
    day = clock(42, step)
    date, hour = day.astype(int), day % 1 * 24
    opens, closes = (rng.normal(usual, 0.2, 42)[date] for usual in (8, 18))
    shape = (1 + np.tanh(2 * (hour - opens))) * (1 + np.tanh(2 * (closes - hour))) / 4
    busy = shape * (date % 7 < 5) * rng.normal(1, 0.05, 42)[date]
    start, workday = 21.0, 28 + int(rng.integers(4))
    if fault == "left on":
        start = workday + 18 / 24
        busy = np.where(day >= start - 0.1, np.maximum(busy, 0.5), busy)
    elif fault == "never starts":
        start = workday + 8 / 24
        busy = np.where(date >= workday, 0.0, busy)
    values = 20 + 30 * busy + noise(0.8, len(day), rng) * (1 + 2 * busy)
    return Run(values, int(start * DAY / step), step)


def solar(rng: Generator, share: float = 1.0) -> Run:
    """A roof's output by the minute; from one midnight on, `share` of it is left."""
    day, start = clock(42, MINUTE), 28 + int(rng.integers(7))
    clouds = np.clip(1 + 0.15 * noise(0.98, len(day), rng), 0, 2)
    values = (
        1000 * np.maximum(-np.cos(2 * np.pi * day), 0) * clouds * np.where(day < start, 1, share)
    )
    return Run(values.round(), int((start + 0.25 if share < 1 else 14) * DAY / MINUTE), MINUTE)


def swell(rng: Generator) -> Run:
    """A smooth wave of a few thousand samples."""
    period, n = rng.uniform(2000, 8000), 250_000
    return Run(3 * np.sin(2 * np.pi * np.arange(n) / period) + rng.normal(size=n), 50_000)


# Nothing changes in these.
STEADY: dict[str, Scenario] = {
    "office, every 5 s": lambda rng: office(rng, 5),
    "office, every minute": lambda rng: office(rng, MINUTE),
    "office, every 15 min": lambda rng: office(rng, 15 * MINUTE),
    "room, every 10 s": lambda rng: room(rng, 10),
    "solar roof": solar,
    "swell": swell,
    "counter with resets": counter,
    "compressor": compressor,
}

# The fault, the kinds that may name it, and the samples over which its events are counted.
FAULTS: dict[str, tuple[Scenario, set[str], int]] = {
    "creep": (creep, {"trend", "level"}, 15_000),
    "wear": (wear, {"variance"}, 25_000),
    "faint step": (faint_step, {"level"}, 15_000),
    "leak": (leak, {"trend"}, 400),
    "counter speeds up": (lambda rng: counter(rng, 1.3), {"trend"}, 400),
    "compressor runs longer": (lambda rng: compressor(rng, share=0.45), {"rhythm"}, 2000),
    "compressor short-cycles": (lambda rng: compressor(rng, period=130), {"rhythm"}, 2000),
    "room warms, every 10 s": (lambda rng: room(rng, 10, 2.0), {"level", "trend", "rhythm"}, 2000),
    "office left on": (lambda rng: office(rng, MINUTE, "left on"), {"rhythm", "level"}, 300),
    "office never starts": (
        lambda rng: office(rng, MINUTE, "never starts"),
        {"rhythm", "level"},
        240,
    ),
    "the same, every 15 min": (
        lambda rng: office(rng, 15 * MINUTE, "never starts"),
        {"rhythm", "level"},
        24,
    ),
    "solar output halves": (lambda rng: solar(rng, 0.5), {"rhythm", "level"}, 2200),
}
