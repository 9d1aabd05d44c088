"""Read a frame's cells as times and numbers, and drop the rows that are no data."""

from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

import numpy as np
import polars as pl

from streamcp.block import Floats, Times
from streamcp.errors import InputError
from streamcp.formats.columns.numbers import tidy
from streamcp.formats.columns.roles import Columns
from streamcp.formats.columns.sensors import plain_names
from streamcp.formats.delimited.cells import bare
from streamcp.formats.table import literal_name, quoted

_SUMMARY = (
    r"(?i)^(?:grand |sub)?(?:totals?|summe?|gesamt|average|avg|mean|min|max|m(?:in|ax)imum):?$"
)


class Rows(NamedTuple):
    """Some rows of data: their times, the name of each one's sensor, and each signal's values.

    `present` says, for a sparse table, which rows have each signal at all.
    """

    height: int
    times: Times | None
    sensors: pl.Series | None
    values: dict[str, Floats]
    present: dict[str, np.ndarray]

    def take(self, which: np.ndarray | slice) -> "Rows":
        positions = np.arange(self.height)[which]
        return Rows(
            len(positions),
            None if self.times is None else self.times[positions],
            None if self.sensors is None else self.sensors.gather(positions),
            {name: values[positions] for name, values in self.values.items()},
            {name: present[positions] for name, present in self.present.items()},
        )

    def by_sensor(self) -> Iterator[tuple[str | None, np.ndarray | slice]]:
        if self.sensors is None:
            yield None, slice(None)
            return
        frame = self.sensors.to_frame("sensor").with_row_index()
        groups = frame.group_by("sensor", maintain_order=True).agg("index")
        positions = groups["index"].explode().to_numpy()
        ends = np.cumsum(groups["index"].list.len().to_numpy())
        yield from zip(groups["sensor"].to_list(), np.split(positions, ends[:-1]), strict=False)


def read_rows(frame: pl.DataFrame, columns: Columns) -> Rows:
    """Only the wanted signals are read. The rows that are kept don't depend on them."""
    table, clock, wanted = columns.table, columns.clock, columns.admit(frame)
    if absent := sorted({*columns.times, *columns.labels, *wanted}.difference(frame.columns)):
        frame = frame.with_columns(pl.lit(None, pl.String).alias(name) for name in absent)
    times = clock.read(frame) if clock else None
    read = {name: columns.signals[name](frame[name]) for name in wanted}
    labels = [plain_names(frame[name].cast(pl.String).fill_null("")) for name in columns.labels]
    rows = Rows(
        frame.height,
        times,
        reduce(lambda path, part: path + "/" + part, labels) if labels else None,
        {name: values for name, (values, _) in read.items()},
        {name: frame[name].is_not_null().to_numpy() for name in wanted if table.sparse},
    )
    keep = _are_data(frame, rows, columns) if table.untidy else np.ones(frame.height, bool)
    for name, (_, unread) in read.items():
        if unread is not None and len(cells := frame[name].filter(unread & pl.Series(keep))):
            sentence = f"Took {{n}} cell{{s}} of {name} as missing: not a number"
            table.count(sentence, len(cells), cells[0])
    if clock and times is not None and len(lost := np.flatnonzero(keep & ~np.isfinite(times))):
        example = frame[clock.columns[0]].cast(pl.String, strict=False)[int(lost[0])]
        table.count("Kept {n} row{s} without a time that can be read", len(lost), example)
    return rows if keep.all() else rows.take(keep)


def _are_data(frame: pl.DataFrame, rows: Rows, columns: Columns) -> np.ndarray:
    """False for blank rows, remarks, repeated headers and totals."""
    first, keep = frame.to_series(0), np.full(rows.height, bool(columns.signals))
    if rows.times is not None:
        keep = np.isfinite(rows.times)
    else:
        for values in rows.values.values():
            keep &= ~np.isnan(values)
        if first.name not in rows.values and first.name not in columns.labels:
            keep &= ~first.str.contains(r'^[ "]*\p{L}').fill_null(False).to_numpy()
    if not keep.all():
        suspects = frame.filter(~keep)
        blank, remark = _blank(suspects), _remark(suspects, columns)
        columns.table.skip("blank", int(blank.sum()))
        if len(remarks := suspects.filter(remark & ~blank)):
            _refuse_other_headers(remarks, columns)
            columns.table.skip("not data", len(remarks), " ".join(filter(None, remarks.row(0))))
        keep[~keep] = ~(blank | remark).to_numpy()
    return keep


def _refuse_other_headers(remarks: pl.DataFrame, columns: Columns) -> None:
    """Below a header with other names, the values would join the wrong streams."""
    first = remarks.columns[0]
    for row in remarks.filter(tidy(remarks[first]) == first).unique().iter_rows(named=True):
        for name in columns.signals:
            cell = " ".join(bare(row.get(name) or "").split())
            if cell and name not in (cell, literal_name(cell)) and not name.startswith(f"{cell} ("):
                raise InputError(
                    f"a second header has {quoted(cell)} where the first has {quoted(name)}; "
                    "save each table as a file of its own"
                )


def _blank(rows: pl.DataFrame) -> pl.Series:
    empty = pl.all().str.strip_chars().fill_null("") == ""
    if rows.width == 1:  # Alone on its line, "" is how pandas writes a missing value.
        empty &= pl.all().ne_missing("")
    return rows.select(pl.all_horizontal(empty)).to_series()


def _remark(rows: pl.DataFrame, columns: Columns) -> pl.Series:
    first = tidy(rows.to_series(0))
    remark = (first == first.name) | (
        first.str.contains(_SUMMARY)
        & (first.name not in columns.labels or columns.clock is not None)
    )
    axis = columns.clock.columns[0] if columns.clock else columns.axis
    if axis is not None:  # Words where a time or a row number belongs.
        words = tidy(rows[axis].cast(pl.String)).str.contains(r"^\D+\d?$|^\D*\p{L}{4}\D*\d+\D*$")
        remark |= words.fill_null(False)
    signals = [tidy(rows[name]) for name in rows.columns if name in columns.signals]
    if rows.width > 1 and signals:
        numbers = pl.DataFrame([cells.str.contains(r"^[-+]?[.,]?\d") for cells in signals])
        no_numbers = ~numbers.select(pl.any_horizontal(pl.all().fill_null(False))).to_series()
        lone = rows.select(pl.all_horizontal(pl.nth(range(1, rows.width)).is_null())).to_series()
        worded = first.str.contains(r"\p{L}|^\W+$") & (lone | (first.name in columns.signals))
        remark |= no_numbers & (worded.fill_null(False) | (columns.clock is not None))
    return remark.fill_null(False)
