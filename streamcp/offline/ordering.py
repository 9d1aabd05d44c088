"""Put a caller's table in time order."""

from typing import Any

import numpy as np

from streamcp.grouping.table import Table
from streamcp.samples import as_times

_MOST_BACKWARD = 1 / 4  # of the steps; half go back in shuffled rows, and few where a clock is set


def in_time_order(table: Table, times: Any = None) -> tuple[Table, tuple[str, ...]]:
    """The table with `times` or its own, sorted unless they mostly run forward, and any note."""
    times = table.times if times is None else times
    if times is None:
        return table, ()
    times = times if hasattr(times, "dtype") else list(times)
    seconds, _ = as_times(times, len(table.rows))
    known = np.flatnonzero(~np.isnan(seconds))
    steps = np.diff(seconds[known])
    back, moves = known[1:][steps < 0], np.count_nonzero(steps)
    if len(back) <= _MOST_BACKWARD * moves:
        notes = [
            f"The time goes back at {len(back):,} of the rows, first at row {first:,}. They were "
            "taken as they came, so late ones may be passed over; sort by time to use them all."
            for first in back[:1]
        ]
        return table._replace(times=times), tuple(notes)
    newest_first = len(back) == moves
    order = np.arange(len(seconds))[:: -1 if newest_first else 1]
    timed = ~np.isnan(seconds[order])  # a row without a time keeps its place
    order[timed] = order[timed][np.argsort(seconds[order[timed]], kind="stable")]
    if isinstance(times, list):
        times = [times[row] for row in order]
    else:
        times = getattr(times, "iloc", times)[order]
    cause = "The newest row is first" if newest_first else "The rows are out of order"
    note = f"{cause}, so the rows were sorted by time. Indices count from the oldest."
    return Table(table.rows[order], table.names, times), (note,)
