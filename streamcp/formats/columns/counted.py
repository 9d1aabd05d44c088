"""Times that are numbers: seconds since a start, counts since 1970, and Excel's days."""

import re

import numpy as np
import polars as pl

from streamcp.block import Floats
from streamcp.formats.columns.clocks import Clock, Dates, scaled, to_dates
from streamcp.formats.columns.numbers import NumberReader
from streamcp.formats.options import SECONDS_IN
from streamcp.formats.table import Table
from streamcp.formats.vocabulary import names, times
from streamcp.formats.vocabulary.dates import SECOND

_EXCEL_RANGE = (25_569, 66_000)  # The day numbers of 1970 and 2080.


class Counted:
    """A column of numbers, considered as times.

    Attributes:
        epoch: The unit, if the numbers are dates.
    """

    def __init__(self, name: str, sample: Floats, table: Table) -> None:
        self._name, self._table = name, table
        self._values = sample[np.isfinite(sample)]
        self._written_unit = table.units.get(name, "")
        self._stated = table.options.time_unit or names.time_unit(name, self._written_unit)
        self.epoch = self._epoch_unit()

    def is_time(self, first: bool) -> bool:
        """Whether it runs one way, and its name, size or place as the first column says so."""
        if self._table.timed and self._name == "time":
            return True
        steps = np.diff(self._values)
        moves = steps[steps != 0]
        one_way = max((moves > 0).mean(), (moves < 0).mean()) if len(moves) else 0
        if self._table.named and names.is_time_name(self._name):
            # Where "time" is only a part of the name, a single fall must not pass for a clock.
            fell_once = len(moves) == 1 and moves[0] < 0
            sure = (first and not fell_once) or names.time_rank(self._name) is not None
            ticks = one_way >= 0.8 and (sure or len(moves) >= len(steps) / 20)
            dated = self.epoch and (sure or names.is_time_name(names.words(self._name).split()[-1]))
            return bool(dated or ticks or len(self._values) == 1)
        if one_way < 0.99:
            return False
        unnamed = not self._table.named or self._name in ("0", "index")
        # With no name to say so, a count before 1995 is likelier a meter's reading.
        early = 5e8 < self._values[0] * SECONDS_IN.get(self.epoch or "", 1) < 8e8
        if self.epoch and (first or unnamed) and not early:
            return True
        if not first:
            return False
        if self._table.rate and (moves > 0).all() and np.median(moves) == 1:
            return True  # An oscilloscope's sample numbers.
        bracketed = re.findall(r"[(\[](\w+)[)\]](?: \(\d+\))?$", self._name)
        if any("/" not in x and names.time_unit(x) for x in [*bracketed, self._written_unit]):
            return True
        even = len(moves) > 2 and np.median(np.abs(moves / np.median(moves) - 1)) < 0.05
        return bool(unnamed and even and (self._values % 1).any())

    def clock(self) -> Clock:
        name, table, rate, start = self._name, self._table, self._table.rate, self._table.start
        reader = NumberReader(name, table)
        if rate and not (self.epoch or self._stated) and (np.diff(self._values[:100]) == 1).all():
            return Clock((name,), "sample numbers", lambda f: start + reader(f[name])[0] / rate)
        if epoch := self.epoch:
            meaning = "Excel's day numbers" if epoch == "excel" else f"{epoch} since 1970"
            zone, lead = table.options.time_zone, np.timedelta64(0, "s")
            guessed_seconds = epoch == "s" and not table.options.time_unit
            if guessed_seconds and np.median(self._values) > times.LABVIEW_FROM:
                table.say(
                    f"{name} was read as LabVIEW's seconds since 1904. For seconds since 1970, "
                    "give --time-unit s."
                )
                meaning, lead = "s since 1904", np.timedelta64(times.LABVIEW_LEAD, "s")
            return Clock((name,), meaning, lambda f: _dates(f[name], reader, epoch, zone) - lead)
        steps = np.abs(np.diff(self._values))
        if not self._stated and len(steps) and np.median(steps) >= 2:
            table.say(f"{name} gives no unit, and was taken as seconds; see --time-unit.")
        scale = SECONDS_IN[self._stated or "s"]
        meaning = f"in {self._stated}" if self._stated else "taken as seconds; see --time-unit"
        return Clock((name,), meaning, lambda f: reader(f[name])[0] * scale)

    def _epoch_unit(self) -> str | None:
        middle = float(np.median(self._values))
        if self._stated == "excel" or (self._stated in (None, "d") and self._is_excel(middle)):
            return "excel"
        unit = self._stated or times.epoch_unit(middle)
        seconds = middle * SECONDS_IN[unit]
        return unit if times.EARLIEST_DATE <= seconds <= times.LATEST_DATE else None

    def _is_excel(self, middle: float) -> bool:
        """Days since 1900 look like seconds, but for the name or the long fractions."""
        if not _EXCEL_RANGE[0] <= middle <= _EXCEL_RANGE[1] or not names.is_time_name(self._name):
            return False
        seconds = self._values * 86_400
        ragged = (np.abs(self._values - self._values.round(4)) > 1e-9).mean() > 0.5
        whole = np.median(np.abs(seconds - seconds.round())) < 0.05
        return bool(re.search("date|datum|fecha", self._name.lower()) or (ragged and whole))


def _dates(cells: pl.Series, reader: NumberReader, unit: str, zone: str | None) -> Dates:
    # Integers where the cells are: nanoseconds since 1970 need all 64 bits.
    whole = cells.cast(pl.Int64, strict=False) if cells.dtype == pl.String else cells
    if unit != "excel" and whole.dtype.is_integer() and whole.null_count() == cells.null_count():
        return to_dates(scaled(whole, round(SECONDS_IN[unit] * SECOND)))
    numbers = pl.Series(reader(cells)[0], nan_to_null=True)
    if unit == "excel":
        return to_dates(scaled(((numbers - _EXCEL_RANGE[0]) * 86_400_000).round(), 10**6), zone)
    # A float holds a present-day time to the microsecond, and the rest is noise.
    return to_dates(scaled((numbers * (SECONDS_IN[unit] * 1e6)).round(), 1000))
