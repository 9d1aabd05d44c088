"""Simulated signals, and short ways to run a detector over them."""

from functools import partial

import numpy as np
from scipy.signal import lfilter

from streamcp import Detector
from tests.offline.signals import ar

SEEDS = range(4)


def run(values, times=None, **settings):
    """The changes, and the status at the end."""
    detector = Detector(**settings)
    return detector.update_many(values, times) + detector.flush(), detector.status


def detect(values, times=None, **settings):
    return run(values, times, **settings)[0]


# A test that counts changes exactly asks for a budget that leaves little room for chance.
RARELY = 10**7
run_strictly = partial(run, false_alarm_every=RARELY)
detect_strictly = partial(detect, false_alarm_every=RARELY)


def indices(changes):
    return [change.index for change in changes]


def told(changes):
    return [(change.index, change.summary) for change in changes]


def assert_at(changes, places, margin):
    found = indices(changes)
    assert len(found) == len(places), told(changes)
    assert np.all(np.abs(np.subtract(found, places)) <= margin), told(changes)


def white(n, seed=0):
    return np.random.default_rng(seed).normal(size=n)


def resonance(frequency, n, seed=0, radius=0.95):
    return ar([2 * radius * np.cos(2 * np.pi * frequency), -(radius**2)], n, seed)


CALM = {
    "white": white,
    "smooth": lambda n, seed: ar([0.9], n, seed),
    "ringing": lambda n, seed: resonance(0.1, n, seed),
    "heavy-tailed": lambda n, seed: np.random.default_rng(seed).standard_t(3, n),
    "rounded": lambda n, seed: np.round(ar([0.5], n, seed)),
    "drifting": lambda n, seed: np.cumsum(white(n, seed)),
}

EVENTFUL_AT = [1200, 2700, 4600]


def eventful(seed=0):
    """6,000 samples, enough for the buffer to slide: a step, more noise, then a new spectrum."""
    shocks = white(6000, seed)
    shocks[2700:] *= 3
    values = lfilter([1], [1, -0.4], shocks)
    values[4600:] = lfilter([1], [1, 0.7], shocks[4600:])
    values[1200:] += 5
    return values


def duty_cycle(period, n, seed=0):
    """A machine that is on, at a higher level and noisier, for 40% of each period."""
    on = np.arange(n) % period >= 0.6 * period
    return white(n, seed) * (1 + on) + 6 * on


def impacts(period, n, seed=0):
    """A ring that dies away over a tenth of the period, struck with 3% of jitter, in noise."""
    rng = np.random.default_rng(seed)
    struck = np.cumsum(period * rng.normal(1, 0.03, n // period + 9)).astype(int)
    blows = np.zeros(n)
    blows[struck[struck < n]] = 8
    return ring(blows, 0.11, np.exp(-20 / period)) + rng.normal(size=n)


def vibration(n, seed=0):
    """A worn bearing: resonances struck at jittered intervals, harder once in each turn."""
    rng = np.random.default_rng(seed)
    period = rng.uniform(60, 130)
    struck = np.cumsum(period * rng.normal(1, 0.02, n // 50)).astype(int)
    struck = struck[struck < n]
    load = 1 + 0.6 * np.sin(2 * np.pi * struck / (5.4 * period))
    blows = np.zeros(n)
    blows[struck] = 5 * load * rng.normal(1, 0.15, len(struck))
    rings = ring(blows, rng.uniform(0.2, 0.3), 0.93) + ring(blows, rng.uniform(0.08, 0.12), 0.9)
    return rings + rng.normal(size=n)


def ring(blows, frequency, radius):
    angle = 2 * np.pi * frequency
    return lfilter([np.sin(angle)], [1, -2 * radius * np.cos(angle), radius**2], blows)
