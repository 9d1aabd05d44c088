"""Gather records into a table."""

from collections.abc import Iterator, Sequence
from itertools import chain, repeat
from typing import Any

import numpy as np
import polars as pl

from streamcp.errors import InputError
from streamcp.formats.payloads import records, senml
from streamcp.formats.payloads.message import MAX_DEPTH
from streamcp.formats.payloads.records import NESTED, Row, members, rows_of
from streamcp.formats.payloads.senders import Senders
from streamcp.formats.table import SERIES, Frames, Table, check_width, literal_name
from streamcp.formats.vocabulary.fields import Cells, identity_of, layout_of
from streamcp.formats.vocabulary.numbers import number
from streamcp.formats.vocabulary.times import from_number, is_date, read_time

_MOST_CELLS = 4_000_000
_MISSING = "NaN"  # Null would be no sample at all.
_NO_OBJECT = "not a JSON object, as the others are"

Items = Iterator[list[Any]]


def to_frames(objects: Sequence[Cells]) -> Frames:
    """A column for each key. Nested keys are joined by dots."""
    step = _MOST_CELLS // max(len(set(chain.from_iterable(objects))), 1)
    for first in range(0, len(objects), step):
        yield pl.DataFrame(dict(_columns(objects[first : first + step], "", 0)))


def _columns(objects: Sequence[Cells], prefix: str, depth: int) -> Iterator[tuple[str, pl.Series]]:
    keys = dict.fromkeys(chain.from_iterable(objects))
    check_width(len(keys))
    for key in keys if depth < MAX_DEPTH else ():
        yield from _typed(prefix + key, list(map(dict.get, objects, repeat(key))), depth)


def _typed(key: str, cells: list[Any], depth: int) -> Iterator[tuple[str, pl.Series]]:
    """The column of these cells, and those of what is nested in them."""
    name, types = literal_name(to_text(key)), set(map(type, cells)) - {type(None)}
    if types & NESTED:
        yield from _columns(list(map(members, cells)), f"{name}.", depth + 1)
        cells = [None if type(cell) in NESTED else cell for cell in cells]
    if not types or types - NESTED:
        yield name, _column(cells, types - NESTED)


