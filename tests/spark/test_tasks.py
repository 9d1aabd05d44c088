"""The executors' side, which needs no Java."""

import json
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pytest

pytest.importorskip("pyspark")

import pandas as pd

from streamcp import Detector, Event, Settings
from streamcp.spark.tasks import scan_partition, update_key
from tools import fleet

DEFAULTS = Settings.of({})
VALUES = fleet.signals(1, 2000)[0]
SECONDS = np.arange(2000.0)


def take(chunks, saved=None, settings=DEFAULTS, timed_out=False):
    """The events of one call, and the states that it saved, with None for a removal."""
    states = []
    state = SimpleNamespace(
        exists=saved is not None,
        get=(saved, 0.0),
        hasTimedOut=timed_out,
        update=lambda new: states.append(new[0]),
        remove=lambda: states.append(None),
    )
    frames = update_key(("pump",), iter(chunks), state, settings=settings, expire_ms=None)
    found = [Event.from_dict(json.loads(text)) for each in frames for text in each.change.dropna()]
    return found, states


def test_equal_times_keep_the_order_of_arrival_within_each_partition():
    seconds = SECONDS // 10
    rows = pd.DataFrame({"time": seconds, "order": np.arange(2000) // 505, "value": VALUES})
    found, _ = take([rows[1010:], rows[:505], rows[505:1010]])
    assert found
    assert found == fleet.events("pump", VALUES, seconds)


def test_an_expired_key_is_flushed_and_forgotten():
    detector = Detector()
    stop = fleet.events("pump", VALUES, SECONDS)[0].detected_index
    detector.update_many(VALUES[:stop], SECONDS[:stop])
    found, states = take([], detector.to_bytes(), timed_out=True)
    assert found
    assert found == [Event.of("pump", change) for change in detector.flush()]
    assert states == [None]


def test_other_settings_start_a_new_detector():
    detector = Detector()
    detector.update_many(VALUES[:500], SECONDS[:500])
    rows = pd.DataFrame({"time": SECONDS, "order": 0, "value": VALUES})[500:]
    found, (saved,) = take([rows], detector.to_bytes(), Settings.of({"max_order": 2}))
    assert found == fleet.events("pump", VALUES[500:], SECONDS[500:], max_order=2)
    assert Detector.from_bytes(saved).settings.max_order == 2


def test_a_long_key_in_a_batch_needs_no_more_memory_than_a_short_one():
    def peak(batches):
        rng, names = np.random.default_rng(0), pa.array(["pump"] * 2000)
        rows = (
            pa.record_batch(
                {"stream": names, "time": SECONDS + 2000 * n, "value": rng.random(2000)}
            )
            for n in range(batches)
        )
        tracemalloc.start()
        try:
            list(scan_partition(rows, settings=DEFAULTS))
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(2)  # Loads the kernel.
    # Keeping the rows would take ten times as much. Explaining a change makes smaller peaks.
    assert peak(1000) < 3 * peak(100)
