"""Sections on one stream: counts, false alarms, delays, public benchmarks and speed."""

import itertools
import json
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator

import streamcp
from tools.scorecard import machines, signals
from tools.scorecard.figures import BUDGET, DATA, Figure, detect, tables

# The best of the four columns in the paper's Table 1, row by row.
PUBLISHED_BEST = [1, 1, 1, 1, 0.95, 0.99, 0.97, 0.35, 0.36, 0.76, 0.82, 1]

# The kind that should come first.
EXPECTED = {
    "ar flips": "spectrum",
    "ar weakens": "spectrum",
    "resonance moves": "spectrum",
    "noise x1.5": "variance",
    "noise x3": "variance",
    "noise x0.5": "variance",
    "step": "level",
    "step, smooth": "level",
    "stuck": "variance",
    "noise x2, t3": "variance",
    "ar flips, spikes": "spectrum",
    "step, daily": "level",
    "hum appears": "spectrum",
}


def indices(values: np.ndarray) -> list[int]:
    return [change.index for change in detect(values)]


def exact_counts(count: Callable[[np.ndarray], int], rng: Generator, runs: int) -> list[float]:
    """For each of the paper's models, the share of runs with the right number of changes."""
    shares = []
    for regimes in signals.PAPER.values():
        series = (signals.piecewise(regimes, rng.normal(size=regimes[-1].end)) for _ in range(runs))
        shares.append(float(np.mean([count(values) == len(regimes) - 1 for values in series])))
    print(
        "   ",
        "  ".join(
            f"{name} {share:.2f}" for name, share in zip(signals.PAPER, shares, strict=False)
        ),
    )
    return shares


def covering(truth: Sequence[int], found: Sequence[int], n: int) -> float:
    """Each true segment's best Jaccard overlap with a found one, weighted by its length."""
    true_edges, edges = np.unique([0, *truth, n]), np.unique([0, *found, n])
    total = 0.0
    for start, end in itertools.pairwise(true_edges):
        common = np.minimum(end, edges[1:]) - np.maximum(start, edges[:-1])
        union = np.maximum(end, edges[1:]) - np.minimum(start, edges[:-1])
        total += (end - start) * np.max(common / union)
    return total / n


def f1(truth: Sequence[int], found: Sequence[int], margin: int) -> float:
    unmatched = set(found)
    for change in truth:
        near = [index for index in unmatched if abs(index - change) <= margin]
        if near:
            unmatched.remove(min(near))
    return 2 * (len(set(found)) - len(unmatched)) / (len(truth) + len(found))


def labelled(folder: Path) -> Iterator[tuple[np.ndarray, dict[str, Any]]]:
    for name, labels in json.loads((folder / "labels.json").read_text()).items():
        yield np.loadtxt(folder / name, delimiter=",", skiprows=1), labels


def tssb(data: Path, find: Callable[[np.ndarray], list[int]]) -> float:
    pairs = labelled(data / "tssb")
    return float(np.mean([covering(y["changes"], find(x), len(x)) for x, y in pairs]))


def events_after(values: np.ndarray, at: int) -> list[tuple[int, Any]]:
    """Feed the samples from `at` one by one; each event comes with its observed delay."""
    detector = streamcp.Detector()
    detector.update_many(values[:at])
    singles = enumerate(values[at:].tolist())
    return [(delay, change) for delay, value in singles for change in detector.update(value)]


def alarm_ratio(signal: signals.Signal, rng: Generator, every: int = BUDGET) -> float:
    """False alarms over the budget, in two streams of ten budgets each."""
    settings = {} if every == BUDGET else {"false_alarm_every": every}
    return sum(len(detect(signal(10 * every, rng), **settings)) for _ in range(2)) / 20


def paper(rng: Generator) -> Iterator[Figure]:
    shares = exact_counts(lambda values: len(detect(values)), rng, 200)
    yield Figure("paper's models, streaming: right count", float(np.mean(shares)))


def offline(rng: Generator) -> Iterator[Figure]:
    shares = exact_counts(lambda values: len(streamcp.segment(values).changes), rng, 200)
    yield Figure("paper's models, segment(): right count", float(np.mean(shares)))
    worst = float(np.min(np.subtract(shares, PUBLISHED_BEST)))
    yield Figure("worst row minus the best published", worst)
    hindsight = tssb(DATA, lambda values: [c.index for c in streamcp.segment(values).changes])
    yield Figure("TSSB covering, segment()", hindsight)


def calm(rng: Generator) -> Iterator[Figure]:
    young = sum(len(detect(rng.normal(size=1000))) for _ in range(5000)) * BUDGET / 5_000_000
    yield Figure("false alarms / budget: streams of 1,000 samples", young)
    for name, signal in signals.GAUSSIAN.items():
        yield Figure(f"false alarms / budget: {name}", alarm_ratio(signal, rng))
    for name, signal in signals.ROUGH.items():
        yield Figure(f"false alarms / budget: {name}", alarm_ratio(signal, rng))
    tight = float(np.mean([alarm_ratio(s, rng, 5000) for s in signals.GAUSSIAN.values()]))
    yield Figure("false alarms / a budget of 1 in 5,000", tight)


