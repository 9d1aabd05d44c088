"""The command's Spark session, and Spark's errors in a sentence."""

import os
import re
import shutil
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from py4j.protocol import Py4JError  # type: ignore[import-untyped]
from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

from streamcp.errors import InputError, UsageError

# Each key's state is rewritten in each micro-batch. RocksDB keeps the states off the JVM's heap.
STATE_STORE = {
    "spark.sql.streaming.stateStore.providerClass": (
        "org.apache.spark.sql.execution.streaming.state.RocksDBStateStoreProvider"
    ),
    "spark.sql.streaming.stateStore.rocksdb.changelogCheckpointing.enabled": "true",
    # To count the keys, Spark would read each detector a second time before it writes it.
    "spark.sql.streaming.stateStore.rocksdb.trackTotalNumberOfRows": "false",
    "spark.sql.streaming.minBatchesToRetain": "5",
}
_EVERYWHERE = {
    **STATE_STORE,
    "spark.app.name": "streamcp",
    "spark.log.level": "OFF",
    "spark.ui.enabled": "false",
    "spark.ui.showConsoleProgress": "false",
    "spark.executorEnv.PYTHONWARNINGS": "ignore:PySpark does not yet fully support",
    "spark.sql.session.timeZone": "UTC",
    # The nanoseconds that pandas and polars write are otherwise refused.
    "spark.sql.legacy.parquet.nanosAsLong": "true",
    "spark.sql.parquet.outputTimestampType": "TIMESTAMP_MICROS",
    # The key in sensor=007/ is not the number 7.
    "spark.sql.sources.partitionColumnTypeInference.enabled": "false",
}
_LOCAL = {
    "spark.driver.host": "127.0.0.1",
    "spark.driver.bindAddress": "127.0.0.1",
    "spark.driver.memory": "2g",
    "spark.sql.shuffle.partitions": str(max(8, os.cpu_count() or 1)),
}
_CAUSE = re.compile(
    r"^(?:Caused by: |: )?[\w.$]*(?:Error|Exception): (.+(?:\n (?! ).+)*)", re.MULTILINE
)
_FILE = re.compile(r"error while reading file (\S+)\.(?:\s|$)")
_MISMATCH = re.compile(
    r"Parquet column \[(?P<column>.+?)\]\. "
    r"Expected Spark type (?P<expected>.+?), actual Parquet type (?P<found>\w+)"
)


@contextmanager
def session(master: str, conf: Mapping[str, str], follow: bool) -> Iterator[SparkSession]:
    """Start Spark, and stop it afterward. Whatever Spark raises meanwhile is an `InputError`."""
    if not (os.environ.get("JAVA_HOME") or shutil.which("java")):
        raise UsageError("Spark needs Java 17 or later: install it, or set JAVA_HOME")
    # With timeouts, Spark would run empty micro-batches for ever, and never finish.
    defaults = _EVERYWHERE | {"spark.sql.streaming.noDataMicroBatches.enabled": str(follow).lower()}
    if master.startswith("local"):
        defaults |= _LOCAL
        os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
        os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    try:
        with (
            SparkSession.builder.master(master)
            .config(map={**defaults, **conf})
            .getOrCreate() as spark
        ):
            yield spark
    except (PySparkException, Py4JError) as error:
        raise InputError(
            f"Spark stopped: {cause(str(error))}\nFor its log, add --conf spark.log.level=WARN."
        ) from error


def cause(report: str) -> str:
    r"""The first cause, from a report that may nest Java's stack traces and Python's.

    >>> cause("Job aborted\n\tat a.B(B.scala:1)\nCaused by: java.io.IOException: Disk full\n\tat c")
    'Disk full'
    """
    causes = _CAUSE.findall(report) or [report.strip().partition("\n")[0]]
    first = " ".join(causes[-1].split())[:1000]
    if mismatch := _MISMATCH.search(report):
        first = "its column {} holds {}, and another file's holds {}".format(
            *mismatch.group("column", "found", "expected")
        )
    file = _FILE.search(report)
    if file and file[1].rpartition("/")[2] not in first:
        return f"in {file[1]}: {first}"
    return first
