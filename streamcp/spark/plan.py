"""The query: samples, grouped by key, through the detectors, to typed changes."""

from collections.abc import Sequence
from typing import Any

from pyspark.sql import Column, DataFrame, Observation
from pyspark.sql import functions as F
from pyspark.sql.streaming.state import GroupStateTimeout
from pyspark.sql.types import DataType

from streamcp.settings import Duration, Settings, seconds
from streamcp.spark.samples import Field, select_samples
from streamcp.spark.tasks import FINDING, STATE, scan_partition, update_key

_REGIME = """struct<
    mean double, std double, ar array<double>, peak_frequency double, peak_hz double, slope double
>"""
CHANGE = f"""
    stream string, id string, index long, interval array<long>, detected_index long,
    time string, detected_time string, kinds array<string>, effect map<string, double>,
    log10_p double, before {_REGIME}, after {_REGIME}, summary string,
    value double, regime long, returned boolean, severity string
"""


def detect(
    frame: DataFrame,
    key: Field | None = "stream",
    time: Field = "time",
    value: Field | Sequence[str] = "value",
    *,
    order: Field | None = None,
    expire_after: Duration | None = None,
    observation: str | Observation = "streamcp",
    **settings: Any,
) -> DataFrame:
    """Find the changes in each key's samples, with one `Detector` for each key.

    A streaming frame keeps the detectors in Spark's state store; write the result in append mode.
    A batch frame holds whole recordings, so each detector is flushed after its last row.

    Args:
        frame: One sample a row, in any order.
        key: The column that names the stream, or None if each value column is one stream.
        time: A timestamp, a date or a number of seconds.
        value: The sample. With a list of names, each column is the stream "KEY/NAME".
        order: A whole number that orders rows with equal times, such as Kafka's offset.
        expire_after: Flush and forget a streaming key that has had no row for this long, by
            the cluster's clock, such as "7d".
        observation: Where to report the counts `changes`, `late`, `missing` and `unplaced`: a
            name in a streaming query's `observedMetrics`, or an `Observation` for a batch.
        **settings: Those of `Detector`.

    Returns:
        One change a row: `stream`, `id` and the fields of `Change`.
    """
    checked = Settings.of(settings)
    samples = select_samples(frame, key, time, value, order)
    findings = find_changes(samples.rows, checked, expire_after)
    return typed_changes(findings.observe(observation, *totals()), samples.time_type)


def find_changes(rows: DataFrame, settings: Settings, expire_after: Duration | None) -> DataFrame:
    """The findings of `tasks`, from `Samples.rows`."""
    expire_ms = expiry(expire_after)
    if not rows.isStreaming:
        # Spark sorts on disk, so a key of any length passes through one Arrow batch at a time.
        in_order = rows.repartition("stream").sortWithinPartitions("stream", "time", "order")
        return in_order.drop("order").mapInArrow(
            lambda batches: scan_partition(batches, settings=settings), FINDING
        )
    # A timeout in event time would need a watermark, which drops late rows before they are counted.
    timeout = GroupStateTimeout.ProcessingTimeTimeout if expire_ms else GroupStateTimeout.NoTimeout
    return rows.groupBy("stream").applyInPandasWithState(
        lambda key, chunks, state: update_key(
            key, chunks, state, settings=settings, expire_ms=expire_ms
        ),
        FINDING,
        STATE,
        "append",
        timeout,
    )


def expiry(expire_after: Duration | None) -> int | None:
    """In milliseconds."""
    if expire_after is None:
        return None
    return max(1, round(1000 * seconds("expire_after", expire_after)))


def totals() -> list[Column]:
    """What findings add up to."""
    counts = ("late", "missing", "unplaced")
    sums = [F.coalesce(F.sum(name), F.lit(0)).alias(name) for name in counts]
    return [F.count("change").alias("changes"), *sums]


def typed_changes(findings: DataFrame, time_type: DataType) -> DataFrame:
    parsed = F.from_json("change", CHANGE, {"mode": "FAILFAST"})
    changes = findings.where(F.isnotnull("change")).select(F.inline(F.array(parsed)))
    return changes.withColumns(
        {name: F.col(name).cast(time_type) for name in ("time", "detected_time")}
    )
