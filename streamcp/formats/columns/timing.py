"""Find the columns that hold a table's times."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np
import polars as pl

from streamcp.block import Times
from streamcp.errors import InputError
from streamcp.formats.columns import stamps
from streamcp.formats.columns.clocks import Clock, from_typed, is_timed
from streamcp.formats.columns.counted import Counted
from streamcp.formats.columns.dates import take_apart
from streamcp.formats.columns.numbers import tidy
from streamcp.formats.columns.parts import date_parts, from_parts
from streamcp.formats.columns.stamps import Spelling, joined, spelling_of
from streamcp.formats.options import SECONDS_IN, Options
from streamcp.formats.table import Findings, Table, quoted
from streamcp.formats.vocabulary import dates, names

_COMPACT_DATE = (
    r"^(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:[0-2]\d|3[01])(?:(?:[01]\d|2[0-4])(?:\d\d){0,2})?$"
)


@dataclass
class Timing:
    """Looks through a table's first frame.

    Attributes:
        frame: The first frame.
        sample: Rows from all over it, in runs.
        numbers: The sample's numeric columns.
        later: Reads the table again, for a question that its first frame leaves open.
    """

    table: Table
    frame: pl.DataFrame
    sample: pl.DataFrame
    numbers: dict[str, np.ndarray]
    later: Callable[[], Iterable[pl.DataFrame]]
    options: Options
    findings: Findings

    def find(self) -> Clock | None:
        if self.options.time_column is not None:
            return self._asked(self.options.time_column) if self.options.time_column else None
        if self.options.time_format:
            found = (self._formatted((name,)) for name in self.sample.columns)
            if clock := next(filter(self._works, found), None):
                return clock
            raise InputError(f"no column has times spelled {self.options.time_format!r}")
        if not self.sources:
            self._mention_unread()
            return None
        return self._with_fraction(self._clock(max(self.sources, key=self._rank)[0]))

    def _mention_unread(self) -> None:
        for name in filter(names.is_time_name, self.sample.columns):
            if self.sample[name].dtype == pl.String and name not in self.numbers:
                for cell in tidy(self.sample[name]).drop_nulls().head(1):
                    self.findings.say(
                        f"{quoted(cell)} in {name} can't be read as a time, so the rows have none; "
                        "see --time-format."
                    )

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

    def _rank(self, source: tuple[tuple[str, ...], bool]) -> tuple[bool, float]:
        """Full times first, and then the finer."""
        distinct = self.sample.select(source[0]).n_unique()
        return source[1] and distinct > 1, round(distinct / self.sample.height, 1)

    @cached_property
    def sources(self) -> list[tuple[tuple[str, ...], bool]]:
        """The columns of each possible clock, and whether they give a date and a time of day."""
        return list(self._each_source())

    def _each_source(self) -> Iterator[tuple[tuple[str, ...], bool]]:
        first = next((column.name for column in self.sample if column.count()), None)
        spellings = {name: self._spelling(name) for name in self.sample.columns}
        for name, spelling in spellings.items():
            if spelling and spelling.dated and (partner := self._partner(name, spellings)):
                yield (name, partner), True
            if spelling:
                yield (name,), all(spelling)
            elif name in self.numbers and self.sample.width > 1:
                counted = Counted(name, self.numbers[name], self.table, self.options)
                # A repeat of the first column's name, as "X[s] (2)", is what that is.
                if counted.is_time(first=re.sub(r" \(\d+\)$", "", name) == first):
                    yield (name,), counted.epoch is not None
        if self.parts:
            yield tuple(self.parts.values()), "hour" in self.parts

    @cached_property
    def parts(self) -> dict[str, str]:
        return date_parts(self.numbers, self.table.named)

    def _asked(self, columns: tuple[str, ...]) -> Clock:
        make = self._formatted if self.options.time_format else self._clock
        if not self._works(make(columns)):
            example = joined(columns)(self.sample).drop_nulls().head(1).to_list() or [""]
            raise InputError(
                f"{quoted(example[0])} in {' and '.join(columns)} can't be read as a time; "
                "--time-format says how times are spelled"
            )
        return make(columns)  # Afresh, since a clock may count midnights.

    def _works(self, clock: Clock) -> bool:
        return bool(is_timed(clock.read(self.sample)).mean() >= 0.5)

    def _spelling(self, name: str) -> Spelling | None:
        column = self.sample[name]
        if column.dtype.is_temporal():
            return Spelling(column.dtype in (pl.Date, pl.Datetime), column.dtype != pl.Date)
        if column.dtype != pl.String and not column.dtype.is_integer():
            return None
        if name in self.numbers:
            lowest, highest = np.nanmin(self.numbers[name]), np.nanmax(self.numbers[name])
            first = not self.table.named and name == "0"
            if lowest < 19e6 or highest > 21e12 or not (first or names.is_time_name(name)):
                return None
            if not tidy(column).str.contains(_COMPACT_DATE).all():
                return None
        cells = tidy(column).drop_nulls()
        cells = cells.gather_every(len(cells) // 20 + 1)
        if sum(map(dates.is_time, cells)) * 2 <= len(cells):
            return None
        return spelling_of(tidy(column).drop_nulls())

    def _partner(self, name: str, spellings: dict[str, Spelling | None]) -> str | None:
        """The column with the time of day, for one that has only the date."""
        column = self.sample[name].cast(pl.String)
        # Midnight on every row is how a spreadsheet writes a bare date.
        if (take_apart(column)["clock"] > 0).any():
            return None
        columns = self.sample.columns
        at = columns.index(name)
        for other in sorted(columns, key=lambda other: abs(columns.index(other) - at - 0.4))[1:9]:
            if spellings[other] == Spelling(dated=False, timed=True):
                return other
            hour = "hour" in names.calendar_parts([other])
            if hour or names.is_time_name(other) or (not self.table.named and spellings[other]):
                parts = take_apart(joined((name, other))(self.sample))
                fits = (parts["clock"] <= dates.DAY).sum() >= 0.9 * column.count()
                if fits and spelling_of(joined((name, other))(self.sample)).dated:
                    return other
        return None

    def _clock(self, columns: tuple[str, ...]) -> Clock:
        name, zone = columns[0], self.options.time_zone
        found = columns == tuple(self.parts.values())
        parts = self.parts if found else names.calendar_parts(list(columns))
        if "year" in parts and len(columns) > 1:
            return Clock(columns, "parts of a date", lambda f: from_parts(f, parts, zone))
        if len(columns) == 1 and (dtype := self.sample[name].dtype).is_temporal():
            if dtype in (pl.Date, pl.Datetime):
                wall = None if getattr(dtype, "time_zone", None) else zone
                return Clock(columns, "dates", lambda f: from_typed(f[name], wall))
            if dtype == pl.Duration:
                return Clock(
                    columns, "seconds", lambda f: f[name].to_numpy() / np.timedelta64(1, "s")
                )
        if len(columns) == 1 and name in self.numbers and not self._spelling(name):
            return Counted(name, self.numbers[name], self.table, self.options).clock(self.findings)
        cells = joined(columns)
        if not spelling_of(cells(self.sample)).dated:
            return self._undated(columns, cells)
        texts = map(cells, chain([self.frame], self.later()))
        order = self.options.date_order or stamps.settle_order(name, texts, self.findings)
        # HOBO loggers put the zone in the name: "Date Time, GMT-05:00".
        stated = None if zone else re.search(r"(?:GMT|UTC) ?([-+])(\d\d?):?(\d\d)?", name)
        east = int(f"{stated[1]}{int(stated[2]) * 60 + int(stated[3] or 0)}") if stated else 0
        shift = np.timedelta64(east, "m")
        return Clock(columns, "dates", lambda f: stamps.from_stamps(cells(f), order, zone) - shift)

    def _undated(self, columns: tuple[str, ...], cells: stamps.Cells) -> Clock:
        # 12:34 may be hours and minutes, or minutes and seconds.
        two_parts = cells(self.sample).str.contains(r"^\s*\d\d?:\d\d\s*$").all()
        if two_parts and self.options.time_unit == "s":
            cells = stamps.with_fraction(cells)
        elif two_parts and not self.options.time_unit:
            self.findings.say(
                f"{columns[0]} was read as hours and minutes. For minutes and seconds, "
                "give --time-unit s."
            )
        elapsed, meaning = stamps.Elapsed(cells(self.frame)), "times without a date, as seconds"
        return Clock(columns, meaning, lambda f: elapsed(cells(f)), carries=True)

    def _formatted(self, columns: tuple[str, ...]) -> Clock:
        cells, pattern = joined(columns, as_written=True), self.options.time_format or ""
        pattern = pattern.replace(".%f", "%.f")  # Python's spelling of a fraction.

        def read(frame: pl.DataFrame) -> Times:
            try:
                if not re.search("%-?[YyFDsc]", pattern):
                    clock = cells(frame).str.to_time(pattern, strict=False)
                    return np.asarray(clock.to_physical().to_numpy() / 1e9)
                times = cells(frame).str.to_datetime(pattern, time_unit="us", strict=False)
            except pl.exceptions.PolarsError as error:
                raise InputError(f"the time format can't be used: {error}") from None
            return from_typed(times, None if "z" in pattern else self.options.time_zone)

        return Clock(columns, f"spelled {self.options.time_format}", read)
