"""Replay a recording through groups."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from streamcp.block import Block
from streamcp.formats.reader import Recording
from streamcp.group import Group
from streamcp.grouping.aligning import Aligner
from streamcp.incident import Incident, IncidentEvent
from streamcp.samples import as_times


class Replay:
    """A table's columns are one group, named after the file.

    Where rows name their sensor, the streams whose names differ only in their last part are a
    group. Such a file may list one sensor after another, so it is read to its end first.

    Attributes:
        groups: By name.
        late: Readings that were dropped: without a time, or from a pipe and out of order.
    """

    def __init__(self, recording: Recording, settings: Mapping[str, Any], prefix: str = "") -> None:
        self.groups: dict[str, Group] = {}
        self._recording, self._settings, self._prefix = recording, dict(settings), prefix
        self._aligners: dict[str, Aligner] = defaultdict(Aligner)
        self._gathered: dict[str, list[Block]] = defaultdict(list)
        self._counts: dict[str, int] = defaultdict(int)
        self._dated = False

    @property
    def late(self) -> int:
        return sum(aligner.late for aligner in self._aligners.values())

    def feed(self, blocks: list[Block]) -> list[IncidentEvent]:
        """Take one of the recording's batches."""
        if blocks[0].rate:
            self._settings.setdefault("rate", blocks[0].rate)
        if not (self._recording.stream_columns or self._gathered) and _share_rows(blocks):
            columns = {block.stream: block.values for block in blocks}
            return self._update(self._group_of(""), columns, blocks[0].times)
        for block in blocks:
            self._gathered[self._group_of(block.stream)].append(block)
        return self._align(last=False) if self._recording.progress is None else []

    def flush(self) -> list[IncidentEvent]:
        events = self._align(last=True)
        for name, group in self.groups.items():
            events += _named(name, group.flush())
        return events

    def _group_of(self, stream: str) -> str:
        device = stream.rpartition("/")[0] if self._recording.stream_columns else ""
        if device:
            return self._prefix + device
        return self._prefix.removesuffix(":") or Path(self._recording.name).name

    def _align(self, last: bool) -> list[IncidentEvent]:
        events = []
        for name, blocks in self._gathered.items():
            streams = np.array([block.stream for block in blocks], object)
            streams = streams.repeat([len(block.values) for block in blocks])
            times = np.concatenate([[], *(self._seconds(block) for block in blocks)])
            values = np.concatenate([[], *(block.values for block in blocks)])
            blocks.clear()
            for columns, seconds in self._aligners[name].feed(streams, times, values, last):
                dates = (seconds * 1e6).round().astype("datetime64[us]") if self._dated else None
                known = bool(self._recording.time_columns)
                events += self._update(name, columns, seconds if known and dates is None else dates)
        timed = all(event.detected_time is not None for event in events)
        return sorted(events, key=lambda event: event.detected_time or 0) if timed else events

    def _seconds(self, block: Block) -> Any:
        """A block's times; without any, each stream's readings are matched by their count."""
        if block.times is None:
            first = self._counts[block.stream]
            self._counts[block.stream] += len(block.values)
            return np.arange(first, first + len(block.values), dtype=float)
        self._dated = block.times.dtype.kind == "M"
        return as_times(block.times, len(block.values))[0]

    def _update(self, name: str, columns: Mapping[str, Any], times: Any) -> list[IncidentEvent]:
        if name not in self.groups:
            self.groups[name] = Group((), **self._settings)
        group = self.groups[name]
        group.join(*columns)
        if times is not None and times.dtype.kind == "M":
            times = pl.Series(times).dt.replace_time_zone("UTC")  # a file's dates are in UTC
        return _named(name, group.update_many(columns, times))


def _share_rows(blocks: list[Block]) -> bool:
    first = blocks[0]
    return all(
        len(block.values) == len(first.values)
        and (block.times is first.times or np.array_equal(block.times, first.times, True))  # type: ignore[arg-type]
        for block in blocks
    )


def _named(group: str, incidents: Iterable[Incident]) -> list[IncidentEvent]:
    return [IncidentEvent.of(group, incident) for incident in incidents]
