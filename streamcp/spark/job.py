"""Run findings to their outputs, once or from a checkpoint."""

from collections.abc import Callable, Sequence

from pyspark.sql import DataFrame
from pyspark.sql.types import DataType

from streamcp.spark.locations import in_full
from streamcp.spark.outputs import Output
from streamcp.spark.plan import totals

_COUNTS = {"late": "late", "missing": "without a number", "unplaced": "without a key or a time"}


class Job:
    def __init__(
        self, outputs: Sequence[Output], time_type: DataType, notify: Callable[[str], None]
    ) -> None:
        self._outputs, self._time_type, self._notify = outputs, time_type, notify
        self._failure: Exception | None = None

    def run(self, findings: DataFrame, checkpoint: str | None, interval: float | None) -> None:
        """Take in the files that are there or, with an interval, keep looking for more."""
        if checkpoint is None:
            self._deliver(findings, 0)
            return
        writer = findings.writeStream.foreachBatch(self._deliver_or_fail)
        if interval is None:
            writer = writer.trigger(availableNow=True)
        else:
            writer = writer.trigger(processingTime=f"{round(interval * 1000)} milliseconds")
        query = writer.start(checkpointLocation=in_full(checkpoint))
        try:
            # Python handles Ctrl-C only between calls to Java.
            while not query.awaitTermination(1):
                pass
        except Exception:
            if self._failure:
                raise self._failure from None
            raise
        if not any(progress.numInputRows for progress in query.recentProgress):
            self._notify("No new rows since the checkpoint.")

    def _deliver_or_fail(self, findings: DataFrame, batch: int) -> None:
        try:
            self._deliver(findings, batch)
        except Exception as error:
            # Spark would hand it back as text.
            self._failure = error
            raise

    def _deliver(self, findings: DataFrame, batch: int) -> None:
        findings.persist()  # Or each use would run the detectors again.
        try:
            (total,) = findings.select(*totals()).collect()
            if total.changes:
                for output in self._outputs:
                    output.write(findings.where("change is not null"), self._time_type, batch)
        finally:
            findings.unpersist()
        rows = ", ".join(f"{total[name]:,} {text}" for name, text in _COUNTS.items() if total[name])
        changes = f"{total.changes:,} change{'s' * (total.changes != 1)}"
        self._notify(f"Batch {batch}: {changes}." + (f" Rows not used: {rows}." if rows else ""))
