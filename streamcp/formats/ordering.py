"""Turn round a table that has its newest row first."""

import pickle
from collections.abc import Iterator
from tempfile import TemporaryFile

import numpy as np

from streamcp.formats.clocks import as_seconds
from streamcp.formats.rows import Rows


def runs_backward(rows: Rows) -> bool:
    if rows.times is None:
        return False
    seconds = as_seconds(rows.times)
    if rows.sensors is None:
        steps = np.diff(seconds)
    else:
        codes = rows.sensors.rank("dense").to_numpy()
        order = np.argsort(codes, kind="stable")
        steps = np.diff(seconds[order])[np.diff(codes[order]) == 0]
    return bool((steps < 0).sum() > 3 * (steps > 0).sum())


def reverse(parts: Iterator[Rows]) -> Iterator[Rows]:
    """The rows in the opposite order. They wait in a private file, so memory stays constant."""
    with TemporaryFile() as file:
        starts = []
        for rows in parts:
            starts.append(file.tell())
            pickle.dump(rows.take(slice(None, None, -1)), file)
        for start in reversed(starts):
            file.seek(start)
            yield pickle.load(file)
