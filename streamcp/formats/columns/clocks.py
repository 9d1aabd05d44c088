"""Turn a table's time columns into times."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamcp.block import Floats, Times
from streamcp.formats.vocabulary import dates
from streamcp.formats.vocabulary.numbers import tidy

Dates = NDArray[np.datetime64]


@dataclass(frozen=True, slots=True)
class Clock:
    """How a table's rows get their times.

    Attributes:
        columns: The columns that hold them.
        meaning: How they are read, in a few words.
        read: Gives a frame's times.
        carries: It counts midnights, so it must be given each frame once, in order.
    """

    columns: tuple[str, ...]
    meaning: str
    read: Callable[[pl.DataFrame], Times]
    carries: bool = False


def is_dated(times: Times) -> bool:
    return times.dtype.kind == "M"


def is_timed(times: Times) -> NDArray[np.bool_]:
    return np.asarray(np.isfinite(times))


def as_seconds(times: Times) -> Floats:
    """Seconds since the first usable one, with NaN for the others."""
    timed: Any = times[is_timed(times)]
    if not len(timed):
        return np.full(len(times), np.nan)
    return np.asarray((times - timed[0]) / (np.timedelta64(1, "s") if is_dated(times) else 1))


def to_dates(nanoseconds: pl.Series, zone: str | None = None) -> Dates:
    """Times in UTC, from counts since 1970 on a zone's wall clock."""
    times = nanoseconds.cast(pl.Datetime("ns"))
    if zone:
        early, late = (
            times.dt.replace_time_zone(zone, ambiguous=side, non_existent="null").to_physical()
            for side in ("earliest", "latest")
        )
        # The hour that autumn repeats is the second one once the clock has stepped back in it.
        twice = early != late
        stepped_back = (times.to_physical().diff() <= 0) & twice & twice.shift(1)
        frame = pl.DataFrame({"back": stepped_back.fill_null(False), "run": twice.rle_id()})
        second = frame.select(pl.col("back").cum_sum().over("run") > 0).to_series()
        times = late.zip_with(second, early).cast(pl.Datetime("ns"))
    return np.asarray(times.to_numpy())


def from_typed(column: pl.Series, zone: str | None) -> Dates:
    micros = column.dt.epoch("us")
    exact = column.dtype == pl.Datetime and column.dtype.time_unit == "ns"  # type: ignore[attr-defined]
    in_range = micros.set((micros.abs() > 2**63 // 1000).fill_null(False), None)
    return to_dates(column.to_physical() if exact else in_range * 1000, zone)


def from_parts(frame: pl.DataFrame, parts: dict[str, str], zone: str | None) -> Dates:
    def part(name: str, default: int) -> pl.Series:
        if name not in parts:
            return pl.repeat(float(default), frame.height, eager=True)
        return tidy(frame[parts[name]]).cast(pl.Float64, strict=False)

    year, month, day = (
        part(name, 1).cast(pl.Int64, strict=False).cast(pl.String).str.zfill(2)
        for name in ("year", "month", "day")
    )
    start = dates.day_starts(year + "-" + month + "-" + day, "ymd")
    hour = part("hour", 0)
    hour = (hour // 100 + hour % 100 / 60) if (hour > 24).any() else hour  # 930 is 09:30.
    days = part("doy", 1) - 1 if "month" not in parts else 0
    seconds = days * 86_400 + hour * 3600 + part("minute", 0) * 60 + part("second", 0)
    micros = (seconds * 1e6 + part("millisecond", 0) * 1000).round().cast(pl.Int64, strict=False)
    return to_dates(start + micros * 1000, zone)
