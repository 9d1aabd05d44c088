"""Take a column of dates and times of day apart."""

import re
from contextlib import suppress
from datetime import datetime, timedelta

import numpy as np
import polars as pl

from streamcp.formats.vocabulary import dates
from streamcp.formats.vocabulary.dates import DAY, SECOND, written

_UTC = pl.Datetime("ns", "UTC")
_ISO = re.compile(
    r"\d{4}-\d\d-\d\d([T ])\d\d:\d\d(?:(:\d\d)(\.\d+)?)?(Z|[-+][01]\d(?::?[0-5]\d)?)?"
)


def read_iso(cells: pl.Series) -> pl.Series | None:
    """Times that are all in ISO 8601 like the first, at ten times the speed of `take_apart`."""
    found = _ISO.fullmatch(next(iter(cells.head(50).drop_nulls()), ""))
    if not found or not "1678" < str(cells.min()) <= str(cells.max()) < "2262":
        return None
    mark, seconds, fraction, zone = found.groups("")
    clock = f"%Y-%m-%d{mark}%H:%M{seconds and ':%S'}"
    # Polars is five times as quick where each part has a fixed width, and a zone has none.
    fixed = f".%{len(fraction) - 1}f" if len(fraction) in (4, 7, 10) else fraction and "%.f"
    for pattern in (clock + fixed + zone, clock + "%.f" + (zone and "%#z")):
        with suppress(pl.exceptions.PolarsError):
            cells.head(16).str.to_datetime(pattern)  # Failing on all of them is slow.
            times = cells.str.to_datetime(pattern, time_unit="ns", cache=False)
            if not zone or "%#z" in pattern:
                return times
            east = datetime.fromisoformat(found[0]).utcoffset() or timedelta()
            return (times.to_physical() - int(east.total_seconds()) * SECOND).cast(_UTC)
    return None


def take_apart(cells: pl.Series) -> pl.DataFrame:
    """Each cell's `date` as text, and its `clock` and its zone's `offset` in nanoseconds."""
    if (quickly := _split_at_space(cells)) is not None:
        return quickly
    text = cells.str.strip_chars(dates.PADDING).str.replace_all(r"\s+", " ")
    if text.str.contains(dates.UNUSUAL).any():
        for pattern, spelled in dates.RESPELLINGS:
            text = text.str.replace(pattern, re.sub(r"\\(\d)", r"${\1}", spelled))
    parts = text.str.extract_groups(dates.STAMP).struct.unnest().with_columns(text=text)
    h, m, s, zh, zm = (
        pl.col(name).cast(pl.Int64, strict=False) for name in ("h", "m", "s", "zh", "zm")
    )
    # After a colon come milliseconds, which small programs don't pad: 10:00:00:50 is at 50 ms.
    digits = pl.when(pl.col("mark") == ":").then(_milliseconds(parts["f"])).otherwise("f")
    fraction = digits.str.slice(0, 9).str.pad_end(9, "0").cast(pl.Int64, strict=False)
    half = pl.col("half").str.to_lowercase()
    hour = pl.when(half.is_null()).then(h).otherwise(h % 12 + 12 * (half == "p").cast(pl.Int64))
    seconds = (
        pl.when(s.is_null() & fraction.is_not_null())
        .then(h * 60 + m)  # Minutes and seconds, as a spreadsheet shows "12:34.5".
        .otherwise(hour * 3600 + m * 60 + s.fill_null(0))
    )
    east = (zh * 60 + zm.fill_null(0)) * pl.when(pl.col("sign") == "-").then(-60).otherwise(60)
    named = pl.col("zone").replace_strict(dates.ZONES, default=None, return_dtype=pl.Int64) * 3600
    valid = (m < 60) & (s.fill_null(0) <= 60) & (h < 10**6)
    day = pl.concat_str("date", "year", separator=" ", ignore_nulls=True).replace("", None)
    return parts.select(
        date=pl.when(h.is_null()).then("text").when(valid).then(day),
        clock=pl.when(valid).then(seconds * SECOND + fraction.fill_null(0)),
        offset=pl.coalesce(east, named) * SECOND,
    )


def _milliseconds(digits: pl.Series) -> pl.Series:
    """Padded, unless they all have one length, as hundredths do."""
    return digits.str.zfill(3) if digits.drop_nulls().str.len_bytes().n_unique() > 1 else digits


def _split_at_space(cells: pl.Series) -> pl.DataFrame | None:
    """`take_apart` for the commonest spellings, a date of one word and then a plain clock."""
    day, text = cells.str.splitn(" ", 2).struct.unnest()
    if text.null_count() > cells.null_count() or not text.count():
        return None
    twelve = text.str.ends_with("M").all()
    plain = text.str.strip_chars_end(" APM") if twelve else text
    plain = ("0" + plain).zip_with(plain.str.slice(1, 1) == ":", plain) if twelve else plain
    times = read_iso("1970-01-01T" + plain)
    if times is None or times.dtype != pl.Datetime("ns"):
        return None
    clock = times.to_physical()
    if twelve:
        clock = clock % (DAY // 2) + text.str.ends_with("PM").cast(pl.Int64) * (DAY // 2)
    frame = pl.DataFrame({"date": day.str.strip_suffix(","), "clock": clock})
    return frame.with_columns(offset=pl.lit(None, pl.Int64))


def day_starts(dates: pl.Series, order: str) -> pl.Series:
    """The nanosecond at which each date begins, or null."""
    runs = dates.rle().struct.unnest()
    found = (written(text) if text else None for text in runs["value"])
    days = pl.Series([one.day(order) if one else None for one in found], dtype=pl.Int64)
    return (days * DAY).gather(np.repeat(np.arange(len(runs)), runs["len"].to_numpy()))
