"""What columns' names say about them."""

import re
from collections.abc import Callable

TIME = (
    r"(?:date)?time(?:stamp)?|date|ts|epoch|unix(?:time)?|utc|elapsed|uptime|runtime|stamp|clock"
    r"|zeit(?:stempel)?|uhrzeit|datum|temps|heure|tiempo|fecha|hora|tempo|ora|tijd|tid|czas"
    r"|время|дата|時間|時刻|日時|时间|시간|x value|\w+s since|yyyymmdd(?:hh\w*)?"
)
_UNITS = {
    "ns": "ns|nsecs?|nanos|nanosec(?:ond)?s?",
    "us": "us|µs|μs|usecs?|micros|microsec(?:ond)?s?",
    "ms": "ms|msec|millis|millisec(?:ond)?s?",
    "s": "s|secs?|seconds?",
    "min": "min|mins|minutes?",
    "h": "h|hrs?|hours?",
    "d": "d|days?",
}
_CALENDAR = {
    "year": "year|yr|yy|yyyy|jahr",
    "month": "month|mon|mo|mnth|monat",
    "day": "day|dd|dy|day of month",
    "doy": "doy|day of year|yday|jday|julian day",
    "hour": "hour|hr|hh|stunde",
    "minute": "minute|min|mn",
    "second": "second|sec|ss",
    "millisecond": "millisecond|millis|msec|ms",
    "other": "weekday|day of week|dow|week|quarter",
}
SENSOR = (
    r"(?:sensor|device|entity|tag|metric|channel|variable|parameter|stream|series|station|topic"
    r"|var|field|measurement|signal|node|host|machine|asset|probe|meter|mote|logger|instrument|item)"
    r"(?: ?(?:id|name|key|code|no|number|type|label|path))?"
)
# Best first. Each may also be a reading, a status or a message's own number.
PERHAPS_SENSOR = ["name", "key", "alias", "channel", "id", "unit id", "mac", "address", "serial"]
PERHAPS_SENSOR += ["location", "site", "room", "type"]
IDENTIFIER = r"(?:.* )?id|moteid|serial(?: no| number)?"
BOOKKEEPING = (
    r"(?:.* )?(?:seq(?:uence)?(?: (?:no|nr|num|number|id))?|f ?cnt|uuid|guid|uptime(?: \w+)?"
    r"|(?:message|msg|packet|frame|request|event|batch|entry|record|trace|correlation|uplink) ?"
    r"(?:id|no|nr|num|number|counter|type))|millis"
)
# The names of a reading's own time, best first. The first few are that whatever they hold.
SURELY_TIME = 5
_OWN_TIME = (
    *("time", "timestamp", "ts", "date ?time|time stamp|epoch", "last seen"),
    r"(?:(?:source|device|sample|event|measure\w*|observation|phenomenon|unix|gps|utc|local) ?)?"
    r"(?:(?:date ?)?times?(?: ?stamps?)?|ts|epoch)(?: (?:utc|iso|unix|[mun]?s|millis))?"
    r"|t|dt|tst|utc|unix|stamp|zeit(?:stempel)?|(?:measured|observed|recorded) at",
    r"(?:received|published|updated) at|last (?:updated|changed|reported)|server time\w*",
    r"created at|date",
)
_RANKED = re.compile("|".join(f"({said})" for said in _OWN_TIME))
_WORD, _HUMP = re.compile(r"[^\W_]+"), re.compile(r"(?<=[a-z])(?=[A-Z])")


def words(name: str) -> str:
    """A name in lower case, with one space between its words.

    >>> words("_elapsedTime [ms]")
    'elapsed time ms'
    """
    return " ".join(_WORD.findall(_HUMP.sub(" ", name))).lower()


def is_time_name(name: str) -> bool:
    text = words(name)
    if re.search(rf"\b(?:{TIME})\b|\b(?:created|updated|recorded) at$", text):
        return True
    if name in ("T", "T ") or len(text) > 20:  # A capital T is a temperature.
        return False
    unit = "|".join(_UNITS.values())
    return bool(
        re.fullmatch(rf"t(?: (?:{unit}))?|(?:milli|micro)?sec(?:ond)?s?|m(?:illi)?s|micros", text)
    )


def time_rank(name: str) -> int | None:
    """0 for the best name of a reading's own time, and None for a name that is none."""
    found = _RANKED.fullmatch(words(name))
    return found.lastindex - 1 if found and found.lastindex else None


def time_unit(*texts: str) -> str | None:
    """The unit of time that a column's name, or the unit under it, ends or begins with."""
    for text in texts:
        parts = words(text).split()
        for word in [*parts[-1:], *parts[:-1]]:
            for unit, said in _UNITS.items():
                if re.fullmatch(said, word):
                    return unit
    return None


def fraction_unit(name: str) -> str | None:
    """The part of a second that a column is named for, as in "ms" or "stamp.nanosec"."""
    text = words(name.rpartition(".")[2])
    return next((unit for unit in ("ms", "us", "ns") if re.fullmatch(_UNITS[unit], text)), None)


def calendar_parts(names: list[str]) -> dict[str, str]:
    """The columns that hold a part of a date, by part. "MM" is a month, and then a minute."""
    parts: dict[str, str] = {}
    for name in names:
        text = words(name)
        part = next((part for part, said in _CALENDAR.items() if re.fullmatch(said, text)), None)
        if text == "mm" and parts:
            part = "minute" if "hour" in parts else "month"
        if part:
            parts.setdefault(part if part != "other" else name, name)
    return parts


def _named(pattern: str) -> Callable[[str], bool]:
    """A test of whether a name's words are just these."""
    return lambda name: re.fullmatch(pattern, words(name)) is not None


is_identifier_name = _named(IDENTIFIER)
is_sensor_name = _named(SENSOR)
may_be_sensor_name = _named("|".join([IDENTIFIER, *PERHAPS_SENSOR, "label|source|model"]))
is_value_name = _named(r"(?:.* )?values?|val|state|reading|payload|wert|v")
is_counter_name = _named(
    r"(?:row|record|sample|scan|line|frame|packet|seq|sequence|entry|point|reading)?"
    r" ?(?:index|idx|id|no|nr|num|number|counter)?|unnamed 0|rownames?|n|i|ticks?|.* counter"
)
# A key such as "samples" says nothing of what its list holds.
is_container_name = _named(
    r"(?:data ?)?(?:sample|value|point|metric|message|reading|item|result|record|measurement|row)s?"
    r"|data|(?:time )?series|feeds|entries|events|observations|history|payload|batch|telemetry|\d+"
)
