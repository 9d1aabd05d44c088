"""What a user can say about a file, each overriding one guess."""

import codecs
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self

from streamcp.declaring import checked, option, zone
from streamcp.errors import UsageError

FORMATS = ("delimited", "json", "influx", "pairs", "parquet", "xlsx", "npy", "wav")
SECONDS_IN = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
ONE_COLUMN = "\x1f"  # A separator that no line holds.
SEPARATORS = {"tab": "\t", "semicolon": ";", "comma": ",", "pipe": "|", "space": " "}
SEPARATORS |= {"none": ONE_COLUMN}


def _text(name: str, value: Any) -> str:
    return str(value)


def _texts(name: str, value: Any) -> tuple[str, ...]:
    many = isinstance(value, Iterable) and not isinstance(value, str)
    return tuple(map(str, value if many else [value]))


def _columns(name: str, value: Any) -> tuple[str, ...]:
    return () if (names := _texts(name, value)) == ("none",) else names


def _separator(name: str, value: Any) -> str:
    text = str(value)
    mark = SEPARATORS.get(text, "\t" if text == r"\t" else text)
    if len(mark) != 1 or not mark.isascii() or mark in '"\r\n':
        raise UsageError(
            f"{name} must be one ASCII character or one of {', '.join(SEPARATORS)}, not {text!r}"
        )
    return mark


def _encoding(name: str, value: Any) -> str:
    try:
        "a".encode(str(value))
    except (LookupError, ValueError):
        raise UsageError(
            f"{name} must be a name such as utf-8, utf-16, cp1252 or shift_jis, not {value!r}"
        ) from None
    return codecs.lookup(str(value)).name


@dataclass(frozen=True, slots=True)
class Options:
    """Checked options, where None leaves the matter to the reader. `read` explains each."""

    columns: tuple[str, ...] = option(
        (), "NAME", "read only this column or stream", read=_texts, flag="column"
    )
    exclude: tuple[str, ...] = option(
        (), "PATTERN", "leave out names that match, such as 'Batt*'", read=_texts
    )
    missing: tuple[str, ...] = option(
        (), "VALUE", "a value that means no reading, such as -200", read=_texts
    )
    time_column: tuple[str, ...] | None = option(
        None, "NAME", "the times, or none; twice for a date and a time of day", read=_columns
    )
    stream_column: tuple[str, ...] | None = option(
        None, "NAME", "the column that names the sensor, or none", read=_columns
    )
    format: str | None = option(
        None, help="what kind of file it is", choices=FORMATS, flag="input-format"
    )
    time_format: str | None = option(
        None, "PATTERN", "how times are spelled, such as '%d%m%Y %H%M'", read=_text
    )
    time_unit: str | None = option(
        None, help="the unit of times that are numbers", choices=(*SECONDS_IN, "excel")
    )
    time_zone: str | None = option(
        None, "ZONE", "the zone of times that give none (default: UTC)", read=zone
    )
    date_order: str | None = option(
        None, help="whether day, month or year comes first", choices=("dmy", "mdy", "ymd")
    )
    row_order: str | None = option(
        None, help="which way the rows run", choices=("oldest-first", "newest-first")
    )
    separator: str | None = option(
        None, "MARK", f"one character, or one of {', '.join(SEPARATORS)}", read=_separator
    )
    decimal: str | None = option(None, "MARK", "the decimal mark, . or ,", choices=(".", ","))
    encoding: str | None = option(None, "NAME", "such as utf-8, utf-16 or cp1252", read=_encoding)
    skip: int | None = option(
        None, "N", "how many lines come before the table and its header", least=0
    )
    header: bool | None = option(None, help="whether a row names the columns")
    sheet: str | None = option(
        None, "NAME", "a workbook's sheet, by name or number from 1", read=_text
    )

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        return cls(**checked(cls, given, "reading option"))
