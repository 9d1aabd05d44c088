"""InfluxDB's line protocol: `measurement,tag=text field=1.5,other=2i 1767225600000000000`."""

import re
from typing import NamedTuple

from streamcp.errors import InputError

# Possessive quantifiers keep the time linear on any line.
_NAME = r"(?:[^\\,= ]++|\\.)++"
_VALUE = r'"(?:[^\\"]++|\\.)*+"|[^", ]++'
_PAIR = rf"{_NAME}=(?:{_VALUE})"
_LINE = re.compile(
    rf"((?:[^\\, ]++|\\.)++)((?:,{_NAME}=(?:[^\\, ]++|\\.)++)*+)"
    rf" ++({_PAIR}(?:,{_PAIR})*+)(?: ++(-?[0-9]{{1,19}}))?"
)
_TAGS = re.compile(rf",({_NAME})=((?:[^\\, ]++|\\.)++)")
_FIELDS = re.compile(rf"({_NAME})=({_VALUE})")
_NUMBER = re.compile(r"[-+]?(?:[0-9]++[iu]|(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?)")
_BOOLEANS = {"t": 1.0, "true": 1.0, "f": 0.0, "false": 0.0}


class Point(NamedTuple):
    """One line. The timestamp is as written, because the line doesn't say its unit."""

    measurement: str
    tags: dict[str, str]
    fields: dict[str, float | str]
    timestamp: int | None

    @property
    def series(self) -> str:
        """The measurement and its tags, whatever order they were written in."""
        tags = (f"{name}={text}" for name, text in sorted(self.tags.items()))
        return ",".join([self.measurement, *tags])


def is_line_protocol(line: str) -> bool:
    try:
        parse_line(line)
    except InputError:
        return False
    return True


def parse_line(line: str) -> Point:
    r"""Read one line, with booleans as 1 and 0.

    >>> point = parse_line(r'air,site=north\ roof temp=21.5,fan=t,note="ok" 1767225600')
    >>> point.series, point.fields
    ('air,site=north roof', {'temp': 21.5, 'fan': 1.0, 'note': 'ok'})
    """
    parts = _LINE.fullmatch(line.strip())
    if not parts:
        raise InputError("not line protocol: expected 'measurement,tag=text field=value time'")
    measurement, tags, fields, timestamp = parts.groups()
    return Point(
        _unescape(measurement),
        {_unescape(name): _unescape(text) for name, text in _TAGS.findall(tags)},
        {_unescape(name): _value(name, text) for name, text in _FIELDS.findall(fields)},
        int(timestamp) if timestamp else None,
    )


def _value(name: str, text: str) -> float | str:
    if text[0] == '"':
        return re.sub(r'\\(["\\])', r"\1", text[1:-1])
    if _NUMBER.fullmatch(text):
        return float(text.rstrip("iu"))
    if text.lower() in _BOOLEANS:
        return _BOOLEANS[text.lower()]
    raise InputError(f"the field {name[:40]!r} has {text[:40]!r}, not a number, boolean or string")


def _unescape(text: str) -> str:
    return re.sub(r"\\([,= ])", r"\1", text) if "\\" in text else text
