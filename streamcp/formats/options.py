"""What a user can say about a file, each overriding one guess."""

import codecs
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

from streamcp.errors import UsageError

FORMATS = ("delimited", "json", "influx", "pairs", "parquet", "xlsx", "npy", "wav")
SECONDS_IN = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
CHOICES = {
    "format": FORMATS,
    "time_unit": (*SECONDS_IN, "excel"),
    "date_order": ("dmy", "mdy", "ymd"),
    "decimal": (".", ","),
    "row_order": ("oldest-first", "newest-first"),
}
ONE_COLUMN = "\x1f"  # A separator that no line holds.
SEPARATORS = {"tab": "\t", "semicolon": ";", "comma": ",", "pipe": "|", "space": " "}
SEPARATORS |= {"none": ONE_COLUMN}


@dataclass(frozen=True, slots=True)
class Options:
    """Checked options, where None leaves the matter to the reader. `read` explains each."""

    columns: tuple[str, ...] = ()
    exclude: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()
    time_column: tuple[str, ...] | None = None
    stream_column: tuple[str, ...] | None = None
    format: str | None = None
    time_format: str | None = None
    time_unit: str | None = None
    time_zone: str | None = None
    date_order: str | None = None
    row_order: str | None = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    skip: int | None = None
    header: bool | None = None
    sheet: str | None = None

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        names = [field.name for field in fields(cls)]
        if unknown := [name for name in given if name not in names]:
            raise UsageError(f"{unknown[0]!r} is not a reading option; use {', '.join(names)}")
        return cls(**{key: _check(key, value) for key, value in given.items() if value is not None})


def _check(name: str, value: Any) -> Any:
    if name in ("columns", "exclude", "missing", "time_column", "stream_column"):
        many = isinstance(value, Iterable) and not isinstance(value, str)
        items = tuple(map(str, value if many else [value]))
        return () if name.endswith("_column") and items == ("none",) else items
    if name in CHOICES and value not in CHOICES[name]:
        allowed = ", ".join(map(repr, CHOICES[name]))
        raise UsageError(f"{name} must be one of {allowed}, not {value!r}")
    if name == "skip" and not (isinstance(value, int) and value >= 0):
        raise UsageError(f"skip must be a number of lines, 0 or more, not {value!r}")
    if name == "header" and not isinstance(value, bool):
        raise UsageError(f"header must be True or False, not {value!r}")
    if name in ("skip", "header"):
        return value
    check = {"separator": _separator, "encoding": _encoding, "time_zone": _zone}.get(name, str)
    return check(str(value))


def _separator(text: str) -> str:
    mark = SEPARATORS.get(text, "\t" if text == r"\t" else text)
    if len(mark) != 1 or not mark.isascii() or mark in '"\r\n':
        raise UsageError(
            f"separator must be one ASCII character or one of {', '.join(SEPARATORS)}, not {text!r}"
        )
    return mark


def _encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise UsageError(
            f"encoding must be a name such as utf-8, utf-16, cp1252 or shift_jis, not {name!r}"
        ) from None
    return codecs.lookup(name).name


def _zone(name: str) -> str:
    from zoneinfo import ZoneInfo

    try:
        return ZoneInfo(name).key
    except (LookupError, ValueError, OSError):
        raise UsageError(f"time_zone must be a name such as Europe/Berlin, not {name!r}") from None