def catch(rng: Generator, runs: int = 100) -> Iterator[Figure]:
    n = 6000
    at = n - signals.AFTER
    found, covered, widths, named, repeats = [], [], [], [], []
    for name, signal in signals.CHANGES.items():
        kind = EXPECTED[name]
        events = [events_after(signal(n, rng), at) for _ in range(runs)]
        delay = float(np.median([run[0][0] if run else np.inf for run in events]))
        yield Figure(f"median delay: {name}", delay)
        firsts = [run[0][1] for run in events if run]
        found.append(len(firsts) / runs)
        if firsts:
            low, high = np.transpose([change.interval for change in firsts])
            covered.append(np.mean((low <= at) & (at <= high)))
            widths.append(np.median(high - low) / max(delay, 1))
        named += [change.kinds[0] == kind for change in firsts]
        repeats += [len(run) > 1 for run in events if run]
    yield Figure("share found, worst case", min(found))
    yield Figure("95% intervals that hold the truth, worst case", min(covered))
    yield Figure("interval width / delay, worst case", max(widths))
    yield Figure("share with the right kind first", float(np.mean(named)))
    yield Figure("share of changes reported twice", float(np.mean(repeats)))
    values, truth = signals.busy(300, rng)
    busy = f1(list(truth), indices(values), 30)
    yield Figure("F1 on 300 changes in one stream", busy)


def real(rng: Generator, data: Path = DATA) -> Iterator[Figure]:
    yield Figure("TSSB covering, streaming", tssb(data, indices))

    hits, early = [], []
    for values, labels in labelled(data / "seismic"):
        padding = [end for _, end in labels["flat"] if end < labels["p"]]
        start = max([int(rng.integers(1000)), *padding])
        offsets = np.array(indices(values[start:])) + start - labels["p"]
        hits.append(np.any(np.abs(offsets) <= 20))
        early.append(np.sum(offsets < -20))
    yield Figure("earthquakes: P wave placed within 0.2 s", float(np.mean(hits)))
    yield Figure("earthquakes: events before it, a trace", float(np.mean(early)))


def cycles(rng: Generator) -> Iterator[Figure]:
    """A routine is no change once it is known, and its end is one."""
    files = sorted((DATA / "nab" / "artificialNoAnomaly").glob("*.csv"))
    series = [np.loadtxt(path, delimiter=",", skiprows=1, usecols=1) for path in files]
    worst = max(sum(index >= 4 * 288 for index in indices(values)) for values in series)
    yield Figure("NAB daily routines: events after day 4, worst file", worst)

    period, n = 400, 40_000
    for name, routine in signals.ROUTINES.items():
        streams = [np.r_[routine(n, period, rng), np.zeros(8 * period)] for _ in range(20)]
        runs = [np.array(indices(x + rng.normal(size=len(x)))) for x in streams]
        noise = np.mean([np.sum((run > 6 * period) & (run < n - period)) for run in runs])
        yield Figure(f"{name}: events in cycles 7 to 99", float(noise))
        ended = np.mean([np.any(np.abs(run - n) <= 2 * period) for run in runs])
        yield Figure(f"{name}: share of stops found", float(ended))


def speed(rng: Generator) -> Iterator[Figure]:
    from river.drift import ADWIN

    def seconds(work: Callable[[], object]) -> float:
        start = time.process_time()
        work()
        return time.process_time() - start

    def loop(detector: Any, samples: list[float]) -> None:
        for value in samples:
            detector.update(value)

    def detect_all(series: list[np.ndarray], times: np.ndarray | None) -> None:
        for values in series:
            detect(values, times)

    def adwin_all(series: list[np.ndarray]) -> None:
        for values in series:
            loop(ADWIN(), values.tolist())

    values = signals.ar([0.7], rng.normal(size=2_000_000))
    singles = values[:200_000].tolist()
    rough = signals.ROUGH["t3"](len(values), rng)
    busy, _ = signals.busy(300, rng)
    works = [
        (len(singles), lambda: loop(ADWIN(), singles)),
        (len(singles), lambda: loop(streamcp.Detector(), singles)),
        (len(values), lambda: detect(values)),
        (len(rough), lambda: detect(rough)),
        (len(busy), lambda: detect(busy)),
    ]
    rounds = [[n / seconds(work) for n, work in works] for _ in range(3)]
    adwin, single, block, heavy, changing = np.max(rounds, axis=0)
    print(f"    samples/s: ADWIN {adwin:,.0f}, update {single:,.0f}, update_many {block:,.0f}")
    yield Figure("update_many / ADWIN", block / adwin)
    yield Figure("update_many on heavy tails / ADWIN", heavy / adwin)
    yield Figure("update_many, a change every 600 samples / ADWIN", changing / adwin)
    yield Figure("update / ADWIN", single / adwin)

    (home,) = tables(DATA / "appliances").values()
    for name, series, times in [
        ("a house's sensors", list(home.rows.T), home.times),
        ("TSSB", [x for x, _ in labelled(DATA / "tssb")], None),
        ("earthquakes", [x for x, _ in labelled(DATA / "seismic")], None),
    ]:
        ours = min(seconds(partial(detect_all, series, times)) for _ in range(3))
        theirs = min(seconds(partial(adwin_all, series)) for _ in range(3))
        yield Figure(f"{name} / ADWIN on the same samples", theirs / ours)

    detector = streamcp.Detector()
    detector.update_many(values)
    yield Figure("saved state, KiB", len(detector.to_bytes()) / 1024)

    if hasattr(streamcp, "Group"):
        rows = machines.healthy(30, 100_000, rng)
        names = [str(column) for column in range(30)]
        best = min(seconds(lambda: streamcp.Group(names).update_many(rows)) for _ in range(3))
        yield Figure("a group of 30, in readings / ADWIN", rows.size / best / adwin)
