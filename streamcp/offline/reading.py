"""`streamcp.read`, which takes a data frame as it does a file."""

import logging
import tempfile
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl

from streamcp.formats import reader
from streamcp.formats.options import Options
from streamcp.grouping.table import index_times


class _Frame(reader.Recording):
    """Read by way of a Parquet file, so that times, sensors and options mean what they do there."""

    def __init__(self, frame: Any, options: Options, notify: Callable[[str], None]) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="streamcp-")
        weakref.finalize(self, self._folder.cleanup)
        path = f"{self._folder.name}/frame.parquet"
        _as_polars(frame).write_parquet(path, compression="uncompressed")
        super().__init__(path, options, notify)
        self.name = "the data frame"


def read(
    path: Any, *, notify: Callable[[str], None] | None = None, **options: Any
) -> reader.Recording:
    """A pandas or polars frame may stand for `path`. A pandas index of times is its times."""
    if not hasattr(path, "columns") and not hasattr(path, "to_frame"):
        return reader.read(path, notify=notify, **options)
    frame = path if hasattr(path, "columns") else path.to_frame(path.name or "value")
    return _Frame(frame, Options.of(options), notify or logging.getLogger("streamcp").warning)


read.__doc__ = f"{reader.read.__doc__}\n    {read.__doc__}\n    "


def _as_polars(frame: Any) -> pl.DataFrame:
    """polars' own conversion needs pyarrow."""
    if isinstance(frame, pl.DataFrame | pl.LazyFrame):
        return frame.lazy().collect()
    if (times := index_times(frame)) is not None:
        frame = frame.set_axis(times.rename(times.name or "time")).reset_index()
    elif any(frame.index.names):
        frame = frame.reset_index()
    return pl.DataFrame([_series(str(name), column) for name, column in frame.items()])


def _series(name: str, column: Any) -> pl.Series:
    if getattr(column.dtype, "tz", None):
        return _series(name, column.dt.tz_convert(None)).dt.replace_time_zone("UTC")
    if column.dtype.kind in "mM":
        return pl.Series(name, column.dt.as_unit("ns").to_numpy())
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        return pl.Series(name, column.to_numpy())
    return pl.Series(name, column.astype(object).where(column.notna(), None).tolist(), strict=False)
