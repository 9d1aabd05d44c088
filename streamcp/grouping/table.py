"""Turn the tables that callers pass into rows by streams."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from streamcp.block import Floats
from streamcp.errors import InputError
from streamcp.samples import as_values

TEXT = ("object", "str", "string", "category", "categorical", "enum")


class Table(NamedTuple):
    """Rows by streams, with the columns' names and the rows' times where the source has them."""

    rows: Floats
    names: list[str] | None = None
    times: Any = None


def as_table(data: Any, wanted: list[str] | None = None) -> Table:
    """Take an array, a list of rows, a mapping of columns, or a pandas or polars frame.

    A frame's times are its index of dates, or else its first column of them. Its columns of text
    are passed over unless they are `wanted`.
    """
    if not isinstance(data, Mapping) and not hasattr(data, "columns"):
        return Table(_as_rows(data))
    labels = list(data) if isinstance(data, Mapping) else list(data.columns)
    if len({str(label) for label in labels}) < len(labels):
        raise InputError("two columns have the same name; give each its own")
    times, columns = index_times(data), {}
    for label in labels:
        column, name = data[label], str(label)
        kind = str(getattr(column, "dtype", "")).lower()
        named_time = name.lower() in ("time", "timestamp") and name not in (wanted or ())
        if named_time or kind.startswith(("date", "timestamp", "timedelta", "duration")):
            times = column if times is None else times
        else:
            try:
                columns[name] = as_values(column)
            except InputError as error:
                if name in (wanted or ()) or not kind.startswith(TEXT) or _has_numbers(column):
                    raise InputError(f"in the column {name!r}: {error}") from None
    if len({len(column) for column in columns.values()}) != 1:
        raise InputError("a table needs at least one column of numbers, and all of one length")
    return Table(np.column_stack(list(columns.values())), list(columns), times)


def index_times(data: Any) -> Any:
    """The index of a pandas frame or series, if it holds times."""
    index = getattr(data, "index", None)
    if type(index).__name__ == "PeriodIndex":
        return index.to_timestamp()  # type: ignore[union-attr]
    return index if getattr(getattr(index, "dtype", None), "kind", "") in ("M", "m") else None


def _has_numbers(column: Any) -> bool:
    """Whether a column of text is mostly numbers, and so a sensor that was read wrongly."""
    cells = [str(cell).strip().lstrip("+-") for cell in list(column[:100])]
    digits = sum(cell.replace(".", "", 1).replace(",", "", 1).isdigit() for cell in cells)
    return 2 * digits > len(cells)


def _as_rows(data: Any) -> Floats:
    try:
        array = np.asanyarray(data if hasattr(data, "__len__") else list(data))
    except (ValueError, TypeError):
        raise InputError("rows must be a table, with the same number of readings in each") from None
    if array.ndim != 2 and array.size:
        raise InputError(f"rows must be a table of rows by streams, not of shape {array.shape}")
    return as_values(array.reshape(-1)).reshape(array.shape if array.ndim == 2 else (0, 0))
