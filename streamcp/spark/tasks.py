"""What runs on the executors: rows of samples in, findings out.

A finding is a change as JSON, or counts of rows that a detector could not use. It is flat
because Spark converts it once for each key, and nested columns are slow to convert.
"""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from streamcp.block import Block, Floats
from streamcp.change import Change, Event
from streamcp.detector import Detector
from streamcp.settings import Settings

if TYPE_CHECKING:
    from pyspark.sql.streaming.state import GroupState

# `latest` is the greatest time seen: only a row before it can be late.
STATE = "detector binary, latest double"
FINDING = "change string, late long, missing long, unplaced long"


class Finding(NamedTuple):
    change: str | None = None
    late: int = 0
    missing: int = 0
    unplaced: int = 0


class KeyedDetector:
    """One key's detector, and what it has found since it was made or restored."""

    def __init__(self, name: str, settings: Settings, saved: bytes | None = None) -> None:
        self.name = name
        self._changes: list[Change] = []
        self._late = self._missing = 0
        detector = None if saved is None else Detector.from_bytes(saved)
        # As in the service, a stream starts afresh when its settings change.
        if detector is None or detector.settings != settings:
            detector = Detector(**settings.to_dict())
        self.detector = detector

    def feed(self, times: NDArray[Any], values: Floats, count_late: bool = False) -> None:
        """Counting late rows costs two looks at `status`, each of which fits a model."""
        if times.dtype.kind == "i":
            times = (times * 1000).view("datetime64[ns]")
        late_before = self.detector.status.late if count_late else 0
        self._changes += self.detector.update_block(Block(self.name, values, times))
        self._missing += len(values) - int(np.count_nonzero(np.isfinite(values)))
        if count_late:
            self._late += self.detector.status.late - late_before

    def flush(self) -> None:
        self._changes += self.detector.flush()

    def take_changes(self) -> list[Finding]:
        changes, self._changes = self._changes, []
        return [Finding(Event.of(self.name, change).to_json()) for change in changes]

    def counts(self) -> list[Finding]:
        counts = Finding(late=self._late, missing=self._missing)
        return [counts] if any(counts) else []


def update_key(
    key: tuple[str | None],
    chunks: Iterable[pd.DataFrame],
    state: "GroupState",
    *,
    settings: Settings,
    expire_ms: int | None,
) -> Iterator[pd.DataFrame]:
    """Give a key's rows of one micro-batch to its saved detector."""
    (name,) = key
    if not isinstance(name, str):
        yield pd.DataFrame([Finding(unplaced=sum(map(len, chunks)))])
        return
    saved, latest = state.get if state.exists else (None, -np.inf)
    stream = KeyedDetector(name, settings, saved)
    if state.hasTimedOut:
        stream.flush()
        state.remove()
    else:
        times, values = _in_time_order(chunks)
        stream.feed(times, values, count_late=times[0] < latest)
        state.update((stream.detector.to_bytes(), max(latest, float(times[-1]))))
        if expire_ms:
            state.setTimeoutDuration(expire_ms)
    if findings := stream.take_changes() + stream.counts():
        yield pd.DataFrame(findings)


def _in_time_order(chunks: Iterable[pd.DataFrame]) -> tuple[NDArray[Any], Floats]:
    # Spark groups a key's rows but can't sort them, so the earliest may be in the last chunk.
    # Asking pandas for three columns by name would take as long as restoring the detector.
    parts = [{name: column.values for name, column in chunk.items()} for chunk in chunks]
    times, order, values = (
        np.concatenate([part[name] for part in parts]) for name in ("time", "order", "value")
    )
    if (times[1:] > times[:-1]).all():
        return times, values
    rank = np.lexsort((order, times))
    return times[rank], values[rank]


def scan_partition(
    batches: Iterable[pa.RecordBatch], *, settings: Settings
) -> Iterator[pa.RecordBatch]:
    """Run rows sorted by key and time through one detector after another, a batch at a time."""
    stream = None
    for batch in batches:
        findings = []
        times, values = (batch[name].to_numpy(zero_copy_only=False) for name in ("time", "value"))
        for name, rows in runs(batch["stream"]):
            if name is None:
                findings.append(Finding(unplaced=rows.stop - rows.start))
                continue
            if stream is None or stream.name != name:
                findings += _end(stream)
                stream = KeyedDetector(name, settings)
            stream.feed(times[rows], values[rows])
            findings += stream.take_changes()
        yield from as_arrow(findings)
    yield from as_arrow(_end(stream))


def runs(names: pa.Array) -> Iterator[tuple[str | None, slice]]:
    runs = pc.run_end_encode(names)
    ends = runs.run_ends.to_pylist()
    return zip(runs.values.to_pylist(), map(slice, [0, *ends], ends), strict=True)


def _end(stream: KeyedDetector | None) -> list[Finding]:
    if stream is None:
        return []
    stream.flush()
    return stream.take_changes() + stream.counts()


def as_arrow(findings: list[Finding]) -> Iterator[pa.RecordBatch]:
    if findings:
        changes, *counts = zip(*findings, strict=True)
        columns = [pa.array(changes, pa.string()), *map(pa.array, counts)]
        yield pa.record_batch(columns, names=Finding._fields)
