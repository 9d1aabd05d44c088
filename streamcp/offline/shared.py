"""Segment each column of a frame, and join the changes that they share."""

from bisect import bisect_left
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from itertools import pairwise
from os import PathLike
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from streamcp.block import Block, Floats
from streamcp.change import Change, Event, Regime
from streamcp.errors import InputError
from streamcp.grouping.table import TEXT, as_table
from streamcp.grouping.words import changed
from streamcp.offline.frames import Table, frame
from streamcp.offline.ordering import in_time_order
from streamcp.offline.published.explain import model_of
from streamcp.offline.result import Segment, Segmentation
from streamcp.samples import as_times

if TYPE_CHECKING:
    import polars
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

NEAR = 5  # rows between intervals that count as meeting: a plain step's is a single row
_MOST_TOLD = 4  # columns that a sentence names


@dataclass(frozen=True, slots=True)
class SharedChange(Change):
    """A boundary in a frame. Its numbers are those of the first of `streams`.

    Attributes:
        streams: The columns that changed here, the one that places it most sharply first.
    """

    streams: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        return {**Change.to_dict(self), "streams": list(self.streams)}

    @classmethod
    def from_dict(cls, record: Mapping[str, Any]) -> Self:
        return cls(**_fields(Change.from_dict(record)), streams=tuple(record["streams"]))


@dataclass(frozen=True, slots=True)
class SharedSegment(Segment):
    """The rows between two boundaries. `model` is None, and `models` has each column's."""

    models: dict[str, Regime | None]


