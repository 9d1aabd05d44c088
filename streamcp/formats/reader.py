"""Read any recording as blocks of samples."""

import logging
import os
import time
from collections.abc import Callable, Generator, Iterator
from itertools import chain, islice
from typing import Any

import numpy as np
import polars as pl

from streamcp.block import Block
from streamcp.errors import InputError
from streamcp.formats.columns.clocks import as_seconds
from streamcp.formats.columns.ordering import in_time_order, through_summer_time
from streamcp.formats.columns.roles import Columns
from streamcp.formats.columns.rows import Rows, read_rows
from streamcp.formats.columns.streams import Streams
from streamcp.formats.containers.source import Source
from streamcp.formats.opening import open_table
from streamcp.formats.options import Options
from streamcp.formats.table import Frames, Table, listed

_TALLY_SECONDS = 10


def read(
    path: str | os.PathLike[str], *, notify: Callable[[str], None] | None = None, **options: Any
) -> "Recording":
    """Open a recording, or standard input for "-". Iterate over it for its `Block`s.

    The format and the layout are found from the content. Each option overrides one guess.

    Args:
        path: Delimited text, JSON, JSON Lines, Influx line protocol, gzip of those, Parquet,
            xlsx, .npy or WAV.
        notify: Is given each note, such as how many rows were skipped. By default notes are
            warnings of the logger "streamcp".
        **options:
            columns: The names of the columns, sensors or streams to read.
            exclude: Patterns such as "Batt*" for names to leave out.
            missing: Values that mean no reading, such as -200.
            time_column: A name, the names of a date and a time of day, or "none".
            stream_column: The names of the columns that name the sensor, or "none".
            date_order: "dmy", "mdy" or "ymd".
            time_format: A strptime pattern.
            time_unit: "ns", "us", "ms", "s", "min", "h", "d" or "excel", for numbers.
            time_zone: The zone of times that give none, such as "Europe/Berlin". By default UTC.
            row_order: "oldest-first" or "newest-first".
            format: "delimited", "json", "influx", "pairs", "parquet", "xlsx", "npy" or "wav".
            separator, decimal, encoding: As the text has them.
            skip: How many lines come before the table and its header.
            header: Whether a row names the columns.
            sheet: A workbook's sheet, by name or number from 1.

    Raises:
        UsageError: An option isn't allowed.
        InputError: While iterating, the file can't be read or is ambiguous.
    """
    notify = notify or logging.getLogger("streamcp").warning
    return Recording(os.fspath(path), Options.of(options), notify)


class Recording:
    """A file as blocks of samples, in time order and constant memory. `read` makes one.

    The attributes fill in as it is read.

    Attributes:
        name: The path, or "standard input".
        rows: How many rows of data have been read.
        progress: The share that has been read, or None for a pipe.
        time_columns: The columns that hold the times.
        stream_columns: The columns that name the sensor.
        ignored: Why each unused column is no signal.
        rate: Samples a second, where the file states it.
    """

    def __init__(self, path: str, options: Options, notify: Callable[[str], None]) -> None:
        self.name = "standard input" if path == "-" else path
        self._path, self._options, self._notify = path, options, notify
        self._reset()

    def _reset(self) -> None:
        self._table = Table(self._options, self._notify)
        self.rows = 0
        self.progress: float | None = None
        self.time_columns: tuple[str, ...] = ()
        self.stream_columns: tuple[str, ...] = ()
        self.ignored: dict[str, str] = {}
        self.rate: float | None = None

    @property
    def notes(self) -> list[str]:
        """What was skipped or assumed, in sentences."""
        return self._table.notes

    @property
    def skipped(self) -> int:
        """How many rows were no data."""
        return self._table.skipped

    @property
    def layout(self) -> dict[str, str]:
        """The format, encoding, separator and so on that were found."""
        return self._table.facts

    def __iter__(self) -> Iterator[Block]:
        return chain.from_iterable(self.batches())

    def batches(self) -> Generator[list[Block], None, None]:
        """The same blocks in groups, each with one block a stream and from the same rows."""
        self._reset()
        try:
            with Source(self._path, self._table) as source:
                yield from self._batches(source)
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from error.__cause__
        finally:
            self._table.finish()

    def _batches(self, source: Source) -> Iterator[list[Block]]:
        table = self._table
        first, frames = _first_frame(source, table)
        columns = Columns(table, first, self._read_again(source))
        self.time_columns, self.stream_columns = columns.times, columns.labels
        self.ignored = columns.ignored
        parts = self._parts(frames, columns, source)
        head = next(parts)
        parts = through_summer_time(in_time_order(head, parts, table), table)
        self.rate = self._stated_rate(head)
        streams = Streams(columns, self.rate)
        tally_due = time.monotonic() + _TALLY_SECONDS
        for rows in parts:
            blocks = streams.deal(rows)
            if not columns.labels and table.untidy:  # No later row can bring a new name.
                columns.selection.check_found(first.columns)
            if source.size is None and time.monotonic() > tally_due:  # A pipe may never end.
                table.finish()
                tally_due = time.monotonic() + _TALLY_SECONDS
            if blocks:
                yield blocks
        self.ignored |= dict.fromkeys(columns.unjudged(first), "empty")
        columns.selection.check_found([*first.columns, *streams.known()])
        if not streams.started:
            raise InputError(self._why_no_streams(columns))

    def _parts(self, frames: Frames, columns: Columns, source: Source) -> Iterator[Rows]:
        for frame in frames:
            rows = read_rows(frame, columns)
            self.rows += rows.height
            self.progress = self.rows / self._table.rows if self._table.rows else source.progress
            yield rows

    def _read_again(self, source: Source) -> Frames:
        """The frames after the first, for a question that it leaves open."""
        if source.size and self._path != "-" and not self._table.whole:
            with Source(self._path, unheard := Table(self._options)) as again:
                yield from islice(open_table(again, unheard), 1, None)

    def _stated_rate(self, rows: Rows) -> float | None:
        """The file's own rate, unless its times say otherwise."""
        table = self._table
        if table.rate and rows.times is not None and rows.sensors is None:
            seconds = as_seconds(rows.times)
            steps = np.abs(np.diff(seconds[np.isfinite(seconds)]))
            usual = (np.median(steps) or steps.mean()) if steps.any() else 1 / table.rate
            if abs(usual * table.rate - 1) > 0.2:
                table.say(
                    f"The header says {table.rate:g} samples a second, but the times say "
                    f"{1 / usual:g} and were believed; see --rate and --time-unit."
                )
                return None
        return table.rate

    def _why_no_streams(self, columns: Columns) -> str:
        if self._options.columns or (self._options.exclude and columns.signals):
            return "--column and --exclude leave no column that holds numbers"
        if not self.rows:
            return "it has no rows of data"
        reasons = dict.fromkeys(self.time_columns, "the time") | self.ignored
        found = listed(f"{name[:40]} is {why}" for name, why in reasons.items())
        return f"no column holds a signal ({found}); see --column, --separator and --skip"


def _first_frame(source: Source, table: Table) -> tuple[pl.DataFrame, Frames]:
    """The first frame, and all of them. A pipe can't tell whether it is the only one."""
    frames = (frame for frame in open_table(source, table) if frame.height and frame.width)
    ahead = list(islice(frames, 3 if source.size else 1))
    if not ahead:
        raise InputError("it has no rows of data")
    if source.size and len(ahead) < 3:
        table.whole, ahead = True, [pl.concat(ahead, how="diagonal_relaxed")]
    return ahead[0], chain(ahead, frames)
