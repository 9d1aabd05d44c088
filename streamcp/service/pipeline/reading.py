"""Long text takes seconds to read, so its source's own thread does that, and no other waits."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from streamcp.formats.payloads.decode import decode
from streamcp.formats.payloads.message import Message, Record

_LONG_BYTES = 2**18
_LEAST_ROWS = 16


class Read(NamedTuple):
    """A message's records, and the error that came after them."""

    records: list[Record]
    error: Exception | None

    def replay(self) -> Iterator[Record]:
        yield from self.records
        if self.error:
            raise self.error


def is_slow_to_read(message: Message) -> bool:
    return len(message.payload) > _LONG_BYTES and not message.header


def read(message: Message, *, by_labels: bool) -> Read:
    """Rows become columns, unless streams are named `by_labels`, which each row has of its own."""
    records, error = [], None
    try:
        for record in decode(message):
            records.append(record)
    except Exception as raised:  # The router rejects the message, as it would any other.
        error = raised
    return Read(records if by_labels else list(_as_columns(records)), error)


def _as_columns(records: Iterable[Record]) -> Iterator[Record]:
    for (clock, rate, first_index, *_), alike in groupby(records, _shape):
        rows, table = list(alike), None
        plain = clock in (int, float, type(None)) and rate is None and first_index is None
        if plain and len(rows) >= _LEAST_ROWS:
            with suppress(ValueError):  # Some of the fields are arrays.
                table = np.array([list(row.fields.values()) for row in rows], float)
        # Whether a field without a number is a sample depends on the streams that exist.
        if table is None or table.ndim != 2 or np.isnan(table).any():
            yield from rows
            continue
        times: Any = [row.time for row in rows]
        times = None if times[0] is None else np.array(times, "M8[ns]" if clock is int else float)
        fields = dict(zip(rows[0].fields, table.T.copy(), strict=True))
        yield replace(rows[0], fields=fields, time=times)


def _shape(record: Record) -> tuple[Any, ...]:
    names = record.stream, record.key, tuple(record.fields)
    return type(record.time), record.rate, record.first_index, names
