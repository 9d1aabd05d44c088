"""Dates whose parts each have a column."""

from itertools import dropwhile

import numpy as np
import polars as pl

from streamcp.block import Floats
from streamcp.formats.columns.clocks import Dates, to_dates
from streamcp.formats.columns.dates import day_starts
from streamcp.formats.columns.numbers import tidy
from streamcp.formats.vocabulary.names import calendar_parts

_HIGHEST = {"year": 2200, "month": 12, "day": 366, "doy": 366, "hour": 24, "minute": 59}
_HIGHEST |= {"second": 60, "millisecond": 999}
_UNNAMED = (("year", "doy", "month", "day"), ("year", "month", "day"), ("year", "doy"))


def date_parts(numbers: dict[str, Floats], named: bool) -> dict[str, str]:
    """The column of each part, if they make a date. Without names, the values must show it."""
    parts = calendar_parts(list(numbers)) if named else _unnamed_date(numbers)
    if "year" not in parts or not ("doy" in parts or "month" in parts):
        return {}
    dated = np.isfinite(numbers[parts["year"]])  # A row of totals is not.
    numbers = {name: x[dated] for name, x in numbers.items() if np.isfinite(x[dated]).any()}
    if not numbers.keys() >= set(parts.values()):
        return {}
    columns = list(numbers)
    if columns[-1] == parts["year"]:  # The finer parts can only come before it.
        columns.reverse()
    following = columns[max(map(columns.index, parts.values())) + 1 :]
    # While rows share a time, the next column may be the next finer part, under whatever name.
    lacking = [part for part in ("hour", "minute", "second") if part not in parts]
    for part, name in zip(lacking, following, strict=False):
        if not ({"day", "doy"} & parts.keys() and _refines(numbers, parts, part, name)):
            break
        parts = parts | {part: name}
    if {"hour", "minute"} <= parts.keys():  # The same again, as hours with a fraction.
        hours = numbers[parts["hour"]] + numbers[parts["minute"]] / 60
        spare = [name for name in following if name not in parts.values()]
        parts |= {name: name for name in spare if np.allclose(numbers[name], hours, atol=0.02)}
    # Without names, a year and a small number may as well be a year and a month.
    sure = "day" in parts or np.nanmax(numbers[parts.get("doy", parts["year"])]) > 53
    return parts if named or "hour" in parts or (sure and _steps(numbers, parts).all()) else {}


def _unnamed_date(numbers: dict[str, Floats]) -> dict[str, str]:
    """The first column of years, and those after it that make a date which runs forward."""
    years = [n for n, x in numbers.items() if 1900 <= np.nanmin(x) <= np.nanmax(x) <= 2100]
    for order in _UNNAMED if years else ():
        parts = dict(zip(order, dropwhile(years[0].__ne__, numbers), strict=False))
        if all(_fits(numbers[n], x) for x, n in parts.items()) and _running(numbers, parts) > 0.9:
            return parts
    return {}


def _refines(numbers: dict[str, Floats], parts: dict[str, str], part: str, name: str) -> bool:
    values = numbers[name]
    clock = part == "hour" and _fits(values % 100, "minute") and _fits(values // 100, "hour")
    if not (_fits(values, part) or clock) or not np.diff(values).any():
        return False
    shared = (_steps(numbers, parts) == 0).mean() >= 0.4
    return bool(shared) and _running(numbers, parts | {part: name}) >= 0.9


def stray_parts(numbers: dict[str, Floats]) -> list[str]:
    """Columns such as Month and Day. "min", "hr" and "ms" alone are likelier to be measurements."""
    found = [n for part, n in calendar_parts(list(numbers)).items() if _fits(numbers[n], part)]
    return found if any(len(name) > 3 or name.lower() in ("day", "doy") for name in found) else []


def _fits(values: Floats, part: str) -> bool:
    whole = not (np.nan_to_num(values) % 1).any()
    return bool(whole and 0 <= np.nanmin(values) <= np.nanmax(values) <= _HIGHEST.get(part, 53))


def _steps(numbers: dict[str, Floats], parts: dict[str, str]) -> Floats:
    """The seconds from each row to the next, which are NaN where a row makes no date."""
    times = from_parts(pl.DataFrame({name: numbers[name] for name in parts.values()}), parts, None)
    return np.asarray(np.diff(times, append=times[-1:][len(times) > 1 :]) / np.timedelta64(1, "s"))


def _running(numbers: dict[str, Floats], parts: dict[str, str]) -> float:
    """The share of rows at which time doesn't turn back."""
    return float((_steps(numbers, parts) >= 0).mean())


def from_parts(frame: pl.DataFrame, parts: dict[str, str], zone: str | None) -> Dates:
    def part(name: str, default: int) -> pl.Series:
        if name not in parts:
            return pl.repeat(float(default), frame.height, eager=True)
        return tidy(frame[parts[name]]).cast(pl.Float64, strict=False)

    year, month, day = (
        part(name, 1).cast(pl.Int64, strict=False).cast(pl.String).str.zfill(2)
        for name in ("year", "month", "day")
    )
    start = day_starts(year + "-" + month + "-" + day, "ymd")
    hour = part("hour", 0)
    hour = (hour // 100 + hour % 100 / 60) if (hour > 24).any() else hour  # 930 is 09:30.
    days = part("doy", 1) - 1 if "month" not in parts else 0
    seconds = days * 86_400 + hour * 3600 + part("minute", 0) * 60 + part("second", 0)
    micros = (seconds * 1e6 + part("millisecond", 0) * 1000).round().cast(pl.Int64, strict=False)
    return to_dates(start + micros * 1000, zone)
