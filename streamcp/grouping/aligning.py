"""Make rows of readings that come one at a time, each with its own time."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcp.block import Floats

_MOST_CELLS = 1 << 22  # in one table


class Aligner:
    """A row ends where a stream comes round again, so streams need not share their times.

    Readings with the same time stay in one row where they can. A row's time is its last reading's.

    Attributes:
        names: The streams so far, in the order of the tables' columns.
        late: How many readings were dropped for being older than a row already given.
    """

    def __init__(self, names: Sequence[str] = ()) -> None:
        self.names = list(names)
        self.late = 0
        self._latest: float | None = None
        self._waiting: tuple[list[str], list[float], list[float]] = ([], [], [])

    def feed(
        self, names: Any, times: NDArray[Any], values: Floats, last: bool = False
    ) -> Iterator[tuple[dict[str, Floats], NDArray[Any]]]:
        """Take readings in any order, with numbers for times, and give columns and their times.

        The last row waits for the streams that it lacks, unless these readings are the `last`.
        """
        held_names, held_times, held_values = self._waiting
        names = np.concatenate([np.array(held_names, object), np.asarray(names, object)])
        times = np.concatenate([np.array(held_times, times.dtype), times])
        values = np.concatenate([held_values, values])
        timely = np.flatnonzero(times >= (-np.inf if self._latest is None else self._latest))
        self.late += len(times) - len(timely)
        labels = sorted(set(names[timely]))
        code_of = {label: code for code, label in enumerate(labels)}
        codes = np.array([code_of[name] for name in names[timely]], np.int64)
        order = _in_turn(codes, times[timely])
        codes, times, values = codes[order], times[timely][order], values[timely][order]

        starts = _row_starts(codes, times)
        tail = starts[-2] if len(codes) else 0
        known = self._latest is not None or tail > 0 or bool(self.names)
        whole = known and len(codes) - tail == len({*self.names, *labels})
        if not (last or whole):
            starts = starts[:-1] or [0]
        rest = slice(starts[-1], None)
        self._waiting = (
            [labels[c] for c in codes[rest]],
            times[rest].tolist(),
            values[rest].tolist(),
        )
        if starts[-1]:
            self._latest = times[starts[-1] - 1].item()
            yield from self._tables(labels, codes, times, values, np.array(starts))

    def to_dict(self) -> dict[str, Any]:
        return {"names": self.names, "latest": self._latest, "waiting": self._waiting}

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> "Aligner":
        aligner = cls(saved["names"])
        aligner._latest, aligner._waiting = saved["latest"], saved["waiting"]
        return aligner

    def _tables(
        self,
        labels: list[str],
        codes: NDArray[np.int64],
        times: NDArray[Any],
        values: Floats,
        starts: NDArray[np.int64],
    ) -> Iterator[tuple[dict[str, Floats], NDArray[Any]]]:
        """A new stream begins a new table, to join at the same row however rows are cut."""
        rows = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        joins: dict[int, list[str]] = {}
        for code, first in zip(*np.unique(codes[: starts[-1]], return_index=True), strict=True):
            if labels[code] not in self.names:
                joins.setdefault(int(rows[first]), []).append(labels[code])
        tallest = max(_MOST_CELLS // (len(labels) + len(self.names)), 1)
        edges = sorted({*range(0, len(starts) - 1, tallest), *joins, len(starts) - 1})
        for top, bottom in pairwise(edges):
            self.names += joins.get(top, [])
            column_of = {name: column for column, name in enumerate(self.names)}
            columns = np.array([column_of.get(label, -1) for label in labels])
            part = slice(starts[top], starts[bottom])
            table = np.full((len(self.names), bottom - top), np.nan)
            table[columns[codes[part]], rows[part] - top] = values[part]
            yield dict(zip(self.names, table, strict=True)), times[starts[top + 1 : bottom + 1] - 1]


def _in_turn(codes: NDArray[np.int64], times: NDArray[Any]) -> NDArray[np.int64]:
    """The order of time in which, among equal times, each stream takes one turn after another."""
    order = np.lexsort((codes, times))
    places = np.arange(len(order))
    new = np.ones(len(order), bool)
    new[1:] = (np.diff(codes[order]) != 0) | (np.diff(times[order]) != 0)
    turns = places - np.maximum.accumulate(places * new)
    return order[np.lexsort((turns, times[order]))]


def _row_starts(codes: NDArray[np.int64], times: NDArray[Any]) -> list[int]:
    """Where each row starts, and where the last one ends."""
    order = np.argsort(codes, kind="stable")
    again = np.full(len(codes), len(codes))
    same = np.diff(codes[order]) == 0
    again[order[:-1][same]] = order[1:][same]
    repeat = np.minimum.accumulate(again[::-1])[::-1]  # the first repeat of a stream from here on
    tie = np.append(np.searchsorted(times, times), len(codes))[repeat]
    ends = np.where(tie > np.arange(len(codes)), tie, repeat)
    starts = [0]
    while starts[-1] < len(codes):
        starts.append(int(ends[starts[-1]]))
    return starts
