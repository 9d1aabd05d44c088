"""Incidents on Spark are the library's."""

import numpy as np
import pandas as pd
import pytest

import streamcp
from tests.group.machines import healthy

COLUMNS = ["a", "b", "c"]


@pytest.fixture(scope="module")
def wide():
    def device(name, seed):
        rows = healthy(3, 1600, np.random.default_rng(seed))
        rows[1000:1200, seed] += 12
        times = pd.date_range("2026-03-01", periods=len(rows), freq="s", tz="UTC", unit="us")
        return pd.DataFrame(rows, columns=COLUMNS).assign(device=name, time=times)

    return pd.concat([device("north", 0), device("south", 1)])


def expected(wide, flush):
    found = []
    for name, rows in wide.groupby("device"):
        group = streamcp.Group([f"{name}/{column}" for column in COLUMNS])
        records = group.update_many(rows[COLUMNS].to_numpy(), rows["time"])
        records += group.flush() if flush else []
        assert records[-1].state == "recovered"
        found += [(name, *outline(record)) for record in records]
    return sorted(found)


def outline(r):
    changes = [
        (change.stream, change["index"] if isinstance(r, tuple) else change.index)
        for change in r.changes
    ]
    return (
        r.detected_index,
        r.state,
        r.detected_time.timestamp(),
        tuple(r.streams),
        r.summary,
        changes,
    )


def told(rows):
    return sorted((row.group, *outline(row)) for row in rows)


def test_a_batch_wide_or_long(spark, wide):
    from streamcp.spark import incidents

    found = incidents(
        spark.createDataFrame(wide.sample(frac=1, random_state=0)), "device", value=COLUMNS
    )
    assert told(found.collect()) == expected(wide, flush=True)
    long = wide.melt(["device", "time"])
    long["stream"] = long["device"] + "/" + long["variable"]
    assert told(incidents(spark.createDataFrame(long)).collect()) == expected(wide, flush=True)


def test_a_stream_carries_its_groups_through_a_restart(spark, wide, tmp_path):
    from streamcp.spark import incidents

    (tmp_path / "in").mkdir()
    schema, rows = "a double, b double, c double, device string, time timestamp", []
    for part, chosen in enumerate([wide.index < 1050, wide.index >= 1050]):
        wide[chosen].to_parquet(tmp_path / "in" / f"{part}.parquet", index=False)
        found = incidents(
            spark.readStream.schema(schema).parquet(str(tmp_path / "in")), "device", value=COLUMNS
        )
        writer = found.writeStream.foreachBatch(lambda batch, _: rows.extend(batch.collect()))
        query = writer.trigger(availableNow=True).start(checkpointLocation=str(tmp_path / "state"))
        query.awaitTermination()
    assert told(rows) == expected(wide, flush=False)
