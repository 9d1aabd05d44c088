"""Simulated signals whose changes are known."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

Signal = Callable[[int, Generator], np.ndarray]


class Regime(NamedTuple):
    """An ARMA process that holds up to, and not including, sample `end`."""

    end: int
    ar: Sequence[float] = ()
    ma: Sequence[float] = ()
    sigma: float = 1.0


def piecewise(regimes: Sequence[Regime], noise: np.ndarray) -> np.ndarray:
    """Run the regimes in turn on `noise`; each carries on from the last one's samples."""
    lags = 2
    shocks = np.r_[np.zeros(lags), noise]
    values = [0.0] * lags
    for regime in regimes:
        drive = regime.sigma * lfilter([1, *regime.ma], [1], shocks)
        first, second = [*regime.ar, 0.0, 0.0][:lags]
        for shock in drive[len(values) : regime.end + lags].tolist():
            values.append(first * values[-1] + second * values[-2] + shock)
    return np.array(values[lags:])


def ar(coefficients: Sequence[float], noise: np.ndarray) -> np.ndarray:
    return lfilter([1], [1, *(-c for c in coefficients)], noise)


def wave(n: int, period: float) -> np.ndarray:
    return np.sin(2 * np.pi * np.arange(n) / period)


def spikes(n: int, rng: Generator) -> np.ndarray:
    return (rng.random(n) < 0.002) * rng.choice([-25.0, 25.0], n)


def garch(n: int, rng: Generator) -> np.ndarray:
    values, variance = [], 1.0
    for shock in rng.normal(size=n).tolist():
        values.append(shock * variance**0.5)
        variance = 0.05 + 0.1 * values[-1] ** 2 + 0.85 * variance
    return np.array(values)


PAPER = {
    "A-0.7": [Regime(1024, [-0.7])],
    "A-0.1": [Regime(1024, [-0.1])],
    "A0.4": [Regime(1024, [0.4])],
    "A0.7": [Regime(1024, [0.7])],
    "B": [Regime(512, [0.9]), Regime(768, [1.69, -0.81]), Regime(1024, [1.32, -0.81])],
    "C": [Regime(400, [0.4]), Regime(612, [-0.6]), Regime(1024, [0.5])],
    "D": [Regime(50, [0.75]), Regime(1024, [-0.5])],
    "E": [Regime(400, [0.999]), Regime(750, [0.999], sigma=1.5), Regime(1024, [0.999])],
    "F": [Regime(400, [1.399, -0.4]), Regime(750, [0.999], sigma=1.5), Regime(1024, [0.699, 0.3])],
    "G": [Regime(125, [0.7]), Regime(532, [0.3]), Regime(704, [0.9]), Regime(1024, [0.1])],
    "H": [
        Regime(125, [0.7], [0.6]),
        Regime(532, [0.3], [0.3]),
        Regime(704, [0.9]),
        Regime(1024, [0.1], [-0.5]),
    ],
    "I": [Regime(128, ma=[0.8]), Regime(256, ma=[1.68, -0.81])],
}

# Streams in which nothing changes.
GAUSSIAN: dict[str, Signal] = {
    "white": lambda n, rng: rng.normal(size=n),
    "ar1": lambda n, rng: ar([0.9], rng.normal(size=n)),
    "ar2": lambda n, rng: ar([1.69, -0.81], rng.normal(size=n)),
    "ma": lambda n, rng: lfilter([1, 0.8], [1], rng.normal(size=n)),
    "walk": lambda n, rng: np.cumsum(rng.normal(size=n)),
}
ROUGH: dict[str, Signal] = {
    "t5": lambda n, rng: ar([0.5], rng.standard_t(5, n)),
    "t3": lambda n, rng: ar([0.5], rng.standard_t(3, n)),
    "skewed": lambda n, rng: ar([0.5], rng.exponential(size=n)),
    "spikes": lambda n, rng: ar([0.7], rng.normal(size=n)) + spikes(n, rng),
    "rounded": lambda n, rng: np.round(0.218 * ar([0.9], rng.normal(size=n))),
    "counts": lambda n, rng: rng.poisson(0.5, n).astype(float),
    "hum": lambda n, rng: 3 * wave(n, 20.3) + rng.normal(size=n),
    "daily": lambda n, rng: 5 * wave(n, 1440) + rng.normal(size=n),
    "modulated": lambda n, rng: (1 + 0.5 * wave(n, 200)) * rng.normal(size=n),
    "garch": garch,
    "saturated": lambda n, rng: np.minimum(ar([0.85], rng.normal(size=n)), 1.5),
    "read 3 times": lambda n, rng: np.repeat(ar([0.6], rng.normal(size=n)), 3)[:n],
    "wander": lambda n, rng: 0.3 * ar([0.99], rng.normal(size=n)) + rng.normal(size=n),
}

