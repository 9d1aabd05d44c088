"""What every section shares: a figure, and the recordings."""

import csv
import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import streamcp

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
BUDGET = 100_000  # the default of false_alarm_every


class Figure(NamedTuple):
    name: str
    value: float


class Table(NamedTuple):
    """One recording: rows by sensors."""

    names: list[str]
    rows: np.ndarray
    times: np.ndarray
    labels: dict[str, Any]


def tables(folder: Path) -> dict[str, Table]:
    """A set's recordings. One without times gets them from its rate."""
    found = {}
    for name, labels in json.loads((folder / "labels.json").read_text()).items():
        names, *lines = csv.reader((folder / name).read_text().splitlines())
        cells = np.array(lines)
        if names[0] == "time":
            times = np.char.rstrip(cells[:, 0], "Z").astype("datetime64[s]")
            names, cells = names[1:], cells[:, 1:]
        else:
            step = np.timedelta64(round(1 / labels.get("rate_hz", 1)), "s")
            times = np.datetime64("2026-01-05") + step * np.arange(len(cells))
        found[name] = Table(names, cells.astype(float), times, labels)
    return found


def detect(values: np.ndarray, times: np.ndarray | None = None, **settings: Any) -> list[Any]:
    detector = streamcp.Detector(**settings)
    return [*detector.update_many(values, times), *detector.flush()]
