"""Turn a table's time columns into times."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamcp.block import Floats, Times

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


def as_seconds(times: Times) -> Floats:
    """Seconds since the first usable one, with NaN for the others."""
    timed: Any = times[np.isfinite(times)]
    if not len(timed):
        return np.full(len(times), np.nan)
    return np.asarray(
        (times - timed[0]) / (np.timedelta64(1, "s") if times.dtype.kind == "M" else 1)
    )


def to_dates(nanoseconds: pl.Series, zone: str | None = None) -> Dates:
    """Times in UTC, from counts since 1970 on a zone's wall clock. See `through_summer_time`."""
    times = nanoseconds.cast(pl.Datetime("ns"))
    if zone:
        times = times.dt.replace_time_zone(zone, ambiguous="earliest", non_existent="null")
    return np.asarray(times.to_numpy())


def from_typed(column: pl.Series, zone: str | None) -> Dates:
    """`zone` is for a column that has none of its own."""
    zone = None if getattr(column.dtype, "time_zone", None) else zone
    exact = getattr(column.dtype, "time_unit", None) == "ns"
    return to_dates(column.to_physical() if exact else scaled(column.dt.epoch("us"), 1000), zone)


def scaled(counts: pl.Series, factor: int) -> pl.Series:
    """As nanoseconds, and null where those don't fit 64 bits."""
    whole = counts.cast(pl.Int64, strict=False)
    return whole.set((whole.abs() > (2**63 - 1) // factor).fill_null(False), None) * factor
