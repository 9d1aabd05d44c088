"""Put a table's rows in time order, where the file has them in another."""

import pickle
from collections.abc import Iterator
from itertools import chain
from tempfile import TemporaryFile
from typing import Any

import numpy as np
import polars as pl

from streamcp.block import Floats
from streamcp.formats.columns.clocks import as_seconds
from streamcp.formats.columns.rows import Rows
from streamcp.formats.table import Table
from streamcp.formats.vocabulary.times import HOUR, WallClock


def in_time_order(head: Rows, rest: Iterator[Rows], table: Table) -> Iterator[Rows]:
    """Judged from the first rows."""
    asked = table.options.row_order
    steps = np.empty(0) if asked else _steps(head)
    back, forward = (steps < 0).sum(), (steps > 0).sum()
    # Batches may each run back, and yet follow one another.
    if asked == "newest-first" or (back > 3 * forward and (forward < 2 or np.nansum(steps) < 0)):
        table.say("The newest row is first, so the rows were read from the last.")
        return _reverse(chain([head], rest))
    if back > max(forward / 3, 2) and head.times is not None:
        if table.whole:
            table.say("The rows are in no order, and were sorted by time; see --row-order.")
            head = head.take(np.argsort(head.times, kind="stable"))
        else:
            table.say("The rows are in no order, so most will count as late; sort them by time.")
    elif back and -np.nanmin(steps) > np.nansum(steps[steps > 0]) / (2 * back + 2):
        table.say(
            "Time starts again partway. If another sensor's rows begin there, see --stream-column."
        )
    return chain([head], rest)


def through_summer_time(parts: Iterator[Rows], table: Table) -> Iterator[Rows]:
    """Tell apart the two passes of the hour that a zone's clock repeats, sensor by sensor."""
    zone = table.options.time_zone
    clock = WallClock(zone or "UTC")
    for rows in parts:
        dates: Any = rows.times
        dated = dates is not None and dates.dtype.kind == "M"
        if dated and zone:
            times = pl.Series(dates).dt.convert_time_zone(zone)
            wall = times.dt.replace_time_zone(None).to_physical()
            later = times.dt.offset_by("2h").dt.replace_time_zone(None).to_physical()
            rows = rows._replace(times=(dates := dates.copy()))
            for at in (later - wall < 2 * HOUR).arg_true():
                sensor = None if rows.sensors is None else rows.sensors[at]
                dates[at] = clock.to_utc(sensor, wall[at])
        elif dated:
            steps = np.diff(dates.view(np.int64))
            back = dates[1:][(steps >= -HOUR) & (steps < -0.4 * HOUR)]
            days = back.astype("M8[D]")
            if (np.is_busday(days, weekmask="Sun") & (back - days < np.timedelta64(3, "h"))).any():
                table.say("Time goes back an hour, as when summer time ends; see --time-zone.")
        yield rows


def _steps(rows: Rows) -> Floats:
    """The seconds from each row to the same sensor's next."""
    if rows.times is None or not rows.height:
        return np.empty(0)
    seconds = as_seconds(rows.times)
    return np.concatenate([np.diff(seconds[which]) for _, which in rows.by_sensor()])


def _reverse(parts: Iterator[Rows]) -> Iterator[Rows]:
    """The rows in the opposite order. They wait in a private file, so memory stays constant."""
    with TemporaryFile() as file:
        starts = []
        for rows in parts:
            starts.append(file.tell())
            pickle.dump(rows.take(slice(None, None, -1)), file)
        for start in reversed(starts):
            file.seek(start)
            yield pickle.load(file)
