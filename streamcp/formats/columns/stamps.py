"""Times that are spelled out: which way round, and without a date or over two columns."""

import re
from collections.abc import Iterable

import numpy as np
import polars as pl

from streamcp.block import Floats
from streamcp.errors import InputError
from streamcp.formats.columns.clocks import Clock, Dates, to_dates
from streamcp.formats.columns.dates import day_starts, read_iso, take_apart
from streamcp.formats.table import Table, quoted
from streamcp.formats.vocabulary import dates, names
from streamcp.formats.vocabulary.dates import DAY, SECOND

_ORDERS = {"dmy": "day", "mdy": "month", "ymd": "year"}


def spelling_of(cells: pl.Series) -> tuple[bool, bool]:
    """Whether a column's text has dates, and whether it has times of day."""
    parts = take_apart(cells)
    days = parts["date"].drop_nulls()
    days = days.gather_every(len(days) // 20 + 1)
    dated = 2 * sum(dates.written(day) is not None for day in days) > len(days)
    return dated and 2 * parts["date"].count() > cells.count(), parts["clock"].count() > 0


def joined(frame: pl.DataFrame, columns: tuple[str, ...], as_written: bool = False) -> pl.Series:
    """The text of a time that may be split into a date and a time of day."""
    if len(columns) == 1:
        return frame[columns[0]].cast(pl.String)
    first, *others = (pl.col(name).cast(pl.String).str.strip_chars(' "') for name in columns)
    if not as_written:
        first = first.str.replace(r"[ T]00:00(:00(\.0+)?)?$", "")
        others[0] = _with_colons(others[0], "hour" in names.calendar_parts([columns[1]]))
    return frame.select(pl.concat_str(first, *others, separator=" ")).to_series()


def _with_colons(clock: pl.Expr, hours: bool) -> pl.Expr:
    """Spell 9 (of a column of hours), 930 and 93000 as times of day."""
    widest = clock.str.len_bytes().filter(clock.str.contains(r"^\d+$")).max()
    whole = (
        pl.when(hours & (widest <= 2))
        .then(clock + ":00")
        .when(widest <= 4)
        .then(clock.str.zfill(4).str.replace(r"(\d\d)$", ":$1"))
        .otherwise(clock.str.zfill(6).str.replace(r"(\d\d)(\d\d)$", ":$1:$2"))
    )
    return pl.when(clock.str.contains(r"^\d{1,6}$")).then(whole).otherwise(clock)


def dated_clock(columns: tuple[str, ...], frames: Iterable[pl.DataFrame], table: Table) -> Clock:
    """Only as many of the `frames` are read as it takes to tell the day from the month."""
    name, zone = columns[0], table.options.time_zone
    texts = (joined(frame, columns) for frame in frames)
    order = table.options.date_order or _settle_order(name, texts, table)
    # HOBO loggers put the zone in the name: "Date Time, GMT-05:00".
    stated = None if zone else re.search(r"(?:GMT|UTC) ?([-+])(\d\d?):?(\d\d)?", name)
    east = int(f"{stated[1]}{int(stated[2]) * 60 + int(stated[3] or 0)}") if stated else 0
    shift = np.timedelta64(east, "m")
    return Clock(columns, "dates", lambda f: _to_dates(joined(f, columns), order, zone) - shift)


def _to_dates(cells: pl.Series, order: str, zone: str | None) -> Dates:
    if (iso := read_iso(cells)) is not None:
        return to_dates(iso.to_physical(), zone if iso.dtype == pl.Datetime("ns") else None)
    parts = take_apart(cells)
    wall = day_starts(parts["date"], order) + parts["clock"].fill_null(0)
    zoned = parts["offset"].is_not_null().to_numpy()
    return np.where(zoned, to_dates(wall - parts["offset"]), to_dates(wall, zone))


class Elapsed:
    """Seconds from text without a full date: times of day, which wrap, or time since a start."""

    def __init__(self, columns: tuple[str, ...], first: pl.DataFrame, table: Table) -> None:
        cells, unit = joined(first, columns), table.options.time_unit
        # 12:34 may be hours and minutes, or minutes and seconds.
        two_parts = cells.str.contains(r"^\s*\d\d?:\d\d\s*$").all()
        if two_parts and not unit:
            table.say(
                f"{columns[0]} was read as hours and minutes. For minutes and seconds, "
                "give --time-unit s."
            )
        self._columns, self._as_minutes = columns, two_parts and unit == "s"
        # "59:58.1" is minutes and seconds, and wraps at the hour.
        short = self._as_minutes or cells.str.contains(r"^\s*\d\d:\d\d[.,]\d+\s*$").all()
        self._period = 3600 if short else 86_400
        steps = np.diff(self._as_written(first))
        self._direction = -1 if (steps < 0).sum() > (steps > 0).sum() else 1
        self._last, self._wraps = np.nan, 0

    def __call__(self, frame: pl.DataFrame) -> Floats:
        seconds = self._as_written(frame)
        timed = np.flatnonzero(np.isfinite(seconds))
        if len(timed):
            steps = np.diff(seconds[timed], prepend=self._last) * self._direction
            within = seconds[timed] < self._period
            wraps = self._wraps + np.cumsum(within & (steps < -self._period / 12))
            self._last, self._wraps = seconds[timed[-1]], wraps[-1]
            seconds[timed] += wraps * self._period * self._direction
        return seconds

    def _as_written(self, frame: pl.DataFrame) -> Floats:
        cells = joined(frame, self._columns)
        parts = take_apart(cells.str.strip_chars() + ".0" if self._as_minutes else cells)
        days = {text: _days_in(text) for text in parts["date"].drop_nulls().unique()}
        passed = parts["date"].fill_null("").replace_strict(days | {"": 0}, return_dtype=pl.Int64)
        return ((passed * DAY + parts["clock"]) / SECOND).to_numpy(writable=True)


def _days_in(text: str) -> int | None:
    """The days in "3 days", or since New Year in "Mar 5"."""
    if found := dates.elapsed_days(text):
        return int(found[1])
    day = (written := dates.written(f"{text} 1972")) and written.order and written.day("dmy")
    return day - 730 if isinstance(day, int) else None


def _settle_order(name: str, columns: Iterable[pl.Series], table: Table) -> str:
    runs, rows = pl.Series(dtype=pl.String), 0
    for cells in columns:
        if not rows and read_iso(cells) is not None:
            return "ymd"
        days = take_apart(cells)["date"].drop_nulls()
        runs, rows = pl.concat([runs, days]).rle().struct.field("value"), rows + len(days)
        orders = dates.possible_orders(runs.unique())
        if len(orders) == 1:
            return orders[0]
    # The right order has no leap of a month where one day follows another.
    leaps = {order: _leap(runs, order, rows > 2 * len(runs)) for order in orders}
    orders = [order for order in orders if leaps[order] < 5 * min(leaps.values())]
    if len(orders) == 2 and "ymd" in orders and runs.str.contains("/").all():
        orders.remove("ymd")  # Slashes and a short year: the year is last nearly everywhere.
    if len(orders) > 1:
        sides = " or the ".join(_ORDERS[order] for order in orders)
        flags = " or ".join(f"--date-order {order}" for order in orders)
        raise InputError(
            f"the date {quoted(runs[0])} in {name} is ambiguous: the {sides} may come first; "
            f"say which with {flags}"
        )
    table.say(
        f"Dates such as {quoted(runs[0])} were read with the {_ORDERS[orders[0]]} first, "
        "which fits them best; see --date-order."
    )
    return orders[0]


def _leap(runs: pl.Series, order: str, within_days: bool) -> float:
    """The longest step between dates, as a multiple of the usual one."""
    steps = (day_starts(runs, order).drop_nulls() / DAY).diff().abs().drop_nulls().to_numpy()
    if not steps.any():
        return 1.0
    return float(steps.max() / (1 if within_days else max(np.median(steps), 1)))
