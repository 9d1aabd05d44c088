"""Find the columns that hold a table's times."""

import re
from collections.abc import Iterator
from copy import copy

import numpy as np
import polars as pl

from streamcp.block import Floats, Times
from streamcp.errors import InputError
from streamcp.formats.columns.clocks import Clock, from_typed
from streamcp.formats.columns.counted import Counted
from streamcp.formats.columns.dates import take_apart
from streamcp.formats.columns.numbers import tidy
from streamcp.formats.columns.parts import date_parts, from_parts
from streamcp.formats.columns.stamps import Elapsed, dated_clock, joined, spelling_of
from streamcp.formats.options import SECONDS_IN
from streamcp.formats.table import Frames, Table, quoted
from streamcp.formats.vocabulary import dates, names

_COMPACT_DATE = (
    r"^(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:[0-2]\d|3[01])(?:(?:[01]\d|2[0-4])(?:\d\d){0,2})?$"
)


class Timing:
    """Looks through a sample of rows, and the `numbers` in its numeric columns.

    Attributes:
        sources: The columns of each possible clock, and whether it has dates and times of day.
    """

    def __init__(self, table: Table, sample: pl.DataFrame, numbers: dict[str, Floats]) -> None:
        self.table, self.sample, self.numbers = table, sample, numbers
        self._parts = date_parts(numbers, table.named)
        self._spellings = {column.name: self._spelling(column) for column in sample}
        self.sources = dict(self._each_source())

    def find(self, asked: tuple[str, ...] | None, frames: Frames) -> Clock | None:
        """`frames` are the table's own, for a question that the sample leaves open."""
        pattern = self.table.options.time_format
        if asked is not None:
            return self._asked(asked, frames) if asked else None
        if pattern:
            found = (self._formatted((name,), pattern) for name in self.sample.columns)
            if clock := next(filter(self._works, found), None):
                return clock
            raise InputError(f"no column has times spelled {pattern!r}")
        if self.sources:
            return self._with_fraction(self._clock(max(self.sources, key=self._rank), frames))
        for name in filter(names.is_time_name, self.sample.select(pl.col(pl.String)).columns):
            for cell in (
                () if name in self.numbers else tidy(self.sample[name]).drop_nulls().head(1)
            ):
                self.table.say(
                    f"{quoted(cell)} in {name} can't be read as a time, so the rows have none; "
                    "see --time-format."
                )
        return None

    def _with_fraction(self, clock: Clock) -> Clock:
        """Some loggers put the fraction of a second in the next column."""
        name = "".join(self.sample.columns[self.sample.columns.index(clock.columns[-1]) + 1 :][:1])
        unit = names.fraction_unit(name)
        if not unit or name not in self.numbers or clock.meaning not in ("dates", "s since 1970"):
            return clock
        counts, most = np.nan_to_num(self.numbers[name]), round(1 / SECONDS_IN[unit])
        # Small numbers under "us" are likelier a processor's user time.
        if (counts % 1).any() or not (unit != "ms") * 1000 <= counts.max() < most:
            return clock

        def read(frame: pl.DataFrame) -> Times:
            parts = tidy(frame[name]).cast(pl.Int64, strict=False).fill_null(0).clip(0, most - 1)
            return np.asarray(clock.read(frame) + parts.to_numpy().astype(f"m8[{unit}]"))

        return Clock((*clock.columns, name), clock.meaning, read)

    def _rank(self, columns: tuple[str, ...]) -> tuple[bool, float]:
        """Full times first, and then the finer."""
        distinct = self.sample.select(columns).n_unique()
        return self.sources[columns] and distinct > 1, round(distinct / self.sample.height, 1)

    def _each_source(self) -> Iterator[tuple[tuple[str, ...], bool]]:
        first = next((column.name for column in self.sample if column.count()), None)
        for name, (dated, timed) in self._spellings.items():
            if dated and (partner := self._partner(name)):
                yield (name, partner), True
            if dated or timed:
                yield (name,), dated and timed
            elif name in self.numbers and self.sample.width > 1:
                counted = Counted(name, self.numbers[name], self.table)
                # A repeat of the first column's name, as "X[s] (2)", is what that is.
                if counted.is_time(first=re.sub(r" \(\d+\)$", "", name) == first):
                    yield (name,), counted.epoch is not None
        if self._parts:
            yield tuple(self._parts.values()), "hour" in self._parts

    def _asked(self, columns: tuple[str, ...], frames: Frames) -> Clock:
        pattern = self.table.options.time_format
        clock = self._formatted(columns, pattern) if pattern else self._clock(columns, frames)
        if not self._works(clock):
            example = next(iter(joined(self.sample, columns).drop_nulls()), "")
            raise InputError(
                f"{quoted(example)} in {' and '.join(columns)} can't be read as a time; "
                "--time-format says how times are spelled"
            )
        return clock

    def _works(self, clock: Clock) -> bool:
        read = copy(clock.read)  # Since it may count midnights.
        return bool(np.isfinite(read(self.sample)).mean() >= 0.5)

    def _spelling(self, column: pl.Series) -> tuple[bool, bool]:
        """Whether it holds dates, and whether times of day, that are not mere counts."""
        if column.dtype.is_temporal():
            return column.dtype in (pl.Date, pl.Datetime), column.dtype != pl.Date
        spelled = column.dtype == pl.String or column.dtype.is_integer()
        if spelled and (values := self.numbers.get(column.name)) is not None:
            called = names.is_time_name(column.name) or (
                column.name == "0" and not self.table.named
            )
            sized = np.nanmin(values) >= 19e6 and np.nanmax(values) <= 21e12
            spelled = bool(sized and called and tidy(column).str.contains(_COMPACT_DATE).all())
        if spelled and len(cells := tidy(column).drop_nulls()):
            some = cells.gather_every(len(cells) // 20 + 1)
            if 2 * sum(map(dates.is_time, some)) > len(some):
                return spelling_of(cells)
        return False, False

    def _partner(self, name: str) -> str | None:
        """The column with the time of day, for one that has only the date."""
        column = self.sample[name].cast(pl.String)
        # Midnight on every row is how a spreadsheet writes a bare date.
        if (take_apart(column)["clock"] > 0).any():
            return None
        columns = self.sample.columns
        at = columns.index(name)
        for other in sorted(columns, key=lambda other: abs(columns.index(other) - at - 0.4))[1:9]:
            dated, timed = self._spellings[other]
            if timed and not dated:
                return other
            hour = "hour" in names.calendar_parts([other])
            if hour or names.is_time_name(other) or (dated and not self.table.named):
                cells = joined(self.sample, (name, other))
                fits = (take_apart(cells)["clock"] <= dates.DAY).sum() >= 0.9 * column.count()
                if fits and spelling_of(cells)[0]:
                    return other
        return None

    def _clock(self, columns: tuple[str, ...], frames: Frames) -> Clock:
        name, zone = columns[0], self.table.options.time_zone
        found = columns == tuple(self._parts.values())
        parts = self._parts if found else names.calendar_parts(list(columns))
        if len(columns) > 1:
            if "year" in parts:
                return Clock(columns, "parts of a date", lambda f: from_parts(f, parts, zone))
        elif self.sample[name].dtype in (pl.Date, pl.Datetime):
            return Clock(columns, "dates", lambda f: from_typed(f[name], zone))
        elif self.sample[name].dtype == pl.Duration:
            return Clock(columns, "seconds", lambda f: f[name].to_numpy() / np.timedelta64(1, "s"))
        elif name in self.numbers and not any(self._spellings[name]):
            return Counted(name, self.numbers[name], self.table).clock()
        if spelling_of(joined(self.sample, columns))[0]:
            return dated_clock(columns, frames, self.table)
        elapsed = Elapsed(columns, next(frames), self.table)
        return Clock(columns, "times without a date, as seconds", elapsed, carries=True)

    def _formatted(self, columns: tuple[str, ...], given: str) -> Clock:
        pattern = given.replace(".%f", "%.f")  # Python's spelling of a fraction.

        def read(frame: pl.DataFrame) -> Times:
            cells = joined(frame, columns, as_written=True)
            try:
                if not re.search("%-?[YyFDsc]", pattern):
                    clock = cells.str.to_time(pattern, strict=False)
                    return np.asarray(clock.to_physical().to_numpy() / 1e9)
                times = cells.str.to_datetime(pattern, time_unit="us", strict=False)
            except pl.exceptions.PolarsError as error:
                raise InputError(f"the time format can't be used: {error}") from None
            return from_typed(times, self.table.options.time_zone)

        return Clock(columns, f"spelled {given}", read)
