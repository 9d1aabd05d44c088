"""Gather records into a table."""

from collections.abc import Iterator, Sequence
from itertools import chain, repeat, zip_longest
from typing import Any

import numpy as np
import polars as pl

from streamcp.formats.records import Row
from streamcp.formats.table import SERIES, check_width, literal_name
from streamcp.formats.vocabulary.fields import Cells, layout_of
from streamcp.formats.vocabulary.numbers import number
from streamcp.formats.vocabulary.times import from_number, is_date, read_time

_MOST_CELLS = 4_000_000


def to_frames(records: Sequence[Cells]) -> Iterator[pl.DataFrame]:
    """A column for each key of these flat records."""
    names = dict.fromkeys(chain.from_iterable(records))
    check_width(len(names))
    step = _MOST_CELLS // max(len(names), 1)
    for first in range(0, len(records), step):
        part = records[first : first + step]
        columns = ((name, _column([record.get(name) for record in part])) for name in names)
        yield pl.DataFrame({literal_name(to_text(name)): cells for name, cells in columns})


def long_table(rows: list[Row], with_times: bool) -> list[Cells]:
    """Each row under its key and its time, once for each of its consecutive samples."""
    table: list[Cells] = []
    for row in rows:
        layout = layout_of(tuple(row.cells))
        kept = layout.signals + layout.doubtful if not with_times else row.cells
        # Null would be no sample at all.
        cells = {name: "NaN" if row.cells[name] is None else row.cells[name] for name in kept}
        cells = {name: cell for name, cell in cells.items() if with_times or cell is not row.time}
        if row.key or any(type(x) is tuple or number(x) is not None for x in cells.values()):
            key = "/".join(filter(None, (str(row.cells.get("stream", "")), row.key)))
            cells = {SERIES: key, "time": None} | cells | {"time": row.time}
            table += _samples(cells) if tuple in map(type, cells.values()) else [cells]
    if {str, int} <= {type(cells["time"]) for cells in table}:  # A column needs one spelling.
        for cells in table:
            if type(cells["time"]) is not str and is_date(cells["time"]):
                cells["time"] = f"{np.datetime64(int(from_number(cells['time'])), 'ns')}Z"
    return table


def _samples(cells: Cells) -> list[Cells]:
    runs = {name: cell for name, cell in cells.items() if type(cell) is tuple}
    count, rate = max(map(len, runs.values())), number(cells.pop("rate", None))
    if rate and "time" not in runs and (start := read_time(cells["time"])[0]) is not None:
        steps = (at / rate for at in range(count))
        runs["time"] = tuple(start + (round(x * 1e9) if type(start) is int else x) for x in steps)
    # A lone number beside the samples belongs to the first of them.
    later = {name: cell for name, cell in cells.items() if type(cell) is str or name == "time"}
    return [
        shared | {name: "NaN" if x is None else x for name, x in zip(runs, samples, strict=True)}
        for shared, samples in zip(
            chain([cells], repeat(later)), zip_longest(*runs.values()), strict=False
        )
    ]


def _column(cells: list[Any]) -> pl.Series:
    """Typed where the cells are all numbers, and text otherwise."""
    types = set(map(type, cells)) - {type(None)}
    try:
        if types and types <= {int, float}:
            return pl.Series(cells, dtype=pl.Float64 if float in types else pl.Int64)
        return pl.Series(cells if types <= {str} else [to_text(x) for x in cells], dtype=pl.String)
    except (TypeError, OverflowError, UnicodeError):  # Over 64 bits, or half a surrogate pair.
        return pl.Series([to_text(cell) for cell in cells], dtype=pl.String)


def to_text(cell: Any) -> Any:
    return None if cell is None else str(cell).encode(errors="replace").decode()
