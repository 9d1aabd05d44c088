"""Dates whose parts each have a column."""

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
    columns = list(numbers)
    parts = calendar_parts(columns)
    if not named and (
        years := [
            n for n in columns if 1900 <= np.nanmin(numbers[n]) <= np.nanmax(numbers[n]) <= 2100
        ]
    ):
        layouts = (
            dict(zip(order, columns[columns.index(years[0]) :], strict=False)) for order in _UNNAMED
        )
        parts = next(
            (
                x
                for x in layouts
                if all(_fits(numbers[n], part) for part, n in x.items())
                and _running(numbers, x) > 0.9
            ),
            {},
        )
    if "year" not in parts or not ("doy" in parts or "month" in parts):
        return {}
    # While rows share a time, the next column may be the next finer part, under whatever name.
    following = columns[max(map(columns.index, parts.values())) + 1 :]
    daily = "day" in parts or "doy" in parts
    for part, name in zip(
        (x for x in ("hour", "minute", "second") if daily and x not in parts),
        following,
        strict=False,
    ):
        values, finer = numbers[name], parts | {part: name}
        clock = part == "hour" and _fits(values % 100, "minute") and _fits(values // 100, "hour")
        steps = _steps(numbers, parts)
        if (
            not (_fits(values, part) or clock)
            or (steps == 0).mean() < 0.4
            or _running(numbers, finer) < 0.9
            or not np.diff(values).any()
        ):
            break
        parts = finer
    if {"hour", "minute"} <= parts.keys():  # The same again, as hours with a fraction.
        hours = numbers[parts["hour"]] + numbers[parts["minute"]] / 60
        parts |= {
            n: n
            for n in following
            if n not in parts.values() and np.allclose(numbers[n], hours, atol=0.02)
        }
    # Without names, a year and a small number may as well be a year and a month.
    sure = "day" in parts or np.nanmax(numbers[parts.get("doy", parts["year"])]) > 53
    return parts if named or "hour" in parts or (sure and _steps(numbers, parts).all()) else {}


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
