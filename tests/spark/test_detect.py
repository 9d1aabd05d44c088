import time
from datetime import UTC

import numpy as np
import pyarrow as pa
import pytest

pytest.importorskip("pyspark")

from pyspark.sql import Observation

from streamcp import Detector, Event, InputError, UsageError
from streamcp.change import time_to_json
from streamcp.spark import detect
from tools import fleet

VALUES = fleet.signals(5, 2000)
pytestmark = pytest.mark.filterwarnings("ignore:PySpark does not yet fully support")


def as_events(changes):
    def event(row):
        times = {name: time_to_json(row[name]) for name in ("time", "detected_time")}
        return Event.from_dict(row | times | {"effect": dict(row["effect"])})

    return fleet.in_order(map(event, changes.toArrow().to_pylist()))


def run_once(spark, folder, **options):
    """Start from the checkpoint and take the new files. Gives all changes and this run's counts."""
    frame = spark.readStream.schema(fleet.SCHEMA).parquet(str(folder / "in"))
    writer = detect(frame, **options).writeStream.trigger(availableNow=True)
    query = writer.start(str(folder / "out"), "parquet", checkpointLocation=str(folder / "saved"))
    assert query.awaitTermination(600)
    counts = query.lastProgress.observedMetrics["streamcp"].asDict()
    return as_events(spark.read.parquet(str(folder / "out"))), counts


def saved_detectors(spark, folder):
    rows = spark.read.format("statestore").load(str(folder / "saved")).collect()
    return {
        row.key.stream: Detector.from_bytes(bytes(row.value.groupState.detector)) for row in rows
    }


def test_a_shuffled_batch_gives_the_detectors_events_in_typed_columns(spark):
    frame = spark.createDataFrame(fleet.table(VALUES, shuffle=1)).toDF("the.id", "at", "x")
    changes = detect(frame, key="the.id", time="at", value="x", max_order=4)
    expected = fleet.all_events(VALUES, flush=True, max_order=4)
    assert len(expected) >= 10
    assert as_events(changes) == expected
    assert changes.columns == ["stream", "id", *list(expected[0].to_dict())[1:-1]]
    types = dict(changes.dtypes)
    assert (types["index"], types["time"], types["log10_p"]) == ("bigint", "timestamp", "double")


def test_streaming_gives_the_detectors_events_across_a_restart(spark, tmp_path):
    expected = fleet.all_events(VALUES)
    cut = expected[0].detected_index  # A change is pending at the restart.
    fleet.publish(fleet.table(VALUES[:, :cut], shuffle=1), tmp_path / "in" / "1.parquet")
    first, _ = run_once(spark, tmp_path)
    assert first == [event for event in expected if event.detected_index < cut]

    fleet.publish(fleet.table(VALUES[:, cut:], cut, shuffle=2), tmp_path / "in" / "2.parquet")
    found, counts = run_once(spark, tmp_path)
    assert found == expected
    assert counts == {"changes": len(found) - len(first), "late": 0, "missing": 0, "unplaced": 0}
    samples = {name: each.status.samples for name, each in saved_detectors(spark, tmp_path).items()}
    assert samples == {fleet.name(key): 2000 for key in range(5)}


def test_late_rows_are_counted_and_idle_keys_expire(spark, tmp_path):
    fleet.publish(fleet.table(VALUES[:2, :700]), tmp_path / "in" / "1.parquet")
    run_once(spark, tmp_path, expire_after="1ms")
    time.sleep(0.01)

    values = np.r_[0.1, 0.2, 0.3, VALUES[0, 700:]]
    values[50] = np.nan
    times = np.r_[fleet.times(10, 13), fleet.times(700, 2000)]
    schema = fleet.table(VALUES).schema
    rows = pa.table([["pump0"] * len(values), times, values], schema=schema)
    unplaced = pa.table([[None, "pump0"], [times[0].item(), None], [1.0, 1.0]], schema=schema)
    fleet.publish(pa.concat_tables([unplaced, rows]), tmp_path / "in" / "2.parquet")
    found, counts = run_once(spark, tmp_path, expire_after="1ms")

    expected = fleet.events(
        "pump0", np.r_[VALUES[0, :700], values], np.r_[fleet.times(0, 700), times]
    )
    assert [event for event in found if event.stream == "pump0"] == expected
    assert counts == {"changes": len(found), "late": 3, "missing": 1, "unplaced": 2}
    assert list(saved_detectors(spark, tmp_path)) == ["pump0"]


def test_equal_times_follow_the_order_column_and_each_value_column_is_a_stream(spark):
    seconds = np.arange(2000) // 10
    rows = pa.table({"n": np.arange(2000), "time": seconds, "a": VALUES[0], "b": VALUES[1]})
    frame = spark.createDataFrame(rows.take(np.random.default_rng(0).permutation(2000)))
    frame = frame.unionByName(frame.limit(3).drop("time"), allowMissingColumns=True)
    counts = Observation()
    found = as_events(detect(frame, None, value=["a", "b"], order="n", observation=counts))
    assert found == [
        event
        for name, values in zip("ab", VALUES, strict=False)
        for event in fleet.events(name, values, seconds.astype(float), flush=True)
    ]
    assert counts.get == {"changes": len(found), "late": 0, "missing": 0, "unplaced": 6}


def test_times_without_a_zone_are_utc_across_the_sessions_summer_time(spark):
    times = np.datetime64("2026-03-08T01:47", "us") + np.arange(2000) * np.timedelta64(1, "s")
    cells = [("pump", str(at), float(value)) for at, value in zip(times, VALUES[0], strict=True)]
    frame = spark.createDataFrame(cells, "stream string, time string, value double")
    changes = detect(frame, time=frame.time.cast("timestamp_ntz"))
    assert dict(changes.dtypes)["time"] == "timestamp_ntz"
    found = as_events(changes)
    assert found == fleet.events("pump", VALUES[0], times, flush=True)
    assert (found[0].time.hour, found[0].time.tzinfo) == (2, UTC)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"key": "sensor"}, InputError, "no single column 'sensor' .* are stream, time, value"),
        ({"time": "stream"}, InputError, "time must be a timestamp"),
        ({"value": "time"}, InputError, "value must be a number"),
        ({"order": "value"}, InputError, "order must be a whole number"),
        ({"value": []}, UsageError, "one or more columns"),
        ({"time": None}, UsageError, "time must be a column"),
        ({"windw": 50}, UsageError, "not a setting"),
        ({"expire_after": "soon"}, UsageError, "expire_after must be a positive duration"),
    ],
)
def test_a_wrong_call_fails_before_any_job_runs(spark, options, error, words):
    with pytest.raises(error, match=words):
        detect(spark.createDataFrame([], fleet.SCHEMA), **options)
