"""A folder of Parquet or CSV files as samples."""

import math
import re
import statistics
from collections.abc import Mapping, Sequence
from itertools import takewhile
from pathlib import Path

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from streamcp.errors import InputError, UsageError
from streamcp.formats.options import SECONDS_IN
from streamcp.formats.vocabulary import times
from streamcp.formats.vocabulary.numbers import MISSING, quantity
from streamcp.spark.locations import in_full, literally, local_path
from streamcp.spark.samples import Samples, find, select_samples

_ENDINGS = {"parquet": (".parquet", ".pq"), "csv": (".csv", ".csv.gz", ".csv.bz2")}
_PEEK = 1000
# Spark passes over a file that is a week older than the newest, unless it is told otherwise.
_OPTIONS = {"maxFileAge": "36500d"}
# Without enforceSchema=false, a file whose columns come in another order would be misread.
_CSV_OPTIONS = {"header": "true", "enforceSchema": "false", "escape": '"'}
_CSV_OPTIONS |= {"ignoreLeadingWhiteSpace": "true", "ignoreTrailingWhiteSpace": "true"}


class Folder:
    """Files with the same columns. All that can be checked without Spark is checked at once."""

    def __init__(self, location: str, format: str | None, options: Mapping[str, str]) -> None:
        self._location = location
        self._format = format or "parquet"
        self._options = dict(_OPTIONS)
        if path := local_path(location):
            self._survey(path, format)
            self._location = literally(location)
            # Without it, a stream from an escaped path would lose its subfolders' columns.
            self._options["basePath"] = in_full(location)
        self._options |= (_CSV_OPTIONS if self._format == "csv" else {}) | dict(options)

    def _survey(self, path: Path, asked: str | None) -> None:
        if not path.is_dir():
            raise InputError(f"{path} is not a folder")
        entries = (entry.relative_to(path) for entry in path.rglob("*") if entry.is_file())
        files = [file for file in entries if not any(part[0] in "._" for part in file.parts)]
        named = {
            format: [file for file in files if file.name.lower().endswith(endings)]
            for format, endings in _ENDINGS.items()
        }
        found = [format for format in named if named[format] and asked in (None, format)]
        if len(found) > 1:
            raise UsageError(f"{path} holds Parquet and CSV files; choose with --input-format")
        if found:
            self._format, files = found[0], named[found[0]]
            self._options["pathGlobFilter"] = _glob(_ENDINGS[self._format])
        elif not (asked and files):
            raise InputError(
                f"{path} holds no .parquet or .csv file to learn the columns from; "
                "for files with other names, give --input-format"
            )
        # Spark reads subfolders either as columns (sensor=7/) or, if asked, as more files.
        # As columns, it would pass over each file that lacks them without a word.
        layouts = {_columns_above(file) for file in files}
        if len(layouts) > 1 or layouts == {()}:
            self._options["recursiveFileLookup"] = "true"

    def samples(
        self,
        spark: SparkSession,
        *,
        streaming: bool,
        key: str | None,
        time: str,
        values: Sequence[str],
        order: str | None,
        time_unit: str | None,
    ) -> Samples:
        whole = frame = spark.read.options(**self._options).load(self._location, self._format)
        if not whole.columns:
            raise InputError("the files are empty, so there are no columns to read")
        if self._format == "csv" and len(whole.columns) == 1:
            _check_separator(whole.columns[0], [key, time, *values])
        if streaming:
            reader = spark.readStream.options(**self._options)
            frame = reader.load(self._location, self._format, whole.schema)
        units = {name: _unit_of(whole, "value", name) for name in values}
        place = None
        if order is not None:
            _unit_of(whole, "order", order)
            place = find(whole, "order", order)[0].try_cast("long")
        value = values[0] if len(values) == 1 else values
        return select_samples(frame, key, _times(whole, time, time_unit), value, place, units)


def _glob(endings: Sequence[str]) -> str:
    """A pattern for names with these endings, in either case."""
    either = (re.sub("[a-z]", lambda m: f"[{m[0]}{m[0].upper()}]", ending) for ending in endings)
    return "*{" + ",".join(either) + "}"


def _columns_above(file: Path) -> tuple[str, ...]:
    """The columns that a file's folders name. Spark takes them only from the top down.

    >>> _columns_above(Path("sensor=7/march/a.csv")), _columns_above(Path("march/sensor=7/a.csv"))
    (('sensor',), ())
    """
    folders = takewhile(lambda folder: "=" in folder, file.parent.parts)
    return tuple(folder.partition("=")[0] for folder in folders)


def _check_separator(header: str, wanted: Sequence[str | None]) -> None:
    for separator, spelling in {";": ";", "\t": r"\t", "|": "|"}.items():
        if separator in header and header not in wanted:
            raise InputError(
                f"the header {header[:80]!r} reads as one column; give --option 'sep={spelling}'"
            )


def _peek(frame: DataFrame, column: Column, conversion: Column) -> tuple[list[str], list[object]]:
    """A column's first cells as text, and what could be converted of them."""
    cells = frame.where(column.isNotNull()).select(column.cast("string"), conversion).take(_PEEK)
    return [text for text, _ in cells], [read for _, read in cells if read is not None]


def _unit_of(frame: DataFrame, role: str, name: str) -> str:
    """The unit that a column's numbers are written with, once it is known to hold numbers."""
    column, kind = find(frame, role, name)
    if not isinstance(kind, T.StringType):
        return ""
    cells = [
        cell for cell in _peek(frame, column, column)[0] if cell.strip().lower() not in MISSING
    ]
    read = [quantity(cell) for cell in cells]
    unit = statistics.mode([unit for number, unit in read if number is not None] or [""])
    words = [
        cell for cell, (number, _) in zip(cells, read, strict=True) if number is None or "," in cell
    ]
    if len(words) > len(cells) / 2:
        raise InputError(
            f"the {role} column {name!r} holds text such as {words[0][:40]!r}, not numbers; "
            "if that means no reading, give it as --option nullValue=TEXT"
        )
    return unit


def _times(frame: DataFrame, name: str, unit: str | None) -> Column:
    """The times as `select_samples` takes them, judged by the first rows."""
    column, kind = find(frame, "time", name)
    if not isinstance(kind, T.StringType | T.NumericType):
        return column
    cells, numbers = _peek(frame, column, column.try_cast("double"))
    counts = [count for count in numbers if isinstance(count, float) and math.isfinite(count)]
    if not cells:
        raise InputError(f"the time column {name!r} is empty")
    if len(counts) > len(cells) / 2:
        return _from_counts(column, statistics.median_low(counts), unit)
    # A bare time of day would be taken as today's.
    dates = F.when(column.rlike(r"^\s*\d{4}-"), column.try_cast("timestamp"))
    if len(_peek(frame, column, F.unix_micros(dates))[1]) <= len(cells) / 2:
        raise InputError(
            f"the time column {name!r} holds text such as {cells[0][:40]!r}, "
            "which is neither ISO 8601 nor a number"
        )
    return dates


def _from_counts(column: Column, usual: float, unit: str | None) -> Column:
    length = SECONDS_IN[unit or times.epoch_unit(usual)]
    if usual * length < times.EARLIEST_DATE:
        return column.try_cast("double") * length
    labview = not unit and times.LABVIEW_FROM < usual <= times.LATEST_DATE
    # Decimals, because a double can't hold a count of nanoseconds.
    counts = column.try_cast("decimal(29,9)") - times.LABVIEW_LEAD * labview
    micros = counts * F.expr(f"{length * 1e6:g}BD")
    return F.timestamp_micros(F.floor(micros).try_cast("long"))
