"""A simulated fleet of sensors in Parquet files, for checking and timing Spark."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from scipy.signal import lfilter

from streamcp import Detector, Event

START = np.datetime64("2026-03-01T00:00:00.000250", "us")
SCHEMA = "stream string, time timestamp, value double"


def name(key):
    return f"pump{key}"


def noise(rng, shape):
    return lfilter([1], [1, -0.6], rng.standard_normal(shape))


def signals(keys, length, seed=0):
    """One row a sensor. Each steps up or down about every 800 samples, at its own moments."""
    rng = np.random.default_rng(seed)
    phases = rng.integers(0, 200, (keys, 1))
    return noise(rng, (keys, length)) + 8 * (np.maximum(np.arange(length) - phases, 0) // 800 % 2)


def times(start, stop):
    return START + np.arange(start, stop) * np.timedelta64(1, "s")


def table(values, start=0, shuffle=None):
    """Each sensor's samples from `start` on, one a row, in time order or shuffled by a seed."""
    keys, length = values.shape
    names = pa.array(map(name, range(keys)))
    rows = pa.table(
        {
            "stream": names.take(np.tile(np.arange(keys), length)),
            "time": pa.array(times(start, start + length).repeat(keys), pa.timestamp("us", "UTC")),
            "value": values.T.ravel(),
        }
    )
    if shuffle is None:
        return rows
    return rows.take(np.random.default_rng(shuffle).permutation(len(rows)))


def publish(rows, path: Path):
    """Write a file under a hidden name first, so that Spark never sees half of it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    hidden = path.with_name(f".{path.name}")
    pq.write_table(rows, hidden, row_group_size=100_000)
    hidden.rename(path)


def events(stream, values, times, flush=False, **settings):
    """What `Detector` finds without Spark."""
    detector = Detector(**settings)
    changes = [*detector.update_many(values, times), *(detector.flush() if flush else [])]
    # Through JSON, where every date is in UTC.
    return [Event.from_dict(Event.of(stream, change).to_dict()) for change in changes]


def all_events(values, **options):
    moments = times(0, values.shape[1])
    return in_order(
        event
        for key, row in enumerate(values)
        for event in events(name(key), row, moments, **options)
    )


def in_order(events):
    return sorted(events, key=lambda event: (event.stream, event.detected_index, event.index))
