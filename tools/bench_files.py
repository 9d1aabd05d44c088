"""Measure `streamcp detect` against polars, on one core against two, and on many sensors.

    python tools/bench_files.py [--quick] [--only rows|cores|sensors]

Linux only, since it pins processes to cores.
"""

import argparse
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

_WRITE = """
import sys, numpy as np, polars as pl
from scipy.signal import lfilter
path, rows, streams, timed = sys.argv[1], *map(int, sys.argv[2:])
rng = np.random.default_rng(0)
columns = {"time": np.datetime64("2026-01-01", "ms") + 10 * np.arange(rows)} if timed else {}
for stream in range(streams):
    louder = 1 + np.arange(rows) // 250_000 % 2
    columns[f"s{stream}"] = lfilter([1], [1, -0.6], louder * rng.normal(size=rows)).round(4)
pl.DataFrame(columns).write_csv(path)
"""
_DETECT = ("-m", "streamcp", "detect", "--format", "jsonl")
_POLARS = "import sys, polars; polars.read_csv(sys.argv[1])"
_ENGINE = """
import sys, time, polars, streamcp
table = polars.read_csv(sys.argv[1], try_parse_dates=True)
values = table["s0"].to_numpy()
times = table["time"].to_numpy().astype("M8[ns]") if "time" in table.columns else None
streamcp.Detector().update_many(values[:5000])
began = time.process_time()
streamcp.Detector().update_many(values, times)
print(time.process_time() - began)
"""
_WRITE_LONG = """
import sys, numpy as np, polars as pl
path, rows, sensors = sys.argv[1], *map(int, sys.argv[2:])
turn, sensor = np.divmod(np.arange(rows), sensors)
values = np.random.default_rng(0).normal(size=rows).round(4)
times = np.datetime64("2026-01-01", "ms") + 1000 * turn
pl.DataFrame({"time": times, "sensor": np.char.mod("s%d", sensor), "value": values}).write_csv(path)
"""


def run(*arguments, cores):
    """A Python process's seconds by the clock and of CPU, its peak memory in MB, and its output."""
    began = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        preexec_fn=lambda: os.sched_setaffinity(0, cores),
    ) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"failed: {arguments}")
    return (
        time.perf_counter() - began,
        usage.ru_utime + usage.ru_stime,
        usage.ru_maxrss * 1024 / 1e6,
        output,
    )


def best(repeats, *arguments, cores):
    return min(run(*arguments, cores=cores) for _ in range(repeats))


def against_polars(path, rows, repeats, cores):
    for timed in (1, 0):
        run("-c", _WRITE, path, rows, 1, timed, cores=cores)
        _, reading, _, _ = best(repeats, "-c", _POLARS, path, cores=cores)
        engine = min(float(run("-c", _ENGINE, path, cores=cores)[3]) for _ in range(repeats))
        _, seconds, memory, _ = best(repeats, *_DETECT, path, cores=cores)
        print(
            f"{rows:,} rows {'with' if timed else 'without'} times, CPU: detect {seconds:.2f} s "
            f"in {memory:.0f} MB, polars {reading:.2f} s, engine {engine:.2f} s; "
            f"(detect - engine) / polars = {(seconds - engine) / reading:.2f}, "
            f"detect / (polars + engine) = {seconds / (reading + engine):.2f}"
        )


def against_one_core(path, rows, repeats, cores, start):
    run("-c", _WRITE, path, rows, 16, 1, cores=cores)
    single, _, _, expected = best(repeats, *_DETECT, path, cores=cores[:1])
    double, _, _, output = best(repeats, *_DETECT, path, cores=cores)
    # Virtual cores often share one real core, which no program can make up for.
    with ThreadPoolExecutor(2) as pool:
        apart = max(pool.map(lambda core: run(*_DETECT, path, cores=[core])[0], cores))
    print(f"two separate runs, a core each: {apart:.2f} s; ratio {2 * single / apart:.2f}")
    print(
        f"16 streams of {rows:,}: one core {single:.2f} s, two {double:.2f} s; "
        f"ratio {single / double:.2f}, or {(single - start) / (double - start):.2f} "
        f"without start-up; the same output: {output == expected}"
    )


def many_sensors(path, rows, cores):
    """The same rows, from few sensors and from many."""
    peaks = {}
    for sensors in (50, 5000):
        run("-c", _WRITE_LONG, path, rows, sensors, cores=cores)
        _, seconds, peaks[sensors], _ = run(*_DETECT, path, cores=cores)
        print(
            f"{rows:,} rows of {sensors:,} sensors, CPU: {seconds:.1f} s in {peaks[sensors]:.0f} MB"
        )
    print(f"each further stream: {(peaks[5000] - peaks[50]) / 4950 * 1000:.0f} kB")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="a tenth of the rows, run once")
    parser.add_argument(
        "--only", choices=("rows", "cores", "sensors"), help="one of the measurements"
    )
    args = parser.parse_args()
    rows, repeats = (1_000_000, 1) if args.quick else (10_000_000, 3)
    two = sorted(os.sched_getaffinity(0))[:2]
    with TemporaryDirectory() as folder:
        path = Path(folder) / "bench.csv"
        run("-c", _WRITE, path, 2000, 1, 1, cores=two)
        start, _, _, _ = best(2, *_DETECT, path, cores=two)  # The first run may compile.
        print(f"start-up: {start:.2f} s")
        if args.only in (None, "rows"):
            against_polars(path, rows, repeats, two)
        if args.only in (None, "sensors"):
            many_sensors(path, rows // 10, two)
        if args.only in (None, "cores"):
            against_one_core(path, rows // 2, repeats, two, start)


if __name__ == "__main__":
    main()
