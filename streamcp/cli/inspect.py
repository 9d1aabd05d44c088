"""Show how a file is read."""

import argparse
import json
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from streamcp.cli.progress import Progress
from streamcp.cli.reader_flags import add_reader_flags, open_recording
from streamcp.output.printer import short_time, time_heading, write_line
from streamcp.output.terminal import printable

if TYPE_CHECKING:
    from streamcp.block import Block
    from streamcp.change import Time
    from streamcp.formats.reader import Recording


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a recording, or - for standard input")
    parser.add_argument("--format", choices=("table", "json"), default="table")
    add_reader_flags(parser)


def run(args: argparse.Namespace) -> None:
    streams: dict[str, _Summary] = {}
    with Progress() as progress:
        recording = open_recording(args.file, args, progress.note)
        for block in recording:
            streams.setdefault(block.stream, _Summary()).add(block)
            progress.show(recording.name, recording.progress)
    if args.format == "json":
        print(json.dumps(_as_json(recording, streams), indent=2, allow_nan=False))
    else:
        _print_table(recording, streams, args.time_zone)


@dataclass(slots=True)
class _Summary:
    """`first` and `last` are the first and last values that aren't missing."""

    samples: int = 0
    missing: int = 0
    first: float | None = None
    last: float | None = None
    first_time: "Time" = None
    last_time: "Time" = None

    def add(self, block: "Block") -> None:
        import numpy as np

        usable = block.values[np.isfinite(block.values)]
        self.samples += len(block.values)
        self.missing += len(block.values) - len(usable)
        if len(usable):
            self.first = float(usable[0]) if self.first is None else self.first
            self.last = float(usable[-1])
        if block.times is not None and len(times := block.times[np.isfinite(block.times)]):
            ends = times[[0, -1]]
            first, self.last_time = (
                ends.astype("M8[us]") if ends.dtype.kind == "M" else ends
            ).tolist()
            self.first_time = first if self.first_time is None else self.first_time


def _as_json(recording: "Recording", streams: dict[str, _Summary]) -> dict[str, Any]:
    from streamcp.change import time_to_json

    spans = [(s.first_time, s.last_time) for s in streams.values() if s.first_time is not None]
    start: Any
    end: Any
    start, end = zip(*spans, strict=True) if spans else ([None], [None])
    return {
        "rows": recording.rows,
        "time_column": next(iter(recording.time_columns), None),
        "streams": {
            name: {"samples": s.samples, "missing": s.missing, "first": s.first, "last": s.last}
            for name, s in streams.items()
        },
        "time_columns": recording.time_columns,
        "first_time": time_to_json(min(start)),
        "last_time": time_to_json(max(end)),
        "rate": recording.rate,
        "stream_columns": recording.stream_columns,
        "ignored": recording.ignored,
        "skipped": recording.skipped,
        "layout": recording.layout,
        "notes": recording.notes,
    }


def _print_table(recording: "Recording", streams: dict[str, _Summary], zone: str | None) -> None:
    facts = {"format": "", **recording.layout, "rows": f"{recording.rows:,}"}
    facts.setdefault("times", "none")
    if recording.rate:
        facts["rate"] = f"{recording.rate:g} samples a second"
    if recording.stream_columns:
        facts["sensors"] = "named by " + " + ".join(recording.stream_columns)
    if recording.ignored:
        facts["not signals"] = ", ".join(f"{n} ({why})" for n, why in recording.ignored.items())
    _print_rows([[name, text] for name, text in facts.items()], numeric=range(0))
    first = next((s.first_time for s in streams.values() if s.first_time is not None), None)
    since = time_heading("from", first, zone)
    rows = [["stream", "samples", "missing", "first", "last", since, "to"]]
    for name, s in streams.items():
        values = ["" if value is None else f"{value:.9g}" for value in (s.first, s.last)]
        times = (short_time(time, zone) for time in (s.first_time, s.last_time))
        rows.append([name, f"{s.samples:,}", f"{s.missing:,}", *values, *times])
    print()
    _print_rows([row if recording.time_columns else row[:5] for row in rows], numeric=range(1, 5))


def _print_rows(rows: list[list[str]], numeric: range) -> None:
    rows = [list(map(printable, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (
            cell.rjust(width) if position in numeric else cell.ljust(width)
            for position, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        write_line("  ".join(cells).rstrip())
