"""Many streams watched as one."""

import dataclasses
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np

from streamcp.block import Floats
from streamcp.change import Change, Event
from streamcp.detector import Detector
from streamcp.errors import InputError, UsageError
from streamcp.grouping.core import GroupCore
from streamcp.grouping.table import as_table
from streamcp.incident import Incident
from streamcp.samples import TimeKind, as_time, as_times, as_value, joint_kind
from streamcp.settings import DEFAULT_BUDGET, Duration, Settings, seconds
from streamcp.state import format as saved
from streamcp.status import Status


@dataclass(frozen=True, slots=True)
class GroupStatus:
    """A snapshot of a group.

    Attributes:
        state: While it is "warming up", only the streams' own detectors can open an incident.
        rows: How many were given.
        open: The open incidents as they stand.
        silent: The streams that have sent nothing yet, or nothing for long.
        rate: Rows a second, if known.
        false_alarm_every: The budget in force, in rows.
        streams: The status of each stream's own detector.
    """

    state: Literal["warming up", "steady", "incident open"]
    rows: int
    open: tuple[Incident, ...]
    silent: tuple[str, ...]
    rate: float | None
    false_alarm_every: int
    streams: dict[str, Status]


class Group:
    """Watches streams that belong together, and reports each fault among them as one incident.

    Each stream has its own detector. Beside them, each is predicted from the others, so that a
    bias or a lost gain shows, and evidence that is faint in each stream is summed over all. It
    learns as it runs, but not while an incident is open. The records don't depend on how the rows
    were cut into calls, nor on the streams' units.

    Args:
        names: The streams, in the order of a row's readings. Relations are learned among the
            first 500; any more are judged alone and merged into the same incidents.
        false_alarm_every: On average at most one false incident in this many rows, or in a
            duration such as "30d", however many streams there are.
        settle_after: How long a new state must last to be taken as normal, in rows or as a
            duration. By default an hour, but from 1,000 to 100,000 rows.
        **settings: Any other setting of `Detector`.

    >>> rng = np.random.default_rng(1)
    >>> rows = rng.normal(size=(3000, 1)) + 0.1 * rng.normal(size=(3000, 3))
    >>> rows[2000:2300, 1] += 1
    >>> records = Group(["flow", "pressure", "current"]).update_many(rows)
    >>> [(record.state, record.streams) for record in records if record.state != "updated"]
    [('opened', ('pressure',)), ('recovered', ('pressure',))]
    """

    def __init__(
        self,
        names: Iterable[str],
        false_alarm_every: Duration | None = None,
        *,
        settle_after: Duration | None = None,
        **settings: Any,
    ) -> None:
        if isinstance(names, str) or not isinstance(names, Iterable):
            raise UsageError(f"names must be a list of the streams' names, not {names!r:.60}")
        names = [str(name) for name in names]
        if len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise UsageError(f"each stream needs its own name, and {twice!r} is given twice")
        checked = Settings.of({"false_alarm_every": false_alarm_every, **settings})
        self._core = GroupCore((), checked, _settling(settle_after))
        self._detectors: dict[str, Detector] = {}
        self._joined: dict[str, int] = {}  # the row of each stream's first sample
        self.join(*names)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self._detectors)

    @property
    def settings(self) -> Settings:
        return self._core.settings

    @property
    def settle_after(self) -> float | None:
        """A whole number of rows, a float of seconds, or None for the default."""
        return self._core.settle_after

    def join(self, *names: str) -> None:
        """Add streams, as a row's last readings. A mapping's or frame's new names join too."""
        if new := [name for name in map(str, names) if name not in self._detectors]:
            self._core.join(*new)
            share = _share(self.settings, len(self._core.names))
            self._detectors |= {name: Detector(**share) for name in new}
            self._joined |= dict.fromkeys(new, self._core.rows)

    def update(self, row: Any, time: Any = None) -> list[Incident]:
        """Take one row: a reading for each stream, or a mapping from some names to theirs."""
        moment, kind = as_time(time)
        self._admit(kind, not math.isnan(moment))
        if hasattr(row, "items"):
            given = {str(name): as_value(value) for name, value in row.items()}
            self.join(*given)
            values = [given.get(name, math.nan) for name in self._detectors]
        else:
            if isinstance(row, str | bytes) or not isinstance(row, Iterable):
                raise InputError(f"a row must be a sequence or a mapping, not {row!r:.60}")
            values = [as_value(value) for value in row]
            self._check_width(len(values))
        records = self._core.update(np.array([values]), np.array([moment]), kind)
        for (name, detector), value in zip(self._detectors.items(), values, strict=True):
            for change in detector.update(value, time):
                records += self._core.hear(name, self._event(name, change))
        return records

    def update_many(self, rows: Any, times: Any = None) -> list[Incident]:
        """Take rows by streams: an array, or a frame whose columns are matched by name."""
        table = as_table(rows, list(self._detectors))
        values, times = table.rows, table.times if times is None else times
        if not len(values):
            return []
        moments, kind = (None, None) if times is None else as_times(times, len(values))
        self._admit(kind, moments is not None and not np.isnan(moments).any())
        if table.names is None or table.names == [str(i) for i in range(len(self._detectors))]:
            self._check_width(values.shape[1])
        if table.names is not None and set(table.names) & set(self._detectors or table.names):
            self.join(*table.names)
            column_of = {name: column for column, name in enumerate(self._detectors)}
            values = np.full((len(values), len(column_of)), np.nan)
            values[:, [column_of[name] for name in table.names]] = table.rows
        elif table.names is not None and not all(map(str.isdigit, table.names)):
            raise InputError(
                f"none of the columns {table.names!r:.80} is a stream of this group; "
                "rename them, or join() them first"
            )
        self._check_width(values.shape[1])
        if hasattr(times, "__next__"):
            raise InputError("times must be a sequence, not an iterator")
        return self._feed(values, times, moments, kind)

    def flush(self) -> list[Incident]:
        """Decide what is pending, because the rows have ended. An open incident stays open."""
        records = []
        for name, detector in self._detectors.items():
            for change in detector.flush():
                records += self._core.hear(name, self._event(name, change))
        return records + self._core.flush()

    def settle(self, number: int) -> Incident:
        """Take the state of an open incident as normal now, and return its last record."""
        return self._core.settle(number)

    @property
    def status(self) -> GroupStatus:
        """What the group is doing."""
        core, incidents = self._core, self._core.open_incidents
        return GroupStatus(
            state="incident open" if incidents else "steady" if core.warm else "warming up",
            rows=core.rows,
            open=incidents,
            silent=core.silent,
            rate=core.rate,
            false_alarm_every=round(core.budget),
            streams={name: detector.status for name, detector in self._detectors.items()},
        )

    def to_bytes(self) -> bytes:
        """Everything needed to carry on exactly from here, in a form that later releases open."""
        header, arrays = self._core.parts()
        for column, detector in enumerate(self._detectors.values()):
            arrays[f"detector {column}"] = np.frombuffer(detector.to_bytes(), np.uint8)
        return saved.pack(header | {"joined": self._joined}, arrays, {})

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Open what `to_bytes` saved."""
        header, arrays = saved.unpack(data)
        group = cls(())
        group._core = GroupCore.from_parts(header, arrays)
        if "joined" not in header:
            raise InputError("these bytes are a group's core, without its streams' detectors")
        group._joined = header["joined"]
        for column, name in enumerate(group._core.names):
            group._detectors[name] = Detector.from_bytes(arrays[f"detector {column}"].tobytes())
        return group

    def __reduce__(self) -> tuple[Any, tuple[bytes]]:
        return type(self).from_bytes, (self.to_bytes(),)

    def __repr__(self) -> str:
        core = self._core
        return f"<Group: {len(core.names):,} streams, {core.rows:,} rows>"

    def _feed(
        self, values: Floats, times: Any, moments: Floats | None, kind: TimeKind | None
    ) -> list[Incident]:
        """Run the detectors ahead, then give the core each change after its confirming row."""
        first, found = self._core.rows, []
        for column, (name, detector) in enumerate(self._detectors.items()):
            for change in detector.update_many(values[:, column], times):
                event = self._event(name, change)
                found.append((min(max(event.detected_index - first, 0) + 1, len(values)), event))
        records, at = [], 0
        for stop, heard in [*sorted(found, key=lambda pair: pair[0]), (len(values), None)]:
            part = None if moments is None else moments[at:stop]
            records += self._core.update(values[at:stop], part, kind)
            if heard:
                records += self._core.hear(heard.stream, heard)
            at = stop
        return records

    def _event(self, name: str, change: Change) -> Event:
        """A change with its stream's name, and the group's rows for indices."""
        if first := self._joined[name]:
            change = dataclasses.replace(
                change,
                index=change.index + first,
                interval=(change.interval[0] + first, change.interval[1] + first),
                detected_index=change.detected_index + first,
            )
        return Event.of(name, change)

    def _admit(self, kind: TimeKind | None, complete: bool) -> None:
        """Refuse bad times before anything has moved."""
        joint_kind(self._core.time_kind, kind)
        if self.settings.every and not complete:
            raise InputError("the setting `every` needs a time with each row")

    def _check_width(self, count: int) -> None:
        if count != len(self._detectors):
            raise InputError(
                f"this group has {len(self._detectors):,} streams, but a row has {count:,} readings"
            )


def _share(settings: Settings, count: int) -> Mapping[str, Any]:
    """The settings of one of `count` detectors that spend one budget."""
    budget = settings.false_alarm_every
    if isinstance(budget, str):
        budget = f"{min(seconds('false_alarm_every', budget) * count, 9e9)}s"
    elif count > 1:
        budget = min((budget or DEFAULT_BUDGET) * count, 10**18)
    return settings.to_dict() | {"false_alarm_every": budget}


def _settling(length: Duration | None) -> float | None:
    """A whole number of rows, or a float of seconds."""
    if isinstance(length, str) and length.isdigit():
        length = int(length)
    if isinstance(length, int | float | np.integer) and not isinstance(length, np.timedelta64):
        if not 1 <= length < 1e18:
            raise UsageError(f"settle_after must be a number of rows or a duration, not {length!r}")
        return int(length)
    return None if length is None else seconds("settle_after", length)
