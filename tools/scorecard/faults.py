"""Sections on what an engineer would see by eye: plain faults, slow ones, and true descriptions."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator

import streamcp
from tools.scorecard import months, signals
from tools.scorecard.figures import BUDGET, DATA, Figure, detect, tables

ORDINARY = ("appliances", "traffic", "asd", "pump")
Carrier = tuple[np.ndarray, np.ndarray]
Spoil = Callable[[np.ndarray, float, Generator], np.ndarray]

# What a fault does to the 400 samples from its start, given the signed range of all before it;
# the samples allowed for finding it; and whether it has a direction.
PLAIN: dict[str, tuple[Spoil, int, bool]] = {
    "step": (lambda x, size, rng: x + 1.5 * size, 16, True),
    "ramp": (lambda x, size, rng: x + 3 * size * np.arange(400) / 400, 300, True),
    "12 samples away": (lambda x, size, rng: x + 2 * size * (np.arange(400) < 12), 16, True),
    "noise": (lambda x, size, rng: x + size * rng.normal(size=400) / 2, 40, False),
    "stuck": (lambda x, size, rng: np.full(400, x[np.isfinite(x).argmax()]), 120, False),
}


def carriers(data: Path, sets: Sequence[str]) -> list[Carrier]:
    """Real sensors in ordinary operation: up to 8,000 samples each, and 30 sensors a set."""
    found: list[Carrier] = []
    for name in sets:
        sensors = []
        for table in tables(data / name).values():
            length = min(table.labels["train"], 8000) if table.labels.get("anomalies") else 8000
            columns = [x for x in table.rows[:length].T if len(x) >= 4000]
            sensors += [(x, table.times[:length]) for x in columns if len(np.unique(x)) > 20]
        found += sensors[:: -(-len(sensors) // 30)]
    return found


def confirmed(values: np.ndarray, times: np.ndarray | None, at: int, **settings: Any) -> list[Any]:
    """The events that samples from `at` on confirm, without the help of the stream's end."""
    detector = streamcp.Detector(**settings)
    detector.update_many(values[:at], None if times is None else times[:at])
    return detector.update_many(values[at:], None if times is None else times[at:])


def direction(change: Any) -> float:
    kind = change.kinds[0]
    if kind not in ("level", "trend", "rhythm"):
        return 0
    return float(np.sign(change.effect["trend" if kind == "trend" else "level"]))


def longest_hold(values: np.ndarray) -> int:
    return int(np.diff(np.flatnonzero([1, *np.diff(values), 1])).max())


def plain(rng: Generator, data: Path = DATA, sets: Sequence[str] = ORDINARY) -> Iterator[Figure]:
    """Faults that nobody could overlook, added to real signals; and quiet without them."""
    ordinary = carriers(data, sets)
    told = []
    for name, (spoil, allowed, directed) in PLAIN.items():
        hits = []
        for values, times in ordinary * 2:
            at, sign = int(rng.integers(3000, len(values) - 400)), rng.choice([-1, 1])
            if name == "stuck" and longest_hold(values[:at]) > 30:
                continue
            size = sign * (np.nanmax(values[:at]) - np.nanmin(values[:at]))
            spoilt = np.r_[values[:at], spoil(values[at : at + 400], size, rng)[:allowed]]
            events = confirmed(spoilt, times[: len(spoilt)], at)
            hits.append(bool(events))
            told += [any(direction(e) == sign for e in events)] if directed and events else []
        yield Figure(f"real signals, share found: {name}", float(np.mean(hits)))
    yield Figure("of those, told with the right direction", float(np.mean(told)))

    hits = []
    for table in tables(data / "traffic").values():
        days = table.times.astype("datetime64[D]")
        mornings = np.is_busday(days) & (table.times - days == np.timedelta64(7, "h"))
        for at in rng.choice(np.flatnonzero(mornings[1500:-12]) + 1500, 30):
            halved = np.r_[table.rows[:at, 0], table.rows[at : at + 12, 0] / 2]
            hits.append(bool(confirmed(halved, table.times[: at + 12], at)))
    yield Figure("a working day's traffic halves: found that day", float(np.mean(hits)))

    events = sum(len(confirmed(values, times, 3000)) for values, times in ordinary)
    rate = 10_000 * events / sum(len(values) - 3000 for values, _ in ordinary)
    yield Figure("real signals left alone: events in 10,000 samples", rate)