def read_records(items: Items, first: list[Any], messages: bool, table: Table) -> Frames:
    """A table that is long if the `first` items hold series, and otherwise a row for each."""
    some = first[:100] + first[100 :: len(first) // 500 + 1]
    sample = [record for item in some for record in as_list(item)]
    longest = max(map(records.unmarked, sample), default=0)
    if 1 < longest <= records.MAX_CHANNELS:
        table.say(
            'The short lists under "value" or "values" were read as channels. The service takes '
            'them for consecutive samples, and so does this reader beside a "stream" or a "rate".'
        )
    reader = _RowReader(messages, blocks=longest > records.MAX_CHANNELS)
    rows = reader.rows(some, Table(table.options))
    long = len(rows) > len(sample) or any(row.key or _has_runs(row) for row in rows)
    table.decimal, table.sparse, table.timed = ".", long, long
    for part in items:
        if long or not rows:
            yield from _long_frames(reader.rows(part, table), bool(table.options.time_column))
            continue
        part = [x for item in part for x in as_list(item)] if type(first[0]) is list else part
        objects = [item for item in part if type(item) is dict]
        table.skip(_NO_OBJECT, len(part) - len(objects))
        yield from to_frames(objects)


def as_list(item: Any) -> list[Any]:
    return item if isinstance(item, list) else [item]


def _has_runs(row: Row) -> bool:
    return tuple in map(type, row.cells.values())


class _RowReader:
    """Reads records that may be `messages`. In `blocks`, even a short `value` holds samples."""

    def __init__(self, messages: bool, blocks: bool) -> None:
        self._messages, self._blocks, self._senders = messages, blocks, Senders()

    def rows(self, items: list[Any], table: Table) -> list[Row]:
        rows: list[Row] = []
        for item in items:
            try:
                if pack := senml.pack_in(item):
                    rows += senml.rows_of(pack, self._senders, "")
                    continue
                for record in as_list(item):
                    rows += self._record_rows(record, table)
            except InputError as error:
                if len(items) == 1 and not self._messages:
                    raise
                table.skip(str(error), 1)
        return rows

    def _record_rows(self, record: Any, table: Table) -> list[Row]:
        if type(record) is not dict:
            raise InputError(_NO_OBJECT)
        marked = self._blocks or not records.BLOCK_FIELDS.isdisjoint(record)
        if marked and (lone := layout_of(tuple(record)).value):
            record = records.as_block(record, lone)
        own, *others = rows = rows_of(*records.flattened(record), self._messages)
        if rows[-1].key and not own.key:  # Its own readings are that sender's too.
            parts = (str(cell) for path, cell in identity_of(own.cells).items() if path != "id")
            own.key = "/".join(dict.fromkeys(parts))
        describes = not self._messages and (own.time is None or bool(own.key and not others))
        if not (describes or table.options.stream_column) and (others or _has_runs(own)):
            used = self._senders.tell_apart("", rows)
            for row in rows if used else ():
                row.cells = {
                    path: x for path, x in row.cells.items() if (path, x) not in used.items()
                }
        if describes or not others or own.time is not None:
            return records.without_description(rows)
        # As in the service, a message's untimed numbers are streams, apart from its points'.
        taken, cells = {name for row in others for name in row.cells}, own.cells
        found = (x for x in layout_of(tuple(cells)).signals if number(cells[x]) is not None)
        own.cells = {f"{x} (untimed)" if x in taken else x: cells[x] for x in found}
        table.asides.update(own.cells)
        return rows if own.cells else others


def _long_frames(rows: list[Row], with_times: bool) -> Frames:
    """Each row under its key and its time, once for each of its consecutive samples."""
    columns: dict[str, list[Any]] = {}
    height = 0
    for row in rows:
        for name, run in _runs(row, with_times).items():
            column = columns.setdefault(name, [])
            column += [None] * (height - len(column))
            column += run
        check_width(len(columns))
        height = len(columns.get(SERIES, ()))
        if height * len(columns) > _MOST_CELLS:
            yield _long_frame(columns, height)
            columns, height = {}, 0
    if height:
        yield _long_frame(columns, height)


def _runs(row: Row, with_times: bool) -> dict[str, Sequence[Any]]:
    """A row's part of each column."""
    layout, time = layout_of(tuple(row.cells)), row.time
    kept = row.cells if with_times else layout.signals + layout.doubtful
    cells = {
        x: row.cells[x] for x in kept if with_times or time is None or row.cells[x] is not time
    }
    key = "/".join(filter(None, (str(row.cells.get("stream", "")), row.key)))
    lengths = [len(cell) for cell in (time, *cells.values()) if type(cell) is tuple]
    count, rate = max(lengths, default=1), number(cells.pop("rate", None)) if lengths else None
    if not (row.key or lengths or any(x is None or number(x) is not None for x in cells.values())):
        return {}
    if rate and type(time) is not tuple and (start := read_time(time)[0]) is not None:
        steps = (at / rate for at in range(count))
        time = tuple(start + (round(x * 1e9) if type(start) is int else x) for x in steps)
    runs: dict[str, Sequence[Any]] = {SERIES: (key,) * count, "time": ()}
    for name, cell in cells.items():
        # A lone number beside the samples belongs to the first of them.
        run = cell if type(cell) is tuple else (cell,) * (count if type(cell) is str else 1)
        runs[name] = [_MISSING if x is None else x for x in run] if None in run else run
    return runs | {"time": time if type(time) is tuple else (time,) * count}


def _long_frame(columns: dict[str, list[Any]], height: int) -> pl.DataFrame:
    if {str, int} <= set(map(type, columns["time"])):  # A column needs one spelling.
        columns["time"] = [
            f"{np.datetime64(int(from_number(x)), 'ns')}Z"
            if type(x) is not str and is_date(x)
            else x
            for x in columns["time"]
        ]
    padded = ((name, [*x, *[None] * (height - len(x))]) for name, x in columns.items())
    return pl.DataFrame(dict(chain.from_iterable(_typed(*column, 0) for column in padded)))


def _column(cells: list[Any], types: set[type]) -> pl.Series:
    """Typed where the cells are all numbers, and text otherwise."""
    try:
        if types and types <= {int, float}:
            return pl.Series(cells, dtype=pl.Float64 if float in types else pl.Int64)
        return pl.Series(cells if types <= {str} else [to_text(x) for x in cells], dtype=pl.String)
    except (TypeError, OverflowError, UnicodeError):  # Over 64 bits, or half a surrogate pair.
        return pl.Series([to_text(cell) for cell in cells], dtype=pl.String)


def to_text(cell: Any) -> Any:
    return None if cell is None else str(cell).encode(errors="replace").decode()
