"""Read dates and times of day in any usual spelling."""

import re
import unicodedata
from contextlib import suppress
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import polars as pl

SECOND = 10**9
DAY = 86_400 * SECOND

_MONTHS = (
    "jan|ene|gen",
    "feb|fev",
    "mar|mrz|maer|mrt",
    "apr|avr|abr",
    "may|mai|mag|mei",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|aou|ago",
    "sep|set",
    "oct|okt|ott|out",
    "nov",
    "dec|dez|dic",
)
_WEEKDAY = r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? *"
_ZONES = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2}
_ZONES |= {"MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "MSK": 3, "JST": 9, "KST": 9}
_ZONES |= {"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_ZONES |= {"AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13}

_STAMP = (
    r"^(?:(?P<date>.*?)[ T_,:@-]+)??(?P<h>\d+):(?P<m>\d\d?)(?::(?P<s>\d\d?))?"
    r"(?:(?P<mark>[.,:])(?P<f>\d+))?"
    r"\s*(?:(?P<half>[AaPp])\.? ?[Mm]\.?)? *(?P<zone>[A-Z]{1,5})? *"
    r"(?:(?P<sign>[-+])(?P<zh>\d\d?):?(?P<zm>\d\d)?)?"
    r"(?: *\([\w ]+\)| [A-Z]{3,5}|\[[\w/]+\])?(?: (?P<year>\d{4}))?$"
)
# Other spellings of the time of day, and each with colons.
_RESPELLINGS = (
    (r"^(\d{8})[ T_-]?(\d\d)(\d\d)(\d\d)((?:[.,]\d+)?(?:Z|[-+][\d:]+)?)$", r"\1 \2:\3:\4\5"),
    (r"^(\d{8})[ T_:-]?(\d\d)(\d\d)(Z?)$", r"\1 \2:\3\4"),
    (r"^(\d{8})[ T_-]?(\d\d)$", r"\1 \2:00"),
    (
        r"^(.{6,}[ T_])(\d\d?)[-._h](\d\d)[-._m](\d\d)s?((?:[.,]\d+)?(?:Z| ?[AP]M)?)$",
        r"\1\2:\3:\4\5",
    ),
    (r"^(.{6,}[ T_])(\d\d?)[.h](\d\d)$", r"\1\2:\3"),
    (r"^(.{8,} \d\d:[\d:]+) - .{8,} \d\d:[\d:]+$", r"\1"),  # An interval goes by its start.
    (r"^(.{6,} )(\d\d?)( ?[AaPp][Mm])$", r"\1\2:00\3"),
    (r"^(\d{4}-\d\d-\d\d[ T]\d\d)$", r"\1:00"),
    (r"^(.+ )(?:(?:午前|上午|오전) ?([\d:]+))$", r"\1\2 AM"),
    (r"^(.+ )(?:(?:午後|下午|오후) ?([\d:]+))$", r"\1\2 PM"),
)
_UTC = pl.Datetime("ns", "UTC")
_ISO = re.compile(
    r"\d{4}-\d\d-\d\d([T ])\d\d:\d\d(?:(:\d\d)(\.\d+)?)?(Z|[-+][01]\d(?::?[0-5]\d)?)?"
)
_UNUSUAL = r"^[^:]*$|[^ -~]|^\d{8}:\d{4}$|\d - \d"  # Worth trying the respellings on.
_PADDING = " \t\"'[]"


class Written(NamedTuple):
    """A date's three numbers as written, and their order if the spelling settles it."""

    numbers: tuple[int, int, int]
    order: str | None

    def day(self, order: str) -> int | None:
        """Days since 1970, if it is a date when read in that order."""
        part = dict(zip(self.order or order, self.numbers, strict=True))
        year = part["y"] + (0 if part["y"] > 99 else 2000 if part["y"] < 69 else 1900)
        try:
            days = (date(year, part["m"], part["d"]) - date(1970, 1, 1)).days
        except ValueError:
            return None
        return days if 1678 <= year <= 2261 else None


@lru_cache(maxsize=4096)
def written(text: str) -> Written | None:
    """The numbers of a date without a time of day.

    >>> written("Tue, 5 March 2024"), written("03/05/24")
    (Written(numbers=(5, 3, 2024), order='dmy'), Written(numbers=(3, 5, 24), order=None))
    """
    if len(text) > 40:
        return None
    text = re.sub(r"[年月년월] ?", "-", text).rstrip("日일")
    text = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode().lower()
    text = re.sub(r"(?<=\d)(?:st|nd|rd|th)\b| (?:de|of|at)\b", "", re.sub(_WEEKDAY, "", text))
    if found := re.fullmatch(r"((?:19|20)\d\d)([01]\d)([0-3]\d)|(\d{4})[-/]([01]\d)()", text):
        year, month, day = (int(part or 1) for part in found.groups() if part is not None)
        return Written((year, month, day), "ymd")
    if found := re.fullmatch(r"(\d{1,4})([-/_:]|\. ?| )(\d\d?)\2(\d{1,4})\.?", text):
        first, _, second, third = found.groups()
        if 3 in (len(first), len(third)) or max(len(first), len(third)) < 2:
            return None
        if found[2] in " :" and max(len(first), len(third)) < 4:
            return None
        return Written((int(first), int(second), int(third)), "ymd" if len(first) == 4 else None)
    if found := re.fullmatch(r"((?:19|20)\d\d)-([0-3]\d\d)", text):  # The day of the year.
        nth = date(int(found[1]), 1, 1) + timedelta(int(found[2]) - 1)
        return Written((nth.year, nth.month, nth.day), "ymd") if nth.year == int(found[1]) else None
    return _with_month_name(text)


def _with_month_name(text: str) -> Written | None:
    words, numbers = re.findall(r"[a-z]+", text), re.findall(r"\d+", text)
    if len(words) != 1 or len(words[0]) > 10 or not re.fullmatch(r"[\w ,./-]+", text):
        return None
    month = next((n for n, names in enumerate(_MONTHS, 1) if re.match(names, words[0])), None)
    if month is None or len(numbers) != 2:
        return None
    day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
    return Written((int(day), month, int(year)), "dmy") if len(year) in (2, 4) else None


def is_time(cell: str) -> bool:
    """Whether one cell holds a date, a time of day, or both."""
    cell = cell.strip(_PADDING)
    if len(cell) > 80:
        return False
    if re.search(_UNUSUAL, cell):
        for pattern, spelled in _RESPELLINGS:
            cell = re.sub(pattern, spelled, cell)
    if not (found := re.match(_STAMP, cell)):
        return written(cell) is not None
    day = " ".join(filter(None, [found["date"], found["year"]]))
    return not day or any(written(day + year) for year in ("", " 2000")) or bool(elapsed_days(day))


def elapsed_days(text: str) -> re.Match[str] | None:
    return re.fullmatch(r"(\d+) ?(?:days?|d)", text)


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
    text = cells.str.strip_chars(_PADDING).str.replace_all(r"\s+", " ")
    if text.str.contains(_UNUSUAL).any():
        for pattern, spelled in _RESPELLINGS:
            text = text.str.replace(pattern, re.sub(r"\\(\d)", r"${\1}", spelled))
    parts = text.str.extract_groups(_STAMP).struct.unnest().with_columns(text=text)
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
    named = pl.col("zone").replace_strict(_ZONES, default=None, return_dtype=pl.Int64) * 3600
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


def possible_orders(dates: pl.Series) -> list[str]:
    """The orders of day, month and year in which the most of these dates can be read."""
    texts = dates.drop_nulls().unique().to_list()
    unsettled = {text: found for text in texts if (found := written(text)) and not found.order}
    if not unsettled:
        return ["ymd"]
    counts = {
        order: sum(found.day(order) is not None for found in unsettled.values())
        for order in ("dmy", "mdy", "ymd")
    }
    orders = [order for order, count in counts.items() if count == max(counts.values())]
    if "dmy" in orders and all("." in text for text in unsettled):
        return ["dmy"]  # Nobody who writes dots puts the month first.
    return orders


def day_starts(dates: pl.Series, order: str) -> pl.Series:
    """The nanosecond at which each date begins, or null."""
    runs = dates.rle().struct.unnest()
    found = (written(text) if text else None for text in runs["value"])
    days = pl.Series([one.day(order) if one else None for one in found], dtype=pl.Int64)
    return (days * DAY).gather(np.repeat(np.arange(len(runs)), runs["len"].to_numpy()))
