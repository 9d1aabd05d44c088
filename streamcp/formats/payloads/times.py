"""The times in messages: ISO 8601, epoch counts of any unit, or the sender's own seconds."""

import math
import re
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from streamcp.block import Times
from streamcp.errors import InputError
from streamcp.formats.payloads.message import Moment

# A field of one of these names is the time. The first that is present wins.
TIME_NAMES = (
    *("time", "timestamp", "ts", "datetime", "date_time", "@timestamp", "_time"),
    *("time_stamp", "epoch", "last_seen", "date"),
)

CLOCK = re.compile(r"[0-9]{1,2}:[0-9]{2}(:[0-9]{2}([.,][0-9]+)?)?")
NOT_A_TIME = -(2**63)
_LAST = 2**63 - 1
_EPOCH = datetime(1970, 1, 1)
_EPOCH_UTC = _EPOCH.replace(tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_NANOSECONDS = re.compile(r"[.,][0-9]{6}([0-9]{1,3})")
# Counts below this, which is 1985 in seconds, are no date.
EARLIEST_DATE = 5e8


def moment(time: Any) -> Moment | None:
    """Read a time as JSON or CSV gives it. One without a zone is taken as UTC.

    >>> moment("2026-01-01T01:00:00+01:00") == moment(1767225600) == moment("1767225600000")
    True
    >>> moment(12)
    12.0
    """
    if type(time) is str:
        date = from_iso(time)
        return date if date is not None else _from_digits(time)
    if type(time) is int or type(time) is float:
        return from_number(time)
    if time is None:
        return None
    raise _unreadable(time)


def from_number(count: int | float) -> Moment:
    """Judge the unit, from seconds to nanoseconds, by the count's size."""
    if not -EARLIEST_DATE < count <= _LAST:
        raise _unreadable(count)
    if count < EARLIEST_DATE:
        return float(count)
    unit = 10**9 if count < 1e11 else 10**6 if count < 1e14 else 10**3 if count < 1e17 else 1
    whole = int(count)
    # A float this large holds nothing finer than microseconds.
    date = whole * unit + round((count - whole) * unit / 1000) * 1000
    if date > _LAST:
        raise _unreadable(count)
    return date


def from_iso(text: str) -> int | None:
    """The date that the text spells, or None if it isn't one."""
    if text[4:5] == "/":
        text = text.replace("/", "-")
    elif text[4:5] != "-" and text[8:9] != "T":
        return None
    try:
        date = datetime.fromisoformat(text)
    except ValueError:
        try:
            date = datetime.fromisoformat(text.upper().removesuffix("UTC").strip())
        except ValueError:
            return None
    count = (date - (_EPOCH_UTC if date.tzinfo else _EPOCH)) // _MICROSECOND * 1000
    if text[26:27].isdigit() and (finer := _NANOSECONDS.search(text)):
        count += int(finer[1].ljust(3, "0"))
    if abs(count) > _LAST:
        raise InputError(f"the time {text[:40]!r} is outside the years 1678 to 2261")
    return count


def evident_date(cell: Any) -> int | None:
    """The date in a cell that nothing else marks as one: ISO, or a count from 2015 to 2049."""
    if isinstance(cell, str) and (date := from_iso(cell)) is not None:
        return date
    try:
        count = moment(cell)
    except InputError:
        return None
    return count if type(count) is int and 1.42e18 < count < 2.52e18 else None


def on_date(time: Any, date: Any) -> Any:
    """Join a time of day to the date that came in a field of its own."""
    return f"{date} {time}" if type(time) is str and CLOCK.fullmatch(time) else time


def moments(times: list[Any]) -> Times:
    """Read one time for each sample."""
    read = [moment(time) for time in times]
    kinds = set(map(type, read))
    if int not in kinds:
        return np.array(read, dtype=np.float64)
    if float in kinds:
        raise InputError("the times mix dates with relative seconds")
    return np.array([NOT_A_TIME if time is None else time for time in read]).view("M8[ns]")


def to_text(nanoseconds: int) -> str:
    """RFC 3339, to the millisecond."""
    return f"{np.datetime64(nanoseconds // 10**6, 'ms')}Z"


def _from_digits(text: str) -> Moment | None:
    if not text.strip():
        return None
    if text[0] == "@":  # rtl_433's relative time, such as @0.26s.
        text = text[1:].removesuffix("s")
    try:
        count = int(text) if text.isdigit() else float(text)
    except ValueError:
        count = math.nan
    if count != count:
        raise _unreadable(text)
    return from_number(count)


def _unreadable(time: Any) -> InputError:
    shown = repr(time)[:40] if isinstance(time, str | int | float) else "given"
    return InputError(f"the time {shown} is neither ISO 8601 nor epoch seconds to nanoseconds")
