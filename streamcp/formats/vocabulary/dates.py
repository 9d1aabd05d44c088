"""Read dates and times of day in any usual spelling."""

import re
import unicodedata
from collections.abc import Iterable
from datetime import date, timedelta
from functools import lru_cache
from typing import NamedTuple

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
ZONES = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2}
ZONES |= {"MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "MSK": 3, "JST": 9, "KST": 9}
ZONES |= {"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
ZONES |= {"AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13}

STAMP = (
    r"^(?:(?P<date>.*?)[ T_,:@-]+)??(?P<h>\d+):(?P<m>\d\d?)(?::(?P<s>\d\d?))?"
    r"(?:(?P<mark>[.,:])(?P<f>\d+))?"
    r"\s*(?:(?P<half>[AaPp])\.? ?[Mm]\.?)? *(?P<zone>[A-Z]{1,5})? *"
    r"(?:(?P<sign>[-+])(?P<zh>\d\d?):?(?P<zm>\d\d)?)?"
    r"(?: *\([\w ]+\)| [A-Z]{3,5}|\[[\w/]+\])?(?: (?P<year>\d{4}))?$"
)
# Other spellings of the time of day, and each with colons.
RESPELLINGS = (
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
UNUSUAL = r"^[^:]*$|[^ -~]|^\d{8}:\d{4}$|\d - \d"  # Worth trying the respellings on.
PADDING = " \t\"'[]"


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


def possible_orders(texts: Iterable[str]) -> list[str]:
    """The orders of day, month and year in which the most of these dates can be read."""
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


def parts_of(cell: str) -> tuple[str, dict[str, str]]:
    """The date in one cell, and the parts of its time of day if it has one."""
    cell = cell.strip(PADDING)[:81]
    if re.search(UNUSUAL, cell):
        for pattern, spelled in RESPELLINGS:
            cell = re.sub(pattern, spelled, cell)
    if len(cell) > 80 or not (found := re.match(STAMP, cell)):
        return cell, {}
    return " ".join(filter(None, [found["date"], found["year"]])), found.groupdict("")


def is_time(cell: str) -> bool:
    """Whether one cell holds a date, a time of day, or both."""
    day, clock = parts_of(cell)
    if written(day) or not clock:
        return written(day) is not None
    return not day or bool(written(f"{day} 2000") or elapsed_days(day))


def elapsed_days(text: str) -> re.Match[str] | None:
    return re.fullmatch(r"(\d+) ?(?:days?|d)", text)
