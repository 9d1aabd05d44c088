"""Time `streamcp.spark.detect` against the same job with a stateful function that does nothing.

Both queries run in one local session and take turns at the same files, after their detectors have
seen enough samples to reach a working size. The ratio of CPU times holds on a busy machine too.
Linux only. Run it as: python -m tools.bench_spark
"""

import argparse
import os
import re
import tempfile
import time
import zlib
from contextlib import suppress
from pathlib import Path
from unittest.mock import patch

import numpy as np
from pyspark import SparkContext

from streamcp import Detector
from streamcp.engine.compiling import ensure_compiled
from streamcp.spark import detect, plan
from streamcp.spark.session import session
from tools import fleet

KEYS_A_PARTITION = 2500
# The query whose turn it isn't should leave the cores alone.
CONF = {"spark.sql.streaming.pollingDelay": "500ms"}


def do_nothing(key, chunks, state, **_):
    for _chunk in chunks:
        pass
    state.update((b"\0", 0.0))
    return iter(())


def carry(key, chunks, state, **_):
    """Hand the saved detector back unopened: what Spark itself spends on a state of that size."""
    for _chunk in chunks:
        pass
    state.update(state.get)
    return iter(())


def with_history(samples):
    """A stateful function that makes up a key's past, which is quicker than reading it."""

    def make_detector(key, chunks, state, **_):
        for _chunk in chunks:
            pass
        state.update((aged_detector(key[0], samples).to_bytes(), 0.0))
        return iter(())

    return make_detector


def aged_detector(name, samples):
    detector = Detector()
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    detector.update_many(fleet.noise(rng, samples), fleet.times(-samples, 0))
    return detector


class Query:
    def __init__(self, spark, folder, function=plan.update_key):
        self.folder = folder
        (folder / "in").mkdir(parents=True, exist_ok=True)
        frame = spark.readStream.schema(fleet.SCHEMA).parquet(str(folder / "in"))
        with patch.object(plan, "update_key", function):
            changes = detect(frame)
        self.query = changes.writeStream.start(
            str(folder / "out"), "parquet", checkpointLocation=str(folder / "checkpoint")
        )

    def take(self, rows):
        """The seconds that one micro-batch of these rows takes, by the clock and on the CPU."""
        fleet.publish(rows, self.folder / "in" / f"{time.monotonic_ns()}.parquet")
        before = cpu_seconds()
        self.query.processAllAvailable()
        spent = cpu_seconds() - before
        progress = [each for each in self.query.recentProgress if each.numInputRows][-1]
        assert progress.numInputRows == len(rows)
        return progress.durationMs["triggerExecution"] / 1000, spent


def compare(spark, folder, keys, args):
    cores = spark.sparkContext.defaultParallelism
    spark.conf.set("spark.sql.shuffle.partitions", max(cores, keys // KEYS_A_PARTITION))
    rng = np.random.default_rng(keys)
    past = Query(spark, folder / "detect", with_history(args.history))
    past.take(fleet.table(np.zeros((keys, 1))))
    past.query.stop()
    queries = [
        Query(spark, folder / "nothing", do_nothing),
        Query(spark, folder / "detect", carry if args.carry else plan.update_key),
    ]
    start = 0
    for length in args.samples:
        turns = []
        for _ in range(1 + args.rounds):
            rows = fleet.table(fleet.noise(rng, (keys, length)), start)
            turns.append([query.take(rows) for query in queries])
            start += length
        # Round, query, clock or CPU. In the first round the JVM is still warming up.
        taken = np.array(turns[1:])
        (nothing, idle_cpu), (ours, cpu) = np.median(taken, axis=0)
        ratios = (taken[:, 0] / taken[:, 1]).T
        by_clock, by_cpu = (f"{np.median(r):.0%} ({min(r):.0%}-{max(r):.0%})" for r in ratios)
        print(
            f"{keys:>7,} {length:>8,} {len(rows) / nothing:>10,.0f} {len(rows) / ours:>10,.0f} "
            f"{by_clock:>16} {1000 * idle_cpu / keys:>10.2f} {1000 * cpu / keys:>10.2f} "
            f"{by_cpu:>16}",
            flush=True,
        )
    for query in queries:
        query.query.stop()
    saved = folder.glob(f"detect/checkpoint/state/0/*/{1 + args.rounds}.changelog")
    print(f"{'':>8}checkpoint: {sum(f.stat().st_size for f in saved) / keys:,.0f} bytes a key")


def long_keys(spark, lengths):
    """Python's peak memory in batch mode, for one key of each length. The JVM's heap is fixed."""
    for length in lengths:
        rows = spark.range(length).selectExpr("'one' stream", "-id time", "randn(1) value")
        began = time.perf_counter()
        detect(rows).count()
        rate = length / (time.perf_counter() - began)
        print(f"one key of {length:>11,} rows: {rate:>9,.0f} rows/s, {worker_peak():,.0f} MiB")


def spark_processes():
    """The /proc folders of this process's JVM, then of its Python workers."""
    found = [Path(f"/proc/{SparkContext._gateway.proc.pid}")]
    for process in found:
        for listing in process.glob("task/*/children"):
            with suppress(OSError):  # Threads and helper programs come and go.
                found += [Path("/proc", child) for child in listing.read_text().split()]
    return found


def read_all(processes, name):
    for process in processes:
        with suppress(OSError):
            yield (process / name).read_text()


def cpu_seconds():
    fields = (stat.rpartition(")")[2].split() for stat in read_all(spark_processes(), "stat"))
    return sum(int(ticks) for each in fields for ticks in each[11:15]) / os.sysconf("SC_CLK_TCK")


def worker_peak():
    """The largest Python worker's peak memory, in MiB."""
    statuses = "".join(read_all(spark_processes()[1:], "status"))
    return max(map(int, re.findall(r"VmHWM:\s*(\d+)", statuses))) / 1024


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    flag = parser.add_argument
    flag("--keys", type=int, nargs="+", default=[1000, 10_000])
    flag("--samples", type=int, nargs="+", default=[60, 600, 6000], help="a key in each batch")
    flag("--history", type=int, default=20_000, help="samples that each detector has seen before")
    flag("--rounds", type=int, default=5)
    flag("--carry", action="store_true", help="in place of detect, only pass its state through")
    flag("--long-key", type=int, nargs="+", metavar="ROWS", help="measure batch memory instead")
    flag("--quick", action="store_true", help="1,000 keys, 60 samples and 3 rounds")
    args = parser.parse_args()
    if args.quick:
        args.keys, args.samples, args.rounds = [1000], [60], 3
    ensure_compiled(print)
    with tempfile.TemporaryDirectory() as folder, session("local[*]", CONF, False) as spark:
        if args.long_key:
            long_keys(spark, args.long_key)
            return
        size = len(aged_detector("pump0", args.history).to_bytes())
        print(f"A detector that has seen {args.history:,} samples saves {size:,} bytes.")
        print(f"{'rows a second':>38}{'CPU milliseconds a key':>39}")
        timed = "carry" if args.carry else "detect"
        print(f"{'keys':>7} {'samples':>8}" + f" {'nothing':>10} {timed:>10} {'ratio':>16}" * 2)
        for keys in args.keys:
            compare(spark, Path(folder, str(keys)), keys, args)


if __name__ == "__main__":
    main()
