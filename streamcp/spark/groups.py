"""Incidents on Spark: samples, grouped by their group, through a `Group` each."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray
from pyspark.sql import Column, DataFrame, Observation
from pyspark.sql import functions as F
from pyspark.sql.streaming.state import GroupStateTimeout

from streamcp.block import Floats
from streamcp.errors import UsageError
from streamcp.group import Group
from streamcp.grouping.aligning import Aligner
from streamcp.incident import TIMES, Incident, IncidentEvent
from streamcp.settings import Duration
from streamcp.spark.plan import CHANGE, expiry, totals
from streamcp.spark.samples import Field, find, select_samples
from streamcp.spark.tasks import FINDING, Finding, as_arrow, runs

if TYPE_CHECKING:
    from pyspark.sql.streaming.state import GroupState

STATE = "group binary, aligner string"
_INCIDENT = f"""
    group string, id string, number long, state string, index long, time string,
    detected_index long, detected_time string, streams array<string>,
    changes array<struct<{CHANGE}>>, severity string, log10_p double, summary string,
    end_index long, end_time string
"""
_MARK = "\x1f"  # parts a group's name from its stream's on the way through `select_samples`


def incidents(
    frame: DataFrame,
    key: Field | None = "stream",
    time: Field = "time",
    value: Field | Sequence[str] = "value",
    *,
    group: Field | None = None,
    order: Field | None = None,
    expire_after: Duration | None = None,
    observation: str | Observation = "streamcp",
    **settings: Any,
) -> DataFrame:
    """Find the incidents in each group of streams, with one `Group` for each.

    The arguments are those of `detect`. With a list of value columns, each key's columns are a
    group, and without a key all are the group "all". With one value column, the streams whose
    names differ only in their last part are a group, unless `group` says otherwise.

    Args:
        group: The column that names each stream's group.
        **settings: Those of `Group`.

    Returns:
        One record a row: `group`, `id` and the fields of `Incident`.
    """
    Group((), **settings)
    wide = key is None or not isinstance(value, str | Column)
    if key is None and group is not None:
        raise UsageError(
            "group needs a key; to group the value columns by a column, give it as key"
        )
    if key is not None:
        name = find(frame, "key", key)[0].cast("string")
        device = name if wide else F.regexp_replace(name, "(?<=.)/[^/]*$", "")
        label = device if group is None else find(frame, "group", group)[0].cast("string")
        key = F.concat(label, F.lit(_MARK), name)
    samples = select_samples(frame, key, time, value, order)
    stream = F.col("stream")
    label = F.substring_index(stream, _MARK, 1) if key is not None else F.lit("all")
    rows = samples.rows.withColumns(
        {"group": F.when(stream.isNotNull(), label), "stream": F.substring_index(stream, _MARK, -1)}
    )
    findings = _findings(rows, settings, expiry(expire_after)).observe(observation, *totals())
    parsed = F.from_json("change", _INCIDENT, {"mode": "FAILFAST"})
    records = findings.where(F.isnotnull("change")).select(F.inline(F.array(parsed)))

    def typed(change: Column) -> Column:
        for name in ("time", "detected_time"):
            change = change.withField(name, change[name].cast(samples.time_type))
        return change

    times = {name: F.col(name).cast(samples.time_type) for name in TIMES}
    return records.withColumns(times | {"changes": F.transform("changes", typed)})


def _findings(rows: DataFrame, settings: Mapping[str, Any], expire_ms: int | None) -> DataFrame:
    if not rows.isStreaming:
        in_order = rows.repartition("group").sortWithinPartitions("group", "time", "order")
        return in_order.mapInArrow(lambda batches: scan_partition(batches, settings), FINDING)
    timeout = GroupStateTimeout.ProcessingTimeTimeout if expire_ms else GroupStateTimeout.NoTimeout
    return rows.groupBy("group").applyInPandasWithState(
        lambda key, chunks, state: update_group(key, chunks, state, settings, expire_ms),
        FINDING,
        STATE,
        "append",
        timeout,
    )


class KeyedGroup:
    """One group, and the readings that wait for the rest of their row."""

    def __init__(self, name: str, settings: Mapping[str, Any], saved: Any = None) -> None:
        self.name, self._group, self._aligner = name, Group((), **settings), Aligner()
        self._dated = False
        if saved is not None:
            group, aligner = Group.from_bytes(saved[0]), json.loads(saved[1])
            # As in the service, a group starts afresh when its settings change.
            if (group.settings, group.settle_after) == (
                self._group.settings,
                self._group.settle_after,
            ):
                self._group, self._aligner = group, Aligner.from_dict(aligner)
                self._dated = aligner["dated"]

    def saved(self) -> tuple[bytes, str]:
        return self._group.to_bytes(), json.dumps(self._aligner.to_dict() | {"dated": self._dated})

    def feed(self, names: Any, times: NDArray[Any], values: Floats) -> list[Finding]:
        """Times are whole microseconds for dates, and otherwise seconds."""
        self._dated = times.dtype.kind == "i"
        found = self._judge(self._aligner.feed(names, times, values))
        counts = Finding(late=self._aligner.late, missing=int(np.sum(~np.isfinite(values))))
        self._aligner.late = 0
        return found + [counts] * any(counts)

    def flush(self) -> list[Finding]:
        no_times = np.empty(0, np.int64 if self._dated else np.float64)
        found = self._judge(self._aligner.feed([], no_times, np.empty(0), last=True))
        return found + self._findings(self._group.flush())

    def _judge(self, tables: Iterable[tuple[dict[str, Floats], NDArray[Any]]]) -> list[Finding]:
        records = []
        for columns, times in tables:
            self._group.join(*columns)
            times = times.view("datetime64[us]") if self._dated else times
            records += self._group.update_many(columns, times)
        return self._findings(records)

    def _findings(self, records: list[Incident]) -> list[Finding]:
        return [Finding(IncidentEvent.of(self.name, record).to_json()) for record in records]


def update_group(
    key: tuple[str | None],
    chunks: Iterable[pd.DataFrame],
    state: "GroupState",
    settings: Mapping[str, Any],
    expire_ms: int | None,
) -> Iterator[pd.DataFrame]:
    """Give a group its rows of one micro-batch."""
    (name,) = key
    if not isinstance(name, str):
        yield pd.DataFrame([Finding(unplaced=sum(map(len, chunks)))])
        return
    group = KeyedGroup(name, settings, state.get if state.exists else None)
    if state.hasTimedOut:
        findings = group.flush()
        state.remove()
    else:
        rows = pd.concat(chunks).sort_values("order", kind="stable")
        findings = group.feed(*(rows[name].to_numpy() for name in ("stream", "time", "value")))
        state.update(group.saved())
        if expire_ms:
            state.setTimeoutDuration(expire_ms)
    if findings:
        yield pd.DataFrame(findings)


def scan_partition(
    batches: Iterable[pa.RecordBatch], settings: Mapping[str, Any]
) -> Iterator[pa.RecordBatch]:
    """Run rows sorted by group and time through one group after another, a batch at a time."""
    group = None
    for batch in batches:
        findings = []
        columns = [batch[n].to_numpy(zero_copy_only=False) for n in ("stream", "time", "value")]
        for name, rows in runs(batch["group"]):
            if name is None:
                findings.append(Finding(unplaced=rows.stop - rows.start))
                continue
            if group is None or group.name != name:
                findings += group.flush() if group else []
                group = KeyedGroup(name, settings)
            findings += group.feed(*(column[rows] for column in columns))
        yield from as_arrow(findings)
    yield from as_arrow(group.flush() if group else [])
