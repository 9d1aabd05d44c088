"""Deal a table's rows out to its streams."""

from collections import Counter

import numpy as np

from streamcp.block import Block, Floats, Times
from streamcp.errors import InputError
from streamcp.formats.columns.roles import Columns
from streamcp.formats.columns.rows import Rows
from streamcp.formats.vocabulary.names import is_value_name

MAX_STREAMS = 20_000


class Streams:
    """Names the streams and makes their blocks. One that never has a number gives none."""

    def __init__(self, columns: Columns, rate: float | None) -> None:
        table, self._selection, self._rate = columns.table, columns.selection, rate
        signals = [name for name in columns.signals if name not in table.asides]
        main = ["value"] if table.tagged else list(filter(is_value_name, signals)) or signals
        # A long table's one column of values needn't be in the names.
        self._unsaid = main if len(main) == 1 and not (table.sparse and "." in main[0]) else []
        self._names: dict[tuple[str | None, str], str | None] = {}
        self._missing_so_far: Counter[str] = Counter()
        self._rows_so_far: Counter[str | None] = Counter()
        self.started: dict[str, None] = {}

    def deal(self, rows: Rows) -> list[Block]:
        blocks = []
        for sensor, which in rows.by_sensor():
            times = None if rows.times is None else rows.times[which]
            count = rows.height if isinstance(which, slice) else len(which)
            for column, values in rows.values.items():
                values, own_times = values[which], times
                if column in rows.present:
                    present = rows.present[column][which]
                    values, own_times = values[present], None if times is None else times[present]
                if len(values) and (name := self._name(sensor, column)) is not None:
                    earlier = 0 if column in rows.present else self._rows_so_far[sensor]
                    if block := self._block(name, values, own_times, earlier):
                        blocks.append(block)
            self._rows_so_far[sensor] += count
        return blocks

    def _name(self, sensor: str | None, column: str) -> str | None:
        """None for a stream that isn't wanted."""
        if (sensor, column) not in self._names:
            name = (
                (sensor if column in self._unsaid else f"{sensor}/{column}") if sensor else column
            )
            wanted = self._selection.wants(name, column, sensor or column)
            self._names[sensor, column] = name if wanted else None
        return self._names[sensor, column]

    def _block(self, name: str, values: Floats, times: Times | None, earlier: int) -> Block | None:
        if name not in self.started:
            if np.isnan(values).all():
                self._missing_so_far[name] += len(values)
                return None
            self.started[name] = None
            if len(self.started) > MAX_STREAMS:
                raise InputError(
                    f"it has more streams than the limit of {MAX_STREAMS:,}; choose some with "
                    "--column, or give --stream-column if the wrong column names them"
                )
            # The rows before its first number still count, so that an index is a row.
            if missing := max(earlier, self._missing_so_far.pop(name, 0)):
                values = np.concatenate([np.full(missing, np.nan), values])
                if times is not None:
                    times = np.insert(times, 0, np.full(missing, None, times.dtype))  # type: ignore[assignment]
        return Block(name, values, times, self._rate)

    def known(self) -> list[str]:
        """Every sensor and column that has been seen, wanted or not."""
        return list(dict.fromkeys(part for key in self._names for part in key if part))
