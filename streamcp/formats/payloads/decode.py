"""Tell what kind of payload a message has, and read it."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from streamcp.errors import InputError
from streamcp.formats.payloads import lines, objects
from streamcp.formats.payloads.message import MAX_MESSAGE_BYTES, Message, Record, check_records
from streamcp.formats.payloads.times import moment
from streamcp.formats.payloads.values import index_of, name_of, rate_of

DTYPES = ("<f8", "<f4", "<i4", "<i2")
_NUMBER = re.compile(rb"-?[0-9]++(\.[0-9]++)?")
_NEWLINE = ord("\n")


def decode(message: Message) -> list[Record]:
    """All that a message holds, or an `InputError` that says why none of it can be used.

    >>> [record] = decode(Message("tele/plug", b'{"ENERGY": {"Power": 40}, "POWER": "ON"}', 0))
    >>> record.fields
    {'ENERGY.Power': 40.0, 'POWER': 1.0}
    """
    payload = message.payload
    if message.fault:
        raise InputError(message.fault)
    if len(payload) > MAX_MESSAGE_BYTES:
        raise InputError(f"the message is larger than {MAX_MESSAGE_BYTES // 2**20} MiB")
    if message.header:
        return [_binary(payload, message.header)]
    if payload[:1] in (b"{", b"[") and payload[-1] in b"}]" and _NEWLINE not in payload:
        records = objects.records(objects.parse(payload))
    elif not message.columns and _NUMBER.fullmatch(payload):
        return [Record({"": float(payload)})]
    else:
        records = _text(payload, message.columns)
    for record in records:
        if isinstance(record.time, np.ndarray):
            _check_lengths(record, len(record.time))
    return records


def _binary(payload: bytes, header: Mapping[str, Any]) -> Record:
    dtype = header.get("dtype")
    if dtype not in DTYPES:
        raise InputError(f"the dtype must be one of {', '.join(DTYPES)}, not {str(dtype)[:20]!r}")
    if len(payload) % int(dtype[-1]):
        raise InputError(f"{len(payload):,} bytes are not a whole number of {dtype} samples")
    values = np.frombuffer(payload, dtype)
    if dtype != "<f8":
        with np.errstate(invalid="ignore"):  # A signalling NaN is one more missing sample.
            values = values.astype(np.float64)
    if len(header) == 1:
        return Record({"": values}, labels=header)
    return Record(
        {"": values},
        moment(header.get("time")),
        name_of(header.get("stream")),
        labels=header,
        rate=rate_of(header.get("rate")),
        first_index=index_of(header.get("first_index")),
    )


def _text(payload: bytes, columns: tuple[str, ...] | None) -> list[Record]:
    try:
        # C firmware often sends a string's closing NUL with it.
        text = payload.decode("utf-8-sig").strip(" \r\n\0")
    except UnicodeDecodeError:
        raise InputError("the payload is not UTF-8 text; binary samples need a dtype") from None
    if not text.strip():
        raise InputError("the payload is empty")
    check_records(text.count("\n") + 1)
    rows = [row.strip(" \r") for row in text.split("\n") if row.strip()]
    if text.lstrip()[0] in "{[":
        try:
            documents = [objects.parse(text.encode())]
        except InputError:
            if len(rows) == 1:
                raise
            documents = [objects.parse(row.encode()) for row in rows]
        check_records(sum(map(objects.count, documents)))
        return [record for document in documents for record in objects.records(document)]
    rows = [row for row in rows if row[0] != "#"]
    if len(rows) > 1 and (names := lines.header(rows[0])):
        columns, rows = names, rows[1:]
    return [lines.record(row, columns) for row in rows]


def _check_lengths(record: Record, times: int) -> None:
    """Keep the arrays that go with an array of times. A lone value beside them has no time."""
    arrays = {name: value for name, value in record.fields.items() if isinstance(value, np.ndarray)}
    if not arrays or any(len(values) != times for values in arrays.values()):
        raise InputError(f"there are {times:,} times, but not as many values")
    record.fields = dict(arrays)