def slow(rng: Generator, runs: int = 15) -> Iterator[Figure]:
    for name, scenario in months.STEADY.items():
        streams = [scenario(rng) for _ in range(8)]
        events = np.mean([len(confirmed(s.values, s.times, s.at)) for s in streams])
        allowed = max((len(streams[0].values) - streams[0].at) / BUDGET, 0.5)
        yield Figure(f"events once learned / budget: {name}", events / allowed)
    named = []
    for name, (scenario, kinds, span) in months.FAULTS.items():
        delays, counts = [], []
        for run in (scenario(rng) for _ in range(runs)):
            events = confirmed(run.values, run.times, run.at)
            delays.append(events[0].detected_index - run.at if events else np.inf)
            named += [events[0].kinds[0] in kinds] if events else []
            counts.append(sum(event.detected_index < run.at + span for event in events))
        yield Figure(f"median delay: {name}", float(np.median(delays)))
        yield Figure(f"    events in its first {span:,} samples", float(np.mean(counts)))
    yield Figure("share with a fitting kind first", float(np.mean(named)))


def truth(rng: Generator, data: Path = DATA, sets: Sequence[str] = ORDINARY) -> Iterator[Figure]:
    """What an event says agrees with the samples, and a plain step is never held back."""
    agree, exact = [], []
    for values, times in carriers(data, sets):
        for change in detect(values, times):
            at, seen = change.index, change.detected_index + 1 - change.index
            after, before = values[at : at + seen], values[max(at - seen, 0) : at]
            if change.kinds[0] == "level":
                shift = change.after.mean - change.before.mean
                agree.append(np.sign(np.nanmean(after) - np.nanmean(before)) == np.sign(shift))
                exact.append(abs(change.after.mean - np.nanmean(after)) <= abs(shift) / 5)
    yield Figure("level events whose direction the samples bear out", np.mean(agree))
    yield Figure("and whose `after` is the mean of the samples since", np.mean(exact))

    def delay(size: float, at: int, holes: float = 0) -> float:
        values = rng.normal(size=at + 600) + size * (np.arange(at + 600) >= at)
        values[rng.random(len(values)) < holes] = np.nan
        events = [e for e in confirmed(values, None, at) if e.kinds[0] == "level"]
        return events[0].detected_index - at if events else np.inf

    for name, size, low, high, holes in [
        ("10 sd", 10, 2000, 3000, 0),
        ("100 sd, in samples 40 to 700", 100, 40, 700, 0),
        ("15 sd, with 70% missing", 15, 300, 1000, 0.7),
    ]:
        delays = [delay(size, int(rng.integers(low, high)), holes) for _ in range(60)]
        worst = float(np.quantile(delays, 0.9, method="lower"))
        yield Figure(f"delay in 9 runs of 10: a step of {name}", worst)
    for name, find in (("Detector", detect), ("segment", lambda x: streamcp.segment(x).changes)):
        short = [(n, int(rng.integers(10, n - 9))) for n in rng.integers(30, 120, 100)]
        runs = [(at, find(rng.normal(size=n) + 5 * (np.arange(n) >= at))) for n, at in short]
        right = np.mean([len(found) == 1 and abs(found[0].index - at) <= 2 for at, found in runs])
        yield Figure(f"a step of 5 sd in 30 to 120 samples: {name}", float(right))


def regimes(rng: Generator) -> Iterator[Figure]:
    """A stream that moves among five processes should come to know them."""
    values, starts, picks = signals.busy_states(300, rng)
    changes = detect(values)
    known = [getattr(change, "regime", None) for change in changes]
    real = picks[np.searchsorted(starts, [change.detected_index for change in changes], "right")]
    said, true = (np.equal.outer(labels, labels) for labels in (known, real))
    yield Figure("pairs of like regimes given one number", said[true].mean())
    yield Figure("pairs given one number that are alike", true[said].mean())


def numenta(rng: Generator, data: Path = DATA) -> Iterator[Figure]:
    """NAB's standard score, where detecting nothing is 0. Spikes count here."""

    def sigmoid(position: float) -> float:
        return -1.0 if position > 3 else -float(np.tanh(2.5 * position))

    kinds = ["level", "variance", "spectrum", "trend", "rhythm", "spike"]
    points = windows = 0.0
    for table in tables(data / "numenta").values():
        spans, start = table.labels["anomalies"], table.labels["train"]
        alarms = {
            c.detected_index for c in confirmed(table.rows[:, 0], table.times, start, kinds=kinds)
        }
        for first, last in spans:
            inside = {at for at in alarms if first <= at <= last}
            if inside:
                points += 1 + sigmoid((min(inside) - last - 1) / (last - first + 1)) / sigmoid(-1)
            alarms, windows = alarms - inside, windows + 1
        for at in alarms:
            past = [(at - last) / (last - first) for first, last in spans if last < at]
            points += 0.11 * sigmoid(past[-1] if past else np.inf)
    yield Figure("NAB score", 100 * points / (2 * windows))
