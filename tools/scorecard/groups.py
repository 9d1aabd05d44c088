"""Sections on `streamcp.Group`: one incident for each fault, and the right sensor named."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator

import streamcp
from tools.scorecard import machines
from tools.scorecard.figures import BUDGET, DATA, Figure, Table, tables

# The recording of normal operation that is given first.
PLANTS = {"tep": "d00.csv", "batadal": "dataset03.csv", "asd": ""}
UNDETECTABLE = (3, 9, 15)  # Tennessee Eastman's faults that leave next to no trace


def records(rows: np.ndarray, at: int = 0, times: np.ndarray | None = None) -> list[Any]:
    """The incident records that rows from `at` on give. Each sensor is named by its column."""
    group = streamcp.Group([str(column) for column in range(rows.shape[1])])
    return [record for record in group.update_many(rows, times) if record.detected_index >= at]


def having(state: str, found: list[Any]) -> list[Any]:
    return [record for record in found if record.state == state]


def machine(rng: Generator, runs: int = 20) -> Iterator[Figure]:
    for name, make, sensors, n in [
        ("12 sensors", machines.healthy, 12, 1_000_000),
        ("100 sensors", machines.healthy, 100, 200_000),
        ("20 untidy sensors", machines.untidy, 20, 500_000),
    ]:
        false = sum(len(having("opened", records(make(sensors, n, rng)))) for _ in range(2))
        yield Figure(f"false incidents / budget: {name}", false * BUDGET / (2 * n))
    blamed, once, closed = [], [], []
    for name, fault in machines.FAULTS.items():
        delays = []
        for rows, at, until, culprit in (fault(rng) for _ in range(runs)):
            found = records(rows, at)
            opened = having("opened", found)
            delays.append(opened[0].detected_index - at if opened else np.inf)
            once.append(len(opened) == 1)
            if opened and culprit is not None:
                blamed.append(opened[0].streams[0] == str(culprit))
            over = [record.detected_index - until for record in having("recovered", found)]
            closed.append(
                not over if until == len(rows) else len(over) == 1 and 0 <= over[0] <= 300
            )
        yield Figure(f"median delay: {name}", float(np.median(delays)))
    yield Figure("faults that open exactly one incident", float(np.mean(once)))
    yield Figure("the faulty sensor is named first", float(np.mean(blamed)))
    yield Figure("recovered when it has, and not when it hasn't", float(np.mean(closed)))


def episodes(folder: Path, lead: str) -> tuple[float, float]:
    """The F1 of opened incidents against labelled faults, and the median delay of those found."""
    found = tables(folder)
    delays: list[int] = []
    faults = pages = 0
    for table in found.values():
        if table.labels["anomalies"] and table.labels.get("fault") not in UNDETECTABLE:
            rows = np.r_[found[lead].rows, table.rows] if lead else table.rows
            head = len(rows) - len(table.rows)
            times = table.times[0] + (np.arange(len(rows)) - head) * np.median(np.diff(table.times))
            opened = having("opened", records(rows, head + table.labels.get("train", 0), times))
            at = [record.detected_index - head for record in opened]
            for first, last in table.labels["anomalies"]:
                delays += [i - first for i in at if first <= i <= last + 16][:1]
            faults, pages = faults + len(table.labels["anomalies"]), pages + len(at)
    return 2 * len(delays) / (faults + pages), float(np.median(delays or [np.inf]))


def skab_points(table: Table) -> float:
    """SKAB's change-point score: a fault's start and its end each count, if told within 60 s."""
    found = records(table.rows, table.labels["train"], table.times)
    alarms = {r.detected_index for r in having("opened", found) + having("recovered", found)}
    points = 0.0
    for change in table.labels["changes"]:
        late = {at: (table.times[at] - table.times[change]).astype(int) / 60 for at in alarms}
        inside = {at for at in alarms if 0 <= late[at] <= 1}
        if inside:
            points += 1.445 - 0.555 * np.tanh(np.pi * (late[min(inside)] - 0.5)) / np.tanh(
                np.pi / 2
            )
        alarms -= inside
    return points - 0.11 * len(alarms)


def plants(rng: Generator, data: Path = DATA) -> Iterator[Figure]:
    for name, lead in PLANTS.items():
        f1, delay = episodes(data / name, lead)
        print(f"    {name}: median delay {delay:g} rows")
        yield Figure(f"{name}: F1 of incidents", f1)
    pumps = [table for table in tables(data / "pump").values() if table.labels["changes"]]
    best = 2 * sum(len(table.labels["changes"]) for table in pumps)
    yield Figure("pump: SKAB's score", 100 * sum(map(skab_points, pumps)) / best)

    (house,) = tables(data / "appliances").values()
    week = 1008  # rows
    opened = having("opened", records(house.rows, 3 * week, house.times))
    yield Figure(
        "a house, 26 sensors: incidents a week", len(opened) / (len(house.rows) / week - 3)
    )
    hits = []
    for sensor in range(house.rows.shape[1]):
        at = int(rng.integers(3 * week, len(house.rows) - 16))
        rows = house.rows[: at + 16].copy()
        rows[at:, sensor] += 1.5 * np.ptp(rows[:at, sensor])
        told = records(rows, at, house.times[: at + 16])
        hits.append(any(str(sensor) in record.streams[:3] for record in told))
    yield Figure("and a plain step in one of them is told", float(np.mean(hits)))