@dataclass(frozen=True, eq=False, repr=False)
class SharedSegmentation(Segmentation):
    """A frame's boundaries, and the segments between them.

    Attributes:
        columns: Each column's own result, with its candidates, scan and options in force.
    """

    columns: dict[str, Segmentation] = field(kw_only=True)

    @property
    def values(self) -> Floats:
        """Rows by columns, with NaN for a missing sample."""
        return np.column_stack([own.values for own in self.columns.values()])

    @property
    def samples(self) -> int:
        """How many rows were given."""
        return len(self._recording.values)

    @cached_property
    def segments(self) -> list[Segment]:
        """The stretches between the boundaries, which together cover every row."""
        edges = [0, *(change.index for change in self.changes), self.samples]
        time_at = self._recording.time_at
        return [
            SharedSegment(a, b, time_at(a), time_at(b - 1), None, self._models(a, b))
            for a, b in pairwise(edges if self.samples else ())
        ]

    def to_polars(self, table: Table = "changes") -> "polars.DataFrame":
        """The changes with their `streams`, or the segments or candidates of each `stream`."""
        import polars as pl

        if table == "changes":
            streams = [list(getattr(change, "streams", ())) for change in self.changes]
            return super().to_polars().with_columns(streams=pl.Series(streams, dtype=pl.List(str)))
        parts = []
        for name, own in self.columns.items():
            records: Any = own
            if table == "segments":
                shared: list[Any] = self.segments
                segments = [replace(part, model=part.models[name]) for part in shared]
                records = SimpleNamespace(segments=segments)
            rows = frame(records, table, self._recording.time_kind)
            parts.append(rows.insert_column(0, pl.Series("stream", [name] * len(rows), pl.String)))
        return pl.concat(parts)

    def plot(
        self,
        path: str | PathLike[str] | None = None,
        title: str | None = None,
        *,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draw the columns one above another, with a stroke in each that shares a boundary."""
        from matplotlib import pyplot

        from streamcp.views.plot import check_plot_path, plot_streams

        if path is not None:
            check_plot_path(path)
        blocks = [Block(name, c.values, self.times, self.rate) for name, c in self.columns.items()]
        marks = [Event.of(name, c) for c in self.changes for name in getattr(c, "streams", ())]
        axes = plot_streams(blocks, marks, (), ax)
        if title:
            axes.set_title(title, parse_math=False)
        figure = axes.figure.figure
        if path is not None:
            figure.savefig(path, dpi=130)
        if ax is None and (path is not None or "inline" in pyplot.get_backend()):
            pyplot.close(figure)  # or a notebook would show it twice
        return figure

    def _models(self, start: int, stop: int) -> dict[str, Regime | None]:
        return {name: model_of(own._recording, start, stop) for name, own in self.columns.items()}

    def _headline(self) -> str:
        size = f"{self.samples:,} rows of {len(self.columns):,} columns"
        if self.state == "too short":
            return f"too few usable samples for {self.method} in {size}"
        count = len(self.changes)
        return f"{self.method} found {count:,} change{'s' * (count != 1)} in {size}"


def segment_frame(data: Any, times: Any, segment: Callable[..., Segmentation]) -> Segmentation:
    """`segment` takes one column and `times`. A frame of one column gives that column's result."""
    table, notes = in_time_order(as_table(data), times)
    names = table.names or []
    notes += _text_notes(data, names, table.times)
    columns = {
        name: segment(values, times=table.times)
        for name, values in zip(names, table.rows.T, strict=True)
    }
    first = columns[names[0]]
    if len(columns) == 1:
        return replace(first, notes=notes + first.notes)
    for note in dict.fromkeys(note for own in columns.values() for note in own.notes):
        about = [name for name, own in columns.items() if note in own.notes]
        notes += (note if about == names else f"{_listed(about)}: {note}",)
    tested = [own for own in columns.values() if own.state != "too short"]
    return SharedSegmentation(
        first.method,
        {
            name: value
            for name, value in (tested or [first])[0].options.items()
            if all(own.options.get(name) == value for own in tested)
        },
        join({name: own.changes for name, own in columns.items()}),
        state="steady" if tested else "too short",
        notes=notes,
        columns=columns,
        _recording=first._recording,
    )


def join(found: Mapping[str, list[Change]]) -> list[Change]:
    """Each change, the sharpest first, gathers from each other column the one that it meets.

    All must meet that first one, so a vague change can't chain two boundaries into one.
    """
    ranked = sorted(
        ((name, change) for name, changes in found.items() for change in changes),
        key=lambda pair: _vagueness(pair[1]),
    )
    taken: set[tuple[str, int]] = set()
    boundaries: list[Change] = []
    for name, lead in ranked:
        if (name, lead.index) in taken:
            continue
        members = {name: lead}
        for other, changes in found.items():
            if other != name and changes:
                change = _nearest(changes, lead.index)
                mutual = _nearest(found[name], change.index) is lead
                if mutual and _meet(lead, change) and (other, change.index) not in taken:
                    members[other] = change
        taken |= {(member, change.index) for member, change in members.items()}
        told: dict[str, Any] = _fields(lead) | {"summary": _sentence(members)}
        boundaries.append(SharedChange(**told, streams=tuple(members)))
    return sorted(boundaries, key=lambda change: change.index)


def _vagueness(change: Change) -> tuple[int, int]:
    return change.interval[1] - change.interval[0], change.index


def _nearest(changes: list[Change], index: int) -> Change:
    after = bisect_left(changes, index, key=lambda change: change.index)
    return min(changes[max(after - 1, 0) : after + 1], key=lambda c: abs(c.index - index))


def _meet(one: Change, other: Change) -> bool:
    return max(one.interval[0], other.interval[0]) - min(one.interval[1], other.interval[1]) <= NEAR


def _sentence(members: dict[str, Change]) -> str:
    """What each column did, and how far apart they were placed."""
    told = "; ".join(changed(name, members[name]) for name in list(members)[:_MOST_TOLD])
    if len(members) == 1:
        return f"{told}."
    indices = [change.index for change in members.values()]
    apart = max(indices) - min(indices)
    when = f"within {apart:,} row{'s' * (apart > 1)} of each other" if apart else "together"
    return f"{_listed(list(members))} changed {when} ({told})."


def _listed(names: list[str]) -> str:
    if len(names) > _MOST_TOLD:
        names = [*names[:_MOST_TOLD], f"{len(names) - _MOST_TOLD:,} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _fields(change: Change) -> dict[str, Any]:
    return {one.name: getattr(change, one.name) for one in fields(Change)}


def _text_notes(data: Any, names: list[str], times: Any) -> tuple[str, ...]:
    """Text is passed over, unless it seems to name each row's sensor."""
    text = [
        str(label)
        for label, kind in zip(data.columns, data.dtypes, strict=True)
        if str(kind).lower().startswith(TEXT)
        and str(label) not in names
        and str(label).lower() not in ("time", "timestamp")
    ]
    if not text:
        return ()
    if times is not None:
        seconds, _ = as_times(times, len(data))
        named = any(len(set(data[c])) > 1 for c in data.columns if str(c) in text)
        if named and len(np.unique(seconds, equal_nan=False)) < 0.75 * len(seconds):
            raise InputError(
                f"the times repeat, and {_listed(text)} may name each row's sensor; "
                "pivot the frame to one column for each sensor, or drop the text"
            )
    return (f"Text was passed over: {_listed(text)}.",)
