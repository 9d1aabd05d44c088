"""Changes and sketches made by hand, so that the pictures' tests don't depend on the detector."""

from dataclasses import replace
from datetime import UTC

import numpy as np

from streamcp.block import Block
from streamcp.change import Change, Effect
from streamcp.describe.spectrum import describe
from streamcp.grouping.recovery import ending
from streamcp.incident import Incident, IncidentEvent
from streamcp.views.sketch import Sketch

SENTENCE = "Noise rose 2x and the main oscillation moved from 48 Hz to 61 Hz."
MARKUP = '</script><script>window.ran = 1</script><img src=x onerror="window.ran = 1"><!--'
TOLD = ".life li:not(.untold) .sentence"  # the steps of an incident's life that are its records
START = np.datetime64("2026-03-01T12:00:00", "ns")
EPOCH = START.astype("datetime64[s]").astype(float)


def resonance(hertz):
    return [2 * 0.95 * np.cos(2 * np.pi * hertz / 1000), -(0.95**2)]


def change_at(index, times=None, delay=60, **fields):
    time = None if times is None else times[index]
    if isinstance(time, np.datetime64):
        time = time.astype("datetime64[us]").item().replace(tzinfo=UTC)
    elif time is not None:
        time = float(time)
    usual = {
        "index": index,
        "interval": (index - 12, index + 15),
        "detected_index": index + delay,
        "time": time,
        "detected_time": time,
        "kinds": ("variance", "spectrum"),
        "effect": Effect(level=0.0, variance=2.0, spectrum=0.4),
        "log10_p": -14.2,
        "before": describe(0, 1, resonance(48), 1000),
        "after": describe(0, 2, resonance(61), 1000),
        "summary": SENTENCE,
    }
    return Change(**usual | fields)


def step(index, old, new, times=None, **fields):
    usual = {
        "kinds": ("level",),
        "interval": (index, index),
        "log10_p": -40.0,
        "before": describe(old, 1, [], None),
        "after": describe(new, 1, [], None),
        "summary": f"The level went from {old} to {new}.",
    }
    return change_at(index, times, **usual | fields)


def record(number, state, index, detected_index=None, **fields):
    usual = {
        "index": index,
        "time": None,
        "detected_index": detected_index or index + 10,
        "detected_time": None,
        "streams": ("flow",),
        "changes": (),
        "severity": "warning",
        "log10_p": -20.0,
        "summary": f"Number {number} {state}.",
    }
    told = Incident(number, state, **usual | fields)
    if state in ("recovered", "settled"):
        row, time = ending(told)
        told = replace(told, end_index=row, end_time=time)
    return IncidentEvent.of("pump", told)


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(size=count)


def dates(count, step="ms"):
    return START + np.arange(count) * np.timedelta64(1, step)


def sketch_of(values, changes=(), times=None, name="flow", rate=None, size=100_000, **options):
    """Feed a sketch as `detect` does: each change comes with the block that confirmed it."""
    sketch = Sketch(name, **options)
    values = np.asarray(values, dtype=float)
    for start in range(0, len(values), size):
        part = slice(start, start + size)
        block = Block(name, values[part], None if times is None else times[part], rate)
        sketch.add(block, [each for each in changes if start <= each.detected_index < part.stop])
    sketch.add(changes=[each for each in changes if each not in sketch.changes])
    return sketch


def awkward_sketches():
    """Streams that have tripped up one plotting library or another."""
    flat = describe(5, 0, [], None)
    huge = describe(1e300, 1e299, [0.5], None)
    reset = np.concatenate([dates(300), dates(300)])
    years = np.datetime64("1700-01-01", "ns") + np.arange(500) * np.timedelta64(365, "D")
    return [
        Sketch("empty"),
        sketch_of([1.0], name="one sample", times=dates(1)),
        sketch_of([np.nan, np.inf] * 50, name="all missing"),
        sketch_of([5] * 300 + [6] * 300, [change_at(300, before=flat, after=flat)], name="flat"),
        sketch_of([1.7e308, -1.7e308, *noise(500)], name="wild $\\frac{$ 温度\n\udcff"),
        sketch_of(
            1e300 + 1e299 * noise(600), [change_at(300, before=huge, after=huge)], name="huge"
        ),
        sketch_of(noise(600), [change_at(400, reset)], reset, name="clock reset"),
        sketch_of(noise(500), [change_at(250, years)], years, name="centuries", held=True),
        sketch_of(noise(600), times=np.full(600, np.datetime64("NaT", "ns")), name="no times"),
        sketch_of(noise(9000), [change_at(at) for at in range(20, 8900, 30)], name="busy"),
    ]
