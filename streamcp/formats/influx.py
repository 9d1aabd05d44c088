"""Lines that name a series by its tags: InfluxDB's line protocol, and Prometheus's exposition.

`air,site=roof temp=1.5,fan=2i 1767225600000000000` and `air_temp{site="roof"} 1.5 1767225600000`.
"""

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
# A line, which runs on where a quoted field holds a line end.
_ENTRY = re.compile(r'(?:[^\n=]++|="(?:[^\\"]++|\\.)*+"(?![^, \r\n])|=)++', re.DOTALL)
_EXPOSITION = re.compile(r'[a-zA-Z_:][\w:]*+ ?\{ *+(?:\}|\w++ *+= *+")')

Values = dict[str, float | str]


class Point(NamedTuple):
    """One line. The timestamp is as written, because the line doesn't say its unit."""

    measurement: str
    tags: dict[str, str]
    fields: Values
    timestamp: int | None

    @property
    def series(self) -> str:
        return series_name(self.measurement, self.tags)


def series_name(measurement: str, tags: dict[str, str]) -> str:
    """The measurement and its tags, whatever order they were written in."""
    for name in sorted(tags):
        measurement += f",{name}={tags[name]}"
    return measurement


def split_lines(text: str) -> list[str]:
    return _ENTRY.findall(text) if '="' in text else text.split("\n")


def has_labels(line: str) -> bool:
    """Whether it is one of Prometheus's lines, such as `up{job="pump"} 1`."""
    return _EXPOSITION.match(line) is not None


def parse_sample(line: str) -> Point:
    """Read one of Prometheus's lines. Alone, so that the parser renames no counter."""
    from prometheus_client.parser import text_string_to_metric_families

    if len(line) > 4096:
        raise InputError("a line of Prometheus's text is longer than 4,096 characters")
    try:
        [family] = text_string_to_metric_families(line.partition(" # {")[0])  # No exemplar.
        name, labels, value, seconds, *_ = family.samples[0]
        time = None if seconds is None else round(float(seconds) * 1000)
        fields: Values = {} if name.endswith("_created") else {"value": float(value)}
    except (ValueError, IndexError, OverflowError):
        raise InputError(f"{line[:40]!r} is not a line of Prometheus's text format") from None
    return Point(name, {tag: text for tag, text in labels.items() if text}, fields, time)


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
    if "{" in line and has_labels(line):
        return parse_sample(line)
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
