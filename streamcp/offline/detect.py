"""Run whole recordings through the streaming engine."""

import os
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from html import escape
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from streamcp.block import Block
from streamcp.change import Change, Event
from streamcp.detector import Detector
from streamcp.errors import InputError, UsageError
from streamcp.group import Group
from streamcp.grouping.table import TEXT, Table, as_table, index_times
from streamcp.incident import Incident
from streamcp.offline import frames
from streamcp.offline.ordering import in_time_order
from streamcp.samples import TimeKind, as_times, as_values
from streamcp.views.notebook import changes_table, incidents_table

if TYPE_CHECKING:
    import pandas
    import polars
    from matplotlib.axes import Axes

    from streamcp.formats.reader import Recording


@dataclass(frozen=True, eq=False, repr=False)
class Detection:
    """What `detect` found.

    Attributes:
        changes: Each stream's own changes, as they were confirmed. Those of a table or a file
            have a `stream`.
        incidents: The records of the incidents, in order. Those of a file have a `group`.
        notes: What was skipped or assumed, in sentences.
    """

    changes: list[Change]
    incidents: list[Incident]
    notes: tuple[str, ...] = ()
    _streams: list[Block] = field(kw_only=True)
    _time_kind: TimeKind | None = field(kw_only=True)

    @property
    def streams(self) -> tuple[str, ...]:
        return tuple(block.stream for block in self._streams)

    def to_polars(self, table: Literal["changes", "incidents"] = "changes") -> "polars.DataFrame":
        """The changes or the incidents' records, one to a row."""
        if table == "incidents":
            return frames.incidents_frame(self.incidents, self._time_kind)
        if table != "changes":
            raise UsageError(f"table must be changes or incidents, not {table!r}")
        return frames.streamed_frame(self.changes, self.streams[0], self._time_kind)

    def to_pandas(self, table: Literal["changes", "incidents"] = "changes") -> "pandas.DataFrame":
        """The changes or the incidents' records, one to a row."""
        return frames.as_pandas(self.to_polars(table))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the streams with their changes and incidents, on new axes or on `ax`."""
        from streamcp.views.plot import plot_streams

        return plot_streams(self._streams, self.changes, self.incidents, ax)

    def __repr__(self) -> str:
        return f"<Detection: {self._headline()}>"

    def _repr_html_(self) -> str:
        lines = "".join(f"<p>{escape(line)}</p>" for line in (self._headline(), *self.notes))
        lines += incidents_table(self.incidents) if self.incidents else ""
        return lines + (changes_table(self.changes) if self.changes else "")

    def _headline(self) -> str:
        opened = sum(incident.state == "opened" for incident in self.incidents)
        counts = {"incident": opened, "change": len(self.changes), "stream": len(self._streams)}
        return "{} and {} in {}".format(*(f"{n:,} {k}{'s' * (n != 1)}" for k, n in counts.items()))


def detect(data: Any, times: Any = None, **settings: Any) -> Detection:
    """Find what a live `Detector` on each stream, and a `Group` of them all, would have reported.

    Args:
        data: An array, a list or a series; a table of rows by streams, or a pandas or polars
            frame; a path; or what `read` returned, to give the reader options.
        times: One for each row. By default a pandas index of times, or a column of them.
        **settings: Those of `Detector`, and `settle_after`. `false_alarm_every` is each stream's
            budget for changes, and the group's for incidents.

    >>> noise = np.random.default_rng(2).normal(size=2000)
    >>> noise[1000:] *= 3
    >>> detect(noise)
    <Detection: 1 incident and 1 change in 1 stream>
    """
    if isinstance(data, str | os.PathLike) or hasattr(data, "batches") or _has_labels(data):
        from streamcp.offline.reading import read

        if times is not None:
            raise UsageError("these data bring their own times; choose them with read()'s options")
        return _of_recording(data if hasattr(data, "batches") else read(data), settings)
    data = data if hasattr(data, "__len__") or not hasattr(data, "__iter__") else list(data)
    if hasattr(data, "columns") or isinstance(data, Mapping) or _is_nested(data):
        return _of_table(as_table(data), times, settings, named=True)
    name = str(getattr(data, "name", None) or "value")
    table = Table(as_values(data)[:, None], [name], index_times(data))
    return _of_table(table, times, settings, named=False)


def _of_table(table: Table, times: Any, settings: dict[str, Any], named: bool) -> Detection:
    names = table.names or [str(column) for column in range(table.rows.shape[1])]
    if not names:
        raise InputError("there is no column to watch")
    table, notes = in_time_order(table, times)
    times = table.times
    group = Group(names, **settings)
    incidents = group.update_many(table.rows, times) + group.flush()
    changes: list[Change] = []
    for name, column in zip(names, table.rows.T, strict=True):
        detector = Detector(**group.settings.to_dict())
        found = detector.update_many(column, times) + detector.flush()
        changes += [Event.of(name, change) for change in found] if named else found
    seconds, kind = (None, None) if times is None else as_times(times, len(table.rows))
    shown: Any = seconds if kind else None
    if kind in ("zoned", "naive"):
        shown = (shown * 1e6).round().astype("datetime64[us]").astype("datetime64[ns]")
    streams = [Block(name, x.copy(), shown) for name, x in zip(names, table.rows.T, strict=True)]
    changes.sort(key=lambda change: change.detected_index)
    return Detection(changes, incidents, notes, _streams=streams, _time_kind=kind)


def _of_recording(recording: "Recording", settings: dict[str, Any]) -> Detection:
    from streamcp.offline.replay import Replay

    own = Group((), **settings).settings.to_dict()
    replay, incidents = Replay(recording, settings), list[Incident]()
    parts: dict[str, list[Block]] = defaultdict(list)
    for blocks in recording.batches():
        incidents += replay.feed(blocks)
        for block in blocks:
            parts[block.stream].append(block)
    incidents += replay.flush()
    changes: list[Change] = []
    streams = []
    for name, blocks in parts.items():
        detector = Detector(**own)
        found = [change for block in blocks for change in detector.update_block(block)]
        changes += [Event.of(name, change) for change in found + detector.flush()]
        known = [block.times for block in blocks if block.times is not None]
        times: Any = np.concatenate(known) if len(known) == len(blocks) else None
        streams.append(
            Block(name, np.concatenate([b.values for b in blocks]), times, blocks[0].rate)
        )
    changes.sort(key=lambda change: change.detected_index)
    dated = any(block.times is not None and block.times.dtype.kind == "M" for block in streams)
    kind: TimeKind = "zoned" if dated else "number"
    return Detection(changes, incidents, tuple(recording.notes), _streams=streams, _time_kind=kind)


def _has_labels(data: Any) -> bool:
    """Whether a frame has text, which may name each row's sensor or spell its time."""
    if not hasattr(data, "columns"):
        return False
    if type(getattr(data, "index", None)).__name__ == "MultiIndex":
        return True
    return any(str(kind).lower().startswith(TEXT) for kind in data.dtypes)


def _is_nested(data: Any) -> bool:
    if isinstance(data, list | tuple):
        return bool(data) and np.ndim(data[0]) > 0
    return getattr(data, "ndim", 1) > 1
