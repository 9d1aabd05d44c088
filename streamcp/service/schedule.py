"""The mutes of the service's file: hours of the week, or one stretch between two dates."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, tzinfo
from typing import Any, Self
from zoneinfo import ZoneInfo

from streamcp.declaring import Option, check, zone
from streamcp.errors import UsageError
from streamcp.settings import seconds

_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_KEYS = ("pattern", "reason", "days", "from", "until", "for", "time_zone")
_LONGEST_TEXT, _WEEK = 1000, 7 * 86_400


@dataclass(frozen=True)
class Schedule:
    """One `[[mutes]]` table. Without a `zone` it follows the machine's clock."""

    pattern: str
    reason: str
    days: frozenset[int]
    start: time | datetime
    end: time | datetime | timedelta
    zone: tzinfo | None

    @classmethod
    def of(cls, table: Mapping[str, Any], time_zone: str | None) -> Self:
        pattern, reason = read_words(table, _KEYS)
        name = table.get("time_zone", time_zone)
        clock = None if name is None else ZoneInfo(zone("time_zone", name))
        if "until" in table and "for" in table:
            raise UsageError("give until or for, not both")
        if not table.keys() & {"until", "for"} and ("from" in table or "days" not in table):
            raise UsageError('a mute needs an end, as in until = "06:00" or for = "2h", or days')
        end: time | datetime | timedelta
        if "for" in table:
            end = timedelta(seconds=seconds("for", table["for"]))
        else:
            end = read_time("until", table.get("until", time()), clock)
        if "from" not in table and isinstance(end, timedelta) and "days" not in table:
            raise UsageError("for needs a start, as from")
        always = datetime.fromtimestamp(0).astimezone() if isinstance(end, datetime) else time()
        start = read_time("from", table.get("from", always), clock)
        if isinstance(start, datetime):
            if "days" in table or isinstance(end, time):
                raise UsageError("a mute has either dates, or days and times of day")
            if isinstance(end, datetime) and end <= start:
                raise UsageError("until must be after from")
        elif isinstance(end, datetime):
            raise UsageError("a mute has either dates, or days and times of day")
        elif isinstance(end, timedelta) and end.total_seconds() > _WEEK:
            raise UsageError("a mute that recurs can last a week at most")
        return cls(pattern, reason, _read_days(table.get("days", _DAYS)), start, end, clock)

    def stretch(self, at: float) -> tuple[float, float]:
        """The start and end of the stretch that holds this time, or else of the next or last."""
        if isinstance(self.start, datetime):
            return self._stretch_from(self.start)
        today = datetime.fromtimestamp(at, self.zone).date()
        days = (today + timedelta(ahead) for ahead in range(-7, 8))
        starts = (datetime.combine(day, self.start, self.zone) for day in days)
        stretches = (self._stretch_from(one) for one in starts if one.weekday() in self.days)
        return next(stretch for stretch in stretches if stretch[1] > at)

    def _stretch_from(self, start: datetime) -> tuple[float, float]:
        end = self.end
        if isinstance(end, timedelta):
            return start.timestamp(), start.timestamp() + end.total_seconds()
        if isinstance(end, time):
            end = datetime.combine(start + timedelta(end <= start.time()), end, self.zone)
        return start.timestamp(), end.timestamp()


def read_words(table: Mapping[str, Any], keys: Sequence[str]) -> tuple[str, str]:
    """A mute's pattern and reason, from a table that may have only these keys."""
    if unknown := [key for key in table if key not in keys]:
        raise UsageError(f"{unknown[0]!r:.60} is not a key of a mute; use {', '.join(keys)}")
    pattern, reason = table.get("pattern"), table.get("reason") or ""
    if not pattern:
        raise UsageError('a mute needs a pattern, such as "pump/*"')
    for name, text in (("pattern", pattern), ("reason", reason)):
        if not isinstance(text, str) or len(text) > _LONGEST_TEXT:
            raise UsageError(f"{name} must be text of at most {_LONGEST_TEXT:,} characters")
    return pattern, reason


def read_time(name: str, value: Any, clock: tzinfo | None) -> time | datetime:
    """A time of day, or a date with its zone."""
    with suppress(ValueError, OverflowError):
        found = value
        if isinstance(value, str) and ":" in value[:3]:
            found = time() if value == "24:00" else time.fromisoformat(value.zfill(5))
        elif isinstance(value, str | date):
            found = datetime.fromisoformat(str(value))
        if isinstance(found, time) and not found.tzinfo:
            return found
        if isinstance(found, datetime) and found.year < 2262:
            return found.replace(tzinfo=found.tzinfo or clock).astimezone(clock)
    raise UsageError(f"{name} must be a time such as 06:00 or 2026-03-01T06:00, not {value!r:.60}")


def _read_days(given: Any) -> frozenset[int]:
    numbers = {name: at for at, day in enumerate(_DAYS) for name in (day, day[:3])}
    names = [name.lower() for name in check("days", given, Option(kind=Sequence[str]))]
    if not names or any(name not in numbers for name in names):
        raise UsageError(f'days must be such as ["sat", "sun"], not {given!r:.60}')
    return frozenset(numbers[name] for name in names)
