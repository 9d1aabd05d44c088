"""Gather records into a table."""

from collections.abc import Iterator, Sequence
from itertools import chain, repeat, zip_longest
from typing import Any

import numpy as np
import polars as pl

from streamcp.formats.payloads.message import MAX_DEPTH
from streamcp.formats.payloads.records import NESTED, Row, members
from streamcp.formats.table import SERIES, check_width, literal_name
from streamcp.formats.vocabulary.fields import Cells, layout_of
from streamcp.formats.vocabulary.numbers import number
from streamcp.formats.vocabulary.times import from_number, is_date, read_time

_MOST_CELLS = 4_000_000


def to_frames(records: Sequence[Cells]) -> Iterator[pl.DataFrame]:
    """A column for each key. Nested keys are joined by dots."""
    step = _MOST_CELLS // max(len(set(chain.from_iterable(records))), 1)
    for first in range(0, len(records), step):
        yield pl.DataFrame(dict(_columns(records[first : first + step], "", 0)))


def _columns(records: Sequence[Cells], prefix: str, depth: int) -> Iterator[tuple[str, pl.Series]]:
    keys = dict.fromkeys(chain.from_iterable(records))
    check_width(len(keys))
    for key in keys if depth < MAX_DEPTH else ():
        name = literal_name(prefix + to_text(key))
        cells = [record.get(key) for record in records]
        types = set(map(type, cells)) - {type(None)}
        if types & NESTED:
            yield from _columns(list(map(members, cells)), f"{name}.", depth + 1)
            cells = [None if type(cell) in NESTED else cell for cell in cells]
        if not types or types - NESTED:
            yield name, _column(cells, types - NESTED)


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
