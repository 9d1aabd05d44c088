"""Speed beside river's ADWIN, how time and memory grow, and what a second core gives.

python -m tools.bench_speed recordings   real recordings, each given whole to a new detector
python -m tools.bench_speed simulated    calm, rough, busy and vibrating signals, and a group
python -m tools.bench_speed growth       ten times the length, the streams, and a group's size
python -m tools.bench_speed cores        `streamcp detect` on one core and on two
python -m tools.bench_speed compiling    the first run on a machine
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from river.drift import ADWIN

from streamcp import Detector, Group
from streamcp.engine.compiling import ensure_compiled
from tools.bench_memory import in_a_new_process, peak_megabytes
from tools.scorecard import machines, signals
from tools.scorecard.figures import DATA, detect, tables
from tools.scorecard.stream import labelled

ROUNDS = 5


def seconds(work, *args, clock=time.process_time):
    began = clock()
    work(*args)
    return clock() - began


def one_by_one(kind, series):
    for values in series:
        detector = kind()
        for value in values:
            detector.update(value)


def beside_adwin(name, series, work=None):
    """The two take turns, so that both see the same machine, and the median ratio is given."""
    lists = [values.tolist() for values, _ in series]
    work = work or (lambda: [detect(*pair) for pair in series])
    rounds = [(seconds(one_by_one, ADWIN, lists), seconds(work)) for _ in range(ROUNDS)]
    theirs, ours = np.transpose(rounds)
    count = sum(map(len, lists))
    rate, ratio = count / np.median(ours), np.median(theirs / ours)
    print(f"{name:<36}{count:10,} samples {rate:12,.0f} a second {ratio:6.2f} x ADWIN", flush=True)


def sensors(folder):
    found = tables(DATA / folder).values()
    return [(values.copy(), table.times) for table in found for values in table.rows.T]


def recordings():
    beside_adwin("A house's sensors", sensors("appliances"))
    beside_adwin("Servers (ASD)", sensors("asd"))
    beside_adwin("Servers and traffic (NAB)", sensors("numenta"))
    for name, folder in (("TSSB", "tssb"), ("Earthquakes", "seismic")):
        beside_adwin(name, [(values, None) for values, _ in labelled(DATA / folder)])


def simulated():
    rng = np.random.default_rng(0)
    calm = signals.ar([0.7], rng.normal(size=1_000_000))
    beside_adwin("AR(1)", [(calm, None)])
    few = calm[:200_000].tolist()
    beside_adwin("AR(1), one by one", [(np.array(few), None)], lambda: one_by_one(Detector, [few]))
    beside_adwin("Heavy tails", [(signals.ROUGH["t3"](len(calm), rng), None)])
    beside_adwin("A change every 600 samples", [(signals.busy(300, rng)[0], None)])
    blows = rng.normal(size=120_000) + 8 * (np.arange(120_000) % 111 == 0)
    beside_adwin("A bearing's ringing blows", [(signals.ar([1.2, -0.85], blows), None)])
    rows, names = machines.healthy(30, 30_000, rng), list(map(str, range(30)))
    columns = [(values, None) for values in rows.T]
    beside_adwin("A group of 30", columns, lambda: Group(names).update_many(rows))


def load(streams, length, grouped):
    """Processor seconds, and megabytes above those of the loaded library."""
    ensure_compiled()
    rng, before, spent = np.random.default_rng(0), peak_megabytes(), 0.0
    if grouped:
        group, mix = Group(list(map(str, range(streams)))), machines.mixture(streams, rng)
        for _ in range(length // 1000):
            spent += seconds(group.update_many, machines.readings(mix, 1000, rng))
    else:
        for detector in [Detector() for _ in range(streams)]:
            for _ in range(length // 5000):
                spent += seconds(detector.update_many, rng.normal(size=5000))
    return spent, peak_megabytes() - before


def growth():
    for name, usual, tenfold in (
        ("samples of one stream", (1, 2_000_000, False), (1, 20_000_000, False)),
        ("streams", (1000, 5000, False), (10_000, 5000, False)),
        ("sensors in a group", (30, 20_000, True), (300, 20_000, True)),
    ):
        (short, small), (long, large) = (in_a_new_process(load, *size) for size in (usual, tenfold))
        count = usual[0] if usual[0] > 1 else usual[1]
        print(
            f"{count:,} {name}: {short:.2f} s, {small:.0f} MB. Ten times as many: "
            f"{long:.2f} s ({long / short:.1f} times), {large:.0f} MB.",
            flush=True,
        )


def run(*arguments, **options):
    command = [sys.executable, *map(str, arguments)]
    subprocess.run(command, check=True, capture_output=True, **options)


def cores():
    """Start-up, which is the time for a tiny file, is given apart and left out of the gain."""
    rng, allowed = np.random.default_rng(0), sorted(os.sched_getaffinity(0))

    def fastest(path, count):
        def work():
            pin = lambda: os.sched_setaffinity(0, allowed[:count])  # noqa: E731
            run("-m", "streamcp", "detect", path, preexec_fn=pin)

        return min(seconds(work, clock=time.perf_counter) for _ in range(3))

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "streams.npy")
        np.save(path, rng.normal(size=(100, 2)))
        idle = [fastest(path, count) for count in (1, 2)]
        print(f"Start-up: {idle[0]:.1f} s on one core, {idle[1]:.1f} s on two.")
        for name, make in (
            ("calm", lambda: signals.ar([0.7], rng.normal(size=5_000_000))),
            ("busy", lambda: signals.busy(2000, rng)[0][:1_000_000]),
        ):
            np.save(path, np.column_stack([make().astype(np.float32) for _ in range(16)]))
            one, two = (fastest(path, count) - idle[count - 1] for count in (1, 2))
            print(f"16 {name} streams: {one:.1f} s on one core; two gain {one / two:.2f} times.")


def compiling():
    for name, groups in (("detect", False), ("serve", True)):
        code = f"from streamcp.engine.compiling import ensure_compiled as c; c(groups={groups})"
        with tempfile.TemporaryDirectory() as folder:
            began, before = time.perf_counter(), resource.getrusage(resource.RUSAGE_CHILDREN)
            run("-c", code, env=os.environ | {"NUMBA_CACHE_DIR": folder})
            waited, after = (
                time.perf_counter() - began,
                resource.getrusage(resource.RUSAGE_CHILDREN),
            )
        worked = after.ru_utime - before.ru_utime
        print(f"For `{name}`: {waited:.0f} s by the clock, and {worked:.0f} s of processor time.")


def main():
    parts = {f.__name__: f for f in (recordings, simulated, growth, cores, compiling)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="+", choices=parts)
    chosen = parser.parse_args().parts
    ensure_compiled(print)
    for name in chosen:
        parts[name]()


if __name__ == "__main__":
    main()