# Streams with one change, AFTER samples before their end.
AFTER = 1000


def switch(before: Sequence[float], after: Sequence[float], sigma: float = 1.0) -> Signal:
    return lambda n, rng: piecewise(
        [Regime(n - AFTER, before), Regime(n, after, sigma=sigma)], rng.normal(size=n)
    )


def late(n: int) -> np.ndarray:
    return np.arange(n) >= n - AFTER


def stuck(n: int, rng: Generator) -> np.ndarray:
    values = GAUSSIAN["ar1"](n, rng)
    values[-AFTER:] = values[-AFTER - 1]
    return values


CHANGES: dict[str, Signal] = {
    "ar flips": switch([0.4], [-0.6]),
    "ar weakens": switch([0.7], [0.3]),
    "resonance moves": switch([1.69, -0.81], [1.32, -0.81]),
    "noise x1.5": switch([0.9], [0.9], 1.5),
    "noise x3": switch([0.9], [0.9], 3.0),
    "noise x0.5": switch([0.9], [0.9], 0.5),
    "step": lambda n, rng: rng.normal(size=n) + late(n),
    "step, smooth": lambda n, rng: ar([0.99], rng.normal(size=n)) + 20 * late(n),
    "stuck": stuck,
    "noise x2, t3": lambda n, rng: ar([0.5], rng.standard_t(3, n) * (1 + late(n))),
    "ar flips, spikes": lambda n, rng: switch([0.4], [-0.6])(n, rng) + spikes(n, rng),
    "step, daily": lambda n, rng: ROUGH["daily"](n, rng) + 5 * late(n),
    "hum appears": lambda n, rng: rng.normal(size=n) + 1.5 * wave(n, 7.3) * late(n),
}


def beats(n: int, period: int, rng: Generator) -> np.ndarray:
    """Pulses about `period` samples apart, give or take 5%."""
    times = np.cumsum(rng.normal(period, 0.05 * period, 2 * n // period)).astype(int)
    return np.bincount(times[times < n], minlength=n).astype(float)


# Noise-free patterns that repeat, not quite regularly.
ROUTINES: dict[str, Callable[[int, int, Generator], np.ndarray]] = {
    "duty cycle": lambda n, period, rng: lfilter(np.full(period // 3, 8), 1, beats(n, period, rng)),
    "impacts": lambda n, period, rng: ar(
        [1.2, -0.94], beats(n, period, rng) * rng.uniform(6, 14, n)
    ),
}


def busy(count: int, rng: Generator) -> tuple[np.ndarray, np.ndarray]:
    return busy_states(count, rng)[:2]


def busy_states(count: int, rng: Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A stream that moves to another clearly different process every 300 to 900 samples.

    Returns its values, its changes, and the number of each stretch's process.
    """
    kinds = [([0.8], 1.0), ([-0.5], 1.0), ([1.32, -0.81], 1.0), ([0.3], 2.5), ([0.0], 0.4)]
    ends = np.cumsum(rng.integers(300, 900, count + 1))
    picks = np.cumsum(rng.integers(1, len(kinds), count + 1)) % len(kinds)
    regimes = [
        Regime(int(e), kinds[k][0], sigma=kinds[k][1]) for e, k in zip(ends, picks, strict=False)
    ]
    return piecewise(regimes, rng.normal(size=ends[-1])), ends[:-1], picks
