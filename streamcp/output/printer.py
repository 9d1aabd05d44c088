"""Print events as a table, JSON Lines or CSV."""

import argparse
import csv
import sys
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any
from zoneinfo import ZoneInfo

from streamcp.change import Time
from streamcp.output.terminal import printable
from streamcp.settings import EFFECTS

_WIDEST_NAME = 40
_SIDE = ("mean", "std", "peak_frequency", "peak_hz")
_CSV_COLUMNS = (
    *("stream", "index", "interval_low", "interval_high", "detected_index", "time"),
    *("detected_time", "kinds", *(f"effect_{kind}" for kind in EFFECTS), "log10_p"),
    *(f"{side}_{name}" for side in ("before", "after") for name in _SIDE),
    *("summary", "id", "severity", "value", "regime", "returned"),
    *("effect_trend", "before_slope", "after_slope"),
)


def add_format_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--format",
        choices=("table", "jsonl", "csv"),
        default="table",
        help="how results are printed (default: table)",
    )


class Printer:
    """Writes events to standard output as they come.

    Args:
        zone: The zone of the table's times. JSON and CSV are always in UTC.

    Attributes:
        count: How many have been written.
    """

    columns: tuple[str, ...] = _CSV_COLUMNS

    def __init__(self, format: str, streams: Iterable[str] = (), zone: str | None = None) -> None:
        self.count = 0
        self._format, self._zone = format, zone
        self._headed = False
        self._name_width = len("stream")
        self._time_width = 0
        self.make_room(streams)

    def make_room(self, streams: Iterable[str]) -> None:
        """Widen the table's first column for these names."""
        widest = max(map(len, streams), default=0)
        self._name_width = max(self._name_width, min(widest, _WIDEST_NAME))

    def write(self, events: Iterable[Any]) -> None:
        for event in events:
            if self._format == "jsonl":
                print(event.to_json())
            elif self._format == "csv":
                self.start()
                _write_csv(map(self._cells(event).get, self.columns))
            else:
                self._write_table(event)
            self.count += 1
        sys.stdout.flush()

    def start(self) -> None:
        """Write the CSV header, once: a file with no changes is still a CSV file."""
        if self._format == "csv" and not self._headed:
            self._headed = True
            _write_csv(self.columns)

    def _cells(self, event: Any) -> dict[str, Any]:
        record: dict[str, Any] = event.to_dict()
        record["interval_low"], record["interval_high"] = event.interval
        record["kinds"] = " ".join(event.kinds)
        for group in ("effect", "before", "after"):
            record |= {f"{group}_{name}": value for name, value in record[group].items()}
        return record

    def _write_table(self, event: Any) -> None:
        time = short_time(event.time, self._zone)
        if not self._headed:
            self._headed = True
            self.make_room([event.stream])
            heading = self._time_column(event.time)
            self._write_row("stream", "index", "95% interval", heading, "p", "change")
        low, high = event.interval
        chance = f"1e{max(round(event.log10_p), -999)}"
        self._write_row(
            event.stream, str(event.index), f"{low}-{high}", time, chance, event.summary
        )

    def _time_column(self, first: Time) -> str:
        """Make room for times such as this one, and give their heading."""
        if first is None:
            return ""
        heading = time_heading("time", first, self._zone)
        self._time_width = max(len(short_time(first, self._zone)), len(heading), 12)
        return heading

    def _write_row(self, name: str, index: str, span: str, time: str, p: str, text: str) -> None:
        when = f"{time:<{self._time_width}}  " if time or self._time_width else ""
        name = printable(name).ljust(self._name_width)
        write_line(f"{name}  {index:>8}  {span:<15}  {when}{p:<7}  {printable(text)}")


def time_heading(word: str, time: Time, zone: str | None) -> str:
    """The heading of a column of times, which names the zone that was asked for."""
    return f"{word} ({zone})" if zone and isinstance(time, datetime) else word


def short_time(time: Time, zone: str | None = None) -> str:
    """A time for people: in `zone` or else UTC, with no digits past the millisecond."""
    if isinstance(time, datetime):
        if zone:
            time = time.replace(tzinfo=time.tzinfo or UTC).astimezone(ZoneInfo(zone))
        return time.replace(tzinfo=None).isoformat(" ", "milliseconds").removesuffix(".000")
    return "" if time is None else f"{time:.9g} s"


def write_line(text: str) -> None:
    """Print a line, with escapes for what the terminal's encoding lacks."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))


class _Lines:
    def write(self, line: str) -> None:
        write_line(line.rstrip("\r\n"))


def _write_csv(cells: Iterable[Any]) -> None:
    csv.writer(_Lines()).writerow(_as_text(c) if isinstance(c, str) else c for c in cells)


def _as_text(cell: str) -> str:
    """Keep a spreadsheet from running a cell as a formula."""
    cell = printable(cell)
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell
