"""One time, however it is written: a date, a count since 1970, or a sender's own seconds."""

import re
from collections.abc import Hashable
from datetime import UTC, datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from streamcp.errors import InputError
from streamcp.formats.vocabulary import dates
from streamcp.formats.vocabulary.dates import DAY, SECOND
from streamcp.formats.vocabulary.numbers import plain

# Nanoseconds since 1970 if it is an int, and seconds on the sender's own clock if it is a float.
Moment = int | float

HOUR = 3600 * SECOND
CLOCK = re.compile(r"[0-9]{1,2}:[0-9]{2}(:[0-9]{2}([.,][0-9]+)?)?")
# The seconds since 1970 of 1985 and of 2100. That span in each finer unit overlaps no other.
EARLIEST_DATE, LATEST_DATE = 5e8, 4.1e9
# LabVIEW counts from 1904, so its times since 1999 would pass for those after 2065.
LABVIEW_FROM, LABVIEW_LEAD = 3e9, 2_082_844_800
_LAST = 2**63 - 1
_MOST_SENDERS = 100_000
_UNITS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_ISO_START = re.compile(r"\d{4}-\d\d-\d\d")
_EPOCH = datetime(1970, 1, 1)
_EPOCH_UTC = _EPOCH.replace(tzinfo=UTC)
_NANOSECONDS = re.compile(r"[.,][0-9]{6}([0-9]{1,3})")


def epoch_unit(count: float) -> str:
    """The unit that a count since 1970 must have, by its size."""
    return "s" if count < 1e11 else "ms" if count < 1e14 else "us" if count < 1e17 else "ns"


def from_number(count: int | float) -> Moment:
    if type(count) is int:  # The commonest, at once.
        if 500_000_000 <= count < 3_000_000_000:
            return count * SECOND
        if 500_000_000_000 <= count < 3_000_000_000_000:
            return count * 1_000_000
    if not -EARLIEST_DATE < count <= _LAST:
        raise _unreadable(count)
    if count < EARLIEST_DATE:
        return float(count)
    unit = _UNITS[epoch_unit(count)]
    date = int(count) * unit
    if fraction := count % 1:  # A float this large holds nothing finer than microseconds.
        date += round(fraction * unit / 1000) * 1000
    if date > _LAST:
        raise _unreadable(count)
    return date - LABVIEW_LEAD * SECOND if LABVIEW_FROM < count <= LATEST_DATE else date


def read_time(time: Any, order: str | None = None) -> tuple[Moment | None, bool]:
    """A time as JSON or a cell gives it, and whether it is that of a wall clock with no zone.

    >>> read_time("1 Jan 2026 01:00 CET") == read_time(1767225600) == read_time("1767225600000")
    True
    >>> read_time(12), read_time("12:00")
    ((12.0, False), (None, False))
    """
    if type(time) is str:
        return _from_iso(time) or _from_digits(time) or _from_words(time, order)
    if type(time) is int or type(time) is float:
        return from_number(time), False
    if time is None:
        return None, False
    raise _unreadable(time)


def _from_digits(text: str) -> tuple[Moment, bool] | None:
    text = text[1:].removesuffix("s") if text[:1] == "@" else text  # rtl_433 writes @0.26s.
    if (count := plain(text)) is None or count != count:
        return None
    return from_number(int(text) if text.isdigit() and count < 1e20 else count), False


def _from_iso(text: str) -> tuple[int, bool] | None:
    if text[4:5] != "-" and text[8:9] != "T":
        return None
    try:
        date = datetime.fromisoformat(text)
    except ValueError:
        return None
    local = date.tzinfo is None
    since = date - (_EPOCH if local else _EPOCH_UTC)
    count = since.days * DAY + since.seconds * SECOND + since.microseconds * 1000
    if len(text) > 26 and (finer := _NANOSECONDS.search(text)):
        count += int(finer[1].ljust(3, "0"))
    if not -_LAST <= count <= _LAST:
        raise InputError(f"the time {text[:40]!r} is outside the years 1678 to 2261")
    return count, local


def _from_words(text: str, order: str | None) -> tuple[int | None, bool]:
    day, clock = dates.parts_of(text.upper())
    if not text.strip() or (clock and not day):
        return None, False  # A time of day alone says less than the time of arrival.
    orders = [order] if order else dates.possible_orders([day])
    days = [(found := dates.written(day)) and found.day(order) for order in orders]
    h, m, s, zh, zm = (int(clock.get(part) or 0) for part in ("h", "m", "s", "zh", "zm"))
    if days[0] is None or h > 24 or m > 59 or s > 60:
        raise _unreadable(text)
    if len(set(days)) > 1:
        raise InputError(f"the time {text[:40]!r} is ambiguous; give the source a date_order")
    h = h % 12 + 12 * (clock["half"] == "P") if clock.get("half") else h
    zone = dates.ZONES.get(clock.get("zone", ""))
    east = int(f"{clock['sign']}{zh * 60 + zm}") if clock.get("sign") else 60 * (zone or 0)
    fraction = int(clock.get("f", "")[:9].ljust(9, "0"))
    count = days[0] * DAY + ((h * 60 + m - east) * 60 + s) * SECOND + fraction
    return count, zone is None and not clock.get("sign")


def is_date(cell: Any) -> bool:
    """Whether a cell shows by itself that it is a date: spelled, or a count from 2015 to 2049."""
    count = cell = cell[0] if type(cell) is tuple and cell else cell  # A run goes by its first.
    if type(cell) is str:
        if len(cell) < 8 or _ISO_START.match(cell):
            return len(cell) >= 8
        if (count := plain(cell)) is None:
            return dates.written(dates.parts_of(cell)[0]) is not None
    if (type(count) is not int and type(count) is not float) or not 1.42e9 < count < 2.52e18:
        return False
    return 1.42e18 < count * _UNITS[epoch_unit(count)] < 2.52e18


def to_text(nanoseconds: int) -> str:
    """RFC 3339, to the millisecond."""
    return f"{np.datetime64(nanoseconds // 10**6, 'ms')}Z"


def _unreadable(time: Any) -> InputError:
    shown = repr(time)[:40] if isinstance(time, str | int | float) else "given"
    return InputError(f"the time {shown} is neither a date nor epoch seconds to nanoseconds")


class WallClock:
    """A zone's clock, which shows one hour twice when summer time ends."""

    def __init__(self, zone: str) -> None:
        self._zone = ZoneInfo(zone)
        self._latest: dict[Hashable, tuple[int, int]] = {}

    def to_utc(self, sender: Hashable, wall: int, arrival: int = 0) -> int:
        """That hour is the second one if the message arrived in it, or once a sender's times have
        stepped back."""
        shown = _EPOCH + timedelta(seconds=wall // SECOND)
        offsets = (self._zone.utcoffset(shown.replace(fold=fold)) or timedelta() for fold in (0, 1))
        early, late = (wall - round(offset.total_seconds()) * SECOND for offset in offsets)
        last, step = self._latest.get(sender, (early, 0))
        stepped_back = last - 2 * HOUR < early < last - HOUR // 4 or (early, step) == (last, HOUR)
        second = late > early and (stepped_back or abs(late - arrival) < HOUR // 4)
        time = late if second else early
        if len(self._latest) > _MOST_SENDERS:
            self._latest.clear()
        self._latest[sender] = time, time - last
        return time
