"""Simulated machines: sensors that share a few hidden drives."""

import numpy as np
from scipy.signal import lfilter

import streamcp


def smooth(memory, n, rng):
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=n + 500))[500:]


def healthy(sensors, n, rng):
    """Each sensor has a spread of 1, of which a tenth is its own noise."""
    mix = rng.normal(size=(2, sensors))
    drives = np.column_stack([smooth(memory, n, rng) for memory in (0.8, 0.95)])
    return drives @ (mix / np.linalg.norm(mix, axis=0)) + 0.1 * rng.normal(size=(n, sensors))


def names(count):
    return [f"s{column}" for column in range(count)]


def records(rows, times=None, since=0, **settings):
    found = streamcp.Group(names(rows.shape[1]), **settings).update_many(rows, times)
    return [record for record in found if record.detected_index >= since]


def states(found):
    return [record.state for record in found if record.state != "updated"]


def share(trial, runs=12):
    """Of runs, each with its own seed, in which `trial(rng)` holds."""
    return np.mean([bool(trial(np.random.default_rng(seed))) for seed in range(runs)])
