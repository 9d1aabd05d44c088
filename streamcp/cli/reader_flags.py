"""The reader's options as flags."""

import argparse
from collections.abc import Callable
from dataclasses import fields
from typing import TYPE_CHECKING

from streamcp.formats.options import CHOICES, SEPARATORS, Options
from streamcp.output.terminal import note

if TYPE_CHECKING:
    from streamcp.formats.reader import Recording


def add_reader_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading files (`streamcp inspect` shows what is guessed)")

    def flag(name: str, metavar: str | None, help: str, **more: object) -> None:
        option = str(more.pop("option", name.replace("-", "_")))
        settings = {"choices": CHOICES.get(option), "metavar": metavar, "help": help, **more}
        group.add_argument(f"--{name}", dest=f"read_{option}", **settings)  # type: ignore[arg-type]

    repeat = {"action": "append"}
    flag(
        "column", "NAME", "read only this column or stream; repeatable", option="columns", **repeat
    )
    flag("exclude", "PATTERN", "leave out names that match, such as 'Batt*'; repeatable", **repeat)
    flag("missing", "VALUE", "a value that means no reading, such as -200; repeatable", **repeat)
    flag("time-column", "NAME", "the times, or none; twice for a date and a time of day", **repeat)
    flag("stream-column", "NAME", "the column that names the sensor, or none; repeatable", **repeat)
    flag("date-order", None, "whether the day, the month or the year comes first")
    flag("time-format", "PATTERN", "how times are spelled, such as '%%d%%m%%Y %%H%%M'")
    flag("time-unit", None, "the unit of times that are numbers")
    flag("time-zone", "ZONE", "the zone of times that give none (default: UTC)")
    flag("row-order", None, "which way the rows run")
    flag("input-format", None, "what kind of file it is", option="format")
    flag("separator", "MARK", f"one character, or one of {', '.join(SEPARATORS)}")
    flag("decimal", "MARK", "the decimal mark, . or ,")
    flag("encoding", "NAME", "such as utf-8, utf-16 or cp1252")
    flag("skip", "N", "how many lines come before the table and its header", type=int)
    flag("header", None, "whether a row names the columns", action=argparse.BooleanOptionalAction)
    flag("sheet", "NAME", "a workbook's sheet, by name or number from 1")


def open_recording(
    path: str, args: argparse.Namespace, notify: Callable[[str], None] = note
) -> "Recording":
    """A file, read as the flags say, with its notes going to standard error."""
    from streamcp.formats.reader import read

    given = {field.name: getattr(args, f"read_{field.name}") for field in fields(Options)}
    return read(path, notify=notify, **given)
